"""The distribution of a run's dwells, from one pass over a log of any length.

Dwells of one replica are correlated, and replicas are independent. So the pass keeps sums and a fine histogram
for each of a few groups of whole replicas, and every error comes from the scatter between the groups.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from mpi_motor.analysis import dwell_laws
from mpi_motor.analysis.propagation import Floats, jackknife
from mpi_motor.errors import InputError
from mpi_motor.records import BIN_EDGES, BINS_PER_DECADE, bin_edges, count_into_bins

GROUPS = 64
FINE_BINS_PER_DECADE = 200
FEWEST_TO_FIT = 100
_CHUNK = 2**20
_STATISTIC_COLUMNS = ["value", "se", "low", "high"]


def _share_and_error(counts: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """For each column, the share of all values that it counts, and that share's error."""
    share, groups = counts.sum(axis=0) / sizes.sum(), len(sizes)
    scatter = ((counts - np.outer(sizes, share)) ** 2).sum(axis=0)
    return share, np.sqrt(scatter * (groups / (groups - 1) if groups > 1 else np.nan)) / sizes.sum()


class Distribution:
    """Waiting times, moving times or move angles of one run. Get one from `Run.distribution`."""

    def __init__(
        self, sums: Floats, counts: Floats, per_decade: int, mean_sums: Floats | None = None, signed: bool = False
    ) -> None:
        self._signed = signed
        self._sums, self._counts = sums[sums[:, 0] > 0], counts[sums[:, 0] > 0]
        self._mean_sums = self._sums if mean_sums is None else mean_sums[mean_sums[:, 0] > 0]
        self._per_decade, self._edges = per_decade, bin_edges(per_decade)

    @property
    def count(self) -> int:
        return int(self._sums[:, 0].sum())

    @property
    def note(self) -> str:
        """Empty, or why some numbers are missing or need care."""
        if self._signed:
            return "some moves go backwards: these are their sizes"
        if self.count < FEWEST_TO_FIT:
            return "too few dwells to fit" if self.count else "no dwells"
        return "histogram only: no errors but the mean's" if self._mean_sums is not self._sums else ""

    @functools.cached_property
    def _below(self) -> Floats:
        """For each group, how many values lie below each edge."""
        return np.pad(self._counts.cumsum(axis=1), ((0, 0), (1, 0)))

    def _inverse(self, share: float) -> float:
        below = self._below.sum(axis=0)
        rank = min(max(share * self.count, 1e-9), self.count)
        at = int(np.searchsorted(below, rank))
        return float(np.interp(rank, below[at - 1 : at + 1], self._edges[at - 1 : at + 1]))

    def _quantile(self, share: float, reach: float) -> list[float]:
        """Woodruff's interval: that of the share below the quantile, carried back through the distribution."""
        value = self._inverse(share)
        below = np.array([[np.interp(value, self._edges, group)] for group in self._below])
        spread = reach * _share_and_error(below, self._sums[:, 0])[1][0]
        if math.isnan(spread):
            return [value, math.nan, math.nan, math.nan]
        low, high = self._inverse(share - spread), self._inverse(share + spread)
        return [value, (high - low) / (2 * reach), low, high]

    def statistics(self, quantiles: Iterable[float] = (0.1, 0.5, 0.9)) -> pd.DataFrame:
        """Rows `mean`, `cv`, `p10` and so on; columns `value`, `se`, and the 95 % interval `low` to `high`."""
        names = {f"p{100 * share:g}": share for share in quantiles}
        if not all(0 < share < 1 for share in names.values()):
            raise InputError("quantiles must lie between 0 and 1, as in (0.1, 0.5, 0.9).")
        rows = {name: [math.nan] * 4 for name in ("mean", "cv", *names)}
        if self.count:
            reach = float(scipy.special.stdtrit(len(self._mean_sums) - 1, 0.975))
            moments = {
                "mean": jackknife(lambda total: total[1] / total[0], self._mean_sums),
                "cv": jackknife(lambda total: np.sqrt(max(total[2] * total[0] / total[1] ** 2 - 1, 0)), self._sums),
            }
            rows = {name: [v, e, v - reach * e, v + reach * e] for name, (v, e) in moments.items()}
            rows |= {name: self._quantile(share, reach) for name, share in names.items()}
        return pd.DataFrame(list(rows.values()), list(rows), _STATISTIC_COLUMNS, dtype=float)

    def density(self, bins_per_decade: int = 10) -> pd.DataFrame:
        """Log-spaced bins: `low`, `high`, `count`, `density` per unit, and `survival` beyond `low`, with errors."""
        allowed = [bins for bins in range(1, self._per_decade + 1) if self._per_decade % bins == 0]
        if bins_per_decade not in allowed:
            raise InputError(f"bins_per_decade = {bins_per_decade} does not fit the log's bins. Choose from {allowed}.")
        stride = self._per_decade // int(bins_per_decade)
        below, edges, sizes = self._below[:, ::stride], self._edges[::stride], self._sums[:, 0]
        counts = np.diff(below)
        with np.errstate(divide="ignore", invalid="ignore"):
            share, share_error = _share_and_error(counts, sizes)
            survival, survival_error = _share_and_error(sizes[:, np.newaxis] - below[:, :-1], sizes)
        table = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "count": counts.sum(axis=0).astype(np.int64)})
        table["density"], table["density_se"] = share / np.diff(edges), share_error / np.diff(edges)
        table["survival"], table["survival_se"] = survival, survival_error
        used = np.flatnonzero(table["count"])
        return table.iloc[used[0] : used[-1] + 1].reset_index(drop=True) if len(used) else table.iloc[:0]

    @functools.cached_property
    def _fits(self) -> list[dwell_laws.Fit]:
        if self.count < FEWEST_TO_FIT:
            return []
        mean = self._sums[:, 1].sum() / self.count
        two = dwell_laws.fit_two_exponentials(self._counts, self._edges, mean)
        return [dwell_laws.fit_exponential(self._mean_sums), dwell_laws.fit_gamma(self._sums), two]

    def fits(self) -> pd.DataFrame:
        """Maximum-likelihood exponential, gamma and two-exponential fits: `value` and `se` of each `parameter`.

        `misfit` is the largest gap between the fitted and the sampled distribution function. Unlike a p-value,
        it settles as the sample grows. With too few dwells there are no rows.
        """
        rows = []
        for fit in self._fits:
            misfit = np.abs(1 - self._below.sum(axis=0) / self.count - fit.survival(self._edges)).max()
            rows += [(fit.model, name, *estimate, misfit) for name, estimate in fit.parameters.items()]
        return pd.DataFrame(rows, columns=["model", "parameter", "value", "se", "misfit"])

    def __repr__(self) -> str:
        return f"<Distribution of {self.count:,} values{': ' + self.note if self.note else ''}>"


