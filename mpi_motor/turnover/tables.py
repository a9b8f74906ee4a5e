"""The public view of a file's turnover."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from mpi_motor.config.conditions import conditions, runs_of, swept_values
from mpi_motor.config.load import blaming
from mpi_motor.config.schema import Config
from mpi_motor.config.values import checked
from mpi_motor.errors import InputError
from mpi_motor.model.keys import Key
from mpi_motor.sweep.summary import Columns
from mpi_motor.turnover import chain, protocol
from mpi_motor.turnover.condition import Condition

UNITS = {"relaxation_time": "s", "time": "s", "stay_mean": "s"}


def _count(name: str, value: object, low: int, high: float) -> int:
    return int(checked(Key(name, "", None, "", low, high, whole=True), value, "turnover:"))


class Turnover:
    """A motor whose number of stators changes. Get one from `Results.turnover`.

    Each method gives a DataFrame, whose first columns are the swept keys that make the conditions.
    """

    def __init__(self, config: Config, columns: Columns, runs: NDArray[np.intp]) -> None:
        if not config.turnover:
            raise InputError(f"{config.source} has no turnover. Add a [turnover] table to its config, and run that.")
        self._config, self._law, chosen = config, config.turnover, set(runs.tolist())
        points = (point for point in conditions(config) if not chosen.isdisjoint(runs_of(config, point)))
        self._conditions = [Condition(config, columns, point) for point in points]
        if not self._conditions:
            raise InputError(f"the chosen runs of {config.source} are only a protocol's stages. Choose a condition's.")
        self._keys = list(swept_values(config, self._conditions[0].point))

    def _table(self, parts: Callable[[Condition], Iterable[pd.DataFrame]]) -> pd.DataFrame:
        frames = []
        for condition in self._conditions:
            where = swept_values(self._config, condition.point)
            at = "".join(f" at {name} = {value}" for name, value in where.items())
            with blaming(f"{self._config.source}{at}"):
                frames += [part.assign(**where)[[*where, *part.columns]] for part in parts(condition)]
        return pd.concat(frames, ignore_index=True)

    def table(self) -> pd.DataFrame:
        """A row for each condition's steady state, with errors carried from the runs, and a note."""

        def row(condition: Condition) -> list[pd.DataFrame]:
            values, errors = condition.steady
            names = [name for name in values if name != "chances"]
            numbers = {name + part: [own[name]] for name in names for part, own in (("", values), ("_se", errors))}
            return [pd.DataFrame(numbers | {"note": [condition.note]})]

        return self._table(row)

    def distribution(self) -> pd.DataFrame:
        """A row for each n: its `share` of the steady state, and the mean and normalised variance of a stay there."""

        def rows(condition: Condition) -> list[pd.DataFrame]:
            values, errors = condition.steady
            stays = [chain.stay_moments(*self._stay(condition, n)) for n in range(self._law.sites + 1)]
            table = {"stators": range(len(stays)), "share": values["chances"], "share_se": errors["chances"]}
            means, variances = zip(*stays, strict=True)
            return [pd.DataFrame(table | {"stay_mean": means, "stay_normalised_variance": variances})]

        return self._table(rows)

    @staticmethod
    def _stay(condition: Condition, n: int) -> Any:
        return chain.stay(condition.rates, condition.shares, np.flatnonzero(condition.counts == n))

    def stays(self, times: Iterable[float]) -> pd.DataFrame:
        """For each n and each of `times` in seconds, the `survival` and the `density` of the time spent at that n."""
        at = np.atleast_1d(np.asarray(times, float))
        if not (np.isfinite(at) & (at >= 0)).all():
            raise InputError("turnover: times must be numbers of seconds, from 0.")

        def rows(condition: Condition) -> Iterable[pd.DataFrame]:
            for n in range(self._law.sites + 1):
                entering, within = self._stay(condition, n)
                left = entering @ linalg.expm(within * at[:, np.newaxis, np.newaxis])
                yield pd.DataFrame(
                    {"stators": n, "time": at, "survival": left.sum(axis=1), "density": -left @ within.sum(axis=1)}
                )

        return self._table(rows)

    def _needs_protocol(self) -> None:
        if not self._law.stages:
            raise InputError(
                f"{self._config.source} has no protocol. Add [protocol] stages to its config, and run that."
            )

    def protocol(self, points: int = 101) -> pd.DataFrame:
        """The means against `time`, and the chance `p0`, `p1`… of each n, at so many `points` in each stage."""
        self._needs_protocol()
        count = _count("points", points, 2, 100_000)
        return self._table(lambda condition: map(pd.DataFrame, protocol.course(condition, count)))

    def paths(self, motors: int = 10, seed: int | None = None) -> pd.DataFrame:
        """The events of single motors, each with the state that it leads to. The default seed is the config's."""
        self._needs_protocol()
        count = _count("motors", motors, 1, 1e6)
        own_seed = self._config.seed if seed is None else _count("seed", seed, 0, 2**63 - 1)
        return self._table(lambda own: [pd.DataFrame(protocol.paths(own, self._law.stages, count, own_seed))])

    def __repr__(self) -> str:
        return f"<Turnover of {self._config.source}: sites = {self._law.sites}, conditions = {len(self._conditions)}>"


def check_rates_of_runs(config: Config, columns: Columns) -> None:
    """With the speeds and torques that are now known."""
    turnover = Turnover(config, columns, np.arange(config.runs))

    def rates(condition: Condition) -> list[pd.DataFrame]:
        stages = map(condition.at_stage, condition.law.stages)
        return [pd.DataFrame({"highest": [own.rates.max() for own in (condition, *stages)]})]

    turnover._table(rates)


def condition_keys(turnover: Turnover) -> list[str]:
    return turnover._keys
