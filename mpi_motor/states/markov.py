"""A Markov chain in continuous time. `rates[i, j]` is that from state i to j, and its diagonal is zero."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse import csgraph, csr_matrix

from mpi_motor.analysis.propagation import Floats

States = NDArray[np.intp]


def generator(rates: Floats) -> Floats:
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


def reachable(rates: Floats, starts: States) -> States:
    distances = csgraph.dijkstra(csr_matrix(rates > 0), indices=starts, min_only=True)
    return np.flatnonzero(np.isfinite(distances))


def closed_classes(rates: Floats, among: States) -> list[States]:
    """Give the sets of states that are never left, once entered."""
    _, labels = csgraph.connected_components(csr_matrix(rates > 0), connection="strong")
    source, target = np.nonzero(rates)
    leaky = labels[source[labels[source] != labels[target]]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(labels[among], leaky)]


def _band(rates: Floats) -> int:
    *_, source, target = np.nonzero(rates)
    return int(abs(source - target).max(initial=0))


def _folded(rates: Floats) -> Floats:
    """Fold the states away from the last to the second, by the method of Grassmann, Taksar and Heyman.

    Above the diagonal, each column then gives its state's share from those of the states before it. Nothing is
    subtracted, so the rarest state is as exact as the commonest.
    """
    rates, band = rates.copy(), _band(rates)
    for last in range(rates.shape[-1] - 1, 0, -1):
        near = slice(max(last - band, 0), last)
        rates[..., near, last] /= rates[..., last, near].sum(axis=-1, keepdims=True)
        rates[..., near, near] += rates[..., near, last, np.newaxis] * rates[..., np.newaxis, last, near]
    return rates


def _stationary(rates: Floats) -> Floats:
    """Give the steady state of one closed class, or of a stack of them."""
    folded, band, shares = _folded(rates), _band(rates), np.ones(rates.shape[:-1])
    for state in range(1, rates.shape[-1]):
        near = slice(max(state - band, 0), state)
        shares[..., state] = (shares[..., near] * folded[..., near, state]).sum(axis=-1)
        shares[..., : state + 1] /= np.maximum(shares[..., state, np.newaxis], 1.0)
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True))


def steady_state(rates: Floats, start: int) -> Floats:
    """Give each state's share of the time in the long run, for a chain that begins in `start`."""
    among = reachable(rates, np.array([start]))
    classes, shares = closed_classes(rates, among), np.zeros(len(rates))
    weights = [1.0]
    if len(classes) > 1:
        passing = np.setdiff1d(among, np.concatenate(classes))
        stays = linalg.solve(-generator(rates)[np.ix_(passing, passing)].T, 1.0 * (passing == start))
        weights = [float(stays @ rates[np.ix_(passing, states)].sum(axis=1)) for states in classes]
    for weight, states in zip(weights, classes, strict=True):
        shares[states] = weight * _stationary(rates[np.ix_(states, states)])
    return shares


def steady_states(rates: Floats, start: int) -> Floats:
    """Give the steady states of a stack of chains.

    Where every state leads to the first, that is in the only closed class.
    """
    with np.errstate(all="ignore"):
        shares = _stationary(rates)
    for at in np.flatnonzero(~np.isfinite(shares).all(axis=1)):
        shares[at] = steady_state(rates[at], start)
    return shares


def _slowest_mode(rates: Floats, states: States, is_closed: bool) -> tuple[float, Any, Any]:
    """Find the slowest decay within states that all lead to each other: its rate, and its left and right vectors.

    Rates that span many decades make the generator so lopsided that its eigenvalues lose all their digits. Scaled by
    the root of the steady state it is nearly symmetric, and has the same eigenvalues. The vectors are the scaled ones'.
    """
    own = generator(rates)[np.ix_(states, states)] * _scaling(rates, states)
    values, left, right = linalg.eig(own, left=True)
    order = np.argsort(-values.real)[1 if is_closed else 0 :]
    if not len(order):
        return math.inf, None, None
    left, right = left[:, order[0]].conj(), right[:, order[0]]
    rate = float(-values[order[0]].real)
    return rate if rate > 1e-12 * abs(own).max() else 0.0, left / (left @ right or 1.0), right


def _scaling(rates: Floats, states: States) -> Floats:
    """Give √(share of i / share of j) for each pair of the states. Logarithms keep rare states from underflowing."""
    folded, count = _folded(rates[np.ix_(states, states)]), len(states)
    logs = np.zeros(count)
    with np.errstate(divide="ignore"):
        for state in range(1, count):
            logs[state] = np.logaddexp.reduce(logs[:state] + np.log(folded[:state, state]))
    return np.asarray(np.exp(np.clip((logs[:, np.newaxis] - logs) / 2, -300, 300)))


class SlowestDecay:
    """The slowest rate at which the chain forgets its start, among some states that it never leaves.

    It is NaN where there is nothing to forget, or where the rate is too small to be told from zero.
    """

    def __init__(self, rates: Floats, among: States) -> None:
        # The chain's eigenvalues are those of its parts whose states all lead to each other.
        _, labels = csgraph.connected_components(csr_matrix(rates > 0), connection="strong")
        parts = [np.flatnonzero(labels == label) for label in np.unique(labels[among])]
        modes = [_slowest_mode(rates, part, is_closed=not np.delete(rates[part], part, 1).any()) for part in parts]
        slowest = int(np.argmin([mode[0] for mode in modes]))
        rate, self._left, self._right = modes[slowest]
        self.rate = rate if 0 < rate < math.inf else math.nan
        self._part, self._scale = np.ix_(parts[slowest], parts[slowest]), _scaling(rates, parts[slowest])

    def change(self, extra_rates: Floats) -> float:
        """Give the change of the rate that slightly different rates make, to first order."""
        if math.isnan(self.rate):
            return math.nan
        return float(-(self._left @ (generator(extra_rates)[self._part] * self._scale) @ self._right).real)


def stay(rates: Floats, shares: Floats, level: States) -> tuple[Floats, Floats]:
    """Describe a stay in a set of states, by the chances of entering by each, and the generator until leaving."""
    outside = np.setdiff1d(np.arange(len(rates)), level)
    entering = shares[outside] @ rates[np.ix_(outside, level)]
    if not entering.any():
        entering = np.eye(len(level))[0]
    own = reachable(rates[np.ix_(level, level)], np.flatnonzero(entering))
    return entering[own] / entering.sum(), generator(rates)[np.ix_(level[own], level[own])]


def stay_moments(entering: Floats, within: Floats) -> tuple[float, float]:
    """Give a stay's mean, and its variance over the mean's square. A stay that may never end has an infinite mean."""
    leaving = np.maximum(-within.sum(axis=1), 0) * (abs(within.sum(axis=1)) > 1e-14 * abs(np.diag(within)))
    backwards = (within - np.diag(np.diag(within))).T
    if not leaving.any() or len(reachable(backwards, np.flatnonzero(leaving))) < len(within):
        return math.inf, math.nan
    first = linalg.solve(-within, np.ones(len(within)))
    mean = float(entering @ first)
    return mean, float(2 * entering @ linalg.solve(-within, first)) / mean**2 - 1
