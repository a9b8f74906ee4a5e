"""The steady states of many conditions at once, for a fit that needs thousands of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_motor.model import graph
from mpi_motor.model.chain import Chain
from mpi_motor.model.stator import Floats
from mpi_motor.states import markov, small

ENTRIES_AT_ONCE = 2**22  # of rate matrices


def for_rows(given: Mapping[str, Any], rows: slice = slice(None)) -> dict[str, Any]:
    """Turn each key that is an array over conditions so that it can meet an array over states."""
    return {name: value[rows, np.newaxis] if isinstance(value, np.ndarray) else value for name, value in given.items()}


def _shares(chain: Chain, start: int, rates: Floats) -> Floats:
    shares = np.full((len(rates), chain.size), np.nan)
    if chain.size <= small.MOST_STATES:
        matrices, (sources, targets, events) = np.zeros((len(rates), chain.size, chain.size)), chain.transitions
        for own in (events == event for event in range(len(chain.events))):
            matrices[:, sources[own], targets[own]] += rates[:, own]
        with np.errstate(all="ignore"):
            shares = small.stationary(matrices)
    for at in np.flatnonzero(~np.isfinite(shares).all(axis=1)):
        shares[at] = markov.Solution(graph.rate_matrix(chain.size, chain.transitions, rates[at]), start).shares
    return shares


def steady_states(
    chain: Chain, start: int, given: Mapping[str, Any], speeds: Floats, torques: Floats
) -> tuple[Floats, Floats]:
    """Give each state's share of the time and each transition's rate, with a row for each condition.

    `speeds` and `torques` have such rows too; the torques are one stator's. In `given`, a key that differs between the
    conditions is an array.
    """
    rates = chain.all_rates(for_rows(given), speeds, torques)
    at_once = max(ENTRIES_AT_ONCE // chain.size**2, 1)
    return np.concatenate(
        [_shares(chain, start, rates[at : at + at_once]) for at in range(0, len(rates), at_once)]
    ), rates
