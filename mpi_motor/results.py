"""The public view of a results file. Reading needs neither MPI nor numba."""

import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from mpi_motor import notebook
from mpi_motor.config.turnover import TURNOVER_KEYS
from mpi_motor.config.values import plain_value, suggestion
from mpi_motor.errors import InputError
from mpi_motor.log import Log
from mpi_motor.paths import user_path
from mpi_motor.records import LOGS, TRACE_UNITS
from mpi_motor.selection import Selection
from mpi_motor.store.reader import ResultsFile, read_file
from mpi_motor.sweep.summary import main_columns

if TYPE_CHECKING:
    import pandas as pd

    from mpi_motor.analysis.dwells import Distribution
    from mpi_motor.dwell_counts import DwellCounts
    from mpi_motor.recording.view import Recording
    from mpi_motor.states.view import States, Turnover


class Run:
    """One grid point. Every summary column is an attribute: `run.load`, `run.speed_hz`, `run.t_wait_se`."""

    def __init__(self, source: ResultsFile, index: int) -> None:
        self._source, self._index = source, index

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._source.columns:
            raise AttributeError(f"a run has no {name!r}. {suggestion(name, self._source.columns)}")
        return self._source.columns[name][self._index].item()

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._source.columns]

    @property
    def seed(self) -> int:
        """The seed that makes this run again; in a pooled file, the first."""
        return self._source.run_seeds(self._index)[0]

    def _log(self, name: str) -> Log:
        return Log(self._source, f"dwell/{name}", range(*self._source.dwell_offsets[self._index :][:2]))

    @property
    def waiting(self) -> Log:
        """Waiting times in seconds; empty unless dwell_log was "full"."""
        return self._log("waiting")

    @property
    def moving(self) -> Log:
        """The moving time that followed each wait, in seconds."""
        return self._log("moving")

    @property
    def angle(self) -> Log:
        """The angle that the rotor covered in each move, in radians."""
        return self._log("angle")

    def distribution(self, quantity: Literal["waiting", "moving", "angle"]) -> "Distribution":
        """Give the statistics and fits of one quantity, from the histograms or from a log that is read in pieces."""
        from mpi_motor.analysis.dwell_sources import distribution_of

        if quantity not in LOGS:
            raise InputError(f"there is no log called {quantity!r}. {suggestion(str(quantity), LOGS)}")
        return distribution_of(self._source, self._index, quantity)

    @functools.cached_property
    def _counts(self) -> "DwellCounts":
        from mpi_motor.analysis.dwell_sources import counts_of

        return counts_of(self._source, self._index)

    def correlations(self) -> "pd.DataFrame":
        """Give the `correlation` of each dwell of the kind `first` with the `lag`-th of the kind `second` after it."""
        from mpi_motor.analysis import memory

        return memory.correlations(self._counts)

    def joint(self, first: Literal["waiting", "moving"], second: Literal["moving", "angle"]) -> "pd.DataFrame":
        """Count the pairs into bins of a wait and its move, or of a move's time and its angle."""
        from mpi_motor.analysis import memory

        if (first, second) not in memory.JOINT_LAWS:
            raise InputError('a joint law is of "waiting" and "moving", or of "moving" and "angle".')
        return memory.joint_law(self._counts, first, second)

    def trace(self) -> "pd.DataFrame":
        """Give one replica's `time` (s), `rotor` and `load` angles (rad), and whether it was `waiting`."""
        import pandas as pd

        if not self._source.config.settings.trace_samples:
            raise InputError(f"{self._source.name} has no traces. Run its job with [run] trace_interval.")
        rows = {name: self._source.dataset(f"trace/{name}")[self._index] for name in TRACE_UNITS}
        return pd.DataFrame(rows).astype({"waiting": bool})

    def recording(self) -> "Recording":
        """Give the film of this run's condition, if the config has [recording]."""
        return as_results(self).recording()

    def _repr_html_(self) -> str:
        grid = self._source.config.grid
        return notebook.html_table("Run", main_columns(columns_of(as_results(self)), grid.swept), grid.column_units)

    def __repr__(self) -> str:
        names = self._source.config.grid.swept or ("stators", "load")
        where = ", ".join(f"{name}={getattr(self, name)}" for name in names)
        return f"<Run {where}: {self.speed_hz:.5g} ± {self.speed_hz_se:.2g} Hz, {self.dwells:,} dwells>"


