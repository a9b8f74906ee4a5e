"""Solves a large chain whose states all lead to each other, with SciPy's sparse solvers, SuperLU and ARPACK."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from mpi_motor.model import graph
from mpi_motor.model.stator import Floats

RAREST = 1e-250  # of a state's share; rarer ones have no say in the relaxation
_MODES, _KRYLOV_SIZE = 4, 80


def factors(matrix: Any) -> Any:
    """Factor a part of a generator. Its diagonal is the largest entry of each row, so it needs no pivoting."""
    options = {"SymmetricMode": True}
    return sparse_linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _net_inflow(rates: graph.Rates, shares: Floats) -> Floats:
    """Give shares @ generator, with the digits that the diagonal would lose where some rates are much slower."""
    links, net = rates.tocoo(), np.zeros(len(shares), np.longdouble)
    flows = shares.astype(np.longdouble)[links.row] * links.data
    np.add.at(net, links.col, flows)
    np.subtract.at(net, links.row, flows)
    return net.astype(float)


def _likely_busiest(rates: graph.Rates) -> int:
    """Guess the most visited state, from the rates there and back along a tree. Detailed balance makes it exact."""
    order, parents = csgraph.breadth_first_order(rates, 0)
    states, parents = order[1:], parents[order[1:]]
    there, back = (np.asarray(rates[ends]).ravel() for ends in ((parents, states), (states, parents)))
    steps = np.log(there) - np.log(np.where(back > 0, back, graph.leaving(rates)[states]))
    logs = [0.0] * len(order)
    for state, parent, step in zip(states.tolist(), parents.tolist(), steps.tolist(), strict=True):
        logs[state] = logs[parent] + step
    return int(np.argmax(logs + np.log(graph.leaving(rates))))


def _busiest(rates: graph.Rates) -> int:
    """Find that state in any chain, for the price of a factoring. Restarting it now and then prevents any overflow."""
    restarted = factors(sparse.diags(graph.leaving(rates) * (1 + 1e-12)) - rates)
    visits = np.ones(rates.shape[0])
    for _ in range(8):
        visits = restarted.solve(visits / visits.max() * graph.leaving(rates), "T")
    return int(np.argmax(visits * graph.leaving(rates)))


class ClosedChain:
    """Holds the share of one common state fixed, which makes the others' equations regular."""

    def __init__(self, rates: graph.Rates) -> None:
        self._rates, self._generator = rates, graph.generator(rates)
        guess, leaving = _likely_busiest(rates), graph.leaving(rates)
        try:
            with np.errstate(all="ignore"):
                self.shares = self._shares_pinning(guess)
            visits = self.shares * leaving
            is_sound = (
                visits.max() < 100 * visits[guess] and abs(_net_inflow(rates, self.shares)).max() < 1e-12 * visits.max()
            )
        except RuntimeError:  # singular, to rounding
            is_sound = False
        if not is_sound:
            self._factors: Any = None  # to free their memory first
            self.shares = self._shares_pinning(_busiest(rates))

    def _shares_pinning(self, pinned: int) -> Floats:
        self._others = np.delete(np.arange(self._rates.shape[0]), pinned)
        self._factors = factors(-graph.among(self._generator, self._others))
        shares = 1.0 * (np.arange(self._rates.shape[0]) == pinned)
        for _ in range(6):  # all but the first mend its rounding
            shares = np.maximum(shares + self._pinned_solution(_net_inflow(self._rates, shares), "T"), 0.0)
        return np.asarray(shares / shares.sum())

    def _pinned_solution(self, given: Floats, side: str) -> Floats:
        found = np.zeros(len(given))
        found[self._others] = self._factors.solve(given[self._others], side)
        return found

    def _inverse_on_right(self, values: Floats) -> Floats:
        """Solve -generator @ found = values, where neither has a mean in the steady state."""
        found = self._pinned_solution(values - self.shares @ values, "N")
        return np.asarray(found - self.shares @ found)

    def _inverse_on_left(self, inflow: Floats) -> Floats:
        found = self._pinned_solution(inflow - inflow.sum() * self.shares, "T")
        return np.asarray(found - found.sum() * self.shares)

    def shares_with(self, rates: graph.Rates) -> Floats:
        """Give the steady state at slightly different rates, to first order."""
        return np.asarray(self.shares + self._inverse_on_left(_net_inflow(rates - self._rates, self.shares)))

    def _slowest(self, inverse: Callable[[Floats], Floats], scale: Floats) -> tuple[complex, Any]:
        """Find the slowest decay among the largest modes of an inverse. The scaling makes that nearly symmetric."""
        unscale = np.divide(1, scale, out=np.zeros(len(scale)), where=self.shares > RAREST)
        scale = np.where(self.shares > RAREST, scale, 0.0)
        scaled = sparse_linalg.LinearOperator(self._rates.shape, lambda v: scale * inverse(v.ravel() * unscale))
        first = np.random.default_rng(0).normal(size=len(scale))
        values, vectors = sparse_linalg.eigs(scaled, _MODES, v0=first, tol=1e-9, ncv=40)
        rates = 1 / values[usable := np.flatnonzero(abs(values) > 1e-8 * abs(values).max())]
        slowest = np.lexsort((rates.imag, np.round(rates.real / abs(rates).max(), 7)))[0]
        return complex(rates[slowest]), vectors[:, usable[slowest]] * unscale

    def slowest_decay(self) -> tuple[float, Callable[[], tuple[Any, Any]]]:
        """Give the slowest rate of decay, and a function for its left and right vectors."""
        root = np.sqrt(np.maximum(self.shares, RAREST))
        rate, right = self._slowest(self._inverse_on_right, root)
        return rate.real, lambda: (self._slowest(self._inverse_on_left, 1 / root)[1], right)


def propagated(chances: Floats, generator: Any, times: Floats) -> Floats:
    """Give chances @ exp(generator × time) for times within about two decades, by Arnoldi's method on one inverse."""
    shift, size = max(float(times.max()), 1e-300) / 100, min(_KRYLOV_SIZE, len(chances))
    inverse = factors(sparse.eye(len(chances)) - shift * generator)
    basis, projected = np.zeros((size + 1, len(chances))), np.zeros((size + 1, size))
    basis[0] = chances / (length := float(np.linalg.norm(chances)))
    for step in range(size):
        new = inverse.solve(basis[step], "T")
        for _ in range(2):  # twice, or the basis would drift from being orthogonal
            projected[: step + 1, step] += (overlaps := basis[: step + 1] @ new)
            new -= overlaps @ basis[: step + 1]
        projected[step + 1, step] = np.linalg.norm(new)
        if projected[step + 1, step] < 1e-12:
            size = step + 1
            break
        basis[step + 1] = new / projected[step + 1, step]
    reduced = (np.eye(size) - linalg.inv(projected[:size, :size])) / shift
    return np.array([np.maximum(length * linalg.expm(reduced * time)[:, 0] @ basis[:size], 0) for time in times])
