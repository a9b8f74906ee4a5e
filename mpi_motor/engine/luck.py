"""The controls: sums whose mean is known to be zero, and which carry most of a replica's noise.

Each is what happened in a step, less what was expected of it. The expectation of an integral over the step comes
from the time that each segment was expected to take. That is exact for the torque on straight segments, and for the
part of a rate that goes with the torque. The rest is sampled where the alarm rings, which keeps the mean at zero.
"""

from typing import NamedTuple

from mpi_motor.engine import events
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.passage import Outlook, Place
from mpi_motor.engine.rates import Offer
from mpi_motor.engine.state import (
    BRAKING_LUCK,
    FORWARD_LUCK,
    IMPULSE,
    LAG_LUCK,
    TIME_LUCK,
    TORQUE_LUCK,
    WEIGHTED_LUCK,
    State,
)
from mpi_motor.vector.lanes import Lanes, floats, inlined, load, minimum, store, to_float, where

_SAMPLE_WEIGHT = 0.25  # in the running mean of a rate


class Sampling(NamedTuple):
    """How the alarm's sample of a step stands to the whole step."""

    per_alarm: Lanes  # the seconds that an alarm stands for; 0 where none rang
    missed_time: Lanes  # the expected time in which stators may jump, less the alarm's estimate of it
    missed_impulse: Lanes  # the same for the integral of the torque
    torque: Lanes  # of the segment in which the step ended
    mean_torque: Lanes  # that was expected over the step
    weight: Lanes  # of the sample, in a running mean


@inlined
def _activity(c: Constants, alarm_rate: Lanes) -> Lanes:
    """Give 1 where stators may jump, and next to 0 where alarms are too rare to correct a guess at their rate."""
    return minimum(alarm_rate * (1 / c.active_rate), 1.0)


@inlined
def add_motion(
    c: Constants, state: State, outlook: Outlook, happened: Lanes, rang: Lanes, time: Lanes, place: Place
) -> Sampling:
    """Add the step's luck in time, and the integral of the stators' torque."""
    expected_time, impulse, active_time, active_impulse = floats(0.0), floats(0.0), floats(0.0), floats(0.0)
    for row in range(c.downhill_segments + c.uphill_segments):
        # Alarms ring evenly in time, so the chance of one in a segment gives the time that is spent there.
        alarm_rate, torque = load(state.alarm_rate[row]), load(state.torque[row])
        here = load(state.alarms[row]) / alarm_rate
        active = here * _activity(c, alarm_rate)
        expected_time, impulse = expected_time + here, impulse + here * torque
        active_time, active_impulse = active_time + active, active_impulse + active * torque
    per_ending, per_alarm = where(happened, 1.0 / outlook.ending_rate, 0.0), where(rang, 1.0 / place.alarm_rate, 0.0)
    events.add_to(state, TIME_LUCK, expected_time * per_ending - time)
    events.add_to(state, IMPULSE, impulse * per_ending + per_alarm * (place.torque - place.segment_torque))

    activity = _activity(c, place.alarm_rate)
    missed_time = active_time * per_ending - per_alarm * activity
    missed_impulse = active_impulse * per_ending - per_alarm * activity * place.segment_torque
    weight = where(rang, activity * _SAMPLE_WEIGHT, 0.0)
    return Sampling(per_alarm, missed_time, missed_impulse, place.segment_torque, impulse / expected_time, weight)


@inlined
def _add_luck(state: State, row: int, sampling: Sampling, gained: Lanes, rate: Lanes) -> Lanes:
    """Add and return the jumps `gained`, less the integral of their rate, which is `rate` where the step ended."""
    slope, usual = state.rate_per_torque[row], load(state.usual_rate[row])
    missed = usual * sampling.missed_time + slope * sampling.missed_impulse
    luck = gained - rate * sampling.per_alarm - missed
    events.add_to(state, row, luck)
    store(state.usual_rate[row], usual + (rate - slope * sampling.torque - usual) * sampling.weight)
    return luck


@inlined
def add_jumps(c: Constants, state: State, sampling: Sampling, offer: Offer) -> None:
    """Add the luck in forward jumps: plain, and with weights that allow for some jumps mattering more."""
    plain = _add_luck(state, FORWARD_LUCK, sampling, offer.gained, offer.tickets)
    weighted, weighted_rate = offer.gained * to_float(offer.owner_x), offer.weighted_tickets
    _add_luck(state, WEIGHTED_LUCK, sampling, weighted * (1 / c.jump), weighted_rate * (1 / c.jump))
    braking = where(offer.owner_x >= state.brakes_from, offer.gained, 0.0)
    _add_luck(state, BRAKING_LUCK, sampling, braking, offer.braking_tickets)
    # These two weights were known before the step was drawn.
    events.add_to(state, LAG_LUCK, plain * load(state.lag))
    events.add_to(state, TORQUE_LUCK, plain * sampling.mean_torque)
    store(state.lag, offer.lag * (1 / c.jump) - where(offer.taken, floats(1.0), 0.0))
