"""A Markov chain in continuous time. `rates[i, j]` is that from state i to j, and its diagonal is zero."""

import math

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
    """The sets of states that are never left, once entered."""
    _, labels = csgraph.connected_components(csr_matrix(rates > 0), connection="strong")
    source, target = np.nonzero(rates)
    leaky = labels[source[labels[source] != labels[target]]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(labels[among], leaky)]


def _stationary(rates: Floats) -> Floats:
    """Of one closed class, or a stack of them, by folding states away one at a time (Grassmann, Taksar and Heyman).

    Nothing is subtracted, so the rarest state is as exact as the commonest.
    """
    rates, (*_, source, target), count = rates.copy(), np.nonzero(rates), rates.shape[-1]
    band = int(abs(source - target).max(initial=0))
    for last in range(count - 1, 0, -1):
        near = slice(max(last - band, 0), last)
        rates[..., near, last] /= rates[..., last, near].sum(axis=-1, keepdims=True)
        rates[..., near, near] += rates[..., near, last, np.newaxis] * rates[..., np.newaxis, last, near]
    shares = np.ones(rates.shape[:-1])
    for state in range(1, count):
        near = slice(max(state - band, 0), state)
        shares[..., state] = (shares[..., near] * rates[..., near, state]).sum(axis=-1)
        shares[..., : state + 1] /= np.maximum(shares[..., state, np.newaxis], 1.0)
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True))


def steady_state(rates: Floats, start: int) -> Floats:
    """Where a chain ends up from a state."""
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
    """Of a stack of chains. Where every state leads to the first, that is in the only closed class."""
    with np.errstate(all="ignore"):
        shares = _stationary(rates)
    for at in np.flatnonzero(~np.isfinite(shares).all(axis=1)):
        shares[at] = steady_state(rates[at], start)
    return shares


class SlowestDecay:
    """The slowest rate at which the chain forgets its start, among some states that it never leaves."""

    def __init__(self, rates: Floats, among: States) -> None:
        self._among, own = np.ix_(among, among), generator(rates)[np.ix_(among, among)]
        values, left, right = linalg.eig(own, left=True)
        order, resting = np.argsort(-values.real), len(closed_classes(rates, among))
        self.rate, self._left, self._right = math.nan, np.zeros(len(among)), np.ones(len(among))
        if resting < len(order) and -values[slowest := order[resting]].real > 1e-12 * abs(own).max():
            self.rate, self._right = float(-values[slowest].real), right[:, slowest]
            self._left = left[:, slowest].conj() / (left[:, slowest].conj() @ self._right or 1.0)

    def change(self, extra_rates: Floats) -> float:
        """To first order."""
        return float(-(self._left @ generator(extra_rates)[self._among] @ self._right).real)


def stay(rates: Floats, shares: Floats, level: States) -> tuple[Floats, Floats]:
    """For the time spent in a set of states: the chances of entering by each, and the generator until leaving."""
    outside = np.setdiff1d(np.arange(len(rates)), level)
    entering = shares[outside] @ rates[np.ix_(outside, level)]
    if not entering.any():
        entering = np.eye(len(level))[0]
    own = reachable(rates[np.ix_(level, level)], np.flatnonzero(entering))
    return entering[own] / entering.sum(), generator(rates)[np.ix_(level[own], level[own])]


def stay_moments(entering: Floats, within: Floats) -> tuple[float, float]:
    """The mean, and the variance over its square. A stay that may never end has an infinite mean."""
    leaving = np.maximum(-within.sum(axis=1), 0) * (abs(within.sum(axis=1)) > 1e-14 * abs(np.diag(within)))
    backwards = (within - np.diag(np.diag(within))).T
    if not leaving.any() or len(reachable(backwards, np.flatnonzero(leaving))) < len(within):
        return math.inf, math.nan
    first = linalg.solve(-within, np.ones(len(within)))
    mean = float(entering @ first)
    return mean, float(2 * entering @ linalg.solve(-within, first)) / mean**2 - 1
