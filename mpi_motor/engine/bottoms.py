"""Where the summed stator potential has its bottoms, which start and end the waits. docs/model.md defines them."""

from mpi_motor.engine.constants import SLACK, Constants
from mpi_motor.engine.forces import AHEAD, BEHIND, View, look, look_at_one
from mpi_motor.engine.state import FAR, State
from mpi_motor.engine.variant import ANY_STATOR
from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    flagged,
    floats,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    negate,
    outlined,
    to_float,
    truncate,
    where,
)

NEAR = 16  # ticks within which a bottom on a slope counts as touched; rounding blurs it by a few


@inlined
def to_zero_torque(c: Constants, view: View, sense: Lanes) -> Lanes:
    """Give the ticks to where a view's line falls through zero, if it does so that way. `sense` is 1 or -1."""
    if not (ANY_STATOR and c.curved):
        return integers(FAR)
    excess = (view.torque - c.no_torque) * sense
    distance = excess / maximum(view.stiffness * c.tick, 1e-20)
    return where((excess >= 0.0) & (view.stiffness > 0.0), truncate(minimum(distance, FAR / 2)) + 1, FAR)


@inlined
def _way(ahead: bool) -> Lanes:
    return integers(AHEAD if ahead else BEHIND)


@inlined
def _is_at_zero_torque(c: Constants, view: View) -> Lanes:
    return absolute(view.torque - c.no_torque) < view.stiffness * (NEAR * c.tick)


@inlined
def _to_end_of_slope(c: Constants, view: View, ahead: bool) -> Lanes:
    """Give the ticks for which the rotor would go on sliding to this side, if there were no corner."""
    slides = view.torque > c.no_torque if ahead else view.torque <= c.no_torque
    return where(slides, to_zero_torque(c, view, floats(1.0 if ahead else -1.0)), 0)


@inlined
def _slide(c: Constants, state: State, rotor: Lanes, sliding: Lanes, ahead: bool) -> Lanes:
    """Give the ticks to the first bottom on one side, or FAR if there is none."""
    gone = integers(0)
    while flagged(sliding):
        view = look(c, state, rotor + gone if ahead else rotor - gone, _way(ahead))
        rest = _to_end_of_slope(c, view, ahead)
        gone = where(sliding, minimum(gone + minimum(minimum(rest, view.ticks), FAR - 1), FAR), gone)
        gone = where(gone > c.horizon, FAR, gone)
        sliding = sliding & (rest >= view.ticks) & (gone < FAR) & (rest > 0)
    return gone


@inlined
def _is_flat(c: Constants, view: View, sense: Lanes) -> Lanes:
    change = view.stiffness * to_float(view.ticks) * sense * -c.tick
    return (absolute(view.torque) <= 2 * c.no_torque) & (absolute(view.torque + change) <= 2 * c.no_torque)


@inlined
def may_lie_between(c: Constants, before: View, last_torque: Lanes, after: View, sense: Lanes) -> Lanes:
    """Tell whether a moving rotor must stop at the node between two segments, the first of which ends in a torque."""
    turns = (last_torque > c.no_torque) ^ (after.torque > c.no_torque)
    if ANY_STATOR and c.middle:
        turns = turns | _is_flat(c, before, sense) | _is_flat(c, after, sense)
    return turns


@outlined
def own_middle(c: Constants, state: State, rotor: Lanes, wanted: Lanes) -> Lanes:
    """Give the signed ticks to the rotor's own bottom, where a flat one is taken at its middle."""
    pulled = look(c, state, rotor, _way(True)).torque > c.no_torque
    edge = _slide(c, state, rotor, wanted & pulled, True) - _slide(c, state, rotor, wanted & negate(pulled), False)
    length, flat = integers(0), wanted & (edge < FAR) & (edge > -FAR)
    while flagged(flat):
        view = look(c, state, rotor + edge + length, _way(True))
        flat = flat & (_is_flat(c, view, floats(1.0)) | (view.ticks <= NEAR))
        endless = view.ticks > c.horizon - length
        length = where(flat, where(endless, 0, length + view.ticks), length)
        flat = flat & negate(endless)
    return edge + (length >> 1)


