"""Which states of a Markov chain lead to which. `rates[i, j]` is that from state i to j, and is sparse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpi_motor.model.chain import Indices, Transitions
from mpi_motor.model.stator import Floats

Rates = Any
"""A sparse matrix with nothing on its diagonal, and no stored zeros."""


def rate_matrix(size: int, transitions: Transitions, rates: Floats) -> Rates:
    happens = rates > 0
    return sparse.csr_matrix(
        (rates[happens], (transitions.sources[happens], transitions.targets[happens])), (size, size)
    )


def leaving(rates: Rates) -> Floats:
    return np.asarray(rates.sum(axis=1)).ravel()


def generator(rates: Rates) -> Any:
    return (rates - sparse.diags(leaving(rates))).tocsr()


def among(matrix: Any, states: Indices) -> Any:
    return matrix[states][:, states]


def reachable(rates: Rates, starts: Indices) -> Indices:
    distances = csgraph.dijkstra(rates, indices=starts, min_only=True, unweighted=True)
    return np.flatnonzero(np.isfinite(distances))


def parts(rates: Rates, states: Indices) -> list[tuple[Indices, bool]]:
    """Give the sets of states that all lead to each other, of those that hold these states, and if each is closed."""
    _, labels = csgraph.connected_components(rates, connection="strong")
    source, target = rates.nonzero()
    leaky = set(labels[source[labels[source] != labels[target]]].tolist())
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    found = [(members[label], label not in leaky) for label in np.unique(labels[states]).tolist()]
    return sorted(found, key=lambda part: part[0][0])


def closed_classes(rates: Rates, states: Indices) -> list[Indices]:
    """Give the sets of states that are never left, once entered."""
    return [members for members, is_closed in parts(rates, states) if is_closed]
