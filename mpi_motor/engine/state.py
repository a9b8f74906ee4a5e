"""The memory layout of a batch of replicas: a row per quantity, a column per replica."""

from typing import Any

import numpy as np

from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.records import LOGS
from mpi_motor.vector import LANES

State = Any
"""A record of the dtype below."""

MARKS = 3  # the measuring window's start, middle and end
NEVER = 1e300
LOG_SLOTS = 4096 + 16  # not a power of two, or the lanes' rows would compete for the same cache sets


def _rows(dtype: type, *names: str) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, dtype, (LANES,)) for name in names]


STATE = np.dtype(
    [
        ("generator", np.int32, (4, LANES)),
        # The motor. Integer angles are in ticks and wrap.
        ("stators", np.int32, (int(MOTOR_KEYS["stators"].high), LANES)),
        *_rows(np.int32, "rotor", "bottom", "slack", "moving"),
        *_rows(np.float32, "twist", "cruise", "since_kick"),
        *_rows(np.float64, "clock", "angle"),
        # The pair of dwells in progress, and the finished ones.
        *_rows(np.float64, "phase_time", "wait", "move_start"),
        *_rows(np.int32, "pair_open", "logged"),
        # The load's angle at the marks, and the times that it takes for laps.
        *_rows(np.int32, "marks_passed"),
        *_rows(np.float64, "next_mark", "lap_goal", "lap_start", "laps", "lap_sum", "lap_squares"),
        ("mark_time", np.float64, (MARKS, LANES)),
        ("mark_angle", np.float64, (MARKS, LANES)),
        ("window_start", np.float64),
        ("window_end", np.float64),
        ("direction", np.float64),
        ("expected_lap", np.float64),
        ("pause_at", np.float64),  # by the first replica's clock, for traces
        ("log", np.float32, (len(LOGS), LANES, LOG_SLOTS)),
    ]
)


def blank_state() -> State:
    """Zeroed, and aligned so that no vector straddles two cache lines."""
    memory = np.zeros(STATE.itemsize + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + STATE.itemsize].view(STATE)[0]
