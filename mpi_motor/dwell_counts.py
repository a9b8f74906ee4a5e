"""What `dwell_log = "histogram"` keeps of the dwells: enough for every statistic and its error, at any sample size.

Dwells of one replica are correlated, and replicas are independent. So the counts and sums are kept for each of GROUPS
groups of whole replicas, and every error comes from the scatter between the groups. A replica's group is its lane.
"""

import io
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.records import BINS_PER_DECADE, DECADES, FINE_BINS_PER_DECADE, LOGS
from mpi_motor.vector import LANES

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

GROUPS = LANES
MOST_OFFSET = 8  # between two pairs whose dwells are multiplied
JOINT_TIME_BINS_PER_DECADE, JOINT_ANGLE_BINS_PER_DECADE = 10, 20
WAITING, MOVING, ANGLE = range(len(LOGS))

SUMS = np.dtype(
    [
        ("count", "<f8"),
        ("backward", "<f8"),  # moves whose angle is negative
        ("values", "<f8", len(LOGS)),
        ("angle_size", "<f8"),
        ("logarithms", "<f8", len(LOGS)),  # of the sizes
        ("products", "<f8", (len(LOGS), len(LOGS), MOST_OFFSET + 1)),  # see `evened_products`
    ]
)
_TIME_BINS, _BINS = len(DECADES) * JOINT_TIME_BINS_PER_DECADE, len(DECADES) * BINS_PER_DECADE
SHAPES = {
    "bins": (len(LOGS), GROUPS, _BINS),
    "fine_bins": (len(LOGS), len(DECADES) * FINE_BINS_PER_DECADE),
    "wait_and_move": (_TIME_BINS, _TIME_BINS),
    "move_and_angle": (_TIME_BINS, len(DECADES) * JOINT_ANGLE_BINS_PER_DECADE),
    "apart": (MOST_OFFSET + 1,),
    "older_bins": (2, _BINS),
}


class DwellCounts(NamedTuple):
    """The counts of a task or of a run. They add."""

    sums: NDArray[np.void]  # SUMS for each group
    bins: Counts  # for each quantity and group
    fine_bins: Counts  # for each quantity
    wait_and_move: Counts
    move_and_angle: Counts
    apart: Counts  # how many pairs have a partner so many pairs later in their replica
    older_bins: Counts  # waits and moves from formats 1 and 2, which kept nothing else of them

    def add(self, other: "DwellCounts") -> None:
        as_table(self.sums)[:] += as_table(other.sums)
        for name in SHAPES:
            getattr(self, name)[:] += getattr(other, name)

    @property
    def whole_histograms(self) -> Counts:
        """All the waits and all the moves, counted into the coarse bins."""
        return np.asarray(self.bins[:ANGLE].sum(axis=1) + self.older_bins)


def no_counts() -> DwellCounts:
    return DwellCounts(np.zeros(GROUPS, SUMS), **{name: np.zeros(shape, np.int64) for name, shape in SHAPES.items()})


def from_older_histograms(histograms: Counts) -> DwellCounts:
    return no_counts()._replace(older_bins=np.array(histograms))


def as_table(sums: NDArray[np.void]) -> Floats:
    """View the groups' sums as a row of plain numbers for each."""
    return sums.view(np.float64).reshape(len(sums), -1)


