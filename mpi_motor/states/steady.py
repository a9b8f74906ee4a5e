"""The steady states of many conditions at once, for a fit that needs thousands of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_motor.analysis.propagation import Floats
from mpi_motor.model.chain import Chain
from mpi_motor.states import markov

ENTRIES_AT_ONCE = 2**22  # of rate matrices


def steady_shares(chain: Chain, start: int, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> Floats:
    """Give each state's share of the time, with a row for each condition, as `speeds` and `torques` have.

    The torques are the whole motor's. In `given`, a key that differs between the conditions is an array.
    """
    found, at_once = [], max(ENTRIES_AT_ONCE // chain.size**2, 1)
    per_stator = torques / np.maximum(chain.names["stators"], 1)
    for rows in (slice(first, first + at_once) for first in range(0, len(speeds), at_once)):
        own = {name: v[rows, np.newaxis] if isinstance(v, np.ndarray) else v for name, v in given.items()}
        found.append(markov.steady_states(chain.rate_matrix(own, speeds[rows], per_stator[rows]), start))
    return np.concatenate(found)
