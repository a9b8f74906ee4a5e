"""Solves a small chain, or a stack of them, as full matrices. The rarest state is then as exact as the commonest."""

from typing import Any

import numpy as np
from scipy import linalg

from mpi_motor.model.stator import Floats

MOST_STATES = 600


def _band(rates: Floats) -> int:
    *_, source, target = np.nonzero(rates)
    return int(abs(source - target).max(initial=0))


def _folded(rates: Floats) -> Floats:
    """Fold the states away from the last to the second, by the method of Grassmann, Taksar and Heyman.

    Above the diagonal, each column then gives its state's share from those of the states before it. Nothing is
    subtracted, so no digits are lost.
    """
    rates, band = rates.copy(), _band(rates)
    for last in range(rates.shape[-1] - 1, 0, -1):
        near = slice(max(last - band, 0), last)
        rates[..., near, last] /= rates[..., last, near].sum(axis=-1, keepdims=True)
        rates[..., near, near] += rates[..., near, last, np.newaxis] * rates[..., np.newaxis, last, near]
    return rates


def stationary(rates: Floats) -> Floats:
    """Give the steady state. It is not finite unless every state leads to the first."""
    folded, band, shares = _folded(rates), _band(rates), np.ones(rates.shape[:-1])
    for state in range(1, rates.shape[-1]):
        near = slice(max(state - band, 0), state)
        shares[..., state] = (shares[..., near] * folded[..., near, state]).sum(axis=-1)
        shares[..., : state + 1] /= np.maximum(shares[..., state, np.newaxis], 1.0)
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True))


def log_shares(rates: Floats) -> Floats:
    """Give the steady state's logarithms, but for a constant. They keep rare states from underflowing."""
    folded, logs = _folded(rates), np.zeros(len(rates))
    with np.errstate(divide="ignore"):
        for state in range(1, len(rates)):
            logs[state] = np.logaddexp.reduce(logs[:state] + np.log(folded[:state, state]))
    return logs


def slowest_mode(scaled: Floats, is_closed: bool) -> tuple[float, Any, Any]:
    """Find a generator's slowest decay: its rate, and its left and right vectors. The rate is 0 if it is unsure."""
    values, left, right = linalg.eig(scaled, left=True)
    slowest = np.argsort(-values.real)[int(is_closed)]
    rate = float(-values[slowest].real)
    return rate if rate > 1e-12 * abs(scaled).max() else 0.0, left[:, slowest].conj(), right[:, slowest]
