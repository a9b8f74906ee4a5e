"""Finds a motor's reversals: in its frames, as a lab would, and in the truth beside them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.log import Log
from mpi_motor.model.stator import Floats
from mpi_motor.recording.statistics import PIECE

USUAL_WINDOW, FEWEST_FRAMES = 0.01, 2  # in seconds, and in frames
THRESHOLD_SHARE = 0.25  # of the median speed's size

Changes = tuple[list[float], list[int]]
"""The frames from which a motor has each direction, and those directions."""


def detected(angles: Log, window: int, least_turn: float) -> Changes:
    """A reversal counts once a window's turn passes `least_turn` the other way. It is dated where that was zero."""
    frames, directions, last_crossing = list[float](), list[int](), 0.0
    for start in range(0, len(angles) - window, PIECE):
        start -= bool(start)  # so that no crossing falls between two pieces
        turns = angles[start + window : start + window + PIECE + 1]
        turns = turns - angles[start : start + len(turns)]
        before = np.flatnonzero((turns[1:] > 0) != (turns[:-1] > 0))
        crossings = np.r_[
            last_crossing, start + before + turns[before] / (turns[before] - turns[before + 1]) + window / 2
        ]
        clear = np.flatnonzero(abs(turns) > least_turn)
        signs = np.sign(turns[clear]).astype(int)
        is_new = np.diff(signs, prepend=directions[-1] if directions else 0) != 0
        frames += crossings[np.searchsorted(before, clear[is_new])].tolist()
        directions += signs[is_new].tolist()
        last_crossing = crossings[-1]
    return [0.0, *frames[1:]][: len(frames)], directions


def true(direction: Log) -> Changes:
    frames, directions = list[float](), list[int]()
    for start in range(0, len(direction), PIECE):
        values = direction[start : start + PIECE]
        new = np.flatnonzero(np.diff(values, prepend=directions[-1] if directions else 0))
        frames += (start + new).tolist()
        directions += values[new].astype(int).tolist()
    return frames, directions


def intervals(starts: Floats, directions: list[int], end: float) -> dict[str, Any]:
    """Give columns with a row for each interval. The film's start and end cut the first and the last short."""
    is_whole = (np.arange(len(starts)) > 0) & (np.arange(len(starts)) < len(starts) - 1)
    columns = {"direction": np.array(directions, int), "start": starts, "duration": np.diff(starts, append=end)}
    return columns | {"whole": is_whole}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Sum intervals up. The mean is a direction's time over its ends, which is fair to those that are cut short."""
    rows, is_last = [], table["start"].shift(-1).fillna(0) == 0
    for (kind, direction), own in table.groupby(["kind", "direction"]):
        ended, time = int((~is_last[own.index]).sum()), own["duration"].sum()
        mean, whole = time / (ended or math.nan), own["duration"][own["whole"]]
        spread = whole.std() / whole.mean() if len(whole) >= 10 else 1.0  # too few are taken to be exponential
        share = time / table["duration"][table["kind"] == kind].sum()
        rows.append((kind, direction, share, ended, mean, mean * spread / math.sqrt(ended or 1), whole.min()))
    return pd.DataFrame(
        rows, columns=["kind", "direction", "share", "reversals", "interval", "interval_se", "shortest"]
    )
