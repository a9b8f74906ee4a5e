"""Errors and bounds for runs with few dwells, whose own scatter says little of how far their mean may be out.

A mean of n dwells is then taken to scatter at least as that of n exponential times does, which is a gamma law. Moves
come in bursts at high loads, since a rotor that has once reached the bottom is likely to return. They then count as
fewer.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_motor.sweep.tally import Tally, product, total

ONE_SIDED, TWO_SIDED = 1.645, 1.96  # normal scores of 95 % intervals
_TRUSTED_FROM = 10  # dwells, beyond which their own scatter soon takes over
_UNSEEN_BURST = 1.2  # dwells that are taken to come together, until a run has enough to tell


def gamma_quantile(shape: Any, score: float) -> Any:
    """Give a quantile of a gamma law over its mean, from the normal score (Wilson and Hilferty)."""
    return np.maximum(1 - 1 / (9 * shape) + score / (3 * np.sqrt(shape)), 0.25) ** 3


def burst_size(count: Any, squares: Any, replicas: Any) -> Any:
    """Give the variance of the replicas' counts over their mean, which is 1 for dwells that come one by one."""
    return np.maximum(squares / np.maximum(count, 1) - count / replicas, 1.0)


def burst_size_of(tallies: Tally) -> Any:
    return burst_size(total(tallies, "dwells"), product(tallies, "dwells", "dwells"), total(tallies, "replicas"))


def gamma_shape(mean: Any, error: Any, independent: Any) -> Any:
    """Give the shape of the gamma law that a mean follows, from its measured error and its independent dwells."""
    least_variance = np.minimum(_TRUSTED_FROM / independent, 1) ** 2 / independent
    return np.maximum(1 / np.fmax((error / mean) ** 2, least_variance), 1.0)


def supported_error(mean: Any, error: Any, independent: Any) -> Any:
    """Widen a mean's error so that two of them cover the truth 95 times in 100. With many dwells it stays as it is."""
    shape = gamma_shape(mean, error, independent)
    for_skew = (1 / gamma_quantile(shape, -ONE_SIDED) - 1) / 2
    return np.fmax(error, abs(mean) * np.maximum(shape**-0.5, for_skew))


def least_moving_time(columns: Mapping[str, Any], burst: Any, moving_share: Any) -> Any:
    """Give a lower bound on the mean moving time, one-sided at 95 %, even for a run in which no move ended.

    `moving_share` is that of the replicas that ended on the move. It and `burst` are NaN in older files.
    """
    dwells, error = columns["dwells"], columns["t_move_se"]
    is_driven = (columns["external_torque"] <= 0) & (columns["speed_hz"] > 3 * columns["speed_hz_se"])
    moving_share = np.where(np.isnan(moving_share), is_driven, moving_share)
    moving = np.where(dwells > 0, columns["duration"] - dwells * columns["t_wait"], moving_share * columns["duration"])
    burst = np.fmax(burst, _UNSEEN_BURST)
    most_moves = (dwells + burst) * gamma_quantile(dwells / burst + 1, ONE_SIDED)  # Poisson's limit, for the bursts
    by_count, by_error = np.maximum(moving, 0.0) / most_moves, columns["t_move"] - ONE_SIDED * error
    # Where the rotor mostly waits, the time that is left for moving is unsure, and the mean of the moves says more.
    by_mean = columns["t_move"] / gamma_quantile(np.maximum(dwells / burst, 1), ONE_SIDED)
    by_count = np.where(columns["t_move"] < 10 * columns["t_wait"], by_mean, by_count)
    return np.where((dwells >= 3 * _TRUSTED_FROM * burst) & np.isfinite(error), by_error, by_count)
