"""How steadily a motor turns, from a tenth of a second to ten seconds, through the filter that labs use."""

import math

import numpy as np
import pandas as pd
from scipy import ndimage

from mpi_motor.log import Log
from mpi_motor.model.stator import Floats
from mpi_motor.recording.statistics import PIECE

USUAL_MEDIAN = 0.17  # seconds: 51 frames at 300 a second
SHORTEST_MEAN = 0.1  # seconds
DIP = 0.75  # of the median over 10 s


def filtered_speeds(angles: Log, frame_rate: float, median: int) -> Floats:
    """Give the size of the speed in Hz: from frame to frame, through a running median, and in means of 0.1 s."""
    each = SHORTEST_MEAN * frame_rate  # frames, which need not be a whole number
    edges = np.rint(each * np.arange((len(angles) - 0.51) // each + 1)).astype(int)
    at_a_time, means = math.ceil(PIECE / each), [np.empty(0)]
    for first in range(0, len(edges) - 1, at_a_time):
        own = edges[first : first + at_a_time + 1]
        start = max(own[0] - median, 0)
        turns = pd.Series(np.diff(angles[start : own[-1] + median + 1]))
        sizes = abs(turns.rolling(median, 1, center=True).median().to_numpy()[: own[-1] - start])
        means.append(np.add.reduceat(sizes, own[:-1] - start) / np.diff(own))
    return np.asarray(np.concatenate(means) * frame_rate / (2 * math.pi))


def _tens(values: Floats) -> Floats:
    return values[: len(values) // 10 * 10].reshape(-1, 10)


def scatters(speeds: Floats) -> dict[str, float]:
    """Give each scatter as a share of the mean speed. One that the film is too short for is NaN."""
    mean = float(speeds.mean()) if len(speeds) else math.nan
    found, values = {"speed_hz": mean}, speeds
    for name in "scatter_100ms", "scatter_1s":
        tens = _tens(values)
        found[name] = math.sqrt(tens.var(axis=1).mean()) / (mean or math.nan) if len(tens) else math.nan
        values = tens.mean(axis=1)
    found["scatter_10s"] = float(values.std()) / (mean or math.nan) if len(values) > 1 else math.nan
    if not len(values):
        return found | {"dips_per_minute": math.nan}
    is_low = speeds < DIP * ndimage.median_filter(speeds, 101, mode="reflect")
    dips = np.count_nonzero(np.diff(is_low.astype(int), prepend=0) > 0)
    return found | {"dips_per_minute": 60 * dips / (len(speeds) * SHORTEST_MEAN)}
