"""What interrupts the diffusion: a jump, an arrival at the bottom, a mark or a lap."""

import math

import numpy as np

from mpi_motor.engine.physics import nearer_v_bottom, rounded_bottom
from mpi_motor.engine.state import LOG_SLOTS, MARKS, NEVER, State
from mpi_motor.engine.tuning import FURTHEST_STATOR, Constants
from mpi_motor.records import LAP_REVOLUTIONS
from mpi_motor.vector import LANES
from mpi_motor.vector.lanes import Lanes, first_lane, flagged, inlined, integers, load, store, where

_LAP = 2 * math.pi * LAP_REVOLUTIONS


@inlined
def _update_bottoms(c: Constants, state: State, changed: Lanes) -> None:
    """Right after one jump: that moves the bottom of a V by one stator at most."""
    if not c.half_width:
        store(state.bottom, nearer_v_bottom(c, state.stators, load(state.bottom)))
        return
    lanes = flagged(changed)
    while lanes:
        lane = first_lane(lanes)
        state.bottom[lane] = rounded_bottom(c, state.stators, lane, state.bottom[lane])
        lanes &= lanes - 1


@inlined
def settle_bottoms(c: Constants, state: State) -> None:
    """From anywhere behind them."""
    for _ in range(c.stators):
        _update_bottoms(c, state, integers(0) == 0)


@inlined
def jump(c: Constants, state: State, jumper: Lanes) -> None:
    """`jumper` is the stator that jumps, or -1. A wait ends if the bottom moves on and leaves the rotor behind."""
    for i in range(c.stators):
        store(state.stators[i], load(state.stators[i]) + where(jumper == i, integers(c.jump), 0))
    before = load(state.bottom)
    _update_bottoms(c, state, jumper >= 0)
    bottom, moving, waited = load(state.bottom), load(state.moving), load(state.phase_time)
    released = (bottom - before > 0) & (moving == 0) & (bottom - load(state.rotor) > 0)
    store(state.moving, where(released, 1, moving))
    store(state.wait, where(released, waited, load(state.wait)))
    store(state.phase_time, where(released, 0.0, waited))
    store(state.move_start, where(released, load(state.angle), load(state.move_start)))


@inlined
def arrive(state: State, lane: int) -> None:
    """End a move and start a wait. A pair is logged if it starts in the window, however late it ends."""
    if state.pair_open[lane]:
        slot = state.logged[lane]
        state.log[0, lane, slot] = state.wait[lane]
        state.log[1, lane, slot] = state.phase_time[lane]
        state.log[2, lane, slot] = state.angle[lane] - state.move_start[lane]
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
    mark = min(state.marks_passed[lane], MARKS - 1)  # in bounds, even if a clock should become infinite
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
def rein_in(c: Constants, state: State) -> bool:
    """Keep stators that have lost the rotor for good, as in a motor driven backwards, within the ticks' range.

    True if the bottoms must then be settled.
    """
    furthest = FURTHEST_STATOR * c.jump
    unsettled = False
    for lane in range(LANES):
        rotor = state.rotor[lane]
        shifted = False
        for i in range(c.stators):
            lead = np.int32(state.stators[i, lane] - rotor)
            if abs(lead) > furthest:
                leash = (abs(lead) // c.jump - FURTHEST_STATOR + 200) * c.jump
                state.stators[i, lane] += -leash if lead > 0 else leash
                shifted = True
        if shifted:
            rearmost = furthest
            for i in range(c.stators):
                rearmost = min(rearmost, int(np.int32(state.stators[i, lane] - rotor)))
            state.bottom[lane] = rotor + rearmost - c.half_width
            unsettled = True
    return unsettled


@inlined
def log_nearly_full(state: State, steps: int) -> bool:
    longest = 0
    for lane in range(LANES):
        longest = max(longest, state.logged[lane])
    return bool(longest + steps > LOG_SLOTS)


@inlined
def all_measured(state: State) -> bool:
    """Whether every replica is past its window, with the last pair and the last lap complete."""
    for lane in range(LANES):
        if state.marks_passed[lane] < MARKS or state.pair_open[lane] or state.lap_goal[lane] < NEVER:
            return False
    return True
