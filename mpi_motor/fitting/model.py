"""What the motor predicts for each row, from the emulators' speeds."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from mpi_motor.analysis.curves import KNEE_DROP
from mpi_motor.analysis.propagation import Floats
from mpi_motor.errors import InputError
from mpi_motor.fitting.blocks import Block, blocks_of, given_of, loads_of, mechanical_names, row_values
from mpi_motor.fitting.emulator import Emulator, Questions
from mpi_motor.fitting.parameters import Axis
from mpi_motor.fitting.problem import Problem
from mpi_motor.lab.convert_units import Columns, is_word
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.lab.measurements import DRAG_ERROR
from mpi_motor.lab.row_motors import given_beside
from mpi_motor.model import mean_field
from mpi_motor.model.formulas import Formula, reached_names
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS, Motor
from mpi_motor.model.observables import observables
from mpi_motor.model.resolution import Values, make_motor
from mpi_motor.model.stator import outline
from mpi_motor.states.steady import for_rows, steady_states

NODES = 48  # of the spline through which more rows than that are worked out
KNEE_NODES = 20
STALL_SPEED = 0.025  # of the speed without load. The stall torque is extrapolated from this and twice it
_LIGHT = 0.02  # a drag that is added to a load before its logarithm is taken


class Sample(NamedTuple):
    """Motors of one block at which the emulators are asked."""

    block: Block
    given: dict[str, Any]
    varying: Columns
    loads: Floats

    @property
    def keys(self) -> dict[str, Any]:
        """All its keys and parameters, with an array for each that differs between its motors."""
        return self.given | self.varying | {"load": self.loads}

    def values(self, name: str, **others: Any) -> Floats:
        return row_values(name, self.keys | others, {}, len(self.loads))


class State(NamedTuple):
    """For each motor of a sample: means over its slow states."""

    speed_hz: Floats
    torque: Floats
    stators_mean: Floats
    chances: Floats  # of no stators, and then of each kind of motor that it may be
    shares: Floats  # of the chain's states, and the flows along its transitions; empty for a motor of one state
    flows: Floats


def _spline(nodes: Floats, values: Floats, at: Floats) -> Floats:
    if values.min() > 0:
        return np.asarray(np.exp(CubicSpline(nodes, np.log(values))(at)))
    return np.asarray(CubicSpline(nodes, values)(at))


def _stall_torque(speeds: Floats, torques: Floats) -> float:
    return float(torques[0] - speeds[0] * (torques[1] - torques[0]) / (speeds[1] - speeds[0] or 1.0))


def _knee(speeds: Floats, torques: Floats) -> float:
    """Find the knee of a curve whose points go from slow to fast, evenly in the logarithm of the drag."""
    along, level = np.arange(len(speeds) - 1.0), (1 - KNEE_DROP) * _stall_torque(speeds, torques)
    crossings = CubicSpline(along, torques[1:]).solve(level, extrapolate=False)
    at = crossings[0] if len(crossings) else along[-1] if torques[1] > level else 0.0
    return float(_spline(along, speeds[1:], np.array(at)))


class Model:
    """A point has a position for each free parameter, and then by how many of its errors the drag is off."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.blocks = problem, list(blocks_of(problem))
        self.emulators: dict[tuple[Any, ...], Emulator] = {}
        self.has_drag_error = bool(problem.drag_error or any(np.any(d.beside.get(DRAG_ERROR, 0)) for d in problem.data))
        free = {own.name: own.axis for own in problem.free}
        fields = [problem.fixed.get("external_torque"), *(d.columns.get("external_torque") for d in problem.data)]
        self.is_driven = "external_torque" in free or any(isinstance(f, Formula) or np.any(f) for f in fields)
        self.start = np.array([own.start for own in problem.free] + [0.0])
        self._axes = self._column_axes() | free
        self._mechanical = mechanical_names(
            problem.fixed, {*self._axes, *problem.fixed, *MOTOR_KEYS} - {*problem.chain.tops}
        )
        self._observables = observables(problem.chain)
        self._read_by_rates = reached_names(problem.chain.formulas, problem.fixed)
        self._stall_loads: dict[int, float] = {}
        self.blocks_of_free: list[list[int]] = [[] for _ in problem.free]
        """The numbers of the blocks on which each free parameter acts."""
        for number, block in enumerate(self.blocks):
            for at in block.free.values():
                self.blocks_of_free[at].append(number)

    @property
    def blocks_as_written(self) -> list[Block]:
        """The blocks in the order of their first rows in the files."""
        sources = self.problem.sources
        return sorted(self.blocks, key=lambda block: (sources.index(block.data.source), block.data.lines.min()))

    def _column_axes(self) -> dict[str, Axis]:
        """Choose a scale for each column that differs between rows."""
        values = defaultdict(set)
        for data in self.problem.data:
            for name in (name for name in data.settings if not is_word(name)):
                values[name].update(data.settings[name].tolist())
        return {
            name: Axis(1.0, True) if min(own) > 0 and name != "external_torque" else Axis(max(map(abs, own)), False)
            for name, own in values.items()
            if len(own) > 1
        }

    def given(self, block: Block, point: Floats) -> dict[str, Any]:
        values = {name: float(self.problem.free[at].axis.value(point[at])) for name, at in block.free.items()}
        return given_of(block, self.problem.fixed, values)

    def loads(self, block: Block, point: Floats) -> Floats:
        return loads_of(block, self.given(block, point), self.problem.drag_error, point[-1])

    def _kinds(self, block: Block, given: Mapping[str, Any]) -> list[dict[str, Any]]:
        """List the motors that a block's may be, by their numbers of stators and their states."""
        chain = self.problem.chain
        kinds = chain.kinds if self.problem.is_steady(block.data) else [{}]
        if "stators" in kinds[0]:
            return kinds
        counts = [np.unique(Values({**given, **kind})["stators"]) for kind in kinds]
        if max(map(len, counts)) > 1:
            raise InputError("the formula for stators differs between rows of one kind. Give stators as a column.")
        return [kind | {"stators": int(count[0])} for kind, count in zip(kinds, counts, strict=True)]

    def _asked(self, sample: Sample) -> list[tuple[dict[str, Any], Emulator, Floats]]:
        """Give each kind of motor with its emulator, and the points at which that is asked."""
        block = sample.block
        names = sorted(self._mechanical & self._axes.keys() & {*block.free, *block.data.settings})
        positions = (self._axes[name].position(sample.values(name)) for name in names)
        points = np.column_stack([np.log(sample.loads + _LIGHT), *positions])
        constant = {name: value for name, value in sorted(block.own.items()) if name in self._mechanical - {*names}}
        found = []
        for kind in self._kinds(block, sample.keys):
            if (key := (tuple(kind.items()), *names, *constant.items())) not in self.emulators:
                self.emulators[key] = self._emulator(sample, names, kind)
            found.append((kind, self.emulators[key], points))
        return found

    def _emulator(self, sample: Sample, names: list[str], kind: dict[str, Any]) -> Emulator:
        firsts = {name: values[0].item() for name, values in sample.varying.items()}
        base = given_beside(sample.given | firsts, names)

        def motor_at(point: Floats) -> Motor:
            values = {name: float(self._axes[name].value(at)) for name, at in zip(names, point[1:], strict=True)}
            load = round(max(math.exp(point[0]) - _LIGHT, 0.0), 12)
            return make_motor(base | values | kind | {"load": load})

        # A parameter may matter only at the ends of a column's range, as an activation energy does.
        columns = {name: [d.settings[name] for d in self.problem.data if name in d.settings] for name in names}
        ends = [
            [math.log(np.median(sample.loads) + _LIGHT)]
            + [self._axes[n].position(end(np.concatenate(columns[n] or [sample.values(n)]))) for n in names]
            for end in (np.min, np.max)
        ]
        return Emulator(motor_at, np.array(ends), self.is_driven)

    def state(self, sample: Sample) -> State:
        """Work out a sample's means. Raises InputError where there is no such motor, or a rate fails."""
        asked = self._asked(sample)
        asked[-1][1].motor_at(asked[-1][2][0])
        kinds = [asked[0][0], *(kind for kind, _, _ in asked)]  # a motor without stators has the first one's drag
        values = Values(for_rows(sample.keys) | {name: np.array([kind[name] for kind in kinds]) for name in kinds[0]})
        drag = 2 * math.pi * (values["rotor_drag"] + values["load"]) + np.zeros(len(kinds))
        field = values["external_torque"] * values.sense + np.zeros(drag.shape)
        speeds = np.column_stack([field[:, 0] / drag[:, 0], *(emulator.speeds(at) for _, emulator, at in asked)])
        torques, counts = drag * speeds - field, np.array([0, *(kind["stators"] for kind in kinds[1:])])
        if self.problem.is_steady(sample.block.data):
            return self._steady(sample, speeds, torques, counts)
        chances = np.tile([0.0, 1.0], (len(drag), 1))
        return State(speeds[:, 1], torques[:, 1], chances @ counts, chances, np.empty(0), np.empty(0))

    def _steady(self, sample: Sample, speeds: Floats, torques: Floats, counts: Floats) -> State:
        """Average over the chain, given a column for no stators and for each kind of motor."""
        chain, keys = self.problem.chain, for_rows(sample.keys)
        columns = chain.run_of_state + 1
        speeds, torques, stators = speeds[:, columns], torques[:, columns], counts[columns]
        shares, rates = steady_states(
            chain, self.problem.first_state, sample.keys, speeds, torques / np.maximum(stators, 1)
        )
        sense = chain.values_in(keys).sense + np.zeros(shares.shape)
        # Rows that give a state's value are of the time in that state. If that fixes the sense, they are in its own.
        for name in (name for name in chain.names if name in sample.block.data.settings):
            shares = shares * (chain.names[name] == keys[name])
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            sense = np.where(((sense > 0) & (shares > 0)).any(axis=1, keepdims=True), sense, 1.0)
        chances, flows = (
            shares @ (columns[:, np.newaxis] == np.arange(len(counts))),
            shares[:, chain.transitions.sources] * rates,
        )
        speed, torque = ((shares * sense * values).sum(axis=1) for values in (speeds, torques))
        return State(speed, torque, shares @ stators, chances, shares, flows)

    def measured(self, state: State, quantity: str) -> Floats:
        if quantity not in self._observables:
            return np.asarray(getattr(state, quantity))
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self._observables[quantity][1](state.shares, state.flows)
        if not np.isfinite(values).all():
            raise InputError(f"{quantity} has no value where that state is never entered or never left.")
        return np.asarray(values)

    def _stall_load(self, block: Block) -> float:
        """Choose a load near stall. It is fixed at the start, so that the same loads are asked for throughout."""
        if (key := int(block.rows[0])) not in self._stall_loads:
            given = self.given(block, self.start) | {name: own[0].item() for name, own in block.varying.items()}
            motor = make_motor(given | self._kinds(block, given)[-1] | {"load": 0.0, "external_torque": 0.0})
            speed = STALL_SPEED * max(abs(mean_field.mean_speed(motor)), 1.0)
            self._stall_loads[key] = min(motor.stators * abs(outline(motor.stator).pull) / speed + _LIGHT, 1000.0)
        return self._stall_loads[key]

    def _figure_loads(self, block: Block) -> Floats:
        if block.data.quantity == "omega_max":
            return np.zeros(1)
        heaviest = self._stall_load(block)
        lighter = np.geomspace(heaviest / 2, _LIGHT * 1.1, KNEE_NODES if block.data.quantity == "knee" else 1)
        return np.append(heaviest, lighter - _LIGHT)

    def _figure_samples(self, block: Block, point: Floats) -> list[Sample]:
        """Give a sample for each row, or for all of them if they are the same motor."""
        given, loads = self.given(block, point), self._figure_loads(block)
        rows = [{name: own[row].item() for name, own in block.varying.items()} for row in range(len(block.rows))]
        return [Sample(block, given | row, {}, loads) for row in (rows if block.varying else [{}])]

    def _figure(self, sample: Sample, point: Floats) -> float:
        state, data = self.state(sample), sample.block.data
        if data.quantity == "omega_max":  # a motor without stators is not seen
            return float(state.speed_hz[0] / max(1 - state.chances[0, 0], 1e-300))
        if data.quantity == "knee":
            return _knee(state.speed_hz, state.torque)
        # A stall among torques was worked out with the same drag as they were.
        calibration = math.exp(point[-1] * self.problem.drag_error) if "torque" in data.beside else 1.0
        return _stall_torque(state.speed_hz, state.torque) / calibration

    def _curve_sample(self, block: Block, point: Floats) -> tuple[Sample, tuple[Floats, Floats] | None]:
        """Give the rows themselves, or nodes along the one thing in which many rows differ, with the rows' places."""
        given, loads = self.given(block, point), self.loads(block, point)
        only_in_load = {"load", *(set(BEAD_KEYS) - self._mechanical - self._read_by_rates)}
        varying = {name: values for name, values in block.varying.items() if name not in only_in_load}
        given |= {name: values[0].item() for name, values in block.varying.items() if name not in varying}
        if len(loads) <= NODES or len(varying) + (loads.min() < loads.max()) != 1:
            return Sample(block, given, varying, loads), None
        (name, along), *_ = *varying.items(), ("", np.log(loads + _LIGHT))
        nodes = np.linspace(along.min(), along.max(), NODES)
        at_nodes = ({name: nodes}, loads[:NODES]) if name else ({}, np.maximum(np.exp(nodes) - _LIGHT, 0))
        return Sample(block, given, *at_nodes), (nodes, along)

    def predict(self, block: Block, point: Floats) -> Floats:
        if block.data.quantity in FIGURES:
            return np.array([self._figure(sample, point) for sample in self._figure_samples(block, point)])
        sample, places = self._curve_sample(block, point)
        values = self.measured(self.state(sample), block.data.quantity)
        return _spline(places[0], values, places[1]) if places else values

    def samples(self, point: Floats, blocks: Iterable[int] | None = None) -> list[Sample]:
        """List the motors that a prediction needs, for some blocks or for all."""
        return [
            sample
            for block in (self.blocks if blocks is None else map(self.blocks.__getitem__, blocks))
            for sample in (
                self._figure_samples(block, point)
                if block.data.quantity in FIGURES
                else [self._curve_sample(block, point)[0]]
            )
        ]

    def questions(self, samples: Iterable[Sample]) -> dict[Emulator, Questions]:
        """Give all that each emulator would be asked."""
        found = defaultdict(list)
        for sample in samples:
            asked = self._asked(sample)
            chances = np.full((len(asked), len(sample.loads)), float(len(asked) == 1))
            if len(asked) > 1 and not any(emulator.is_empty for _, emulator, _ in asked):
                with contextlib.suppress(InputError):  # a rate may fail on speeds that are still far off
                    chances = self.state(sample).chances.T[1:]
            for (_, emulator, points), own in zip(asked, chances, strict=True):
                found[emulator].append((points, own))
        return {emulator: Questions(*map(np.concatenate, zip(*own, strict=True))) for emulator, own in found.items()}

    def paces(self) -> Floats:
        """Say how fast each part of a point changes the motors. Those that act only on loads or rates count as 1."""
        self.questions(self.samples(self.start))
        paces = dict.fromkeys((own.name for own in self.problem.free), 1.0)
        for (_, *names), emulator in self.emulators.items():
            for name, scale in zip(names, emulator.scales[1:], strict=False):
                paces[name] = max(paces.get(name, 1.0), scale)
        return np.array([paces[own.name] for own in self.problem.free] + [0.3])
