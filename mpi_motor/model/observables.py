"""What can be measured of a chain's steady state, beside its speed: the states' means, the events' rates, and stays."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpi_motor.model.chain import Chain
from mpi_motor.model.stator import Floats

_Measure = Callable[[Floats, Floats], Any]
"""Takes the states' shares, and the flow along each transition. Either may have a row for each of many conditions."""
_MOST_LEVELS = 64


def mean_and_deviation(shares: Floats, values: Any) -> tuple[Any, Any]:
    if values.min() == values.max():  # so that rounding makes up no deviation
        return np.full(shares.shape[:-1], float(values[0])), np.zeros(shares.shape[:-1])
    mean = (shares * values).sum(axis=-1)
    return mean, np.sqrt((shares * (values - np.expand_dims(mean, -1)) ** 2).sum(axis=-1))


def _of_state(chain: Chain, name: str) -> Iterator[tuple[str, str, _Measure]]:
    values, (sources, targets, _) = chain.names[name], chain.transitions
    changes = values[sources] != values[targets]
    yield f"{name}_mean", "", lambda shares, flows: shares @ values
    yield f"{name}_sd", "", lambda shares, flows: mean_and_deviation(shares, values)[1]
    yield f"{name}_changes_hz", "1/s", lambda shares, flows: flows @ changes
    for level in range(values.max() + 1 if values.max() < _MOST_LEVELS else 0):

        def leaving(shares: Floats, flows: Floats, level: int = level) -> Any:
            return flows @ (changes & (values[sources] == level)) / (shares @ (values == level))

        def stay(shares: Floats, flows: Floats, level: int = level) -> Any:
            return 1 / leaving(shares, flows, level)

        yield f"{name}_leaving_{level}", "1/s", leaving
        yield f"{name}_stay_{level}", "s", stay


def observables(chain: Chain) -> dict[str, tuple[str, _Measure]]:
    """Give each observable's unit, and how it is worked out."""
    found = {name: (unit, measure) for state in chain.tops for name, unit, measure in _of_state(chain, state)}
    for at, event in enumerate(chain.events):

        def frequency(shares: Floats, flows: Floats, at: int = at) -> Any:
            return flows @ (chain.transitions.events == at)

        found[f"{event}_hz"] = "1/s", frequency
    if chain.changes_stators:
        found["stators_spread"] = "", lambda shares, flows: mean_and_deviation(shares, chain.names["stators"])[1]
    return found
