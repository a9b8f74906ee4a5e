"""The public view of a file's turnover."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import Condition
from mpi_motor.config.schema import Config
from mpi_motor.config.values import checked
from mpi_motor.errors import InputError
from mpi_motor.model.keys import Key
from mpi_motor.states import markov, protocol
from mpi_motor.states.kinetics import NOTES, Kinetics
from mpi_motor.sweep.summary import Columns
from mpi_motor.tables import labelled

UNITS = {"relaxation_time": "s", "time": "s", "stay_mean": "s"}

_Part = Mapping[str, Any]
"""Some rows of a table, as columns. A single value fills its column."""


def _count(name: str, value: object, low: int, high: float) -> int:
    return int(checked(Key(name, "", None, "", low, high, whole=True), value, "turnover:"))


def _stay(kinetics: Kinetics, n: int) -> tuple[Floats, Floats]:
    return markov.stay(kinetics.rates, kinetics.shares, np.flatnonzero(kinetics.stators == n))


class Turnover:
    """A motor whose number of stators changes. Get one from `Results.turnover`.

    Each method gives a DataFrame, whose first columns are the swept keys that make the conditions.
    """

    def __init__(
        self,
        config: Config,
        columns: Columns,
        conditions: Sequence[Condition],
        drawn_from: Callable[[int], Floats | None] = lambda condition: None,
    ) -> None:
        self._config, self._columns, self._conditions, self._drawn_from = config, columns, conditions, drawn_from
        self._counts = range(int(config.chain.names["stators"].max()) + 1)

    def _table(self, parts_of: Callable[[Kinetics], Iterable[_Part]], *, as_filmed: bool = False) -> pd.DataFrame:
        parts = []
        for condition in self._conditions:
            with condition.blamed(self._config.source):
                drawn_from = self._drawn_from(condition.number) if as_filmed else None
                for part in parts_of(Kinetics(condition, self._columns, drawn_from)):
                    named = labelled(condition.labels, part)
                    parts.append(
                        dict(zip(named, np.broadcast_arrays(*map(np.atleast_1d, named.values())), strict=True))
                    )
        return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def table(self) -> pd.DataFrame:
        """Give a row for each condition's steady state, with errors carried from the runs, and a note."""

        def row(kinetics: Kinetics) -> Iterator[_Part]:
            values, errors = kinetics.steady
            numbers: dict[str, Any] = {}
            for name in (name for name in values if name != "chances"):
                numbers |= {name: values[name], f"{name}_se": errors[name]}
            yield numbers | {"note": kinetics.note}

        return self._table(row)

    def distribution(self) -> pd.DataFrame:
        """Give a row for each n: its `share` of the time, and the mean and normalised variance of a stay there."""

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            values, errors = kinetics.steady
            means, variances = zip(*(markov.stay_moments(*_stay(kinetics, n)) for n in self._counts), strict=True)
            shares = {"stators": self._counts, "share": values["chances"], "share_se": errors["chances"]}
            yield shares | {"stay_mean": means, "stay_normalised_variance": variances}

        return self._table(rows)

    def stays(self, times: Iterable[float]) -> pd.DataFrame:
        """For each n and each of `times` in seconds, give the `survival` and the `density` of a stay at that n."""
        at = np.atleast_1d(np.asarray(times, float))
        if not (np.isfinite(at) & (at >= 0)).all():
            raise InputError("turnover: times must be numbers of seconds, from 0.")

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            for n in self._counts:
                entering, within = _stay(kinetics, n)
                left = entering @ linalg.expm(within * at[:, np.newaxis, np.newaxis])
                yield {"stators": n, "time": at, "survival": left.sum(axis=1), "density": -left @ within.sum(axis=1)}

        return self._table(rows)

    def _check_protocol(self) -> None:
        source = self._config.source
        if not self._config.protocol.stages:
            raise InputError(f"{source} has no protocol. Add [protocol] stages to its config, and run that.")
        for condition in self._conditions:  # these tables have no column for a note
            with condition.blamed(source):
                if Kinetics(condition, self._columns).has_rough_runs:
                    warnings.warn(f"{source}: rough-runs: {NOTES['rough-runs']}", RoughRuns, stacklevel=3)
                    return

    def protocol(self, points: int = 101) -> pd.DataFrame:
        """Give the means against `time`, and the chance `p0`, `p1`… of each n, at so many `points` in each stage."""
        self._check_protocol()
        count = _count("points", points, 2, 100_000)
        return self._table(lambda kinetics: protocol.course(kinetics, count))

    def paths(self, motors: int = 10, seed: int | None = None) -> pd.DataFrame:
        """Give the events of single motors, each with the state that it leads to.

        The default seed is the config's. The paths are then those of the file's recording, if it has one.
        """
        self._check_protocol()
        count = _count("motors", motors, 1, 1e6)
        own_seed = self._config.seed if seed is None else _count("seed", seed, 0, 2**63 - 1)

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            steps = protocol.paths(kinetics, protocol.timed_stages(kinetics), count, own_seed)
            columns = dict(zip(protocol.Step._fields, map(np.array, zip(*steps, strict=True)), strict=True))
            state = columns.pop("state")
            speed, torque = kinetics.speeds_and_torques[columns["stage"], :, state].T
            counts = {name: kinetics.chain.names[name][state] for name in ("stators", "tight")}
            yield columns | counts | {"speed_hz": speed, "torque": torque}

        return self._table(rows, as_filmed=own_seed == self._config.seed)

    def __repr__(self) -> str:
        return f"<Turnover of {self._config.source}: sites = {self._counts[-1]}, conditions = {len(self._conditions)}>"


class RoughRuns(UserWarning):
    """A table without a column of notes rests on a doubtful run."""


def label_columns(turnover: Turnover, table: pd.DataFrame) -> list[str]:
    """Name the columns that tell the conditions apart, in one of the tables. A method would be public."""
    return list(table.columns[: len(turnover._config.sweep.swept)])
