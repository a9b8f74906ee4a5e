"""The finished sweeps, as tables."""

import functools
from pathlib import Path
from typing import Any

import pandas as pd

from mpi_motor.analysis.dwells import Distribution
from mpi_motor.paper.sweeps import data_path
from mpi_motor.results import Results, open_results

DEFAULT_DRAG, PRINTED_DRAG = 0.02, 0.002
S2_LOADS = {"b": 14, "c": 1, "d": 0.1}


def rows(table: pd.DataFrame, **values: Any) -> pd.DataFrame:
    return table[(table[list(values)] == pd.Series(values)).all(axis=1)] if values else table


class PaperData:
    def __init__(self, folder: Path) -> None:
        self._open = functools.cache(lambda name: open_results(data_path(folder, name)))
        self._curves = functools.cache(lambda name: self.results(name).curves())
        self.distribution = functools.cache(self._distribution)

    def results(self, name: str) -> Results:
        return self._open(name)

    def runs(self, name: str, **values: Any) -> pd.DataFrame:
        return rows(self.results(name).table(), **values)

    def curves(self, name: str, **values: Any) -> pd.DataFrame:
        return rows(self._curves(name), **values)

    def _distribution(self, rotor_drag: float, load: float, quantity: Any) -> Distribution:
        return self.results("dwell-logs").one(rotor_drag=rotor_drag, load=load).distribution(quantity)
