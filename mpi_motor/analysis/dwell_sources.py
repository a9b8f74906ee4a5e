"""Builds a run's distributions from what its file has: a full log, histograms, or the histograms of an older format."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.analysis import memory
from mpi_motor.analysis.dwells import Distribution, Sample
from mpi_motor.dwell_counts import ANGLE, GROUPS, DwellCounts, unpack
from mpi_motor.errors import InputError
from mpi_motor.log import Log
from mpi_motor.model.accuracy import DistributionBias, distribution_bias
from mpi_motor.records import BIN_EDGES, BINS_PER_DECADE, FINE_BINS_PER_DECADE, LOGS, bin_edges, count_into_bins
from mpi_motor.store.reader import ResultsFile
from mpi_motor.sweep.notes import has_rare_arrivals
from mpi_motor.sweep.tally import Tally, ratio, total

_CHUNK = 2**20
_BACKWARDS = "some moves go backwards: these are their sizes"
_RARE = "rare arrivals: the bias may be past its bounds"


def from_log(log: Any, replica_sizes: NDArray[np.int64]) -> Sample:
    """Read a log in pieces. It is anything that slices into arrays, and holds replica after replica."""
    sums, counts = np.zeros((GROUPS, 4)), np.zeros((GROUPS, len(bin_edges(FINE_BINS_PER_DECADE)) - 1))
    ends, signed = np.cumsum(replica_sizes).tolist(), False
    for replica, (first, last) in enumerate(zip([0, *ends], ends, strict=False)):
        for start in range(first, last, _CHUNK):
            values = log[start : min(start + _CHUNK, last)]
            signed = signed or bool((values < 0).any())
            values = np.maximum(abs(values), BIN_EDGES[0])
            sums[replica % GROUPS] += len(values), values.sum(), (values * values).sum(), np.log(values).sum()
            counts[replica % GROUPS] += count_into_bins(values, FINE_BINS_PER_DECADE)
    return Sample(sums, counts, counts.sum(axis=0), _BACKWARDS if signed else "")


def _from_counts(counts: DwellCounts, quantity: int) -> Sample:
    sums = counts.sums
    sizes = sums["angle_size"] if quantity == ANGLE else sums["values"][:, quantity]
    table = np.c_[sums["count"], sizes, sums["products"][:, quantity, quantity, 0], sums["logarithms"][:, quantity]]
    notes = [_BACKWARDS] if quantity == ANGLE and sums["backward"].sum() > 0.5 else []
    if older := counts.older_bins[0].sum():
        notes.append(f"leaves out {older:,} dwells of an older format")
    return Sample(
        table, counts.bins[quantity].astype(float), counts.fine_bins[quantity].astype(float), "; ".join(notes)
    )


def _from_older_histogram(counts: NDArray[np.int64], tally: Tally, quantity: str) -> Sample:
    """Take the mean and its error from the replicas' totals, and all else from the one histogram."""
    centres = np.sqrt(BIN_EDGES[:-1] * BIN_EDGES[1:])
    moments = np.array([counts @ np.ones(len(counts)), counts @ centres, counts @ centres**2, counts @ np.log(centres)])
    # Sheppard's correction: binning adds this variance to ln x, which inflates the mean of x^k by k²/2 times it.
    added = (math.log(10) / BINS_PER_DECADE) ** 2 / 12
    moments[1:3] /= np.exp(added * np.array([0.5, 2.0]))
    mean, note = ratio(tally, quantity, "dwells"), "histogram of an older format: no errors but the mean's"
    return Sample(moments[np.newaxis], counts[np.newaxis].astype(float), counts.astype(float), note, mean)


def log_of(source: ResultsFile, run: int, quantity: str) -> Log:
    return Log(source, f"dwell/{quantity}", range(*source.dwell_offsets[run : run + 2]))


def _replica_sizes(source: ResultsFile, run: int) -> NDArray[np.int64]:
    return source.replicas(run)["dwells"].astype(np.int64)


def _stored_counts(source: ResultsFile, run: int) -> DwellCounts:
    if not source.is_binned:
        raise InputError(f'{source.name} keeps no dwells. Run its job with [run] dwell_log = "histogram" or "full".')
    return unpack(source.packed_counts(run))


def counts_of(source: ResultsFile, run: int) -> DwellCounts:
    """Give what a run's correlations and joint laws are made of."""
    if source.config.settings.dwell_log == "full":
        return memory.counts_of_logs([log_of(source, run, name) for name in LOGS], _replica_sizes(source, run))
    if source.version < 3 and source.is_binned:
        raise InputError(
            f"{source.name} has histograms of an older format, which keep neither angles nor the order of dwells. "
            "Run its job again, or add dwells with --extend."
        )
    return _stored_counts(source, run)


def _bias_of(source: ResultsFile, run: int) -> DistributionBias:
    is_of_version_1_0 = source.version == 1 or bool(np.isnan(total(source.tally(run), "burn_in")))
    # Older releases had one bound for both couplings.
    coupling = source.columns["coupling"][run] if source.provenance.get("oldest_format", 1) > 2 else "hook"
    return distribution_bias(
        source.columns["stators"][run], coupling, source.config.settings.refinement, is_of_version_1_0
    )


def distribution_of(source: ResultsFile, run: int, quantity: str) -> Distribution:
    index = list(LOGS).index(quantity)
    if source.config.settings.dwell_log == "full":
        sample = from_log(log_of(source, run, quantity), _replica_sizes(source, run))
    else:
        counts = counts_of(source, run) if index == ANGLE else _stored_counts(source, run)
        if index != ANGLE and counts.older_bins[0].sum() > counts.sums["count"].sum():
            sample = _from_older_histogram(counts.whole_histograms[index], source.tally(run), quantity)
        else:
            sample = _from_counts(counts, index)
    if has_rare_arrivals(source.tally(run)):
        sample = sample._replace(note="; ".join(filter(None, (sample.note, _RARE))))
    return Distribution(sample, _bias_of(source, run), comes_in_bursts=quantity != "waiting")
