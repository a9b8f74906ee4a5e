"""The distribution of one quantity in a run's dwells: its statistics, density, hazard and fits, with their errors.

Every error comes from the scatter between groups of whole replicas, as dwell_counts.py explains.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from mpi_motor.analysis import dwell_laws
from mpi_motor.analysis.propagation import Floats, jackknife
from mpi_motor.errors import InputError
from mpi_motor.model.accuracy import DistributionBias
from mpi_motor.records import DECADES, bin_edges
from mpi_motor.sweep import few_dwells

FEWEST_TO_FIT = 100
FEWEST_BEYOND = 10  # dwells beyond a far quantile, without which the sample does not reach it
_FAR = 0.01  # of the sample, beyond a quantile
_STATISTIC_COLUMNS = ["value", "se", "low", "high"]


class Sample(NamedTuple):
    """What is known of the values. Bins are evenly spaced in the logarithm, over all of DECADES."""

    sums: Floats  # a row for each group: its count, and its sums of x, x² and ln x
    bins: Floats  # a row for each group
    fine_bins: Floats  # of all groups together
    note: str = ""
    mean: tuple[float, float] | None = None  # and its error, where the groups cannot give them


def _edges_of(bins: Floats) -> Floats:
    return bin_edges(bins.shape[-1] // len(DECADES))


def _ratio_and_error(above: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Give the ratio of each column's totals, and its error from the scatter between the rows."""
    ratio, groups = above.sum(axis=0) / below.sum(axis=0), len(above)
    scatter = ((above - below * ratio) ** 2).sum(axis=0)
    return ratio, np.sqrt(scatter * (groups / (groups - 1) if groups > 1 else np.nan)) / below.sum(axis=0)


def _from_the_top(bins: Floats) -> Floats:
    """Count the values beyond each edge. Far tails keep their digits this way round."""
    return np.concatenate([bins[..., ::-1].cumsum(axis=-1)[..., ::-1], np.zeros((*bins.shape[:-1], 1))], axis=-1)


