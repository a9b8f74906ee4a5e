"""One condition's chain, with the rates that its runs' speeds and torques give, and its steady state."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import Condition
from mpi_motor.engine.burn_in import BURN_IN_RELAXATIONS
from mpi_motor.errors import InputError
from mpi_motor.model.chain import NO_RUN
from mpi_motor.states import markov
from mpi_motor.sweep.summary import Columns

SEPARATION = 10
MATTERS_FROM = 0.01  # a state's share of the time
NOTES = {
    "fast-turnover": f"a stay at one n is under {SEPARATION} times the motor's memory, so the result is rough",
    "empties": "the motor loses all its stators for good",
    "depends-on-start": "the motor can end in several ways; this is the mean from [protocol] start, or from no stators",
    "rough-runs": "a run that matters, perhaps a stage's, is capped, drifting or astray; see the plain summary",
}


class Mechanics(NamedTuple):
    """What the runs say of each state."""

    speed: Floats
    speed_se: Floats
    torque: Floats  # of the whole motor
    torque_se: Floats
    memory: Floats  # seconds in which the mechanics forgets a change of state
    is_rough: NDArray[np.bool_]


def _mechanics(condition: Condition, columns: Columns) -> Mechanics:
    run_of_state, first = condition.chain.run_of_state, condition.runs.start
    runs, has_run = first + np.maximum(run_of_state, 0), run_of_state != NO_RUN

    def of_states(name: str, without_run: float = 0.0) -> Floats:
        return np.where(has_run, columns[name][runs], without_run)

    # A held load has no speed to be unsure of.
    doubts = {"astray"} if condition.is_held else {"astray", "capped", "drifting"}
    is_rough = has_run & [not doubts.isdisjoint(note.split()) for note in columns["note"][runs].tolist()]
    torques = of_states("torque"), of_states("torque_se")
    if condition.is_held:
        still = np.zeros(len(runs))
        return Mechanics(still, still, *torques, still, is_rough)
    drag = columns["load"][first] + columns["rotor_drag"][first]
    speed = of_states("speed_hz", without_run=columns["external_torque"][first] / (2 * math.pi * drag))
    return Mechanics(speed, of_states("speed_hz_se"), *torques, of_states("burn_in") / BURN_IN_RELAXATIONS, is_rough)


class Kinetics:
    """`columns` are the summary of all the runs.

    `drawn_from` replaces the speed and the torque of each state, for the condition and then for each of its stages.
    """

    def __init__(self, condition: Condition, columns: Columns, drawn_from: Floats | None = None) -> None:
        self.condition, self.chain, self._columns, self._drawn_from = condition, condition.chain, columns, drawn_from
        self.stators = self.chain.names["stators"]
        self.mechanics = _mechanics(condition, columns)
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

    def _rates_at(self, speeds: Floats, torques: Floats) -> Floats:
        return self.chain.rate_matrix(self.condition.given, speeds, torques / np.maximum(self.stators, 1))

    @functools.cached_property
    def rates(self) -> Floats:
        return self._rates_at(self.mechanics.speed, self.mechanics.torque)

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
                yield one, np.where(has_it[:, np.newaxis], all_moved, self.rates)
                continue
            try:
                yield one, self._rates_at(one.speed, one.torque)
            except InputError:  # the formula's range ends within the error
                yield one, self.rates

    @property
    def start(self) -> int:
        return int(self.chain.starts[self.condition.protocol.start or 0])

    @functools.cached_property
    def shares(self) -> Floats:
        """Each state's share of the time, in the steady state."""
        return markov.steady_state(self.rates, self.start)

    @property
    def first_shares(self) -> Floats:
        """The chance of each state when the protocol begins."""
        return self.shares if self.condition.protocol.start is None else np.eye(self.chain.size)[self.start]

    def by_stators(self, shares: Floats) -> Floats:
        """Add up the states' shares, or rows of them, for each number of stators."""
        return np.asarray(shares @ (self.stators[:, np.newaxis] == np.arange(self.stators.max() + 1)))

    def means(self, shares: Floats, mechanics: Mechanics | None = None) -> dict[str, Any]:
        """Average over the states' shares, or over rows of them."""
        mechanics, mean = mechanics or self.mechanics, shares @ self.stators
        spread = np.sqrt((shares * (self.stators - np.expand_dims(mean, -1)) ** 2).sum(axis=-1))
        speed, torque = shares @ mechanics.speed, shares @ mechanics.torque
        return {"stators_mean": mean, "stators_sd": spread, "speed_hz": speed, "torque": torque}

    @functools.cached_property
    def _possible(self) -> markov.States:
        """The states that can be reached from any start."""
        return markov.reachable(self.rates, self.chain.starts)

    @functools.cached_property
    def steady(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The steady state's values, with the `chances` of each n, and the errors that the runs give them."""
        decay = markov.SlowestDecay(self.rates, self._possible)

        def values_at(mechanics: Mechanics, rates: Floats) -> dict[str, Any]:
            shares = self.shares if np.array_equal(rates, self.rates) else markov.steady_state(rates, self.start)
            relaxation_time = (1 - decay.change(rates - self.rates) / decay.rate) / decay.rate
            others = {"relaxation_time": relaxation_time, "chances": self.by_stators(shares)}
            return self.means(shares, mechanics) | others

        values = values_at(self.mechanics, self.rates)
        moved = [values_at(*one) for one in self._runs_one_error_off()]
        return values, {name: np.sqrt(sum((one[name] - values[name]) ** 2 for one in moved)) for name in values}

    @property
    def _is_too_fast(self) -> bool:
        """Whether the motor spends over a tenth of its time still settling after its mechanics has changed."""
        run = self.chain.run_of_state
        changes = (self.rates * (run[:, np.newaxis] != run)).sum(axis=1)
        return bool(SEPARATION * self.shares @ (changes * self.mechanics.memory) > 1)

    @property
    def has_rough_runs(self) -> bool:
        """Whether a doubtful run matters. A stage may pass through any state, so there every run does."""
        in_stages = any(stage.mechanics.is_rough.any() for stage in self.stages)
        return in_stages or bool(self.shares @ self.mechanics.is_rough > MATTERS_FROM)

    @property
    def note(self) -> str:
        is_empty = self.stators == 0
        flags = {
            "fast-turnover": any(own._is_too_fast for own in (self, *self.stages)),
            "empties": self.shares[is_empty].any() and not self.rates[is_empty].any(),
            "depends-on-start": len(markov.closed_classes(self.rates, self._possible)) > 1,
            "rough-runs": self.has_rough_runs,
        }
        return " ".join(name for name in NOTES if flags[name])
