"""Standard errors of derived quantities."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_TRIALS = 128


def propagate(function: Callable[[Floats], Any], values: Floats, errors: Floats) -> tuple[Any, Any]:
    """Give a function of independent estimates, and its error from moving each of them by its own.

    Very many estimates are moved all at once, in random directions, so that the cost stays linear.
    """
    centre, count = np.asarray(function(values)), len(values)
    if count <= MOST_TRIALS:
        return centre, np.sqrt(sum((function(values + move) - centre) ** 2 for move in np.diag(errors)))
    rng = np.random.default_rng(0)
    return centre, np.std([function(rng.normal(values, errors)) for _ in range(MOST_TRIALS)], axis=0, ddof=1)


def jackknife(statistic: Callable[[Floats], Any], groups: Floats) -> tuple[Any, Any]:
    """Give a statistic of totals over independent groups (rows), and its error from leaving out each in turn."""
    whole, count = groups.sum(axis=0), len(groups)
    value = np.asarray(statistic(whole))
    if count < 2:
        return value, np.full(value.shape, np.nan)
    partial = np.array([statistic(whole - group) for group in groups])
    return value, np.sqrt((count - 1) * partial.var(axis=0))


def relative_difference(first: float, first_se: float, second: float, second_se: float) -> tuple[float, float]:
    """Give 2 (a - b) / (a + b), which is the form of Δ, and its error."""
    total = first + second
    return 2 * (first - second) / total, float(4 * np.hypot(second * first_se, first * second_se) / total**2)
