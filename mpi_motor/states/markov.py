"""A Markov chain in continuous time, of any size: its steady state, its relaxation, its stays and its course."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mpi_motor.model import graph
from mpi_motor.model.chain import Indices
from mpi_motor.model.graph import Rates
from mpi_motor.model.stator import Floats
from mpi_motor.states import large, small


def _is_small(matrix: Any) -> bool:
    return bool(matrix.shape[0] <= small.MOST_STATES)


def _solver(within: Any) -> Callable[[Floats, str], Floats]:
    """Give a function that solves with minus a generator that leaks, or with its transpose for "T"."""
    if _is_small(within):
        return lambda given, side: linalg.solve(-within.toarray().T if side == "T" else -within.toarray(), given)
    solve: Callable[[Floats, str], Floats] = large.factors(-within).solve
    return solve


class _Decay(NamedTuple):
    rate: float
    change: Callable[[Any], float]  # of the rate, to first order, for a change of the whole generator


def _first_order(states: Indices, vectors: Callable[[], tuple[Any, Any]], scale: Any = 1.0) -> Callable[[Any], float]:
    vectors = functools.cache(vectors)

    def change(extra: Any) -> float:
        left, right = vectors()
        return float(-(left @ (graph.among(extra, states).multiply(scale) @ right) / (left @ right or 1.0)).real)

    return change


class Solution:
    """A chain that begins in `start`, in the long run."""

    def __init__(self, rates: Rates, start: int) -> None:
        self.rates, self._start = rates, start
        self._reached = graph.reachable(rates, np.array([start]))
        self._classes = graph.closed_classes(rates, self._reached)
        self._large: dict[int, large.ClosedChain] = {}

    def _large_chain(self, states: Indices) -> large.ClosedChain:
        if states[0] not in self._large:
            self._large[int(states[0])] = large.ClosedChain(graph.among(self.rates, states))
        return self._large[int(states[0])]

    def _weights(self) -> list[float]:
        """Give the chance of ending in each closed class."""
        if len(self._classes) == 1:
            return [1.0]
        passing = np.setdiff1d(self._reached, np.concatenate(self._classes))
        stays = _solver(graph.among(graph.generator(self.rates), passing))(1.0 * (passing == self._start), "T")
        return [float(stays @ graph.leaving(self.rates[passing][:, states])) for states in self._classes]

    @functools.cached_property
    def shares(self) -> Floats:
        """Each state's share of the time."""
        shares = np.zeros(self.rates.shape[0])
        for weight, states in zip(self._weights(), self._classes, strict=True):
            own = graph.among(self.rates, states)
            found = small.stationary(own.toarray()) if _is_small(own) else self._large_chain(states).shares
            shares[states] = weight * found
        return shares

    def shares_with(self, rates: Rates) -> Floats:
        """Give the shares at slightly different rates."""
        if not (rates != self.rates).nnz:
            return self.shares
        if len(self._classes) > 1 or len(states := self._classes[0]) <= small.MOST_STATES:
            return Solution(rates, self._start).shares
        shares = np.zeros(len(self.shares))
        shares[states] = np.maximum(self._large_chain(states).shares_with(graph.among(rates, states)), 0.0)
        return shares

    def _decay_of(self, states: Indices, is_closed: bool) -> _Decay:
        own, generator = graph.among(self.rates, states), graph.among(graph.generator(self.rates), states)
        if is_closed and len(states) == 1:
            return _Decay(math.inf, lambda extra: math.nan)
        if _is_small(own):
            # Rates that span many decades make the generator so lopsided that its eigenvalues lose all their digits.
            # Scaled by the root of the steady state it is nearly symmetric, and has the same eigenvalues.
            logs = small.log_shares(own.toarray())
            scale = np.exp(np.clip((logs[:, np.newaxis] - logs) / 2, -300, 300))
            rate, left, right = small.slowest_mode(generator.toarray() * scale, is_closed)
            return _Decay(rate, _first_order(states, lambda: (left, right), scale))
        if is_closed:
            rate, vectors = self._large_chain(states).slowest_decay()
            return _Decay(rate, _first_order(states, vectors))
        solve, left, right = _solver(generator), np.ones(len(states)), np.ones(len(states))
        for _ in range(100):  # the slowest way out has vectors of one sign, which repeated solving finds
            left, right = solve(left / left.max(), "T"), solve(right / right.max(), "N")
        return _Decay(1 / float(right.max()), _first_order(states, lambda: (left, right)))

    def slowest_decay(self, possible: Indices) -> _Decay:
        """Find the slowest rate at which the chain forgets its start, among some states that it never leaves.

        It is NaN where there is nothing to forget, or where the rate is too small to be told from zero.
        """
        # The chain's eigenvalues are those of its parts whose states all lead to each other.
        decay = min((self._decay_of(*part) for part in graph.parts(self.rates, possible)), key=lambda own: own.rate)
        return decay if 0 < decay.rate < math.inf else _Decay(math.nan, lambda extra: math.nan)