class Distribution:
    """Waiting times, moving times or move angles of one run. Get one from `Run.distribution`."""

    def __init__(self, sample: Sample, bias: DistributionBias | None = None, *, comes_in_bursts: bool = False) -> None:
        self._sample, self._bias = sample, bias or DistributionBias(0.0, 0.0, 0.0)
        sizes = sample.sums[:, 0]
        self._sums, self._bins = sample.sums[sizes > 0], sample.bins[sizes > 0]
        self._edges, self._fine_edges = _edges_of(sample.bins), _edges_of(sample.fine_bins)
        self._beyond, self._fine_beyond = _from_the_top(self._bins), _from_the_top(sample.fine_bins)
        self._burst = few_dwells.burst_size(sizes.sum(), sizes @ sizes, len(sizes)) if comes_in_bursts else 1.0
        # The sizes of a normal's 95 % interval, where the error is itself estimated from the groups.
        self._reach = float(scipy.special.stdtrit(len(self._sums) - 1, 0.975))

    @property
    def count(self) -> int:
        return int(self._sums[:, 0].sum())

    @property
    def note(self) -> str:
        """Empty, or why some numbers are missing or need care."""
        if self.count < FEWEST_TO_FIT and not self._sample.note:
            return "too few dwells to fit" if self.count else "no dwells"
        return self._sample.note

    def _mean(self) -> list[float]:
        value, error = self._sample.mean or jackknife(lambda total: total[1] / total[0], self._sums)
        independent = self.count / self._burst
        shape = few_dwells.gamma_shape(value, error, independent)
        low, high = value * shape / scipy.special.gammaincinv(shape, [0.975, 0.025])
        reach = few_dwells.TWO_SIDED if self._sample.mean or self.count < FEWEST_TO_FIT else self._reach
        widened = float(few_dwells.supported_error(value, error, independent))
        return [value, widened, np.fmin(low, value - reach * error), np.fmax(high, value + reach * error)]

    def _inverse(self, tail: float) -> float:
        """Give the value beyond which a share of the sample lies."""
        rank, beyond = min(max(tail * self.count, 1e-9), self.count - 1e-9), self._fine_beyond
        at = min(max(int(np.searchsorted(-beyond, -rank)), 1), len(beyond) - 1)
        edges, counts = self._fine_edges[at - 1 : at + 1], beyond[at - 1 : at + 1]
        if counts[1] and tail < 0.5:  # a tail falls about exponentially, even within one bin
            return float(np.interp(-math.log(rank), -np.log(counts), edges))
        return float(np.interp(-rank, -counts, edges))

    def _quantile(self, share: float) -> list[float]:
        """Give Woodruff's interval: that of the share beyond the quantile, carried back through the distribution."""
        if min(share, 1 - share) < 1.001 * _FAR and min(share, 1 - share) * self.count < FEWEST_BEYOND:
            return [self._inverse(1 - share), math.nan, math.nan, math.nan]
        value, sizes = self._inverse(1 - share), self._sums[:, :1]
        at = min(int(np.searchsorted(self._edges, value, "right")), len(self._edges) - 1)
        # How a group's values fall within a bin is not kept, and is as good as independent from one to the next.
        in_bin = self._bins[:, at - 1]
        part = min(max(((1 - share) * self.count - self._beyond[:, at].sum()) / max(in_bin.sum(), 1), 0), 1)
        between = _ratio_and_error((self._beyond[:, at] + part * in_bin)[:, np.newaxis], sizes)[1][0]
        spread = self._reach * math.sqrt(between**2 + part * (1 - part) * in_bin.sum() / self.count**2)
        if math.isnan(spread):
            return [value, math.nan, math.nan, math.nan]
        low, high = self._inverse(1 - share + spread), self._inverse(1 - share - spread)
        return [value, (high - low) / (2 * self._reach), low, high]

    def statistics(self, quantiles: Iterable[float] = (0.1, 0.5, 0.9)) -> pd.DataFrame:
        """Give rows `mean`, `cv`, `p10` and so on, with columns `value`, `se`, and the 95 % interval `low` to `high`.

        A far quantile has no error if fewer than ten values lie beyond it.
        """
        names = _names_of(quantiles)
        rows = {name: [math.nan] * 4 for name in ("mean", "cv", *names)}
        if self.count:
            cv, error = jackknife(lambda total: np.sqrt(max(total[2] * total[0] / total[1] ** 2 - 1, 0)), self._sums)
            rows = {"mean": self._mean(), "cv": [cv, error, cv - self._reach * error, cv + self._reach * error]}
            rows |= {name: self._quantile(share) for name, share in names.items()}
        return pd.DataFrame(list(rows.values()), list(rows), _STATISTIC_COLUMNS, dtype=float)

    def bias(self, quantiles: Iterable[float] = (0.1, 0.5, 0.9)) -> "pd.Series[float]":
        """Give the bound on the engine's own bias in the mean and in each quantile, in their units."""
        names = _names_of(quantiles)
        bounds = dict.fromkeys(("mean", *names), math.nan)
        if self.count:
            bounds["mean"] = self._bias.of_scale * self._mean()[0]
        for name, share in names.items() if self.count else ():
            value, shift = self._inverse(1 - share), float(self._bias.in_share(1 - share))
            by_share = (self._inverse(1 - share - shift) - self._inverse(1 - share + shift)) / 2
            bounds[name] = max(self._bias.of_scale * value, by_share)
        return pd.Series(bounds)

    def _in_bins(self, bins_per_decade: int) -> tuple[pd.DataFrame, Floats, slice]:
        """Give a table of edges, counts and survival, the groups' counts, and the span of rows that have values."""
        per_decade = self._bins.shape[1] // len(DECADES)
        allowed = [bins for bins in range(1, per_decade + 1) if per_decade % bins == 0]
        if bins_per_decade not in allowed:
            raise InputError(f"bins_per_decade = {bins_per_decade} does not fit the log's bins. Choose from {allowed}.")
        stride = per_decade // int(bins_per_decade)
        beyond, edges = self._beyond[:, ::stride], self._edges[::stride]
        counts = -np.diff(beyond)
        table = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "count": counts.sum(axis=0).astype(np.int64)})
        with np.errstate(divide="ignore", invalid="ignore"):
            table["survival"], table["survival_se"] = _ratio_and_error(beyond[:, :-1], self._sums[:, :1])
        used = np.flatnonzero(table["count"])
        return table, counts, slice(used[0], used[-1] + 1) if len(used) else slice(0)

    def density(self, bins_per_decade: int = 10) -> pd.DataFrame:
        """Give log-spaced bins: `low`, `high`, `count`, `density` per unit, and `survival` past `low`, with errors."""
        table, counts, used = self._in_bins(bins_per_decade)
        with np.errstate(divide="ignore", invalid="ignore"):
            share, error = _ratio_and_error(counts, self._sums[:, :1])
        table.insert(3, "density", share / (table["high"] - table["low"]))
        table.insert(4, "density_se", error / (table["high"] - table["low"]))
        return table.iloc[used].reset_index(drop=True)

    def _time_in_bins(self) -> Floats:
        """Give the time that each group's dwells spend in each of its bins."""
        fine, edges = self._sample.fine_bins, self._fine_edges
        # Values lie nearer to the end of a bin at which they are denser.
        density = fine / np.diff(edges)
        summed = fine * (edges[:-1] + edges[1:]) / 2 + np.gradient(density, edges[:-1]) * np.diff(edges) ** 3 / 12
        summed = np.clip(summed, fine * edges[:-1], fine * edges[1:])
        whole, counts = (values.reshape(self._bins.shape[1], -1).sum(axis=1) for values in (summed, fine))
        ended_after = np.where(counts > 0, whole / np.maximum(counts, 1) - self._edges[:-1], 0.0)
        return np.asarray(self._bins * ended_after + self._beyond[:, 1:] * np.diff(self._edges))

    def hazard(self, bins_per_decade: int = 10) -> pd.DataFrame:
        """Give log-spaced bins from `start` to `end`, with the `hazard` in each and the `survival` at its start.

        The hazard is the dwells that end in a bin, over the time that all dwells spend in it. `survival_bias` is the
        bound on the engine's own bias, and `count` the dwells that end in the bin.
        """
        table, counts, used = self._in_bins(bins_per_decade)
        time = self._time_in_bins().reshape(*counts.shape, self._bins.shape[1] // counts.shape[1]).sum(axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard, error = _ratio_and_error(counts, time)
            # The groups cannot show how a few dwells scatter, and the last of all ends in its bin for certain.
            few = np.minimum(1, FEWEST_BEYOND / np.maximum(table["count"], 1))
            error = np.maximum(error, few * np.sqrt(np.maximum(table["count"], 1)) / time.sum(axis=0))
        survival = table["survival"].to_numpy()
        bias = np.fmax(self._bias.in_share(survival), self._bias.of_scale * table["low"] * hazard * survival)
        columns = {"start": table["low"], "end": table["high"], "hazard": hazard, "hazard_se": error}
        columns |= {name: table[name] for name in ("survival", "survival_se")}
        return (
            pd.DataFrame(columns | {"survival_bias": bias, "count": table["count"]}).iloc[used].reset_index(drop=True)
        )

    @functools.cached_property
    def _fits(self) -> list[dwell_laws.Fit]:
        if self.count < FEWEST_TO_FIT:
            return []
        mean, error, *_ = self._mean()
        exponential = dwell_laws.Fit("exponential", {"mean": (float(mean), error)})
        two = dwell_laws.fit_two_exponentials(self._sample.fine_bins, self._fine_edges, self._bins, self._edges, mean)
        return [exponential, dwell_laws.fit_gamma(self._sums), two]

    def fits(self) -> pd.DataFrame:
        """Give maximum-likelihood exponential, gamma and two-exponential fits: `value` and `se` of each `parameter`.

        `misfit` is the largest gap between the fitted and the sampled distribution function. Unlike a p-value,
        it settles as the sample grows. With too few dwells there are no rows.
        """
        rows: list[tuple[Any, ...]] = []
        for fit in self._fits:
            misfit = np.abs(self._fine_beyond / self.count - fit.survival(self._fine_edges)).max()
            rows += [(fit.model, name, *estimate, misfit) for name, estimate in fit.parameters.items()]
        return pd.DataFrame(rows, columns=["model", "parameter", "value", "se", "misfit"])

    def __repr__(self) -> str:
        return f"<Distribution of {self.count:,} values{': ' + self.note if self.note else ''}>"


def _names_of(quantiles: Iterable[float]) -> dict[str, float]:
    names = {f"p{100 * share:g}" if 1 - share > 1e-5 else f"p{100 * share:.14g}": share for share in quantiles}
    if not all(0 < share < 1 for share in names.values()):
        raise InputError("quantiles must lie between 0 and 1, as in (0.1, 0.5, 0.9).")
    return names
