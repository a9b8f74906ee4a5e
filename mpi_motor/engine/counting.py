"""Empties the kernel's log into histograms and sums, for `dwell_log = "histogram"`. It is compiled too."""

import math

import numpy as np

from mpi_motor.dwell_counts import (
    ANGLE,
    JOINT_ANGLE_BINS_PER_DECADE,
    JOINT_TIME_BINS_PER_DECADE,
    MOST_OFFSET,
    MOVING,
    WAITING,
)
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import REMEMBERED, State
from mpi_motor.records import BINS_PER_DECADE, DECADES, FINE_BINS_PER_DECADE, LOGS
from mpi_motor.vector import LANES
from mpi_motor.vector.elementary import logarithm
from mpi_motor.vector.lanes import Lanes, absolute, inlined, load, maximum, minimum, store, to_float, truncate
from mpi_motor.vector.processor import WIDTH

_QUANTITIES = len(LOGS)
_FIRST_DECADE, _FINE_BINS = DECADES.start, len(DECADES) * FINE_BINS_PER_DECADE
_SMALLEST = 10.0**_FIRST_DECADE
_PER_BIN, _PER_TIME_BIN, _PER_ANGLE_BIN = (
    FINE_BINS_PER_DECADE // bins for bins in (BINS_PER_DECADE, JOINT_TIME_BINS_PER_DECADE, JOINT_ANGLE_BINS_PER_DECADE)
)


@inlined
def _coarser(fine: Lanes, per_bin: int) -> Lanes:
    """Give fine // per_bin. Lanes have no division of integers, and the half keeps rounding away from the edges."""
    return truncate((to_float(fine) + 0.5) * (1 / per_bin))


@inlined
def _find_bins(state: State, lane: int, pairs: int) -> None:
    for quantity in range(_QUANTITIES):
        per_joint_bin = _PER_ANGLE_BIN if quantity == ANGLE else _PER_TIME_BIN
        for first in range(0, pairs, WIDTH):
            ln = logarithm(maximum(absolute(load(state.log[quantity, lane, first:])), _SMALLEST))
            place = (ln - _FIRST_DECADE * math.log(10)) * (FINE_BINS_PER_DECADE / math.log(10))
            fine = minimum(maximum(truncate(place), 0), _FINE_BINS - 1)
            store(state.logarithms[quantity, first:], ln)
            store(state.fine_bin[quantity, first:], fine)
            store(state.replica_bin[quantity, first:], _coarser(fine, _PER_BIN))
            store(state.joint_bin[quantity, first:], _coarser(fine, per_joint_bin))


@inlined
def _count(state: State, lane: int, pairs: int) -> None:
    # An unsigned index spares numba its test for one that counts from the end.
    for quantity in range(_QUANTITIES):
        for pair in range(pairs):
            state.fine_bins[quantity, np.uint32(state.fine_bin[quantity, pair])] += 1
            state.bins[quantity, lane, np.uint32(state.replica_bin[quantity, pair])] += 1
    for pair in range(pairs):
        move = np.uint32(state.joint_bin[MOVING, pair])
        state.wait_and_move[np.uint32(state.joint_bin[WAITING, pair]), move] += 1
        state.move_and_angle[move, np.uint32(state.joint_bin[ANGLE, pair])] += 1


@inlined
def _add_up(state: State, lane: int, pairs: int) -> None:
    """Line the dwells up in `sequence`, after the REMEMBERED ones before them, and add up all but their products."""
    for place in range(REMEMBERED):
        state.sequence[place] = state.remembered[lane, place]
    waits = moves = angles = ln_waits = ln_moves = ln_angles = sizes = backward = 0.0
    for pair in range(pairs):
        wait, move, angle = state.log[WAITING, lane, pair], state.log[MOVING, lane, pair], state.log[ANGLE, lane, pair]
        at = REMEMBERED + _QUANTITIES * pair
        state.sequence[at + WAITING], state.sequence[at + MOVING], state.sequence[at + ANGLE] = wait, move, angle
        waits, moves, angles, sizes = waits + wait, moves + move, angles + angle, sizes + abs(angle)
        ln_waits += state.logarithms[WAITING, pair]
        ln_moves += state.logarithms[MOVING, pair]
        ln_angles += state.logarithms[ANGLE, pair]
        backward += angle < 0
    for column, total in enumerate(
        (float(pairs), backward, waits, moves, angles, sizes, ln_waits, ln_moves, ln_angles)
    ):
        state.plain_sums[lane, column] += total
    for place in range(REMEMBERED):
        state.remembered[lane, place] = state.sequence[_QUANTITIES * pairs + place]


@inlined
def _multiply(state: State, lane: int, pairs: int) -> None:
    """Multiply each dwell with the REMEMBERED values that end with its own pair."""
    for first in range(0, REMEMBERED, WIDTH):
        sums = state.products[lane]
        with_wait, with_move, with_angle = (
            load(sums[WAITING, first:]),
            load(sums[MOVING, first:]),
            load(sums[ANGLE, first:]),
        )
        for pair in range(pairs):
            at = REMEMBERED + _QUANTITIES * pair
            earlier = load(state.sequence[_QUANTITIES * (pair + 1) + first :])
            with_wait += earlier * state.sequence[at + WAITING]
            with_move += earlier * state.sequence[at + MOVING]
            with_angle += earlier * state.sequence[at + ANGLE]
        store(sums[WAITING, first:], with_wait)
        store(sums[MOVING, first:], with_move)
        store(sums[ANGLE, first:], with_angle)


def count_dwells(c: Constants, state: State, steps: int) -> int:
    """Count all that the log holds. The arguments are the kernel's, so that the same loader serves."""
    for lane in range(LANES):
        pairs, before = state.logged[lane], int(state.plain_sums[lane, 0])
        for pair in range(min(pairs, MOST_OFFSET - before)):
            for quantity in range(_QUANTITIES):
                state.first_pairs[lane, before + pair, quantity] = state.log[quantity, lane, pair]
        _find_bins(state, lane, pairs)
        _count(state, lane, pairs)
        _add_up(state, lane, pairs)
        _multiply(state, lane, pairs)
    return 0
