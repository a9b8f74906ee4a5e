"""What interrupts the diffusion: a jump, an arrival at the bottom, a mark or a lap."""

import math

from mpi_motor.engine import bottoms
from mpi_motor.engine.constants import FURTHEST_STATOR, Constants
from mpi_motor.engine.state import BACK, FORWARD, LOG_SLOTS, MARKS, NEVER, SUMS, State
from mpi_motor.engine.variant import ANY_STATOR, FILMING
from mpi_motor.records import LAP_REVOLUTIONS
from mpi_motor.vector import LANES
from mpi_motor.vector.lanes import (
    Lanes,
    first_lane,
    flagged,
    floats,
    inlined,
    integers,
    load,
    outlined,
    store,
    to_double,
    where,
)

_LAP = 2 * math.pi * LAP_REVOLUTIONS


@inlined
def add_to(state: State, row: int, amount: Lanes) -> None:
    store(state.recent[row], load(state.recent[row]) + amount)


@inlined
def carry_sums(state: State) -> None:
    """Move the recent sums into double precision, before single precision could lose anything."""
    for row in range(len(SUMS)):
        store(state.earlier[row], load(state.earlier[row]) + to_double(load(state.recent[row])))
        store(state.recent[row], floats(0.0))


@inlined
def _shift_stators(c: Constants, state: State, jumper: Lanes, forward: Lanes, back: Lanes) -> None:
    shift = where(forward, integers(c.jump), where(back, integers(-c.jump), 0))
    for i in range(c.stators):
        store(state.stators[i], load(state.stators[i]) + where(jumper == i, shift, 0))


@outlined
def _jump_by_middles(c: Constants, state: State, jumper: Lanes, forward: Lanes, back: Lanes) -> Lanes:
    rotor, wanted, margin = load(state.rotor), (load(state.moving) == 0) & (forward | back), 2 * bottoms.NEAR
    old = bottoms.own_middle(c, state, rotor, wanted)
    _shift_stators(c, state, jumper, forward, back)
    new = bottoms.own_middle(c, state, rotor, wanted)
    return wanted & (
        (forward & (new > old + margin) & (new > margin)) | (back & (new < old - margin) & (new < -margin))
    )


@outlined
def _outruns_backwards(c: Constants, state: State, x: Lanes, jumping: Lanes) -> Lanes:
    return bottoms.outruns_rotor(c, state, x, jumping, False)


@inlined
def jump(c: Constants, state: State, jumper: Lanes, x: Lanes, forward: Lanes, back: Lanes) -> None:
    """Move a stator. That ends a wait if it moves the rotor's own bottom the same way, to beyond the rotor."""
    add_to(state, FORWARD, where(forward, floats(1.0), 0.0))
    if ANY_STATOR:
        add_to(state, BACK, where(back, floats(1.0), 0.0))
    if FILMING or not c.times_dwells:
        _shift_stators(c, state, jumper, forward, back)
        return
    moving, waited = load(state.moving), load(state.phase_time)
    if not ANY_STATOR:
        released = bottoms.outruns_rotor_in_v(c, state, x, (moving == 0) & forward)
        _shift_stators(c, state, jumper, forward, back)
    elif c.middle:
        released = _jump_by_middles(c, state, jumper, forward, back)
    else:
        released = bottoms.outruns_rotor(c, state, x, (moving == 0) & forward, True)
        if flagged((moving == 0) & back):
            released = released | _outruns_backwards(c, state, x, (moving == 0) & back)
        _shift_stators(c, state, jumper, forward, back)
    store(state.moving, where(released, 1, moving))
    store(state.wait, where(released, waited, load(state.wait)))
    store(state.phase_time, where(released, 0.0, waited))
    store(state.move_start, where(released, load(state.angle), load(state.move_start)))


@inlined
def arrive(state: State, arrived: Lanes) -> None:
    """End a move and start a wait. A pair is logged if it starts in the window, however late it ends."""
    pair_open, clock = load(state.pair_open), load(state.clock)
    lanes = flagged(arrived & (pair_open > 0))
    while lanes:
        lane = first_lane(lanes)
        slot = state.logged[lane]
        state.log[0, lane, slot] = state.wait[lane]
        state.log[1, lane, slot] = state.phase_time[lane]
        state.log[2, lane, slot] = state.angle[lane] - state.move_start[lane]
        state.logged[lane] = slot + 1
        lanes &= lanes - 1
    in_window = (clock >= state.window_start) & (clock < state.window_end)
    store(state.pair_open, where(arrived, where(in_window, integers(1), 0), pair_open))
    store(state.moving, where(arrived, 0, load(state.moving)))
    store(state.phase_time, where(arrived, 0.0, load(state.phase_time)))


@inlined
def _start_lap(state: State, lane: int, position: float, expected: float) -> None:
    # Whether a lap counts is settled before it starts, or slow laps would be cut off more often than fast ones.
    fits = state.clock[lane] + expected <= state.window_end
    state.lap_goal[lane] = position + _LAP if fits else NEVER
    state.lap_start[lane] = state.clock[lane]


@inlined
def pass_mark(state: State, lane: int) -> None:
    mark = min(state.marks_passed[lane], MARKS - 1)  # in bounds, even if a clock should become infinite
    load_angle = state.angle[lane] - state.twist[lane]
    state.mark_time[mark, lane] = state.clock[lane]
    state.mark_angle[mark, lane] = load_angle
    state.mark_twist[mark, lane] = state.twist[lane]
    for row in range(len(SUMS)):
        state.mark_sums[mark, row, lane] = state.earlier[row, lane] + state.recent[row, lane]
    state.marks_passed[lane] = mark + 1
    spacing = (state.window_end - state.window_start) / (MARKS - 1)
    state.next_mark[lane] = state.window_start + (mark + 1) * spacing if mark + 1 < MARKS else NEVER
    if mark == 0:
        _start_lap(state, lane, state.direction * load_angle, state.expected_lap)


@inlined
def finish_lap(state: State, lane: int) -> None:
    time = state.clock[lane] - state.lap_start[lane]
    state.laps[lane] += 1
    state.lap_sum[lane] += time
    state.lap_squares[lane] += time * time
    _start_lap(state, lane, state.lap_goal[lane], time)


@inlined
def rein_in(c: Constants, state: State) -> None:
    """Keep stators that have lost the rotor for good, or that it keeps slipping past, within the ticks' range."""
    furthest = c.period or FURTHEST_STATOR * c.jump
    leash = c.period or 200 * c.jump
    for i in range(c.stators):
        while True:
            lead = load(state.stators[i]) - load(state.rotor)
            if not flagged((lead > furthest) | (lead < -furthest)):
                break
            pulled = where(lead > furthest, integers(-leash), where(lead < -furthest, integers(leash), 0))
            store(state.stators[i], load(state.stators[i]) + pulled)


@inlined
def log_nearly_full(state: State, steps: int) -> bool:
    longest = 0
    for lane in range(LANES):
        longest = max(longest, state.logged[lane])
    return bool(longest + steps > LOG_SLOTS)


@inlined
def all_measured(state: State) -> bool:
    """Tell whether every replica is past its window, with the last pair and the last lap complete."""
    for lane in range(LANES):
        if state.marks_passed[lane] < MARKS or state.pair_open[lane] or state.lap_goal[lane] < NEVER:
            return False
    return True
