"""What dwells remember of each other: their correlations, and their joint laws."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpi_motor.analysis.propagation import Floats, jackknife
from mpi_motor.dwell_counts import (
    ANGLE,
    GROUPS,
    JOINT_ANGLE_BINS_PER_DECADE,
    JOINT_TIME_BINS_PER_DECADE,
    MOST_OFFSET,
    MOVING,
    WAITING,
    DwellCounts,
    as_table,
    evened_products,
    no_counts,
)
from mpi_motor.records import LOGS, bin_edges, bin_of

FEWEST_PARTNERS = 30  # at a lag, under which a correlation means little
JOINT_LAWS = {
    ("waiting", "moving"): ("wait_and_move", JOINT_TIME_BINS_PER_DECADE),
    ("moving", "angle"): ("move_and_angle", JOINT_ANGLE_BINS_PER_DECADE),
}
"""For each, its field of DwellCounts and the second quantity's bins per decade."""
_CHUNK = 2**19


def _add_joint_laws(counts: DwellCounts, pairs: Floats) -> None:
    for (first, second), (name, per_decade) in JOINT_LAWS.items():
        table, own = getattr(counts, name), dict(zip(LOGS, abs(pairs), strict=True))
        cells = bin_of(own[first], JOINT_TIME_BINS_PER_DECADE) * table.shape[1] + bin_of(own[second], per_decade)
        np.add.at(table.reshape(-1), cells, 1)


def _replica_sums(logs: Sequence[Any], start: int, end: int, counts: DwellCounts) -> tuple[Floats, ...]:
    """Read one replica in pieces, and give what `evened_products` needs of it. Its pairs go into the joint laws."""
    sums, products = np.zeros(len(LOGS)), np.zeros((len(LOGS), len(LOGS), MOST_OFFSET + 1))
    head = tail = np.zeros((len(LOGS), MOST_OFFSET))
    for first in range(start, end, _CHUNK):
        pairs = np.array([log[first : min(first + _CHUNK, end)] for log in logs])
        _add_joint_laws(counts, pairs)
        head = np.c_[pairs[:, :MOST_OFFSET], head][:, :MOST_OFFSET] if first == start else head
        joined = np.c_[tail, pairs]
        for offset in range(MOST_OFFSET + 1):
            products[..., offset] += joined[:, MOST_OFFSET - offset : joined.shape[1] - offset] @ pairs.T
        sums, tail = sums + pairs.sum(axis=1), joined[:, -MOST_OFFSET:]
    return sums, products, head.T, tail.T[::-1]


def counts_of_logs(logs: Sequence[Any], replica_sizes: NDArray[np.int64]) -> DwellCounts:
    """Work out from a run's full logs the sums and joint laws that a histogram job would have kept."""
    counts, ends = no_counts(), np.cumsum(replica_sizes)
    for first in range(0, len(ends), GROUPS):
        sizes = replica_sizes[first : first + GROUPS]
        spans = zip(ends[first : first + GROUPS] - sizes, ends[first : first + GROUPS], strict=True)
        sums, *others = map(np.array, zip(*(_replica_sums(logs, *span, counts) for span in spans), strict=True))
        products, apart = evened_products(sizes.astype(float), sums, *others)
        for name, values in {"count": sizes, "values": sums, "products": products}.items():
            counts.sums[name] += values
        counts.apart[:] += apart
    return counts


def _lags() -> list[tuple[int, int, int, int]]:
    """List the two quantities, the lag, and the offset in pairs that this lag is."""
    rows = [(MOVING, ANGLE, 0, 0), (ANGLE, MOVING, 0, 0)]
    for first, second in itertools.product(range(len(LOGS)), repeat=2):
        begins_later = first == WAITING != second  # a wait's own move is the first that begins after it
        rows += [(first, second, lag, lag - begins_later) for lag in range(1, MOST_OFFSET + 1)]
    return sorted(rows)


def correlations(counts: DwellCounts) -> pd.DataFrame:
    first, second, lag, offset = np.array(_lags()).T

    def of_totals(totals: Floats) -> Floats:
        (whole,) = totals.view(counts.sums.dtype)
        mean = whole["values"] / whole["count"]
        covariance = whole["products"] / whole["count"] - np.outer(mean, mean)[..., np.newaxis]
        spread = np.sqrt(np.diagonal(covariance[..., 0]))
        return np.asarray(covariance[first, second, offset] / (spread[first] * spread[second]))

    with np.errstate(divide="ignore", invalid="ignore"):
        value, error = jackknife(of_totals, as_table(counts.sums)[counts.sums["count"] > 0])
    names, enough = np.array(list(LOGS)), counts.apart[offset] >= FEWEST_PARTNERS
    table = pd.DataFrame({"first": names[first], "second": names[second], "lag": lag})
    return table.assign(correlation=np.where(enough, value, np.nan), correlation_se=np.where(enough, error, np.nan))


def joint_law(counts: DwellCounts, first: str, second: str) -> pd.DataFrame:
    name, per_decade = JOINT_LAWS[first, second]
    table = getattr(counts, name)
    (rows, columns), across, along = np.nonzero(table), bin_edges(JOINT_TIME_BINS_PER_DECADE), bin_edges(per_decade)
    alone = np.outer(table.sum(axis=1) / max(table.sum(), 1), table.sum(axis=0))
    edges = {f"{first}_low": across[rows], f"{first}_high": across[rows + 1]}
    edges |= {f"{second}_low": along[columns], f"{second}_high": along[columns + 1]}
    return pd.DataFrame(edges | {"count": table[rows, columns], "if_independent": alone[rows, columns]})
