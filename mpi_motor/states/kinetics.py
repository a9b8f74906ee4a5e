"""One condition's chain, with the rates that its runs' speeds and torques give, and its steady state."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import Condition
from mpi_motor.engine.burn_in import BURN_IN_RELAXATIONS
from mpi_motor.errors import InputError
from mpi_motor.model import graph
from mpi_motor.model.chain import NO_RUN, Indices
from mpi_motor.model.observables import mean_and_deviation
from mpi_motor.states import markov
from mpi_motor.sweep.summary import Columns

SEPARATION = 10
MATTERS_FROM = 0.01  # a state's share of the time
NOTES = {
    "fast-turnover": f"a stay at one n is under {SEPARATION} times the motor's memory, so the result is rough",
    "fast-states": f"the motor changes within {SEPARATION} times its memory, so the speed and the torque are rough",
    "empties": "the motor loses all its stators for good",
    "depends-on-start": "the motor can end in several ways; this is the mean from [protocol] start, or from no stators",
    "absorbed": "at the speeds and torques that were found, the motor ends in one state for good",
    "rough-runs": "a run that matters, perhaps a stage's, is capped, drifting or astray; see the plain summary",
}


class Mechanics(NamedTuple):
    """What the runs say of each state, in the motor's own sense."""

    speed: Floats
    speed_se: Floats
    torque: Floats  # of the whole motor
    torque_se: Floats
    memory: Floats  # seconds in which the mechanics forgets a change of state
    is_rough: NDArray[np.bool_]


class Steady(NamedTuple):
    """A steady state, as the runs give it or with one of them an error off."""

    mechanics: Mechanics
    rates: Floats  # of each transition
    matrix: graph.Rates
    shares: Floats


def _speed_without_stators(condition: Condition, columns: Columns, sense: Floats) -> Any:
    keys = "external_torque", "load", "rotor_drag"
    if condition.chain.tops:
        field, load, rotor_drag = (condition.chain.in_each_state(key, condition.given) for key in keys)
    else:  # as the first run has them, which an older bead's drag needs
        field, load, rotor_drag = (columns[key][condition.runs.start] for key in keys)
    return np.asarray(sense * field / (2 * math.pi * (load + rotor_drag)))


def _mechanics(condition: Condition, columns: Columns, sense: Floats) -> Mechanics:
    run_of_state, first = condition.chain.run_of_state, condition.runs.start
    runs, has_run = first + np.maximum(run_of_state, 0), run_of_state != NO_RUN

    def of_states(name: str, without_run: Any = 0.0) -> Floats:
        return np.asarray(np.where(has_run, columns[name][runs], without_run))

    # A held load has no speed to be unsure of.
    doubts = {"astray"} if condition.is_held else {"astray", "capped", "drifting"}
    rough = np.array([not doubts.isdisjoint(note.split()) for note in columns["note"][condition.runs].tolist()])
    is_rough, torques = has_run & rough[runs - first], (of_states("torque"), of_states("torque_se"))
    if condition.is_held:
        still = np.zeros(len(runs))
        return Mechanics(still, still, *torques, still, is_rough)
    speed = of_states("speed_hz", 0.0 if has_run.all() else _speed_without_stators(condition, columns, sense))
    return Mechanics(speed, of_states("speed_hz_se"), *torques, of_states("burn_in") / BURN_IN_RELAXATIONS, is_rough)


