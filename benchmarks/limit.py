"""The inner loop against this processor's limit: vector arithmetic instructions per nanosecond.

The limit is a loop of independent multiplications and additions. A step's instructions are counted in its
assembly, compiled for one motor so that no branch or loop is left; loads, stores and copies do not count."""

import ctypes
import functools
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from benchmarks.tools import Row
from mpi_motor.engine import replicas, step_sizes, variant
from mpi_motor.engine.state import blank_state
from mpi_motor.model.motor import Motor
from mpi_motor.model.resolution import make_motor
from mpi_motor.vector import LANES
from mpi_motor.vector.groups import group_from
from mpi_motor.vector.processor import WIDTH

CHAINS, REPEATS = 12, 20_000_000
_VECTOR_INSTRUCTION = re.compile(r"^\s+(\w+)\s.*(%[yz]mm|\bv\d+\.(4s|2d|16b))", re.MULTILINE)
_MOVES = re.compile(r"v?p?(mov|broadcast)|ld|st|dup")


def _arithmetic(assembly: str) -> int:
    return sum(not _MOVES.match(name) for name, *_ in _VECTOR_INSTRUCTION.findall(assembly))


def _best_time(action: Callable[[], object]) -> float:
    times = []
    for _ in range(9):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


@functools.cache
def _peak(vector_bytes: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        flags = "-O3", "-march=native", "-shared", "-fPIC", f"-DVECTOR_BYTES={vector_bytes}", f"-DCHAINS={CHAINS}"
        subprocess.run(["cc", *flags, Path(__file__).with_name("peak.c"), "-o", f"{folder}/peak.so"], check=True)
        peak = ctypes.CDLL(f"{folder}/peak.so").peak
    arguments = ctypes.c_float(1), ctypes.c_long(REPEATS), ctypes.byref(ctypes.c_float())
    return CHAINS * REPEATS / _best_time(lambda: peak(*arguments)) / 1e9


def _row(motor: Motor) -> Row:
    variant.ANY_STATOR = False
    from mpi_motor.engine import kernel

    constants = step_sizes.tune(motor, 1.0)

    @numba.njit(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    def one_step(state: Any) -> None:
        kernel._take_step(constants, group_from(state, 0))

    one_step.compile((numba.typeof(blank_state()),))
    steps = replicas.simulate_batch(motor, 1, 10.0).replicas["steps"][0]
    nanoseconds = 1e9 * _best_time(lambda: replicas.simulate_batch(motor, 1, 10.0)) / steps
    assembly = one_step.inspect_asm(one_step.signatures[0])
    count, peak = (
        _arithmetic(assembly) * LANES // WIDTH,
        _peak(64 if "zmm" in assembly else 32 if "ymm" in assembly else 16),
    )
    return {
        "motor": f"N = {motor.stators}, load {motor.load:g}",
        "ns_per_replica_step": nanoseconds / LANES,
        "instructions": count,
        "per_ns": count / nanoseconds,
        "limit_per_ns": peak,
        "share_of_limit": count / nanoseconds / peak,
    }


def measure() -> list[Row]:
    return [_row(make_motor({"stators": stators, "load": load})) for stators, load in ((1, 0.1), (4, 1.0), (8, 0.002))]
