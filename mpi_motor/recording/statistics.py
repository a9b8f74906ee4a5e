"""What a lab computes from one motor's angles. They are read in pieces, so they may be larger than memory."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal

from mpi_motor.analysis.propagation import Floats
from mpi_motor.log import Log

PIECE = 2**20
_THINNING = 2**8  # frames between those that the long lags use
_SHORT_LAGS = 8 * _THINNING


def every(angles: Log, stride: int) -> Floats:
    piece = stride * math.ceil(PIECE / stride)
    starts = range(0, len(angles), piece)
    return np.concatenate([angles[at : at + min(piece, piece - stride + 1)][::stride].copy() for at in starts])


def spectrum(angles: Log, frame_rate: float, segment: int) -> tuple[Floats, Floats]:
    """Give frequencies, and the one-sided density in rad²/Hz, by Welch's method.

    The angle wanders without bound, and its lowest frequencies would leak into all the others. So this takes the
    spectrum of its increments, and divides by the differencing's gain. Removing the mean spoils the first two lines.
    """
    hop = segment - segment // 2
    total, count, piece = 0.0, 0, hop * math.ceil(PIECE / hop)
    for start in range(0, len(angles) - segment, piece):
        increments = np.diff(angles[start : start + piece + segment - hop + 1])
        frequencies, density = signal.welch(increments, frame_rate, nperseg=segment)
        segments = (len(increments) - segment) // hop + 1
        total, count = total + segments * density, count + segments
    kept = slice(2, (segment + 1) // 2)  # the line at half the frame rate is not doubled like the others
    gain = (2 * np.sin(math.pi * frequencies[kept] / frame_rate)) ** 2
    return frequencies[kept], np.asarray(total)[kept] / count / gain


def usual_lags(frames: int) -> list[int]:
    """Choose four lags to an octave, up to a quarter of the recording."""
    lags = {1, 2, 3, *(part << octave for octave in range(frames.bit_length()) for part in (4, 5, 6, 7))}
    return sorted(lag for lag in lags if lag <= max(frames // 4, 1))


def _turns(angles: Log, lags: Sequence[int]) -> Iterator[tuple[int, Floats]]:
    """Give a lag's place, and some turns over it. Those that overlap by over 7/8 would add little, and are left out."""
    thinned = []
    for start in range(0, len(angles), PIECE):
        values = angles[start : start + PIECE + _SHORT_LAGS]
        thinned.append(values[:PIECE:_THINNING].copy())
        for at, lag in enumerate(lags):
            if lag <= _SHORT_LAGS:
                later = values[lag : PIECE + lag : (stride := max(lag // 8, 1))]
                yield at, later - values[::stride][: len(later)]
    values = np.concatenate(thinned)
    for at, lag in enumerate(lags):
        if lag > _SHORT_LAGS:
            yield at, values[lag // _THINNING :] - values[: -(lag // _THINNING)]


def mean_squares(angles: Log, lags: Sequence[int], turn_per_frame: float) -> Floats:
    """Give the mean square of the turn over each of the `usual_lags`, about that of the steady rotation."""
    sums, counts = np.zeros((2, len(lags)))
    for at, turns in _turns(angles, lags):
        turns -= lags[at] * turn_per_frame
        sums[at], counts[at] = sums[at] + np.einsum("i,i", turns, turns), counts[at] + len(turns)
    return np.asarray(sums / counts)
