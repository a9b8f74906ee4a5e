"""What the engine hands back. Importing this does not import numba."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LANES = 32
"""Replicas in a batch."""

LAP_REVOLUTIONS = 5
LOGS = {"waiting": "s", "moving": "s", "angle": "rad"}
BINS_PER_DECADE = 20
BIN_EDGES = 10.0 ** (np.arange(-12 * BINS_PER_DECADE, 4 * BINS_PER_DECADE + 1) / BINS_PER_DECADE)

REPLICA_UNITS = {
    "duration": "s",
    "revolutions": "",
    "early_duration": "s",
    "early_revolutions": "",
    "dwells": "",
    "waiting": "s",
    "moving": "s",
    "angle": "rad",
    "unfinished": "",
    "laps": "",
    "lap_sum": "s",
    "lap_squares": "s^2",
}
REPLICA = np.dtype([(name, "<f8") for name in REPLICA_UNITS])
TRACE_UNITS = {"time": "s", "rotor": "rad", "load": "rad", "waiting": ""}


class Batch(NamedTuple):
    replicas: NDArray[np.void]
    """A REPLICA record of totals for each lane."""
    logs: NDArray[np.float32]
    """A row for each of LOGS: replica after replica, each in order of time. No columns unless asked for."""
    histograms: NDArray[np.int64]
    """Waiting and moving times counted into BIN_EDGES. No columns unless asked for."""
    steps: int
    """Taken by each lane, burn-in included."""


def count_into_bins(times: NDArray[np.floating]) -> NDArray[np.int64]:
    """The two outermost bins also take whatever lies beyond them."""
    bins = len(BIN_EDGES) - 1
    position = (np.log10(np.maximum(times, BIN_EDGES[0])) - np.log10(BIN_EDGES[0])) * BINS_PER_DECADE
    return np.bincount(np.clip(position.astype(np.intp), 0, bins - 1), minlength=bins)
