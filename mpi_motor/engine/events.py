"""What happens to one replica at a time: a jump, an arrival at the bottom, a mark or a lap."""

import math
from typing import Any

import numpy as np

from mpi_motor.engine.batch import LANES, LAP_REVOLUTIONS
from mpi_motor.engine.lanes import inlined
from mpi_motor.engine.physics import next_bottom
from mpi_motor.engine.state import MARKS, NEVER, State
from mpi_motor.engine.tuning import FURTHEST_STATOR, Constants

_LAP = 2 * math.pi * LAP_REVOLUTIONS


@inlined
def jump(c: Constants, state: State, lane: int) -> None:
    state.stators[state.jumper[lane], lane] += c.jump
    bottom = next_bottom(c, state.stators, lane, state.bottom[lane])
    moved = bottom != state.bottom[lane]
    state.bottom[lane] = bottom
    if moved & (state.moving[lane] == 0) & (np.int32(bottom - state.rotor[lane]) > 0):
        state.moving[lane] = 1
        state.wait[lane] = state.phase_time[lane]
        state.phase_time[lane] = 0.0
        state.move_start[lane] = state.angle[lane]


@inlined
def arrive(state: State, lane: int, log: Any) -> None:
    """End a move and start a wait. A pair is logged if it starts in the window, however late it ends."""
    if state.pair_open[lane]:
        slot = state.logged[lane]
        log[0, lane, slot] = state.wait[lane]
        log[1, lane, slot] = state.phase_time[lane]
        log[2, lane, slot] = state.angle[lane] - state.move_start[lane]
        state.logged[lane] = slot + 1
    state.pair_open[lane] = state.window_start <= state.clock[lane] < state.window_end
    state.moving[lane] = 0
    state.phase_time[lane] = 0.0


@inlined
def _start_lap(state: State, lane: int, position: float, expected: float) -> None:
    # Whether a lap counts is settled before it starts, or slow laps would be cut off more often than fast ones.
    fits = state.clock[lane] + expected <= state.window_end
    state.lap_goal[lane] = position + _LAP if fits else NEVER
    state.lap_start[lane] = state.clock[lane]


@inlined
def pass_mark(state: State, lane: int) -> None:
    mark = state.marks_passed[lane]
    load_angle = state.angle[lane] - state.twist[lane]
    state.mark_time[mark, lane] = state.clock[lane]
    state.mark_angle[mark, lane] = load_angle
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
def settle_bottoms(c: Constants, state: State) -> None:
    for lane in range(LANES):
        state.bottom[lane] = next_bottom(c, state.stators, lane, state.bottom[lane])


@inlined
def rein_in(c: Constants, state: State) -> None:
    """Keep stators that have lost the rotor for good, as in a motor driven backwards, within the ticks' range."""
    furthest, leash = FURTHEST_STATOR * c.jump, 200 * c.jump
    for lane in range(LANES):
        rotor = state.rotor[lane]
        shifted = False
        for i in range(c.stators):
            lead = np.int32(state.stators[i, lane] - rotor)
            if abs(lead) > furthest:
                state.stators[i, lane] += -leash if lead > 0 else leash
                shifted = True
        if shifted:
            rearmost = furthest
            for i in range(c.stators):
                rearmost = min(rearmost, int(np.int32(state.stators[i, lane] - rotor)))
            state.bottom[lane] = next_bottom(c, state.stators, lane, rotor + rearmost - c.half_width)


@inlined
def log_nearly_full(state: State, log: Any, steps: int) -> bool:
    longest = 0
    for lane in range(LANES):
        longest = max(longest, state.logged[lane])
    return bool(longest + steps > log.shape[2])


@inlined
def all_measured(state: State) -> bool:
    """Whether every replica is past its window, with the last pair and the last lap complete."""
    for lane in range(LANES):
        if state.marks_passed[lane] < MARKS or state.pair_open[lane] or state.lap_goal[lane] < NEVER:
            return False
    return True
