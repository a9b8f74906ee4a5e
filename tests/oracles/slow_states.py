"""A chain of slow states, written out by hand: as a full matrix, and event by event."""

import itertools

import numpy as np
from scipy import linalg


def generator(tops, events):
    """`events` are pairs of a change and a function of the state."""
    states = list(itertools.product(*(range(top + 1) for top in tops)))
    matrix = np.zeros((len(states),) * 2)
    for (at, state), (change, rate) in itertools.product(enumerate(states), events):
        if (target := tuple(np.add(state, change))) in states:
            matrix[at, states.index(target)] += rate(*state)
    return np.array(states), matrix - np.diag(matrix.sum(axis=1))


def shares(matrix):
    (found,) = linalg.null_space(matrix.T).T
    return found / found.sum()


def path(tops, events, count, seed):
    """The state and the length of each stay, and the event that ends it."""
    rng, state, rows = np.random.default_rng(seed), (0,) * len(tops), []
    for wait, lot in zip(rng.exponential(size=count), rng.random(count), strict=True):
        targets = [tuple(a + b for a, b in zip(state, change, strict=True)) for change, _ in events]
        allowed = [all(0 <= value <= top for value, top in zip(target, tops, strict=True)) for target in targets]
        rates = np.cumsum([rate(*state) if ok else 0 for ok, (_, rate) in zip(allowed, events, strict=True)])
        event = int(np.searchsorted(rates, lot * rates[-1], "right"))
        rows.append((*state, wait / rates[-1], event))
        state = targets[event]
    return np.array(rows)