def from_log(log: Any, replica_sizes: NDArray[np.int64]) -> Distribution:
    """`log` is anything that slices into arrays, and holds replica after replica."""
    ends = np.cumsum(replica_sizes)
    groups = min(GROUPS, len(ends))
    # Equal numbers of replicas, not of dwells: sizes that depend on the data would bias the scatter.
    bounds = [0, *ends[np.arange(1, groups + 1) * len(ends) // groups - 1]]
    sums, counts = np.zeros((groups, 4)), np.zeros((groups, len(bin_edges(FINE_BINS_PER_DECADE)) - 1))
    signed = False
    for group in range(groups):
        for start in range(bounds[group], bounds[group + 1], _CHUNK):
            values = log[start : min(start + _CHUNK, bounds[group + 1])]
            signed = signed or bool((values < 0).any())
            values = np.maximum(abs(values), BIN_EDGES[0])
            sums[group] += len(values), values.sum(), (values * values).sum(), np.log(values).sum()
            counts[group] += count_into_bins(values, FINE_BINS_PER_DECADE)
    return Distribution(sums, counts, FINE_BINS_PER_DECADE, signed=signed)


def from_histogram(counts: NDArray[np.int64], replicas: NDArray[np.void], quantity: str) -> Distribution:
    """Give the replicas' totals give the mean and its error; all else comes from the one histogram."""
    mean_sums = np.c_[replicas["dwells"], replicas[quantity]]
    mean_sums = np.array([part.sum(axis=0) for part in np.array_split(mean_sums, min(GROUPS, len(replicas)))])
    centres = np.sqrt(BIN_EDGES[:-1] * BIN_EDGES[1:])
    moments = np.array([counts @ np.ones(len(counts)), counts @ centres, counts @ centres**2, counts @ np.log(centres)])
    # Sheppard's correction: binning adds this variance to ln x, which inflates the mean of x^k by k²/2 times it.
    added = (math.log(10) / BINS_PER_DECADE) ** 2 / 12
    moments[1:3] /= np.exp(added * np.array([0.5, 2.0]))
    return Distribution(moments[np.newaxis], counts[np.newaxis].astype(float), BINS_PER_DECADE, mean_sums)
