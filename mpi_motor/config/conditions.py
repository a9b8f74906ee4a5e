"""What a sweep's conditions are, and which runs each has.

A *condition* is a point of the user's sweep: a motor, with its chain of slow states and its protocol. A *run* is one
motor that is simulated. A condition has a run for each motor that its states and stages make, and conditions that
differ only in their rates share their runs. With a single state, a condition is one run.

Running, extending, pooling, filming and analysis all ask this module, so that they cannot disagree.
"""

import functools
import json
import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.grid import CASES, STAGES, Grid, Point, changed, distinct, identity_of
from mpi_motor.errors import blaming
from mpi_motor.model.chain import Chain, Indices, Protocol, Stage
from mpi_motor.model.formulas import Formula, reached_names
from mpi_motor.model.motor import DIRECTION, Motor
from mpi_motor.model.resolution import NO_MIRROR, Values, make_motor, motor_formulas
from mpi_motor.model.stator import Floats

HELD_LOAD = 300.0  # stands for a load that is held still: it turns at a hundredth of the knee's speed, or less
MOST_CONDITIONS = 10_000  # with slow states or a recording


def changes_in(stage: Stage | None) -> dict[str, Any]:
    """Give the keys and parameters that a stage changes, with those that hold its load still."""
    changes = dict(stage.keys) if stage else {}
    if stage and stage.held:
        changes["external_torque"] = 0.0
        changes.setdefault("load", HELD_LOAD)
        changes.pop("bead_diameter", None)
    return changes


class Conditions:
    """All the conditions of a config. `sweep` is their grid, and `runs` is that of their runs."""

    def __init__(self, sweep: Grid, chain: Chain, protocol: Protocol) -> None:
        self.sweep, self.chain, self.protocol = sweep, chain, protocol
        self._read_by_motor = reached_names(motor_formulas(sweep.fixed), sweep.fixed)
        if DIRECTION.name in sweep.values and NO_MIRROR not in sweep.fixed:
            self._read_by_motor.add(DIRECTION.name)
        self.read_by_rates = reached_names(chain.formulas, sweep.fixed)
        self.read_names = self._read_by_motor | self.read_by_rates
        """All that any formula reads, in lower case."""
        self.runs_each = math.prod(map(len, chain.run_axes.values()))
        """The number of a condition's runs, in each stage."""

    @functools.cached_property
    def only_in_rates(self) -> set[str]:
        """The parameters that no run needs. Without rates, every parameter stays a column of the runs."""
        parameters = self.sweep.parameter_names if self.chain.events else []
        return {name for name in parameters if name.lower() not in self._read_by_motor}

    def _mechanical(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in keys.items() if name not in self.only_in_rates}

    @functools.cached_property
    def runs(self) -> Grid:
        """The sweep's axes that the motor feels, then the protocol's stages, and then the states' motors."""
        axes = self._mechanical(self.sweep.axes)
        if CASES in axes:
            axes[CASES] = distinct(map(self._mechanical, axes[CASES]))
        stages = distinct(self._mechanical(changes_in(stage)) for stage in (None, *self.protocol.stages))
        if len(stages) > 1:
            axes[STAGES] = stages
        return Grid(self._mechanical(self.sweep.fixed), axes | self.chain.run_axes)

    def runs_at(self, point: Point, stage: Stage | None) -> range:
        """Give the runs of a point of the sweep, in one stage or before them all."""
        first = {**point, **{name: axis[0] for name, axis in self.chain.run_axes.items()}}
        first |= {CASES: self._mechanical(point.get(CASES, {})), STAGES: self._mechanical(changes_in(stage))}
        number = self.runs.number_of(first)
        return range(number, number + self.runs_each)

    def is_only_for_a_stage(self, runs: Indices) -> NDArray[np.bool_]:
        return runs // self.runs_each % len(self.runs.axes.get(STAGES, [{}])) > 0

    def with_runs_among(self, runs: Indices) -> list["Condition"]:
        chosen = set(runs.tolist())
        return [condition for condition in self if not chosen.isdisjoint(condition.runs)]

    def __len__(self) -> int:
        return len(self.sweep)

    def __getitem__(self, number: int) -> "Condition":
        return Condition(self, number)

    def __iter__(self) -> Iterator["Condition"]:
        return (self[number] for number in range(len(self)))


