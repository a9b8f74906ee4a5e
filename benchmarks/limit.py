"""The inner loop against this processor's limit: vector arithmetic instructions per nanosecond.

The limit is a loop of independent multiplications and additions. A step's instructions are counted in its
assembly, compiled for one motor so that no branch or loop is left; loads, stores and copies do not count."""

import re
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks.tools import Row
from mpi_motor.engine import kernel, replicas, tuning
from mpi_motor.engine.batch import LANES
from mpi_motor.engine.lanes import load, store
from mpi_motor.engine.state import blank_state
from mpi_motor.model.motor import Motor, make_motor

_VECTOR_INSTRUCTION = re.compile(r"^\s+(\w+)\s.*(%[yz]mm|\bv\d+\.(4s|2d|16b))", re.MULTILINE)
_MOVES = re.compile(r"v?p?(mov|broadcast)|ld|st|dup")


def _arithmetic(function: Any) -> int:
    assembly = function.inspect_asm(function.signatures[0])
    return sum(not _MOVES.match(name) for name, *_ in _VECTOR_INSTRUCTION.findall(assembly))


def _best_time(action: Callable[[], object]) -> float:
    times = []
    for _ in range(9):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


@numba.njit(no_cpython_wrapper=False, no_cfunc_wrapper=True)
def _independent(rows: Any, repeats: int) -> None:
    a, b, c, d, e, f, g, h = (
        load(rows[0]),
        load(rows[1]),
        load(rows[2]),
        load(rows[3]),
        load(rows[4]),
        load(rows[5]),
        load(rows[6]),
        load(rows[7]),
    )
    one = load(rows[8])
    for _ in range(repeats):
        a, b, c, d, e, f, g, h = a * one, b * one, c * one, d * one, e + one, f + one, g + one, h + one
    store(rows[0], a)
    store(rows[1], b)
    store(rows[2], c)
    store(rows[3], d)
    store(rows[4], e)
    store(rows[5], f)
    store(rows[6], g)
    store(rows[7], h)


def _peak() -> float:
    rows, repeats = np.ones((9, LANES), np.float32), 10_000_000
    seconds = _best_time(lambda: _independent(rows, repeats))
    assembly = _independent.inspect_asm(_independent.signatures[0])
    lanes_per_register = 16 if "zmm" in assembly else 8 if "ymm" in assembly else 4
    return 8 * LANES / lanes_per_register * repeats / seconds / 1e9


def _row(motor: Motor, peak: float) -> Row:
    constants = tuning.tune(motor, 1.0)

    @numba.njit(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    def one_step(state: Any) -> None:
        kernel._take_step(constants, state)

    one_step.compile((numba.typeof(blank_state()),))
    steps = replicas.simulate_batch(motor, 1, 10.0).replicas["steps"][0]
    nanoseconds = 1e9 * _best_time(lambda: replicas.simulate_batch(motor, 1, 10.0)) / steps
    count = _arithmetic(one_step)
    return {
        "motor": f"N = {motor.stators}, load {motor.load:g}",
        "ns_per_replica_step": nanoseconds / LANES,
        "instructions": count,
        "per_ns": count / nanoseconds,
        "limit_per_ns": peak,
        "share_of_limit": count / nanoseconds / peak,
    }


def measure() -> list[Row]:
    peak = _peak()
    return [
        _row(make_motor({"stators": stators, "load": load}), peak) for stators, load in ((1, 0.1), (4, 1.0), (8, 0.002))
    ]
