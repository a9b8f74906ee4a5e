"""The public view of a file's slow states, and of its turnover."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import Condition
from mpi_motor.config.schema import Config
from mpi_motor.config.values import checked
from mpi_motor.errors import InputError
from mpi_motor.model.chain import Indices
from mpi_motor.model.keys import Key
from mpi_motor.states import markov, protocol
from mpi_motor.states.kinetics import NOTES, Kinetics, Steady
from mpi_motor.sweep.summary import Columns
from mpi_motor.tables import labelled

UNITS = {"relaxation_time": "s", "time": "s", "stay_mean": "s", "passage_mean": "s"}
MOST_ENTRIES = 5 * 10**7  # of a protocol's chances

_Part = Mapping[str, Any]
"""Some rows of a table, as columns. A single value fills its column."""


def _levels(kinetics: Kinetics, name: str) -> dict[int, Indices]:
    """Give the states that have each value of a name, within the condition's tops."""
    values = np.where(kinetics.chain.in_range(kinetics.condition.given), kinetics.values_of(name), -1)
    order = np.argsort(values, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return {int(values[states[0]]): states for states in groups if values[states[0]] >= 0}


class States:
    """A motor with slow states. Get one from `Results.states`.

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

    def _count(self, name: str, value: object, low: int, high: float) -> int:
        return int(checked(Key(name, "", None, "", low, high, whole=True), value, f"{self._config.chain.title}:"))

    def _name(self, of: str | None) -> str:
        chain = self._config.chain
        names = [*chain.tops, *(chain.counters[1:3] if "tight" in chain.counters else ()), "stators"]
        spelt = {"n": "stators"} | {name.lower(): name for name in names}
        if of is None and len(own := names[: len(chain.tops) + chain.changes_stators]) == 1:
            return own[0] if chain.tops else "stators"
        if str(of).strip().lower() not in spelt:
            said = "say which state is meant" if of is None else f"there is no state called {of!r}"
            raise InputError(f"{self._config.source}: {said}. Choose one of {', '.join(names)}, with --of or of=.")
        return spelt[str(of).strip().lower()]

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
        """Give a row for each condition's steady state, with errors carried from the runs, and a note.

        It has each state's mean and deviation, how often each event happens, and the means of the motor.
        """
        chain = self._config.chain

        def row(kinetics: Kinetics) -> Iterator[_Part]:
            def measure(steady: Steady) -> dict[str, Any]:
                means, flows = (
                    kinetics.means(steady.shares, steady.mechanics),
                    steady.shares[chain.transitions.sources] * steady.rates,
                )
                of_states = {name: means.pop(name) for name in list(means)[: 2 * len(chain.tops)]}
                frequencies = np.bincount(chain.transitions.events, flows, len(chain.events))
                of_events = {f"{event}_hz": own for event, own in zip(chain.events, frequencies, strict=True)}
                return of_states | of_events | means | {"relaxation_time": kinetics.relaxation_time(steady)}

            yield kinetics.with_errors(measure) | {"note": kinetics.note}

        return self._table(row)

    def distribution(self, of: str | None = None) -> pd.DataFrame:
        """Give a row for each value of a state: its `share` of the time, and a stay's mean and variance."""
        name = self._name(of)

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            levels = _levels(kinetics, name)

            def measure(steady: Steady) -> dict[str, Any]:
                stays = np.array(
                    [markov.stay_in(steady.matrix, steady.shares, own).moments() for own in levels.values()]
                )
                shares = np.array([steady.shares[own].sum() for own in levels.values()])
                return {"share": shares, "stay_mean": stays[:, 0], "stay_normalised_variance": stays[:, 1]}

            yield {name: list(levels)} | kinetics.with_errors(measure, of_rates_alone=True)

        return self._table(rows)

    def passages(self, of: str | None = None, between: Sequence[int] | None = None) -> pd.DataFrame:
        """Give the times of complete passages between two values of a state, and back. By default those are its ends.

        A passage runs from first reaching one value to first reaching the other, as a lab counts a whole switch.
        """
        name = self._name(of)
        if between is not None and (np.shape(between) != (2,) or between[0] == between[1]):
            raise InputError(f"a passage is between two different values of {name}, as in 0,1.")

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            levels = _levels(kinetics, name)
            ends = (
                [min(levels), max(levels)] if between is None else [self._count(name, end, 0, 1e6) for end in between]
            )
            if not {*ends} <= {*levels} or len(levels) == 1:
                raise InputError(f"{name} goes from {min(levels)} to {max(levels)}. Choose two values in that range.")

            def measure(steady: Steady) -> dict[str, Any]:
                stays = (
                    markov.passage(steady.matrix, steady.shares, levels[a], levels[b]) for a, b in (ends, ends[::-1])
                )
                means, variances = np.array([own.moments() if own else (math.nan, math.nan) for own in stays]).T
                return {"passage_mean": means, "passage_normalised_variance": variances}

            yield {"start": ends, "end": ends[::-1]} | kinetics.with_errors(measure, of_rates_alone=True)

        return self._table(rows)

    def stays(self, times: Iterable[float], of: str | None = None) -> pd.DataFrame:
        """For each value of a state and each of `times` in seconds, give the `survival` and the `density` of a stay."""
        at, name = np.atleast_1d(np.asarray(times, float)), self._name(of)
        if not (np.isfinite(at) & (at >= 0)).all():
            raise InputError(f"{self._config.chain.title}: times must be numbers of seconds, from 0.")

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            for value, states in _levels(kinetics, name).items():
                stay = markov.stay_in(kinetics.matrix, kinetics.shares, states)
                left = markov.propagated(stay.entering, stay.within, at)
                yield {name: value, "time": at, "survival": left.sum(axis=1), "density": left @ stay.ending}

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
        """Give the means against `time`, at so many `points` in each stage. With turnover, `p0`… are n's chances."""
        self._check_protocol()
        count = self._count("points", points, 2, min(100_000, MOST_ENTRIES // self._config.chain.size))
        return self._table(lambda kinetics: protocol.course(kinetics, count))

    def paths(self, motors: int = 10, seed: int | None = None) -> pd.DataFrame:
        """Give the events of single motors, each with the state that it leads to.

        The default seed is the config's. The paths are then those of the file's recording, if it has one.
        """
        self._check_protocol()
        count, chain = self._count("motors", motors, 1, 1e6), self._config.chain
        own_seed = self._config.seed if seed is None else self._count("seed", seed, 0, 2**63 - 1)

        def rows(kinetics: Kinetics) -> Iterator[_Part]:
            steps = protocol.paths(kinetics, protocol.timed_stages(kinetics), count, own_seed)
            columns = dict(zip(protocol.Step._fields, map(np.array, zip(*steps, strict=True)), strict=True))
            at, stages = (columns["stage"] - 1, columns.pop("state")), kinetics.stages
            for name in *chain.tops, "stators", *(["tight"] if chain.changes_stators else []):
                columns[name] = np.array([own.values_of(name) for own in stages])[at]
            columns["speed_hz"] = np.array([own.sense * own.mechanics.speed for own in stages])[at]
            yield columns | {"torque": np.array([own.sense * own.mechanics.torque for own in stages])[at]}

        return self._table(rows, as_filmed=own_seed == self._config.seed)

    def __repr__(self) -> str:
        chain = self._config.chain
        return f"<States of {self._config.source}: {', '.join(chain.counters)}; conditions = {len(self._conditions)}>"


class Turnover:
    """A motor whose number of stators changes: `States` as far as the stators go. Get one from `Results.turnover`."""

    def __init__(self, states: States) -> None:
        self._states = states

    def table(self) -> pd.DataFrame:
        """Give a row for each condition's steady state, with errors carried from the runs, and a note."""
        table, labels = self._states.table(), len(self._states._config.sweep.swept)
        return table.drop(columns=table.columns[labels : table.columns.get_loc("stators_mean")])

    def distribution(self) -> pd.DataFrame:
        """Give a row for each n: its `share` of the time, and the mean and normalised variance of a stay there."""
        return self._states.distribution("stators").drop(columns=["stay_mean_se", "stay_normalised_variance_se"])

    def stays(self, times: Iterable[float]) -> pd.DataFrame:
        """For each n and each of `times` in seconds, give the `survival` and the `density` of a stay at that n."""
        return self._states.stays(times, "stators")

    def protocol(self, points: int = 101) -> pd.DataFrame:
        """Give the means against `time`, and the chance `p0`, `p1`… of each n, at so many `points` in each stage."""
        return self._states.protocol(points)

    def paths(self, motors: int = 10, seed: int | None = None) -> pd.DataFrame:
        """Give the events of single motors, as `States.paths` does."""
        return self._states.paths(motors, seed)

    def __repr__(self) -> str:
        config, count = self._states._config, len(self._states._conditions)
        return f"<Turnover of {config.source}: sites = {config.chain.names['sites'][0]}, conditions = {count}>"


class RoughRuns(UserWarning):
    """A table without a column of notes rests on a doubtful run."""


def config_of(states: States) -> Config:
    """Give the config behind a view. A method would be public."""
    return states._config


def notes_of(states: States) -> list[str]:
    return list(states._table(lambda kinetics: [{"note": kinetics.note}])["note"])
