"""The forces and rates of the model. A new potential or rate law goes here.

A stator's torque is +τ₊ ahead of the rotor and -τ₋ behind it. It changes at one corner (a V), or falls linearly
between two (a parabolic bottom). Rotor and stator angles are whole ticks in wrapping 32-bit integers, so that
a rotor which has reached a corner is exactly on it, however long the run.
"""

from typing import Any, NamedTuple

import numpy as np

from mpi_motor.engine.tuning import Constants
from mpi_motor.vector.elementary import decay, log1p, logistic
from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    floats,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    to_float,
    unsigned_minimum,
    where,
)

_NO_CORNER = 2**30


class View(NamedTuple):
    """The summed stator potential on one side of the rotor, as far as the next corner."""

    ticks: Lanes
    torque: Lanes
    stiffness: Lanes


@inlined
def hook(c: Constants, twist: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """F(y) and its first two derivatives."""
    past_knee = (twist - c.hook_knee) * (1 / c.hook_knee_width)
    small, _ = decay(absolute(past_knee))
    softplus, wound = maximum(past_knee, 0.0) + log1p(small), logistic(past_knee, small)
    gain = c.hook_stiff - c.hook_soft
    torque = c.hook_soft * twist + c.hook_knee_width * gain * (softplus - c.softplus_at_rest)
    return torque, c.hook_soft + gain * wound, gain / c.hook_knee_width * wound * (1.0 - wound)


@inlined
def no_hook(c: Constants) -> tuple[Lanes, Lanes, Lanes]:
    """With the load on the rotor itself, the external torque takes the hook's place."""
    return floats(-c.external_torque), floats(0.0), floats(0.0)


@inlined
def jump_rate(c: Constants, x: Lanes) -> Lanes:
    """k(x), with x = rotor - stator in ticks."""
    if c.half_width:
        scaled = to_float(x) * (0.5 / c.half_width)
        small, _ = decay(absolute(scaled))
        rate = c.k_plus + (c.k_minus - c.k_plus) * logistic(scaled, small)
    else:
        rate = where(x < 0, floats(c.k_plus), c.k_minus)
    return where(x < -c.cutoff, 0.0, rate)


@inlined
def rate_ceiling(c: Constants, x: Lanes) -> Lanes:
    """At least k(x), but cheaper, and constant between corners."""
    return where(x + c.half_width < 0, floats(c.highest_pulling_rate), c.highest_rate)


@inlined
def _corners(c: Constants, stators: Any, rotor: Lanes, slack: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Ticks to the nearest stator behind and ahead, and how many stators each of those stretches has passed.

    Stators within `slack` of the rotor count as being exactly at it.
    """
    last_behind, first_ahead = rotor - slack - 1, rotor + slack + 1
    gap_behind = gap_ahead = integers(_NO_CORNER)
    passed_behind, passed_ahead = integers(c.stators), integers(0)
    # Two loops, since one would not fit in AVX2's registers.
    for i in range(c.stators):
        lag = last_behind - load(stators[i])
        gap_behind, passed_behind = unsigned_minimum(gap_behind, lag), passed_behind - (lag >> 31)
    for i in range(c.stators):
        lead = load(stators[i]) - first_ahead
        gap_ahead, passed_ahead = unsigned_minimum(gap_ahead, lead), passed_ahead + (lead >> 31)
    return gap_behind + slack + 1, gap_ahead + slack + 1, to_float(passed_behind), to_float(passed_ahead)


@inlined
def survey(c: Constants, stators: Any, rotor: Lanes, slack: Lanes) -> tuple[View, View, Lanes]:
    """The views behind and ahead of the rotor, and the most that the stators' rate ceilings add up to in them."""
    behind, ahead, entered_behind, entered_ahead = _corners(c, stators, rotor + c.half_width, slack)
    offer_rate = c.stators * c.highest_pulling_rate + entered_ahead * (c.highest_rate - c.highest_pulling_rate)
    if not c.half_width:
        all_pull, drop, flat = c.stators * c.pull, c.pull + c.brake, floats(0.0)
        return (
            View(behind, all_pull - drop * entered_behind, flat),
            View(ahead, all_pull - drop * entered_ahead, flat),
            offer_rate,
        )

    far_behind, far_ahead, left_behind, left_ahead = _corners(c, stators, rotor - c.half_width, slack)
    lead = integers(0)
    for i in range(c.stators):
        lead += minimum(maximum(load(stators[i]) - rotor, -c.half_width), c.half_width)
    torque = to_float(lead) * (c.pull / c.half_width)
    stiffness = c.pull / (c.half_width * c.tick)
    return (
        View(minimum(behind, far_behind), torque, stiffness * (entered_behind - left_behind)),
        View(minimum(ahead, far_ahead), torque, stiffness * (entered_ahead - left_ahead)),
        offer_rate,
    )


@inlined
def nearer_v_bottom(c: Constants, stators: Any, start: Lanes) -> Lanes:
    """`start` if enough stators brake there to balance the rest, or else the next stator's angle."""
    _, ahead, _, braking = _corners(c, stators, start, integers(0))
    return where(braking >= c.brakes_to_balance, start, start + ahead)


@inlined
def rounded_bottom(c: Constants, stators: Any, lane: int, start: int) -> int:
    """The first angle from `start` on at which one replica's parabolic wells pull no more than they brake."""
    bottom = np.int32(start)
    while True:
        summed_lead, in_well, stretch = 0, 0, _NO_CORNER
        for i in range(c.stators):
            x = int(np.int32(stators[i, lane] - bottom))
            summed_lead += min(max(x, -c.half_width), c.half_width)
            in_well += -c.half_width < x <= c.half_width
            to_corner = x - c.half_width if x > c.half_width else x + c.half_width
            stretch = min(stretch, to_corner if to_corner > 0 else _NO_CORNER)
        if summed_lead <= 0:
            return int(bottom)
        if summed_lead <= in_well * stretch:
            return int(np.int32(bottom + (summed_lead + in_well - 1) // in_well))
        bottom = np.int32(bottom + stretch)
