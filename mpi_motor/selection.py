"""Finds the runs or rows that have the values which a user names, to the digits that the tables print."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.values import plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.store.reader import ResultsFile


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def rows_with(column: NDArray[Any], wanted: Any, lacking: str) -> NDArray[np.bool_]:
    """Mark the rows with any of the `wanted` values. `lacking` begins the message for a value that no row has."""
    found = np.zeros(len(column), bool)
    for value in np.atleast_1d(wanted).tolist():
        if column.dtype.kind == "U":
            matches = column == plain_name(value)
        else:
            number = _as_number(value)
            matches = np.isnan(column) if str(value).lower() in ("nan", "none") else column == number
            if not matches.any():  # as loose as the five digits that most tables print
                matches = np.isclose(column, number, rtol=1e-4, atol=0)
            if not matches.any():  # or the three of the summary
                matches = np.array([float(f"{own:.3g}") == number for own in column.tolist()], bool)
                matches &= len(np.unique(column[matches])) == 1
        if not matches.any():
            present = [f"{value:.5g}" if isinstance(value, float) else str(value) for value in np.unique(column)]
            listed = ", ".join(present[:30]) + (", …" if len(present) > 30 else "")
            raise InputError(f"{lacking} = {value}. Choose from {listed}.")
        found |= matches
    return found


class Selection(NamedTuple):
    """Some runs of a results file, by their numbers in it."""

    source: ResultsFile
    indices: NDArray[np.intp]

    def column(self, name: str) -> NDArray[Any]:
        if name not in self.source.columns:
            raise InputError(f"{self.source.name} has no column {name!r}. {suggestion(name, self.source.columns)}")
        return self.source.columns[name][self.indices]

    def having(self, values: Mapping[str, Any]) -> "Selection":
        """Keep the runs that have these values, or any of a list of values."""
        chosen = self
        for name, wanted in values.items():
            matches = rows_with(chosen.column(name), wanted, f"{self.source.name} has no run with {name}")
            chosen = Selection(self.source, chosen.indices[matches])
        return chosen
