"""The torques on the rotor: the hook's, and the stators' as their table gives them.

Rotor and stator angles are whole ticks in wrapping 32-bit integers, so that a rotor which has reached a corner of
the table is exactly on it, however long the run.
"""

from typing import Any, NamedTuple

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import FAR, State
from mpi_motor.engine.variant import ANY_STATOR
from mpi_motor.vector.elementary import decay, log1p, logistic
from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    floats,
    inlined,
    integers,
    load,
    maximum,
    store,
    to_float,
    truncate,
    unsigned_minimum,
    where,
)


class View(NamedTuple):
    """The stators' torque just to one side of an angle. It is linear as far as the next corner, `ticks` away."""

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
def in_table(c: Constants, x: Lanes) -> Lanes:
    """x = rotor - stator, brought into the period if there is one."""
    if ANY_STATOR and c.period:
        x -= truncate(to_float(x) * (1 / c.period)) * c.period
        x += where(x < 0, integers(c.period), 0)
        x -= where(x >= c.period, integers(c.period), 0)
    return x


@inlined
def face(c: Constants, state: State, rotor: Lanes) -> None:
    """Move periodic stators by whole periods, which changes nothing, so that every x lies in the table."""
    for i in range(c.stators if ANY_STATOR and c.period else 0):
        store(state.stators[i], rotor - in_table(c, rotor - load(state.stators[i])))


@inlined
def _probe(slack: Lanes, ahead: bool) -> Lanes:
    """Corners up to this far from the rotor count as passed."""
    return slack if ahead else -1 - slack


@inlined
def _view(c: Constants, state: State, stators: Any, count: int, rotor: Lanes, slack: Lanes, ahead: bool) -> View:
    """Corner by corner: how near it is for any stator, how many have passed it, and how many are on the slope after."""
    probe = _probe(slack, ahead)
    gap, torque, stiffness = integers(FAR), floats(count * state.first_torque), floats(0.0)
    for j in range(state.corners if ANY_STATOR else 1):
        corner, passed = state.corner_at[j], integers(0)
        for i in range(count):
            x = rotor + probe - load(stators[i])
            gap = unsigned_minimum(gap, (corner - 1) - x if ahead else x - corner)
            passed = where(x >= corner, passed + 1, passed)
        torque += to_float(passed) * state.corner_change[j]
        if ANY_STATOR and state.corner_stiffness[j]:
            on_slope, past = floats(0.0), floats(0.0)
            for i in range(count):
                x = rotor + probe - load(stators[i])
                here = (x >= corner) & (x < state.corner_at[j + 1])
                on_slope, past = where(here, on_slope + 1.0, on_slope), where(here, past + to_float(x - corner), past)
            stiffness += state.corner_stiffness[j] * on_slope
            torque -= state.corner_stiffness[j] * c.tick * (past - on_slope * to_float(probe))
    return View(gap + slack + 1, torque, stiffness)


@inlined
def look(c: Constants, state: State, rotor: Lanes, slack: Lanes, ahead: bool) -> View:
    """Of all the stators. Corners within `slack` count as being exactly at the rotor."""
    face(c, state, rotor + _probe(slack, ahead))
    return _view(c, state, state.stators, c.stators, rotor, slack, ahead)


@inlined
def look_at_one(c: Constants, state: State, x: Lanes, ahead: bool) -> View:
    none = integers(0)
    store(state.lone_stator[0], _probe(none, ahead) - in_table(c, x + _probe(none, ahead)))
    return _view(c, state, state.lone_stator, 1, none, none, ahead)


@inlined
def to_sharp_corner(c: Constants, state: State, rotor: Lanes, slack: Lanes, ahead: bool) -> Lanes:
    """Ticks. A step may pass the gentle corners of a table that follows a smooth curve, but not these."""
    gap = integers(FAR)
    for i in range(c.stators):
        x = in_table(c, rotor - load(state.stators[i]) + _probe(slack, ahead))
        for j in range(state.sharp_corners):
            gap = unsigned_minimum(gap, (state.sharp_at[j] - 1) - x if ahead else x - state.sharp_at[j])
    return gap + slack + 1


@inlined
def across_gentle_corners(c: Constants, state: State, rotor: Lanes, slack: Lanes, view: View, ahead: bool) -> View:
    """The linear torque that does the same work over `view.ticks`, and whose potential sags as much."""
    sense, probe, per_tick = 1.0 if ahead else -1.0, _probe(slack, ahead), 1.0 / to_float(view.ticks)
    lift, stiffening = floats(0.0), floats(0.0)
    for i in range(c.stators):
        x = in_table(c, rotor - load(state.stators[i]) + probe)
        for j in range(state.corners):
            corner = state.corner_at[j]
            distance = to_float(corner - (x - probe)) * sense
            beyond = where(x < corner if ahead else x >= corner, maximum(1.0 - distance * per_tick, 0.0), 0.0)
            share = state.corner_stiffening[j] * beyond * beyond
            lift, stiffening = lift + share * (1.0 - beyond), stiffening + share * (3.0 - 2.0 * beyond)
    return View(view.ticks, view.torque + lift * to_float(view.ticks) * c.tick, view.stiffness + sense * stiffening)


@inlined
def _exponential(x: Lanes) -> Lanes:
    """For |x| up to a few."""
    root = 1.0 + x * (1 / 2 + x * (1 / 8 + x * (1 / 48 + x * (1 / 384))))
    return root * root


@inlined
def weights_past_slack(c: Constants, state: State, rotor: Lanes, slack: Lanes) -> tuple[Lanes, Lanes]:
    """Boltzmann factors, behind and ahead, for the work that moving the nearest corners to the rotor leaves out."""
    face(c, state, rotor)
    behind, ahead, reach = floats(0.0), floats(0.0), to_float(slack)
    for j in range(state.corners):
        step, bend = state.corner_step[j] * c.tick / c.kt, 0.5 * state.corner_stiffening[j] * c.tick**2 / c.kt
        for i in range(c.stators):
            to_corner = to_float(load(state.stators[i]) - (rotor - state.corner_at[j]))
            work = where(absolute(to_corner) <= reach, to_corner * (step + bend * to_corner), 0.0)
            behind, ahead = where(to_corner < 0.0, behind + work, behind), where(to_corner < 0.0, ahead, ahead - work)
    return _exponential(behind), _exponential(ahead)
