"""The public view of a fit."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mpi_motor.config.load import as_tables
from mpi_motor.errors import InputError, in_python_terms
from mpi_motor.fitting import best, report
from mpi_motor.fitting.blocks import mechanical_names
from mpi_motor.fitting.folder import TABLES, Contents, prepare_folder
from mpi_motor.fitting.model import Model
from mpi_motor.fitting.problem import Problem
from mpi_motor.fitting.search import Search
from mpi_motor.fitting.serving import Simulate
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.model.resolution import TABLES as STATOR
from mpi_motor.paths import user_path
from mpi_motor.wording import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _for_simulate(keys: dict[str, Any]) -> dict[str, Any]:
    used = mechanical_names(keys, set(keys))
    tables = as_tables({name: value for name, value in keys.items() if name in {*MOTOR_KEYS, *used, STATOR}})
    return tables.pop("motor") | {title: table for title, table in tables.items() if table}  # type: ignore[no-any-return]


class Fit:
    """What `mpi_motor.fit` found."""

    parameters: pd.DataFrame
    """A row for each: `value`, `se`, and the `low` and `high` ends of its 95 % interval."""
    correlations: pd.DataFrame
    residuals: pd.DataFrame
    goodness: dict[str, float]
    warnings: list[str]
    motors: dict[str, dict[str, Any]]
    """The best motor of each group and condition, as keys for `simulate`, without a load."""
    config: str
    """The best fit's curves, as TOML."""

    def __init__(self, problem: Problem, simulate: Simulate, verbose: bool, worded: Callable[[str], str] = str) -> None:
        model = Model(problem)
        search = Search(
            model,
            lambda motors, noise: simulate(motors, noise, problem.seed, model.is_driven),
            say if verbose else lambda line: None,
        )
        found = search.run()
        self.parameters, self.correlations = report.parameter_tables(found)
        self.residuals, self.goodness = report.residual_table(found), report.goodness(found)
        self.warnings = list(map(worded, report.warnings(found, self.parameters, self.correlations, self.residuals)))
        blocks = model.blocks_as_written
        point, kinds = found.point[:-1], zip(best.kind_names(model, blocks), blocks, strict=True)
        self.motors = {name: _for_simulate(best.motor_keys(model, block, point)) for name, block in kinds}
        fitted = "".join(f"# {label!r}: {value:.5g}\n" for label, value in self.values.items())
        self.config = f"# The best fit, with:\n{fitted}\n"
        try:
            self.config += best.best_config(model, point).to_toml()
        except InputError as error:  # as when a formula fails beyond the data. The fit itself stands
            self.warnings.append(f"best_fit.toml lists only the values, since no config gives its curves: {error}")
        self._description = problem.description
        self._words = worded(report.in_words(found, self.parameters, self.goodness))
        self._sources = [Path(data.source) for data in problem.data]
        self._curves = best.curves(search)  # last, since what the emulators learn for it would move the rest a little

    @property
    def values(self) -> dict[str, float]:
        """By name. That of a group is written as k_plus[WT]."""
        return dict(self.parameters["value"].items())

    @property
    def motor(self) -> dict[str, Any]:
        """The only one of `motors`, or what they share if they differ only in their stators."""
        kinds = [{name: value for name, value in own.items() if name != "stators"} for own in self.motors.values()]
        if any(own != kinds[0] for own in kinds):
            raise InputError(
                f"this fit has several motors. Choose one from its motors: {', '.join(map(repr, self.motors))}."
            )
        return dict(*self.motors.values()) if len(kinds) == 1 else kinds[0]

    def _contents(self) -> Contents:
        tables = self.parameters.reset_index(), self.correlations.reset_index(), pd.DataFrame([self.goodness])
        texts = {"best_fit.toml": self.config, "report.txt": f"{self._description}\n\n{self}\n"}
        return Contents(dict(zip(TABLES, (*tables, self.residuals), strict=True)), texts, self._curves)

    def figure(self) -> "Figure":
        """Draw the data over the best fit's curves."""
        return self._contents().sheet().figure

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write what `mpi-motor fit` does."""
        path = user_path(folder, "folder")
        with in_python_terms():
            prepare_folder(path, overwrite, self._sources)
        self._contents().write(path)

    def __repr__(self) -> str:
        return "\n".join([self._words, *(f"Warning: {line}" for line in self.warnings)])