class Condition:
    """One point of the sweep: as the config gives it, or in one `stage` of the protocol."""

    def __init__(self, among: Conditions, number: int, stage: Stage | None = None) -> None:
        self.number, self.stage, self.chain, self.protocol = number, stage, among.chain, among.protocol
        self._among, self._point = among, among.sweep.point(number)
        self.is_held = bool(stage and stage.held)
        self.runs = among.runs_at(self._point, stage)

    def in_stage(self, stage: Stage) -> "Condition":
        return Condition(self._among, self.number, stage)

    @property
    def stages(self) -> list["Condition"]:
        return [self.in_stage(stage) for stage in self.protocol.stages]

    @property
    def motors(self) -> list[Motor]:
        """The motor of each of its runs."""
        return [self._among.runs[run] for run in self.runs]

    @functools.cached_property
    def _as_written(self) -> dict[str, Any]:
        """Its keys and parameters, before the load is held."""
        return changed(self._among.sweep.given_at(self._point), self.stage.keys if self.stage else {})

    @property
    def given(self) -> dict[str, Any]:
        """The keys and parameters that its runs and its rates have. A bead that is held keeps its size."""
        return self._as_written | changes_in(self.stage)

    @functools.cached_property
    def _first_motor_s_values(self) -> Values:
        return Values(self._as_written | self.chain.kinds[0])

    @functools.cached_property
    def labels(self) -> dict[str, Any]:
        """The values of the swept keys and parameters, which tell it from the other conditions."""
        return {name: self._first_motor_s_values[name] for name in self._among.sweep.swept}

    @property
    def resolved(self) -> Hashable:
        """Its first motor with the value of every key and parameter, by which a pool tells conditions apart."""
        given = self._first_motor_s_values.given
        # A parameter that only the rates read may be a formula of the state, which has no single value.
        of_states = {name: given[name] for name in self._among.only_in_rates if isinstance(given[name], Formula)}
        return identity_of({name: value for name, value in given.items() if name not in of_states})

    def blamed(self, source: str) -> AbstractContextManager[None]:
        """Name the condition in any InputError."""
        return blaming(source + "".join(f" at {name} = {value}" for name, value in self.labels.items()))

    def motor_in(self, state: int) -> Motor:
        """Give the motor of a state, with one stator. A state that has none has no run to ask."""
        states = {name: int(self.chain.names[name][state]) for name in self.chain.tops}
        return make_motor(self.given | states | {"stators": 1})

    @property
    def senses(self) -> Floats:
        """1 or -1 for each state, which turns the motor's own sense into the lab's."""
        return np.asarray(self.chain.values_in(self.given).sense + np.zeros(self.chain.size))

    @property
    def orbit_radius(self) -> float:
        """The radius of the bead's orbit in nm, which is 0 if there is none."""
        radius = 1e3 * float(self._first_motor_s_values["orbit_radius"])
        return radius if radius > 0 else 0.0

    @functools.cached_property
    def orbit_radii(self) -> list[float]:
        """That radius in each state."""
        return list(np.nan_to_num(1e3 * self.chain.in_each_state("orbit_radius", self._as_written)))

    def _rate_inputs(self) -> list[tuple[str, str]]:
        read = reached_names(self.chain.formulas, self._as_written)
        return sorted((name.lower(), str(value)) for name, value in self._as_written.items() if name.lower() in read)

    @property
    def identity(self) -> str:
        """All that decides its film, wherever it stands in a grid."""
        entries = [entry for table in self.chain.tables.values() for entry in table.items()]
        parts: list[Any] = [json.dumps(entries, sort_keys=True, default=str), self.protocol.start]
        for own in self, *self.stages:
            values = own._first_motor_s_values
            spelt = {name.lower(): name for name in own._as_written}
            read = sorted(reached_names(self.chain.formulas, own._as_written) - {"pi", *self.chain.known_names})
            # A key that is left at its default counts as one that is set to it.
            inputs = [own._as_written.get(spelt.get(name, ""), values.get(name)) for name in read]
            inputs += [values["temperature"] if "kt" in read else None]
            parts += [own.stage and own.stage[:2], own.orbit_radius, list(map(tuple, own.motors)), inputs]
            parts += [own.senses.tolist(), own.orbit_radii]
        return repr(parts)

    @property
    def seed_of_paths(self) -> str:
        """Keys the random numbers of its sample paths. It cannot change, since stored films follow those paths."""
        rates = {name: str(event.rate) for name, event in self.chain.events.items()}
        parts: list[Any] = [self._among.runs_each, self.protocol.start, rates]
        for own in self, *self.stages:
            first_motor = make_motor(own._first_motor_s_values.given)
            parts += [own.stage and own.stage[:2], own.orbit_radius, tuple(first_motor), *own._rate_inputs()]
            parts += [DIRECTION.name] * bool(own.senses[0] < 0)
        return repr(parts)
