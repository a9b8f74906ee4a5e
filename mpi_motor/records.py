"""What the engine hands back, and the files keep: the floor under all that makes or reads results."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LAP_REVOLUTIONS = 5
LOGS = {"waiting": "s", "moving": "s", "angle": "rad"}
NO_DWELLS = "untimed"
"""In place of a kind of log, where only speeds and rates are wanted. The engine then looks for no arrivals."""
HISTOGRAMS = ("waiting", "moving")
BINS_PER_DECADE, FINE_BINS_PER_DECADE = 20, 200
DECADES = range(-12, 4)


def bin_edges(per_decade: int) -> NDArray[np.float64]:
    return 10.0 ** (np.arange(DECADES.start * per_decade, DECADES.stop * per_decade + 1) / per_decade)


BIN_EDGES = bin_edges(BINS_PER_DECADE)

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
    "simulated": "s",
    "steps": "",
}
FIRST_TOTALS = tuple(REPLICA_UNITS)
"""Those of format 1."""
_FIRST_CONTROLS = {
    "thermal_luck": "rad",
    "alarm_luck": "s",
    "forward_luck": "",
    "back_luck": "",
    "weighted_luck": "",
    "braking_luck": "",
}
CONTROLS = _FIRST_CONTROLS | {
    "lag_luck": "",
    "torque_luck": "pN nm",
    "twist_luck": "rad",
    "offset_luck": "s",
    "half_offset_luck": "s",
}
"""Totals whose mean is zero, and which carry much of the noise of the others. docs/method.md derives them."""
REPLICA_UNITS |= {"burn_in": "s", "forward_jumps": "", "back_jumps": "", "astray": "", **_FIRST_CONTROLS}
SECOND_TOTALS = tuple(REPLICA_UNITS)
"""Those of format 2."""
REPLICA_UNITS |= {"ended_moving": "", **CONTROLS}
REPLICA = np.dtype([(name, "<f8") for name in REPLICA_UNITS])
_ESTIMATES = {
    **{"speed_hz": "Hz", "torque": "pN nm", "t_wait": "s", "t_move": "s", "move_angle": "rad", "smoothness": ""},
    **{
        "forward_jumps_hz": "1/s",
        "back_jumps_hz": "1/s",
        "power": "pN nm/s",
        "ions_per_revolution": "",
        "efficiency": "",
    },
}
MEASURED_UNITS = {
    **{name + suffix: unit for name, unit in _ESTIMATES.items() for suffix in ("", "_se")},
    **{"dwells": "", "revolutions": "", "duration": "s", "replicas": "", "burn_in": "s", "note": ""},
    "t_move_at_least": "s",
}
"""The summary's columns, after those of the keys."""
TRACE_UNITS = {"time": "s", "rotor": "rad", "load": "rad", "waiting": ""}


class Batch(NamedTuple):
    """Each part is empty unless it was asked for."""

    replicas: NDArray[np.void] = np.empty(0, REPLICA)
    """A record of totals for each lane."""
    logs: NDArray[np.float32] = np.empty((len(LOGS), 0), np.float32)
    """A row for each of LOGS: replica after replica, each in order of time."""
    counts: bytes = b""
    """The histograms and sums of dwell_counts.py, packed."""
    trace: NDArray[np.float64] = np.empty((len(TRACE_UNITS), 0))
    """A row for each of TRACE_UNITS."""


MARK = np.dtype([(name, "<f8") for name in ("angle", "twist", "lead", "phase", "spacing")])
"""A filmed motor as a frame starts, in the lab's sense: the load's angle, the hook's twist, how far the stators' mean
and the first stator lead the load, and the spacing of the rotor's steps."""


class Take(NamedTuple):
    """Some frames of a recording, with a row for each piece."""

    marks: NDArray[np.void]
    """At the frames that were asked for."""
    angles: NDArray[np.float64]
    """The load's mean angle over each exposure."""
    blur: NDArray[np.complex64]
    """The mean of exp(i × the angle less that mean). Empty without an orbit."""
    carried: bytes
    """The state from which the next take goes on."""


def from_older_totals(totals: NDArray[np.void]) -> NDArray[np.void]:
    """Turn replicas of any format into today's. A control that was not kept is zero, which is its mean."""
    replicas, names = np.zeros(len(totals), REPLICA), totals.dtype.names or ()
    for name in names:
        replicas[name] = totals[name]
    if "ended_moving" not in names:
        replicas["ended_moving"] = np.nan
    if "burn_in" not in names:  # format 1 had no back steps, and kept neither burn-in nor jumps
        replicas["burn_in"] = replicas["forward_jumps"] = np.nan
    return replicas


def bin_of(values: NDArray[np.floating], per_decade: int) -> NDArray[np.intp]:
    """Find each value's logarithmic bin. The two outermost bins also take whatever lies beyond them."""
    position = (np.log10(np.maximum(values, 1e-30), dtype=np.float64) - DECADES.start) * per_decade
    return np.asarray(np.clip(position.astype(np.intp), 0, len(DECADES) * per_decade - 1))


def count_into_bins(values: NDArray[np.floating], per_decade: int) -> NDArray[np.int64]:
    return np.bincount(bin_of(values, per_decade), minlength=len(DECADES) * per_decade)
