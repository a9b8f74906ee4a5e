"""The torques on the rotor: the hook's, and the stators' as their table gives them.

Rotor and stator angles are whole ticks in wrapping 32-bit integers, so that a rotor which has reached a corner of
the table is exactly on it, however long the run.
"""

from typing import Any, NamedTuple

from mpi_motor.engine.constants import SLACK, Constants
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
    minimum,
    store,
    to_float,
    truncate,
    unsigned_minimum,
    where,
)

AHEAD, BEHIND = 0, -1
"""The two ways to look. As bits they are all off and all on, so that `^` can turn a distance round."""


class View(NamedTuple):
    """The stators just to one side of an angle. Their torque is linear as far as the next corner, `ticks` away."""

    ticks: Lanes
    torque: Lanes
    stiffness: Lanes
    ceiling: Lanes  # the most that all their rates add up to, as far as that corner


class Hook(NamedTuple):
    torque: Lanes
    stiffness: Lanes
    stiffening: Lanes  # the stiffness's change with the twist
    bending: Lanes  # and the change of that


@inlined
def hook(c: Constants, twist: Lanes) -> Hook:
    past_knee = (twist - c.hook_knee) * (1 / c.hook_knee_width)
    small, _ = decay(absolute(past_knee))
    softplus, wound = maximum(past_knee, 0.0) + log1p(small), logistic(past_knee, small)
    gain = c.hook_stiff - c.hook_soft
    torque = c.hook_soft * twist + c.hook_knee_width * gain * (softplus - c.softplus_at_rest)
    stiffening = gain / c.hook_knee_width * wound * (1.0 - wound)
    return Hook(
        torque, c.hook_soft + gain * wound, stiffening, stiffening * (1.0 - 2.0 * wound) * (1 / c.hook_knee_width)
    )


@inlined
def wound_by(hook: Hook, turn: Lanes) -> Hook:
    """Give the hook after a further turn, which is small against its knee."""
    bent = hook.bending * turn
    torque = hook.torque + turn * (hook.stiffness + turn * (0.5 * hook.stiffening + (1 / 6) * bent))
    return Hook(torque, hook.stiffness + turn * (hook.stiffening + 0.5 * bent), hook.stiffening + bent, hook.bending)


@inlined
def no_hook(c: Constants) -> Hook:
    """Let the external torque take the hook's place, where the load is on the rotor itself."""
    return Hook(floats(-c.external_torque), floats(0.0), floats(0.0), floats(0.0))


@inlined
def signed(ticks: Lanes, way: Lanes) -> Lanes:
    """Turn a distance along a way into a change of angle."""
    return (ticks ^ way) - way


@inlined
def in_table(c: Constants, x: Lanes) -> Lanes:
    """Bring x = rotor - stator into the period if there is one."""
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
def _probe(way: Lanes) -> Lanes:
    """Give the offset at which a view is taken, so that the corners within SLACK count as being at the rotor."""
    return way ^ SLACK


@inlined
def _view(c: Constants, state: State, stators: Any, count: int, rotor: Lanes, way: Lanes) -> View:
    """Go through the table's corners: how near each is for any stator, and how many stators have passed it."""
    probe, turned = _probe(way), way ^ -1
    gap, torque, stiffness, ceiling = integers(FAR), floats(count * state.first_torque), floats(0.0), floats(0.0)
    before = floats(count)  # the stators past the corner before this one
    for j in range(state.corners):
        past_corner, passed = rotor + probe - state.corner_at[j], integers(0)
        for i in range(count):
            past = past_corner - load(stators[i])
            gap, passed = unsigned_minimum(gap, past ^ turned), passed + (past >> 31)
        past_here = count - to_float(passed)
        torque += past_here * state.corner_step[j]
        ceiling += (before - past_here) * state.ceiling[j]
        before = past_here
        if ANY_STATOR:
            stiffness += past_here * state.corner_stiffening[j]
        if ANY_STATOR and state.corner_stiffness[j]:
            length, on_slope = float(state.corner_at[j + 1] - state.corner_at[j]), floats(0.0)
            for i in range(count):
                on_slope += minimum(maximum(to_float(past_corner - load(stators[i])), 0.0), length)
            torque -= state.corner_stiffness[j] * c.tick * on_slope
    if ANY_STATOR:
        stiffness = where(absolute(stiffness) > 1e-6 * c.steepest, stiffness, 0.0)  # the bends' sum is rounded
        torque += stiffness * to_float(probe) * c.tick
    return View(gap + (SLACK + 1), torque, stiffness, ceiling + before * state.ceiling[state.corners])


@inlined
def look(c: Constants, state: State, rotor: Lanes, way: Lanes) -> View:
    """View all the stators together."""
    face(c, state, rotor + _probe(way))
    return _view(c, state, state.stators, c.stators, rotor, way)


@inlined
def look_at_one(c: Constants, state: State, x: Lanes, way: Lanes) -> View:
    store(state.lone_stator[0], _probe(way) - in_table(c, x + _probe(way)))
    return _view(c, state, state.lone_stator, 1, integers(0), way)


@inlined
def to_sharp_corner(c: Constants, state: State, rotor: Lanes, way: Lanes) -> Lanes:
    """Give the ticks to the next corner that no segment may pass, unlike the gentle ones of a smooth table."""
    gap = integers(FAR)
    for i in range(c.stators):
        x = in_table(c, rotor - load(state.stators[i]) + _probe(way))
        for j in range(state.sharp_corners):
            gap = unsigned_minimum(gap, (x - state.sharp_at[j]) ^ (way ^ -1))
    return gap + (SLACK + 1)


@inlined
def across_gentle_corners(c: Constants, state: State, rotor: Lanes, way: Lanes, view: View) -> View:
    """Give the linear torque that does the same work over `view.ticks`, and whose potential sags as much."""
    per_tick, lift, stiffening = 1.0 / to_float(view.ticks), floats(0.0), floats(0.0)
    for i in range(c.stators):
        x = in_table(c, rotor - load(state.stators[i]) + _probe(way))
        for j in range(state.corners):
            gap = (x - state.corner_at[j]) ^ (way ^ -1)
            beyond = where(gap >= 0, maximum(1.0 - (to_float(gap) + (SLACK + 1)) * per_tick, 0.0), 0.0)
            share = state.corner_stiffening[j] * beyond * beyond
            lift, stiffening = lift + share * (1.0 - beyond), stiffening + share * (3.0 - 2.0 * beyond)
    torque = view.torque + lift * to_float(view.ticks) * c.tick
    return View(view.ticks, torque, view.stiffness + to_float(way + way + 1) * stiffening, view.ceiling)
