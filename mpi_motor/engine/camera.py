"""Turns the load's path into frames at exactly even times.

The engine knows the load's angle at *knots*: alarms that ring at a constant rate, whatever the motor does. They are
so close together that the torque on the load hardly changes between two, where its path is then a Brownian bridge.
"""

import math

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import PICTURE, State
from mpi_motor.vector.elementary import circle
from mpi_motor.vector.lanes import (
    Lanes,
    first_lane,
    flagged,
    floats,
    inlined,
    load,
    maximum,
    minimum,
    negate,
    sqrt,
    store,
    to_double,
    to_float,
    to_single,
    where,
)
from mpi_motor.vector.random import normals_from, uniform

_INSTANT = 1e-30  # seconds of exposure, which keep one of no length from dividing 0 by 0


@inlined
def _set(row: Lanes, chosen: Lanes, value: Lanes) -> None:
    store(row, where(chosen, value, load(row)))


@inlined
def _add(row: Lanes, amount: Lanes) -> None:
    store(row, load(row) + amount)


@inlined
def note_knot(state: State, is_knot: Lanes, time: Lanes, angle: Lanes) -> None:
    _set(state.knot_time, is_knot, time)
    _set(state.knot_angle, is_knot, angle)


@inlined
def _follow(state: State, chosen: Lanes, time: Lanes, angle: Lanes) -> None:
    """Draw the path on to a point, and add that stretch to the exposure if the shutter is open."""
    span = where(chosen & (load(state.shutter_open) > 0), time - load(state.drawn_time), 0.0)
    turn = angle - load(state.drawn_angle)
    middle = angle - 0.5 * turn - load(state.opening_angle)
    wander = span * (state.load_diffusion / 6)  # half the bridge's mean square distance from its chord
    _add(state.exposed, span)
    _add(state.angle_integral, span * middle)
    _add(state.integral_variance, span * span * wander)
    if state.has_orbit:
        cosine, sine = circle(to_single(middle) * (0.5 / math.pi))
        weight, arc = to_single(span), to_single(turn)
        weight *= 1.0 - arc * arc * (1 / 24) - weight * (state.load_diffusion / 6)
        _add(state.cosine_integral, weight * cosine)
        _add(state.sine_integral, weight * sine)
    _set(state.drawn_time, chosen, time)
    _set(state.drawn_angle, chosen, angle)


@inlined
def _close_shutter(state: State, closing: Lanes, noise: Lanes) -> None:
    per_time = 1.0 / (load(state.exposed) + _INSTANT)
    doubt = sqrt(to_single(load(state.integral_variance) * per_time * per_time))
    store(state.picture[0], load(state.opening_angle))
    store(state.picture[1], load(state.opening_twist))
    store(state.picture[2], load(state.opening_lead))
    store(state.picture[3], load(state.opening_phase))
    store(state.picture[4], load(state.angle_integral) * per_time)
    store(state.picture[5], to_double(doubt * noise))
    store(state.picture[6], (to_double(load(state.cosine_integral)) + _INSTANT) * per_time)
    store(state.picture[7], to_double(load(state.sine_integral)) * per_time)
    lanes = flagged(closing)
    while lanes:
        lane = first_lane(lanes)
        for row in range(len(PICTURE)):
            state.film[lane, state.frames_taken[lane], row] = state.picture[row, lane]
        lanes &= lanes - 1
    _set(state.frames_taken, closing, load(state.frames_taken) + 1)
    _set(state.frame, closing, load(state.frame) + 1.0)
    _set(state.shutter_open, closing, 0)


@inlined
def _open_shutter(c: Constants, state: State, opening: Lanes, angle: Lanes) -> None:
    rotor, leads = load(state.rotor), floats(0.0)
    for i in range(c.stators):
        leads += to_float(load(state.stators[i]) - rotor)
    to_rotor = load(state.angle) - angle
    _set(state.opening_angle, opening, angle)
    _set(state.opening_twist, opening, to_double(load(state.twist)))
    _set(state.opening_lead, opening, to_rotor + to_double(leads * (c.tick / c.stators)))
    _set(state.opening_phase, opening, to_rotor + to_double(to_float(load(state.stators[0]) - rotor) * c.tick))
    _set(state.shutter_open, opening, 1)
    _set(state.exposed, opening, 0.0)
    _set(state.angle_integral, opening, 0.0)
    _set(state.integral_variance, opening, 0.0)
    _set(state.cosine_integral, opening, 0.0)
    _set(state.sine_integral, opening, 0.0)


@inlined
def _is_full(state: State) -> Lanes:
    """Tell which lanes have all their frames, and have come to the start of the next."""
    return (load(state.frames_taken) >= load(state.frames_wanted)) & (load(state.shutter_open) > 0)


@inlined
def has_frames_to_take(state: State) -> bool:
    return bool(flagged(negate(_is_full(state))))


@inlined
def _is_due(state: State) -> Lanes:
    return (load(state.knot_time) >= load(state.shutter_time)) & negate(_is_full(state))


@inlined
def _work_shutter(c: Constants, state: State, due: Lanes, size: Lanes, turn: Lanes) -> None:
    time, before = load(state.shutter_time), load(state.drawn_angle)
    gap = maximum(load(state.knot_time) - load(state.drawn_time), _INSTANT)
    share = maximum(minimum((time - load(state.drawn_time)) / gap, 1.0), 0.0)
    spread = sqrt(to_single(share * (1.0 - share) * gap * (2 * state.load_diffusion)))
    at_edge, in_exposure = normals_from(size, turn)
    angle = before + share * (load(state.knot_angle) - before) + to_double(spread * at_edge)
    _follow(state, due, time, angle)
    was_open = load(state.shutter_open) > 0
    _close_shutter(state, due & was_open, in_exposure)
    _open_shutter(c, state, due & negate(was_open), angle)
    next_edge = where(load(state.shutter_open) > 0, load(state.frame) + state.exposure, load(state.frame))
    store(state.shutter_time, next_edge * state.frame_period)


@inlined
def catch_up(c: Constants, state: State) -> Lanes:
    """Draw the path to the next moment at which the shutter opens or closes, and if that is all, to the last knot.

    Returns the lanes that have got there. The others must wait before they take another step.
    """
    due = _is_due(state)
    # Drawn whether needed or not, so that a replica's numbers do not depend on which others share its vector.
    size, turn = uniform(state.generator), uniform(state.generator)
    if flagged(due):
        _work_shutter(c, state, due, size, turn)
    level = negate(_is_due(state) | _is_full(state))
    _follow(state, level, load(state.knot_time), load(state.knot_angle))
    return level
