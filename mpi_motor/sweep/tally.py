"""Sums and sums of products over replicas: enough for every estimate of a run and its standard error.

Tallies add. The functions here take one tally, or an array with a tally in each row.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.records import CONTROLS, REPLICA_UNITS

Tally = NDArray[np.float64]

_FIELDS = ("replicas", *REPLICA_UNITS)
_VARY_TOGETHER = (  # the totals that meet in one estimate
    ("duration", "revolutions", "early_duration", "early_revolutions"),
    ("duration", "waiting", "dwells", "unfinished"),
    ("duration", "revolutions", "forward_jumps", "back_jumps", *CONTROLS),
    ("duration", "waiting", "dwells", *CONTROLS),
    ("duration", "moving", "dwells", *CONTROLS),
    ("angle", "dwells"),
    ("laps", "lap_sum", "lap_squares"),
)
_PAIRS = sorted(
    {("replicas", name) for name in _FIELDS}
    | {(a, b) for group in _VARY_TOGETHER for a in group for b in group if a <= b}
)
_SLOT = {ordered: slot for slot, pair in enumerate(_PAIRS) for ordered in (pair, pair[::-1])}
_ROWS, _COLUMNS = np.array([[_FIELDS.index(name) for name in pair] for pair in _PAIRS]).T
TALLY_SIZE = len(_PAIRS)
TALLY_NAMES = [f"{first} * {second}" for first, second in _PAIRS]
"""What each entry sums over the replicas. The total `replicas` is 1 for each."""


def tally_of(replicas: NDArray[np.void]) -> Tally:
    values = np.ones((len(replicas), len(_FIELDS)))
    values[:, 1:] = replicas.view(np.float64).reshape(len(replicas), len(REPLICA_UNITS))
    # Not a matrix product: BLAS does not promise the same rounding from call to call.
    return np.asarray((values[:, _ROWS] * values[:, _COLUMNS]).sum(axis=0))


def product(tally: Tally, first: str, second: str) -> Any:
    return tally.T[_SLOT[first, second]]


@functools.cache
def _slots(rows: tuple[str, ...], columns: tuple[str, ...]) -> NDArray[np.intp]:
    return np.array([[_SLOT[row, column] for column in columns] for row in rows])


def products(tallies: Tally, rows: Sequence[str], columns: Sequence[str]) -> Any:
    """Give a matrix of sums of products for each tally."""
    return tallies[..., _slots(tuple(rows), tuple(columns))]


def total(tally: Tally, name: str) -> Any:
    return product(tally, "replicas", name)


def standard_error(tally: Tally, slopes: Mapping[str, Any]) -> Any:
    """Give the error of a function of the totals that is unchanged if they all double, given its slope along each."""
    variance = sum(slopes[a] * slopes[b] * product(tally, a, b) for a in slopes for b in slopes)
    replicas = total(tally, "replicas")
    return np.sqrt(np.maximum(variance, 0.0) * replicas / (replicas - 1))


def ratio(tally: Tally, above: str, below: str) -> tuple[Any, Any]:
    """Give the ratio of two totals and its standard error; NaN if the lower one is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = 1 / total(tally, below)
        value = total(tally, above) * inverse
        return value, standard_error(tally, {above: inverse, below: -value * inverse})