@inlined
def nearby(c: Constants, state: State, rotor: Lanes, behind: View, ahead: View, moving: Lanes) -> tuple[Lanes, ...]:
    """Tell whether a moving rotor is on a bottom, and else the ticks to any before the corners behind and ahead."""
    to_behind, to_ahead = to_zero_torque(c, behind, floats(-1.0)), to_zero_torque(c, ahead, floats(1.0))
    on_one = (behind.torque > c.no_torque) & (ahead.torque <= c.no_torque)
    if ANY_STATOR and c.curved:
        on_one = on_one | _is_at_zero_torque(c, behind) | _is_at_zero_torque(c, ahead)
    on_one = moving & on_one
    if ANY_STATOR and c.middle:
        on_flat = on_one | (moving & (_is_flat(c, behind, floats(-1.0)) | _is_flat(c, ahead, floats(1.0))))
        if flagged(on_flat):
            to_middle = own_middle(c, state, rotor + where(on_one, integers(NEAR), 0), on_flat)
            to_middle += where(on_one, integers(NEAR), 0)
            on_one = on_flat & (to_middle <= 2 * NEAR) & (to_middle >= -2 * NEAR)
            to_behind = where(on_flat, where(to_middle < 0, 0 - to_middle, FAR), to_behind)
            to_ahead = where(on_flat, where(to_middle > 0, to_middle, FAR), to_ahead)
    still_moving = moving & negate(on_one)
    return on_one, where(still_moving, to_behind, FAR), where(still_moving, to_ahead, FAR)


@inlined
def outruns_rotor(c: Constants, state: State, x: Lanes, jumping: Lanes, ahead: bool) -> Lanes:
    """Tell whether the coming jump of the stator at `x` moves the rotor's own bottom on, to beyond the rotor.

    Two rotors slide side by side, in the potentials before and after the jump. It does if the first stops sooner.
    """
    gone, outruns, sense = integers(0), jumping & negate(jumping), 1 if ahead else -1
    while True:
        before = look(c, state, load(state.rotor) + gone * sense, _way(ahead))
        old = look_at_one(c, state, x + gone * sense, _way(ahead))
        new = look_at_one(c, state, x + (gone - c.jump) * sense, _way(ahead))
        after = View(
            minimum(before.ticks, new.ticks),
            before.torque - old.torque + new.torque,
            before.stiffness - old.stiffness + new.stiffness,
            before.ceiling,
        )
        first, second = _to_end_of_slope(c, before, ahead), _to_end_of_slope(c, after, ahead)
        stopped = minimum(first, second) < minimum(after.ticks, FAR)
        outruns = outruns | (jumping & stopped & (second > first + NEAR))
        jumping = jumping & negate(stopped) & (after.ticks <= c.horizon - gone)
        if not flagged(jumping):
            return outruns
        gone += where(jumping, after.ticks, 0)


@inlined
def outruns_rotor_in_v(c: Constants, state: State, x: Lanes, jumping: Lanes) -> Lanes:
    """Answer `outruns_rotor` for V-shaped stators, by counting. The bottom is where `c.brakes_at_bottom` of them brake.

    A jump moves it only if the jumper is one of those, and lands beyond it and beyond the rotor.
    """
    start = load(state.rotor) - x
    first, landing, up_to_first, before_landing = (
        start + maximum(x + SLACK + 1, 0),
        start + c.jump,
        integers(0),
        integers(0),
    )
    for i in range(c.stators):
        up_to_first += ((first - load(state.stators[i])) >> 31) ^ 1
        before_landing += (load(state.stators[i]) - landing) >> 31
    return jumping & (x < c.jump - NEAR) & (up_to_first <= c.brakes_at_bottom) & (before_landing >= c.brakes_at_bottom)