class Stay(NamedTuple):
    """A stay in a set of states."""

    entering: Floats  # the chance of beginning in each
    within: Any  # the generator until it ends
    ending: Floats  # the rate of that, in each

    def moments(self) -> tuple[float, float]:
        """Give its mean, and its variance over the mean's square. A stay that may never end has an infinite mean."""
        ends = np.flatnonzero(self.ending)
        if not len(ends) or len(graph.reachable(abs(self.within.T), ends)) < len(self.entering):
            return math.inf, math.nan
        first = (solve := _solver(self.within))(np.ones(len(self.entering)), "N")
        mean = float(self.entering @ first)
        return mean, float(2 * self.entering @ solve(first, "N")) / mean**2 - 1


def _stay(rates: Rates, states: Indices, entering: Floats) -> Stay:
    own = graph.reachable(graph.among(rates, states), np.flatnonzero(entering))
    outside = np.setdiff1d(np.arange(rates.shape[0]), states)
    ending = graph.leaving(rates[states[own]][:, outside])
    return Stay(entering[own] / entering.sum(), graph.among(graph.generator(rates), states[own]), ending)


def stay_in(rates: Rates, shares: Floats, level: Indices) -> Stay:
    """Describe the steady state's stays in some states. Those that it never enters are taken to begin in the first."""
    entering = np.where(np.isin(np.arange(len(shares)), level), 0.0, shares) @ rates[:, level]
    return _stay(rates, level, entering if entering.any() else 1.0 * (np.arange(len(level)) == 0))


def passage(rates: Rates, shares: Floats, origin: Indices, goal: Indices) -> Stay | None:
    """Describe the time from first reaching `origin`, after having been at `goal`, until `goal` is reached again."""
    if not (shares[origin].any() and shares[goal].any()):
        return None
    between = np.setdiff1d(np.flatnonzero(shares), np.r_[origin, goal])
    last_at_goal = np.where(np.isin(np.arange(len(shares)), goal), shares, 0.0)
    if len(between):
        inflow = last_at_goal @ rates[:, between]
        last_at_goal[between] = _solver(graph.among(graph.generator(rates), between))(inflow, "T")
    away = np.setdiff1d(np.arange(len(shares)), goal)
    entering = (last_at_goal @ rates[:, away]) * np.isin(away, origin)
    return _stay(rates, away, entering) if entering.any() else None


def propagated(chances: Floats, generator: Any, times: Floats) -> Floats:
    """Give the chance of each state at each of some times."""
    if _is_small(generator):
        return np.array([np.maximum(chances @ linalg.expm(generator.toarray() * time), 0) for time in times])
    found, pairs_of_decades = np.tile(chances, (len(times), 1)), np.full(len(times), -1)
    pairs_of_decades[times > 0] = np.log10(times.max() / times[times > 0]) / 2.001
    for pair in np.unique(pairs_of_decades[times > 0]):
        found[pairs_of_decades == pair] = large.propagated(chances, generator, times[pairs_of_decades == pair])
    return found


def course(chances: Floats, rates: Rates, duration: float, points: int) -> Floats:
    """Give the chance of each state at so many even times, from 0 to the duration."""
    if not _is_small(rates):
        rows = propagated(chances, graph.generator(rates), np.linspace(0, duration, points))
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))
    step = np.maximum(linalg.expm(graph.generator(rates).toarray() * duration / (points - 1)), 0)
    step /= step.sum(axis=1, keepdims=True)
    found = [chances]
    for _ in range(points - 1):
        found.append(chances := chances @ step)
    return np.array(found)