class Kinetics:
    """`columns` are the summary of all the runs.

    `drawn_from` replaces the speed and the torque of each state, for the condition and then for each of its stages.
    """

    def __init__(self, condition: Condition, columns: Columns, drawn_from: Floats | None = None) -> None:
        self.condition, self.chain, self._columns, self._drawn_from = condition, condition.chain, columns, drawn_from
        self.stators = self.chain.in_each_state("stators", condition.given).astype(np.intp)
        self.sense = condition.senses
        self.mechanics = _mechanics(condition, columns, self.sense)
        if drawn_from is not None:
            self.mechanics = self.mechanics._replace(speed=drawn_from[0, 0], torque=drawn_from[0, 1])

    @functools.cached_property
    def stages(self) -> list["Kinetics"]:
        return [
            Kinetics(stage, self._columns, None if self._drawn_from is None else self._drawn_from[number:])
            for number, stage in enumerate(self.condition.stages, 1)
        ]

    @property
    def speeds_and_torques(self) -> Floats:
        """All that its sample paths take from the runs, in the shape of `drawn_from`."""
        return np.array([(own.mechanics.speed, own.mechanics.torque) for own in (self, *self.stages)])

    def values_of(self, name: str) -> Indices:
        """Give the value of a state's name, or the number of stators, in each state."""
        return self.stators if name == "stators" else self.chain.names[name]

    def _rates_at(self, speeds: Floats, torques: Floats) -> Floats:
        return self.chain.all_rates(self.condition.given, speeds, torques / np.maximum(self.stators, 1))

    @functools.cached_property
    def rates(self) -> Floats:
        """The rate of each of the chain's transitions."""
        return self._rates_at(self.mechanics.speed, self.mechanics.torque)

    @functools.cached_property
    def matrix(self) -> graph.Rates:
        return graph.rate_matrix(self.chain.size, self.chain.transitions, self.rates)

    @property
    def start(self) -> int:
        return self.chain.state_at(self.condition.protocol.start)

    @functools.cached_property
    def _solution(self) -> markov.Solution:
        return markov.Solution(self.matrix, self.start)

    @property
    def shares(self) -> Floats:
        """Each state's share of the time, in the steady state."""
        return self._solution.shares

    @property
    def first_shares(self) -> Floats:
        """The chance of each state when the protocol begins."""
        return (
            self.shares if self.condition.protocol.start is None else 1.0 * (np.arange(self.chain.size) == self.start)
        )

    def _runs_one_error_off(self) -> Iterator[tuple[Mechanics, Floats]]:
        """Move each run in turn by its standard error, and give the mechanics and the rates that follow."""
        own = self.mechanics
        moved = own._replace(speed=own.speed + own.speed_se, torque=own.torque + own.torque_se)
        try:
            all_moved = self._rates_at(moved.speed, moved.torque)
        except InputError:
            all_moved = None
        for run in range(len(self.condition.runs)):
            has_it = self.chain.run_of_state == run
            one = own._replace(
                speed=np.where(has_it, moved.speed, own.speed), torque=np.where(has_it, moved.torque, own.torque)
            )
            if all_moved is not None:
                yield one, np.where(has_it[self.chain.transitions.sources], all_moved, self.rates)
                continue
            try:
                yield one, self._rates_at(one.speed, one.torque)
            except InputError:  # the formula's range ends within the error
                yield one, self.rates

    def with_errors(
        self, measure: Callable[[Steady], dict[str, Any]], *, of_rates_alone: bool = False
    ) -> dict[str, Any]:
        """Measure the steady state. Beside each value, under its name and _se, is the error that the runs give it."""
        values = measure(Steady(self.mechanics, self.rates, self.matrix, self.shares))
        squares = {name: np.where(np.isfinite(value), 0.0, np.nan) for name, value in values.items()}
        for mechanics, rates in self._runs_one_error_off():
            is_same = np.array_equal(rates, self.rates)
            if not (is_same and of_rates_alone):
                matrix = self.matrix if is_same else graph.rate_matrix(self.chain.size, self.chain.transitions, rates)
                moved = measure(Steady(mechanics, rates, matrix, self._solution.shares_with(matrix)))
                with np.errstate(invalid="ignore"):
                    squares = {name: squares[name] + np.subtract(moved[name], values[name]) ** 2 for name in values}
        return {
            name + part: own for name in values for part, own in (("", values[name]), ("_se", np.sqrt(squares[name])))
        }

    def means(self, shares: Floats, mechanics: Mechanics | None = None) -> dict[str, Any]:
        """Average over the states' shares, or over rows of them. The speed and the torque are in the lab's sense."""
        mechanics, found = mechanics or self.mechanics, {}
        for name in *self.chain.tops, "stators":
            found[f"{name}_mean"], found[f"{name}_sd"] = mean_and_deviation(shares, self.values_of(name))
        return found | {
            "speed_hz": shares @ (self.sense * mechanics.speed),
            "torque": shares @ (self.sense * mechanics.torque),
        }

    @functools.cached_property
    def _possible(self) -> Indices:
        """The states that can be reached from the start; with turnover alone, from any number of stators."""
        return graph.reachable(self.matrix, np.array([self.start]) if self.chain.tops else self.chain.starts())

    def relaxation_time(self, steady: Steady) -> float:
        """Give one over the slowest rate of decay, to first order in how far these rates are from the runs' own."""
        rate, change = self._decay
        extra = graph.generator(steady.matrix - self.matrix)
        return float((1 - (change(extra) if extra.count_nonzero() else 0.0) / rate) / rate)

    @functools.cached_property
    def _decay(self) -> tuple[float, Callable[[Any], float]]:
        return self._solution.slowest_decay(self._possible)

    @property
    def _is_too_fast(self) -> bool:
        """Whether the motor spends over a tenth of its time still settling after its mechanics has changed."""
        (sources, targets, _), run = self.chain.transitions, self.chain.run_of_state
        changes = (run[sources] != run[targets]) | (self.sense[sources] != self.sense[targets])
        return bool(SEPARATION * (self.shares * self.mechanics.memory)[sources] @ (self.rates * changes) > 1)

    @property
    def has_rough_runs(self) -> bool:
        """Whether a doubtful run matters. A stage may pass through any state, so there every run does."""
        in_stages = any(stage.mechanics.is_rough.any() for stage in self.stages)
        return in_stages or bool(self.shares @ self.mechanics.is_rough > MATTERS_FROM)

    @property
    def note(self) -> str:
        is_empty, is_too_fast = self.stators == 0, any(own._is_too_fast for own in (self, *self.stages))
        flags = {
            "fast-turnover": is_too_fast and not self.chain.tops,
            "fast-states": is_too_fast and bool(self.chain.tops),
            "empties": self.shares[is_empty].any() and not self.matrix[is_empty][:, ~is_empty].nnz,
            "depends-on-start": len(graph.closed_classes(self.matrix, self._possible)) > 1,
            "absorbed": bool(self.chain.tops) and self.chain.size > 1 and not graph.leaving(self.matrix) @ self.shares,
            "rough-runs": self.has_rough_runs,
        }
        return " ".join(name for name in NOTES if flags[name])
