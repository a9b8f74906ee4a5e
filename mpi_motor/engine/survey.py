"""Lays out a step's segments, outwards from the rotor on both sides.

A segment ends at the next corner, and before the potential has curved too much. A side ends after a set number of
segments, or at a bottom if the rotor is moving, so that an arrival is a true first passage. The side to which the rotor
is being pulled may have more segments than the other, since the well lies there.
"""

from mpi_motor.engine import bottoms, forces, kicks
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.forces import AHEAD, BEHIND, Hook, View
from mpi_motor.engine.passage import side_of
from mpi_motor.engine.state import FAR, State
from mpi_motor.engine.variant import ANY_STATOR
from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    floats,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    negate,
    sqrt,
    store,
    to_float,
    truncate,
    where,
)


@inlined
def _either(is_first: Lanes, first: View, second: View) -> View:
    return View(
        where(is_first, first.ticks, second.ticks),
        where(is_first, first.torque, second.torque),
        where(is_first, first.stiffness, second.stiffness),
        where(is_first, first.ceiling, second.ceiling),
    )


@inlined
def _as_far_as_allowed(
    c: Constants, state: State, node: Lanes, way: Lanes, view: View, limit: Lanes, moving: Lanes
) -> View:
    """Cut a view at `limit`, and where the potential would curve too much. It may pass a smooth table's corners."""
    limit = minimum(limit, c.longest_segment)
    if ANY_STATOR and c.curved:
        in_reaches = absolute(view.stiffness) * (c.tick**2 / (c.reach**2 * c.kt))
        limit = minimum(limit, truncate(1.0 / sqrt(in_reaches + 1 / c.longest_segment**2) + 1.0))
    if not (ANY_STATOR and c.sharp_bend):
        return View(minimum(view.ticks, limit), view.torque, view.stiffness, view.ceiling)
    # Past the next corner, a moving rotor may go only as far as the torque cannot reach zero.
    safe = truncate(minimum(absolute(view.torque) * (1 / (c.steepest * c.tick)), c.gentle_segment))
    passing = minimum(where(moving, safe, c.gentle_segment), forces.to_sharp_corner(c, state, node, way))
    extended = View(minimum(maximum(view.ticks, passing), limit), view.torque, view.stiffness, view.ceiling)
    return forces.across_gentle_corners(c, state, node, way, extended)


@inlined
def _lay_segment(
    c: Constants, state: State, row: int, hook: Hook, offset: Lanes, sense: Lanes, view: View, idle_rate: Lanes
) -> Lanes:
    """Fill in a segment that starts `offset` ticks from the rotor. Gives the stators' torque at its outer end."""
    width = to_float(view.ticks) * c.tick
    half = 0.5 * sense * width
    torque, middle = view.torque - view.stiffness * half, to_float(offset) * c.tick + half
    resistance, stiffness, kick_rate = hook.torque, view.stiffness, floats(0.0)
    if c.hooked:
        there = forces.wound_by(hook, middle)
        resistance, stiffness = there.torque + there.stiffening * half * half * (1 / 6), stiffness + there.stiffness
        kick_rate = kicks.rate_of_kicks(c, kicks.pull_on_load(c, state, resistance), 0.5 * there.stiffness * width)
    store(state.node[row], offset)
    store(state.width[row], width)
    store(state.torque[row], torque)
    store(state.stiffness[row], view.stiffness)
    store(state.tilt[row], (torque - resistance) * sense * (0.5 / c.kt))  # half the outward force
    store(state.bulge[row], stiffness * (width * width) * (1 / (12 * c.kt)))
    store(state.kick_rate[row], kick_rate)
    store(state.alarm_rate[row], view.ceiling + kick_rate + idle_rate)
    return torque - view.stiffness * half


@inlined
def _lay_side(
    c: Constants,
    state: State,
    side: int,
    hook: Hook,
    way: Lanes,
    view: View,
    limit: Lanes,
    to_bottom: Lanes,
    moving: Lanes,
) -> None:
    """Lay out one side, given the first segment's view, a limit on its length, and the ticks to any bottom on it."""
    rotor, sense, gone = load(state.rotor), to_float(way + way + 1), integers(0)
    first, end = side_of(c, side)
    idle_rate = where(moving, floats(c.moving_rate), 0.0) + c.idle_rate
    for row in range(first, end):
        offset = forces.signed(gone, way)
        allowed = _as_far_as_allowed(c, state, rotor + offset, way, view, minimum(limit, to_bottom), moving)
        last_torque = _lay_segment(c, state, row, hook, offset, sense, allowed, idle_rate)
        gone += allowed.ticks
        store(state.outer_node[row], forces.signed(gone, way))
        if row == end - 1:
            store(state.is_edge[row], integers(1))
            break
        before, view = view, forces.look(c, state, rotor + forces.signed(gone, way), way)
        at_bottom = (allowed.ticks >= to_bottom) | (
            moving & bottoms.may_lie_between(c, before, last_torque, view, sense)
        )
        store(state.is_edge[row], where(at_bottom | (gone >= c.longest_side), integers(1), 0))
        limit, to_bottom = integers(FAR), where(moving, bottoms.to_zero_torque(c, view, sense), FAR)


@inlined
def survey(c: Constants, state: State, hook: Hook) -> Lanes:
    """Lay out both sides, and tell whether the rotor has arrived at a bottom, which ends a move before the step."""
    rotor, moving = load(state.rotor), load(state.moving) > 0
    behind, ahead = forces.look(c, state, rotor, integers(BEHIND)), forces.look(c, state, rotor, integers(AHEAD))
    arrived, bottom_behind, bottom_ahead = bottoms.nearby(c, state, rotor, behind, ahead, moving)
    moving = moving & negate(arrived)

    # The duration of a lopsided step is the least exact, which would show in the shortest moves.
    may_arrive = moving & (ahead.torque > c.no_torque) & (ahead.torque <= c.largest_drop + c.no_torque)
    to_bottom = minimum(minimum(where(may_arrive, ahead.ticks, c.longest_segment), bottom_ahead), c.longest_segment)
    approach = truncate(to_float(to_bottom) * c.approach)

    pulled = ahead.torque + behind.torque > 2.0 * hook.torque
    for side in range(2):
        is_ahead = negate(pulled) if side else pulled
        way, limit = where(is_ahead, integers(AHEAD), BEHIND), where(is_ahead, FAR, approach)
        to_bottom = where(is_ahead, bottom_ahead, bottom_behind)
        _lay_side(c, state, side, hook, way, _either(is_ahead, ahead, behind), limit, to_bottom, moving)
    return arrived