def evened_products(counts: Floats, sums: Floats, products: Floats, heads: Floats, tails: Floats) -> tuple[Floats, Any]:
    """Scale a batch's sums of products up to what they would be if each pair had a partner at every offset.

    Their mean, less the product of the means, is then the covariance. Each argument has a row for each replica.
    `products[:, a, b, k]` sums quantity a times the quantity b of k pairs later. `heads` and `tails` are a replica's
    first and last MOST_OFFSET pairs, from its ends inwards. Also returns how many pairs had a partner at each offset.
    """
    apart = np.maximum(counts[:, None] - np.arange(MOST_OFFSET + 1), 0)
    mean = sums.sum(axis=0) / max(counts.sum(), 1)
    firsts, seconds = (
        (sums[:, None] - np.pad(ends.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))).swapaxes(1, 2)
        for ends in (tails, heads)
    )
    first_mean, second_mean = mean[:, None, None], mean[:, None]

    def from_means(first_sums: Floats, second_sums: Floats, terms: Floats) -> Floats:
        """Give the part of a sum of products that the means alone account for."""
        crossed = first_sums[:, :, None] * second_mean + second_sums[:, None] * first_mean
        return np.asarray(crossed - terms[:, None, None] * first_mean * second_mean)

    scale = counts.sum() / np.maximum(apart.sum(axis=0), 1)
    whole = from_means(sums[..., None], sums[..., None], counts[:, None])
    return whole + scale * (products - from_means(firsts, seconds, apart)), apart.sum(axis=0).astype(np.int64)


def _rows_of(counts: DwellCounts) -> Iterable[Counts]:
    """Give the counts as tables with a row for each group or bin, each of which is cropped on its own."""
    return (
        *counts.bins,
        *counts.fine_bins[:, None],
        counts.wait_and_move,
        counts.move_and_angle,
        counts.apart[None],
        counts.older_bins,
    )


def pack(counts: DwellCounts) -> bytes:
    """Give the counts as an .npz file, which docs/file-format.md describes. Counts and totals lose nothing."""
    boxes, cells = [], []
    for table in _rows_of(counts):
        rows, columns = np.flatnonzero(table.any(axis=1)), np.flatnonzero(table.any(axis=0))
        top, bottom, left, right = (rows[0], rows[-1] + 1, columns[0], columns[-1] + 1) if len(rows) else (0, 0, 0, 0)
        boxes.append((top, bottom, left, right))
        cells.append(table[top:bottom, left:right].T.ravel())
    planes = np.concatenate(cells).astype("<i8").view(np.uint8).reshape(-1, 8).T  # high bytes compress best together

    # Only errors need the groups' departures from their shares of the totals, so three digits of those will do.
    sums, sizes = as_table(counts.sums), counts.sums["count"]
    departures = sums - np.outer(sizes / max(sizes.sum(), 1), sums.sum(axis=0))
    scales = np.maximum(abs(departures).max(axis=0), 1e-300)
    np.savez_compressed(
        packed := io.BytesIO(),
        boxes=np.array(boxes, "<i2"),
        cells=np.ascontiguousarray(planes[: 1 + np.flatnonzero(planes.any(axis=1)).max(initial=0)]),
        totals=np.array([sums.sum(axis=0), scales]),
        departures=(departures / scales).astype("<f2"),
    )
    return packed.getvalue()


def unpack(packed: bytes) -> DwellCounts:
    counts, parts = no_counts(), np.load(io.BytesIO(packed))
    cells = sum(plane.astype(np.int64) << 8 * place for place, plane in enumerate(parts["cells"]))
    for table, (top, bottom, left, right) in zip(_rows_of(counts), parts["boxes"].tolist(), strict=True):
        own, cells = np.split(cells, [(bottom - top) * (right - left)])
        table[top:bottom, left:right] = own.reshape(right - left, bottom - top).T
    sizes, (totals, scales) = counts.bins[WAITING].sum(axis=1), parts["totals"]
    departures = parts["departures"] * scales
    as_table(counts.sums)[:] = departures + np.outer(sizes / max(sizes.sum(), 1), totals - departures.sum(axis=0))
    counts.sums["count"] = sizes
    return counts


def added(pieces: Iterable[bytes]) -> bytes:
    """Add packed counts in the given order, on which the rounding of the sums depends. One piece stays as it is."""
    pieces = iter(pieces)
    first, whole = next(pieces), None
    for piece in pieces:
        whole = whole or unpack(first)
        whole.add(unpack(piece))
    return pack(whole) if whole else first
