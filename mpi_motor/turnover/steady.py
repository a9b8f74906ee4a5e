"""The steady states of many conditions at once, for a fit that needs thousands of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.analysis.propagation import Floats
from mpi_motor.model.formulas import Formula
from mpi_motor.model.resolution import parameter_key, worked_out
from mpi_motor.model.turnover import EVENTS, RATE_KEYS, STATE_NAMES, Turnover
from mpi_motor.turnover import chain


def _rates(
    law: Turnover, given: Mapping[str, Any], varying: Mapping[str, NDArray[Any]], speeds: Floats, torques: Floats
) -> Floats:
    """From each state to each, for each condition."""
    states = law.states
    loose, tight = np.transpose(states)
    n = loose + tight
    known: dict[str, Any] = {name.lower(): values[:, np.newaxis] for name, values in varying.items()}
    known |= dict(
        zip(STATE_NAMES, (n, law.sites, loose, tight, speeds[:, n], torques[:, n] / np.maximum(n, 1)), strict=True)
    )
    known |= {"stators": n}
    formulas = {name.lower(): value for name, value in given.items() if isinstance(value, Formula)}

    def named(name: str) -> Any:
        if name not in known:
            own = formulas.get(name)
            known[name] = own.values(named) if own else worked_out(parameter_key(name), Formula(name), first, "")
        return known[name]

    first = {**given, **{name: values[0].item() for name, values in varying.items()}}
    rates, index = np.zeros((len(speeds), len(states), len(states))), {state: at for at, state in enumerate(states)}
    for name, rate in law.rates.items():
        values = np.broadcast_to(rate.values(named) if isinstance(rate, Formula) else rate, rates.shape[:2])
        targets = [index.get((own[0] + EVENTS[name][0], own[1] + EVENTS[name][1]), -1) for own in states]
        sources = np.flatnonzero(np.array(targets) >= 0)
        rates[:, sources, np.array(targets)[sources]] = values[:, sources]
        if (bad := np.argwhere(~((values[:, sources] >= 0) & (values[:, sources] <= RATE_KEYS[name].high)))).size:
            row, at = bad[0, 0], sources[bad[0, 1]]  # worked out once more, for the message
            own = {**given, **{key: column[row].item() for key, column in varying.items()}}
            law.rate(name, states[at], own, speeds[row, n[at]], torques[row, n[at]] / max(n[at], 1))
    return rates


def steady_chances(
    law: Turnover, given: Mapping[str, Any], varying: Mapping[str, NDArray[Any]], speeds: Floats, torques: Floats
) -> Floats:
    """Of n = 0 to `sites`, with a row for each condition, as `speeds` and the whole motor's `torques` have.

    `varying` are the keys and parameters in which the conditions differ.
    """
    counts, found = np.sum(law.states, axis=1), []
    at_once = max(2**22 // len(counts) ** 2, 1)
    for rows in (slice(start, start + at_once) for start in range(0, len(speeds), at_once)):
        rates = _rates(law, given, {name: own[rows] for name, own in varying.items()}, speeds[rows], torques[rows])
        found.append(chain.steady_states(rates, law.states.index((law.start or 0, 0))))
    return np.asarray(np.concatenate(found) @ (counts[:, np.newaxis] == np.arange(law.sites + 1)))
