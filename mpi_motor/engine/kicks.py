"""The load on its hook. It stands still during a step, and catches up in *kicks*, which are one kind of alarm.

A kick has the mean and the mean square of the load's true motion in the time that it stands for. A load that
is too fast for its kicks has a *cruise*: a steady part of its speed, which is credited by the clock instead.
"""

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import State
from mpi_motor.vector.lanes import Lanes, absolute, floats, inlined, load, maximum, sqrt, store, where
from mpi_motor.vector.random import normal, uniform

_CRUISE_GAIN = 1 / 512  # the weight of one kick in the running mean of the speed
_LEAST_VARIANCE = 0.2  # of a kick's mean square; under it, cancelling the third moment would take too long a move
_THERMAL_PULLS = 3.0  # in standard deviations of the hook's torque
_MOST_RELAXATION = 1.9  # at 2, a kick would mirror the twist and never damp it


@inlined
def pull_on_load(c: Constants, state: State, hook_torque: Lanes) -> Lanes:
    """Give the torque on the load, beyond what keeps it at its cruise."""
    return hook_torque + c.external_torque - c.load * load(state.cruise)


@inlined
def rate_of_kicks(c: Constants, pull: Lanes, spread: Lanes) -> Lanes:
    """Kick more often where the pull, give or take `spread`, is strong. A kick's drift then stays within its size."""
    strongest = absolute(pull) + spread
    return maximum(c.kick_rate + c.kicks_for_pull * strongest * strongest, c.cruise_rate)


@inlined
def _cruise_on(c: Constants, state: State, credited: Lanes, time: Lanes, pull: Lanes, gain: Lanes) -> Lanes:
    """Let `time` pass, and give the cruise's way since it was last `credited`. That happens at a constant rate."""
    cruise, age = load(state.cruise), load(state.since_kick) + time
    store(state.since_kick, where(credited, 0.0, age))
    store(state.cruise, where(credited, cruise + (pull - c.carried_pull) * (gain * (1 / c.load)), cruise))
    return where(credited, cruise * age, 0.0)


@inlined
def two_moves(mean: Lanes, mean_square: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Give a move forwards, one backwards and the first one's chance, which together have these two moments.

    True motion has no higher ones, over a short time. Here the third is zero too, and the fourth is the least possible.
    """
    variance = maximum(mean_square - mean * mean, 0.0)
    middle = -0.5 * mean * mean_square / maximum(variance, _LEAST_VARIANCE * mean_square)
    half_gap = sqrt(variance + (mean - middle) * (mean - middle))
    return middle + half_gap, middle - half_gap, 0.5 + 0.5 * (mean - middle) / half_gap


@inlined
def kick(c: Constants, state: State, lot: Lanes, rate: Lanes, time: Lanes, hook_torque: Lanes) -> Lanes:
    """Give the load's move after a step that took `time`. It is kicked where `lot` is under the kicks' `rate`."""
    pull, per_torque = pull_on_load(c, state, hook_torque), 1.0 / (c.load * rate)
    forwards, backwards, chance = two_moves(pull * per_torque, 2.0 * c.kt * per_torque)
    move = where(lot < rate, where(uniform(state.generator) < chance, forwards, backwards), 0.0)
    if c.cruise_rate:
        move += _cruise_on(c, state, lot < c.cruise_rate, time, pull, floats(_CRUISE_GAIN))
    return move


@inlined
def filmed_kick(
    c: Constants, state: State, kicked: Lanes, time: Lanes, torque: Lanes, stiffness: Lanes
) -> tuple[Lanes, Lanes]:
    """Give the move of a filmed load. The camera sees single kicks, so their noise is normal and goes with their age.

    The pull acts for the mean age. Also returns how much further the load would have gone in the true one.
    """
    pull, age = pull_on_load(c, state, torque), (load(state.since_kick) + time) * c.cruise_rate  # in mean ages
    # Where the hook is stiffer than foreseen, a kick must still bring the load nearer to its equilibrium.
    per_torque = 1.0 / maximum(stiffness * (1 / _MOST_RELAXATION), c.load * c.cruise_rate)
    # The kicks' random timing makes noise of the pull's swings. So much less is added.
    swing = load(state.swing)
    store(state.swing, where(kicked, swing + (pull * pull - swing) * (1 / 128), swing))
    noise = sqrt(maximum(per_torque * (2.0 * c.kt - swing * per_torque), 0.0) * age) * normal(state.generator)
    # After a change of state, the load's speed may change far faster than the noise would move it.
    gain = where(pull * pull * per_torque > c.kt, floats(1 / 4), _CRUISE_GAIN)
    drift = pull * per_torque
    # Seen just after its kicks, the load is one kick ahead. That shows only under a strong pull, as at a reversal.
    ahead = where(pull * pull > _THERMAL_PULLS**2 * c.kt * stiffness, drift, 0.0)
    move = _cruise_on(c, state, kicked, time, pull, gain) + where(kicked, drift + noise, 0.0)
    return move, drift * (age - 1.0) - ahead
