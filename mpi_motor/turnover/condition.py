"""One condition of a sweep: the rates that its runs' speeds and torques give, and its steady state."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import first_run, given_at
from mpi_motor.config.schema import Config
from mpi_motor.engine.tuning import BURN_IN_RELAXATIONS
from mpi_motor.errors import InputError
from mpi_motor.model.turnover import Stage
from mpi_motor.sweep.summary import Columns
from mpi_motor.turnover import chain

SEPARATION = 10
NOTES = {
    "fast-turnover": f"a stay at one n is under {SEPARATION} times the motor's memory, so the result is rough",
    "empties": "the motor loses all its stators for good",
    "depends-on-start": "the motor can end in several ways; this is the mean from [protocol] start, or from no stators",
    "rough-runs": "a run that matters is capped or drifting; see the plain summary",
}


class Mechanics(NamedTuple):
    """For n = 0 to `sites`."""

    speed: Floats
    speed_se: Floats
    torque: Floats  # of the whole motor
    torque_se: Floats
    memory: Floats
    is_rough: Floats


class Condition:
    def __init__(self, config: Config, columns: Columns, point: Mapping[str, Any], stage: Stage | None = None) -> None:
        assert config.turnover
        self.config, self.columns, self.point, self.law = config, columns, point, config.turnover
        self.states, self._given = self.law.states, given_at(config, point, stage)
        self.counts = np.array([sum(state) for state in self.states])
        self._index = {state: at for at, state in enumerate(self.states)}
        self.mechanics = self._mechanics(first_run(config, point, stage), bool(stage and stage.held))

    def _mechanics(self, first: int, held: bool) -> Mechanics:
        own = {name: values[first : first + self.law.sites] for name, values in self.columns.items()}
        drifting = own["external_torque"][0] / (2 * math.pi * (own["load"][0] + own["rotor_drag"][0]))
        rough = [bool({"capped", "drifting"} & set(note.split())) and not held for note in own["note"].tolist()]
        return Mechanics(
            speed=np.r_[drifting, own["speed_hz"]] * (not held),
            speed_se=np.r_[0, own["speed_hz_se"]] * (not held),
            torque=np.r_[0, own["torque"]],
            torque_se=np.r_[0, own["torque_se"]],
            memory=np.r_[0, own["burn_in"]] / BURN_IN_RELAXATIONS * (not held),
            is_rough=np.r_[False, rough],
        )

    def at_stage(self, stage: Stage) -> "Condition":
        return Condition(self.config, self.columns, self.point, stage)

    def _rates_from(self, n: int, shift: float = 0.0) -> Floats:
        """The rows of the states with n stators, with that run's speed and torque moved by so many errors."""
        speed = self.mechanics.speed[n] + shift * self.mechanics.speed_se[n]
        torque = (self.mechanics.torque[n] + shift * self.mechanics.torque_se[n]) / max(n, 1)
        level = np.flatnonzero(self.counts == n)
        rows = np.zeros((len(level), len(self.states)))
        for row, state in zip(rows, (self.states[at] for at in level), strict=True):
            for name, target in self.law.events(state):
                row[self._index[target]] = self.law.rate(name, state, self._given, float(speed), float(torque))
        return rows

    @functools.cached_property
    def rates(self) -> Floats:
        return np.vstack([self._rates_from(n) for n in range(self.law.sites + 1)])

    def rates_within_errors(self) -> list[tuple[int, Floats]]:
        """For each run that changes a rate, its n and the rates with that run one standard error off."""
        found = []
        for n in range(1, self.law.sites + 1):
            rates = self.rates.copy()
            try:
                rates[self.counts == n] = self._rates_from(n, 1.0)
            except InputError:  # the formula's range ends within the error
                continue
            found.append((n, rates))
        return found

    @property
    def start(self) -> int:
        return self._index[self.law.start or 0, 0]

    @functools.cached_property
    def shares(self) -> Floats:
        """Of the states, in the steady state."""
        return chain.steady_state(self.rates, self.start)

    def by_count(self, shares: Floats) -> Floats:
        return np.asarray(shares @ (self.counts[:, np.newaxis] == np.arange(self.law.sites + 1)))

    def means(self, chances: Floats) -> dict[str, Any]:
        """From the chances of each n, or rows of them."""
        n = np.arange(self.law.sites + 1)
        mean = chances @ n
        spread = np.sqrt((chances * (n - np.expand_dims(mean, -1)) ** 2).sum(axis=-1))
        speed, torque = chances @ self.mechanics.speed, chances @ self.mechanics.torque
        return {"stators_mean": mean, "stators_sd": spread, "speed_hz": speed, "torque": torque}

    @functools.cached_property
    def _possible(self) -> chain.States:
        """From any number of stators that have just bound."""
        return chain.reachable(self.rates, np.array([self._index[n, 0] for n in range(self.law.sites + 1)]))

    @functools.cached_property
    def steady(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The steady state's values, with `chances` of each n, and their errors from the runs'."""
        chances, decay = self.by_count(self.shares), chain.SlowestDecay(self.rates, self._possible)
        values: dict[str, Any] = {**self.means(chances), "relaxation_time": 1 / decay.rate, "chances": chances}
        variances = {name: 0 * value for name, value in values.items()}
        for n, rates in self.rates_within_errors():
            same = np.array_equal(rates, self.rates)
            moved = chances if same else self.by_count(chain.steady_state(rates, self.start))
            changed: dict[str, Any] = {**self.means(moved), "chances": moved}
            changed["speed_hz"] += moved[n] * self.mechanics.speed_se[n]
            changed["torque"] += moved[n] * self.mechanics.torque_se[n]
            changed["relaxation_time"] = (1 - decay.change(rates - self.rates) / decay.rate) / decay.rate
            variances = {name: variances[name] + (changed[name] - values[name]) ** 2 for name in values}
        return values, {name: np.sqrt(variance) for name, variance in variances.items()}

    def is_too_fast(self, shares: Floats) -> bool:
        """Whether the motor spends over a tenth of its time still settling after a change of n."""
        changes = (self.rates * (self.counts[:, np.newaxis] != self.counts)).sum(axis=1)
        return bool(SEPARATION * shares @ (changes * self.mechanics.memory[self.counts]) > 1)

    @property
    def note(self) -> str:
        chances = self.by_count(self.shares)
        stages = map(self.at_stage, self.law.stages)
        flags = {
            "fast-turnover": any(own.is_too_fast(own.shares) for own in (self, *stages)),
            "empties": chances[0] > 0 and not self.rates[0].any(),
            "depends-on-start": len(chain.closed_classes(self.rates, self._possible)) > 1,
            "rough-runs": chances @ self.mechanics.is_rough > 0.01,
        }
        return " ".join(name for name in NOTES if flags[name])
