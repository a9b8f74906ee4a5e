"""Where the summed stator potential has its bottoms, which start and end the waits. docs/model.md defines them."""

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.forces import View, look, look_at_one
from mpi_motor.engine.state import FAR, State
from mpi_motor.engine.variant import ANY_STATOR
from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    flagged,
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
def _to_zero_torque(c: Constants, view: View, ahead: bool) -> Lanes:
    """Ticks to where the view's line falls through zero, if it does so on this side."""
    if not (ANY_STATOR and c.curved):
        return integers(FAR)
    excess = view.torque - c.no_torque if ahead else c.no_torque - view.torque
    distance = excess / maximum(view.stiffness * c.tick, 1e-20)
    return where((excess >= 0.0) & (view.stiffness > 0.0), truncate(minimum(distance, FAR / 2)) + 1, FAR)


@inlined
def _is_at_zero_torque(c: Constants, view: View) -> Lanes:
    return absolute(view.torque - c.no_torque) < view.stiffness * (NEAR * c.tick)


@inlined
def _to_end_of_slope(c: Constants, view: View, ahead: bool) -> Lanes:
    """Ticks for which the rotor would go on sliding to this side, if there were no corner."""
    slides = view.torque > c.no_torque if ahead else view.torque <= c.no_torque
    return where(slides, _to_zero_torque(c, view, ahead), 0)


@inlined
def _slide(c: Constants, state: State, rotor: Lanes, sliding: Lanes, ahead: bool) -> Lanes:
    """Ticks to the first bottom on one side, or FAR if there is none."""
    gone = integers(0)
    while flagged(sliding):
        view = look(c, state, rotor + gone if ahead else rotor - gone, integers(0), ahead)
        rest = _to_end_of_slope(c, view, ahead)
        gone = where(sliding, minimum(gone + minimum(minimum(rest, view.ticks), FAR - 1), FAR), gone)
        gone = where(gone > c.horizon, FAR, gone)
        sliding = sliding & (rest >= view.ticks) & (gone < FAR) & (rest > 0)
    return gone


@inlined
def _is_flat(c: Constants, view: View, ahead: bool) -> Lanes:
    change = view.stiffness * to_float(view.ticks) * (-c.tick if ahead else c.tick)
    return (absolute(view.torque) <= 2 * c.no_torque) & (absolute(view.torque + change) <= 2 * c.no_torque)


@outlined
def own_middle(c: Constants, state: State, rotor: Lanes, wanted: Lanes) -> Lanes:
    """Signed ticks to the rotor's own bottom, where a flat one is taken at its middle."""
    pulled = look(c, state, rotor, integers(0), True).torque > c.no_torque
    edge = _slide(c, state, rotor, wanted & pulled, True) - _slide(c, state, rotor, wanted & negate(pulled), False)
    length, flat = integers(0), wanted & (edge < FAR) & (edge > -FAR)
    while flagged(flat):
        view = look(c, state, rotor + edge + length, integers(0), True)
        flat = flat & (_is_flat(c, view, True) | (view.ticks <= NEAR))
        endless = view.ticks > c.horizon - length
        length = where(flat, where(endless, 0, length + view.ticks), length)
        flat = flat & negate(endless)
    return edge + (length >> 1)


@inlined
def nearby(c: Constants, state: State, rotor: Lanes, behind: View, ahead: View, moving: Lanes) -> tuple[Lanes, ...]:
    """Whether a moving rotor is on a bottom, and else the ticks to one behind and ahead, if before the next corners."""
    to_behind, to_ahead = _to_zero_torque(c, behind, False), _to_zero_torque(c, ahead, True)
    on_one = (behind.torque > c.no_torque) & (ahead.torque <= c.no_torque)
    if ANY_STATOR and c.curved:
        on_one = on_one | _is_at_zero_torque(c, behind) | _is_at_zero_torque(c, ahead)
    on_one = moving & on_one
    if ANY_STATOR and c.middle:
        on_flat = on_one | (moving & (_is_flat(c, behind, False) | _is_flat(c, ahead, True)))
        if flagged(on_flat):
            to_middle = own_middle(c, state, rotor + where(on_one, integers(NEAR), 0), on_flat)
            to_middle += where(on_one, integers(NEAR), 0)
            on_one = on_flat & (to_middle <= 2 * NEAR) & (to_middle >= -2 * NEAR)
            to_behind = where(on_flat, where(to_middle < 0, 0 - to_middle, FAR), to_behind)
            to_ahead = where(on_flat, where(to_middle > 0, to_middle, FAR), to_ahead)
    still_moving = moving & negate(on_one)
    return on_one, where(still_moving, to_behind, FAR), where(still_moving, to_ahead, FAR)


@inlined
def outruns_rotor(c: Constants, state: State, x: Lanes, before: View, jumping: Lanes, ahead: bool) -> Lanes:
    """Whether the coming jump of the stator at `x` moves the rotor's own bottom on, to beyond the rotor.

    Two rotors slide side by side, in the potentials before and after the jump. It does if the first stops sooner.
    `before` is the first one's view at the start, which may end short of a corner.
    """
    gone, outruns, sense = integers(0), jumping & negate(jumping), 1 if ahead else -1
    while True:
        old = look_at_one(c, state, x + gone * sense, ahead)
        new = look_at_one(c, state, x + (gone - c.jump) * sense, ahead)
        after = View(
            minimum(before.ticks, new.ticks),
            before.torque - old.torque + new.torque,
            before.stiffness - old.stiffness + new.stiffness,
        )
        first, second = _to_end_of_slope(c, before, ahead), _to_end_of_slope(c, after, ahead)
        stopped = minimum(first, second) < minimum(after.ticks, FAR)
        outruns = outruns | (jumping & stopped & (second > first + NEAR))
        jumping = jumping & negate(stopped) & (after.ticks <= c.horizon - gone)
        if not flagged(jumping):
            return outruns
        gone += where(jumping, after.ticks, 0)
        before = look(c, state, load(state.rotor) + gone * sense, integers(0), ahead)