class Results(Sequence[Run]):
    """The runs of a results file in grid order, or a selection of them."""

    def __init__(self, source: ResultsFile, indices: NDArray[np.intp] | None = None) -> None:
        self._source = source
        self._indices = np.arange(source.config.runs) if indices is None else indices

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Run: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: int | slice) -> "Run | Results":
        if isinstance(index, slice):
            return Results(self._source, self._indices[index])
        return Run(self._source, int(self._indices[index]))

    def _column(self, name: str) -> NDArray[Any]:
        return selection_of(self).column(name)

    def select(self, **values: Any) -> "Results":
        """Give the runs with the given values, or with any of a list of values: `select(stators=[1, 8], load=0.1)`."""
        return Results(*selection_of(self).having(values))

    def one(self, **values: Any) -> Run:
        """Give the only run with the given values."""
        chosen = self.select(**values)
        if len(chosen) != 1:
            raise InputError(f"{len(chosen)} runs of {self._source.name} match. Give {', '.join(chosen.axes)} too.")
        return chosen[0]

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The swept keys that vary among these runs, with their values."""
        columns = {name: self._column(name) for name in self._source.config.grid.swept}
        firsts = {name: np.sort(np.unique(column, return_index=True)[1]) for name, column in columns.items()}
        values = {name: columns[name][at].tolist() for name, at in firsts.items()}
        return {name: found for name, found in values.items() if len(found) > 1}

    @property
    def config(self) -> str:
        """The resolved config as TOML, which makes the file again."""
        return self._source.config_text

    def table(self) -> "pd.DataFrame":
        """Give the summary: a row for each run."""
        import pandas as pd

        return pd.DataFrame(columns_of(self), index=self._indices)

    def curves(self) -> "pd.DataFrame":
        """Give a row for each torque–speed curve: stall torque, ω_max, knee, Σ, concavity, Δ and dwell crossover."""
        from mpi_motor.analysis.curves import curve_table

        own = without_stages(self)
        return curve_table(own.table(), list(own.axes), self._source.name)

    def correlations(self) -> "pd.DataFrame":
        """Give every run's correlations between dwells, after its swept keys."""
        from mpi_motor.analysis.dwell_table import correlation_table

        return correlation_table(labelled_runs(self))

    def hazard(self) -> "pd.DataFrame":
        """Give every run's hazard and survival of waits and of moves, after its swept keys."""
        from mpi_motor.analysis.dwell_table import hazard_table

        return hazard_table(labelled_runs(self))

    def turnover(self, **changes: Any) -> "Turnover":
        """Give the steady states and the protocol of a config with [turnover], for the conditions among these runs.

        `changes` replace rates, or parameters that only they use, with no new simulation. A list makes an axis.
        """
        from mpi_motor.result_conditions import turnover_of

        return turnover_of(selection_of(self), self._as_overrides(changes))

    def states(self, **changes: Any) -> "States":
        """Give the steady states and the protocol of a config with [states] or [turnover], as `turnover` does."""
        from mpi_motor.result_conditions import states_of

        return states_of(selection_of(self), self._as_overrides(changes))

    def _as_overrides(self, changes: Mapping[str, Any]) -> list[str]:
        lines, tables = [], self._source.config.chain.tables
        for name, value in ((name, plain_value(value)) for name, value in changes.items()):
            title = "sweep" if isinstance(value, list | tuple) else "parameters"
            title = "events" if name in tables.get("events", ()) else title
            title = "turnover" if name in TURNOVER_KEYS and "turnover" in tables else title
            lines.append(f"{title}.{name}={list(value) if title == 'sweep' else value}")
        return lines

    def recording(self, **values: Any) -> "Recording":
        """Give the film of the only condition among these runs that has the given values, if the config has
        [recording].
        """
        from mpi_motor.result_conditions import recordings_of, telling_apart

        found = recordings_of(selection_of(self), values)
        if len(found) > 1:
            raise InputError(f"{len(found)} recordings of {self._source.name} match. Give {telling_apart(found)} too.")
        return found[0]

    def to_xarray(self) -> Any:
        """Give the summary as an `xarray.Dataset`, with a dimension for each axis, and `units` attributes."""
        return notebook.dataset(self._source.config, self._indices, columns_of(self))

    def _repr_html_(self) -> str:
        shown = main_columns(columns_of(self), list(self.axes))
        return notebook.html_table(repr(self)[1:-1], shown, self._source.config.grid.column_units)

    def close(self) -> None:
        self._source.close()

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        axes = " × ".join(f"{len(values)} {name}" for name, values in self.axes.items())
        return f"<Results of {self._source.name}: {axes or f'{len(self)} run'}>"


def source_of(results: Results) -> ResultsFile:
    """Give the file behind some results. This is no method, since that would be public."""
    return results._source


def selection_of(results: Results) -> Selection:
    """Give the file and the runs' numbers in it."""
    return Selection(results._source, results._indices)


def without_stages(results: Results) -> Results:
    """Leave out the runs that only a protocol's stages need, unless there are no others."""
    own = ~results._source.config.conditions.is_only_for_a_stage(results._indices)
    return Results(results._source, results._indices[own]) if own.any() else results


def labelled_runs(results: Results) -> Iterator[tuple[dict[str, Any], Run]]:
    axes = list(results.axes)
    return (({axis: getattr(run, axis) for axis in axes}, run) for run in results)


def as_results(run: Run) -> Results:
    return Results(run._source, np.array([run._index]))


def columns_of(results: Results) -> dict[str, NDArray[Any]]:
    """Give the summary, without the time that it takes to import pandas."""
    return {name: results._column(name) for name in results._source.columns}


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results file. Logs are read only when they are asked for."""
    return Results(read_file(user_path(path)))
