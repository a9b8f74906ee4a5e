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
from mpi_motor.config.schema import rivals
from mpi_motor.errors import InputError
from mpi_motor.fitting.blocks import Block, blocks_of, given_of, loads_of, mechanical_names, row_values
from mpi_motor.fitting.emulator import Emulator, Questions
from mpi_motor.fitting.parameters import Axis
from mpi_motor.fitting.problem import Problem
from mpi_motor.lab.conversion import Columns, is_word
from mpi_motor.lab.headers import FIGURES
from mpi_motor.lab.measurements import DRAG_ERROR
from mpi_motor.model import mean_field
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS, Motor
from mpi_motor.model.resolution import make_motor, value_of
from mpi_motor.model.stator import outline
from mpi_motor.turnover.steady import steady_chances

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

    def values(self, name: str) -> Floats:
        return row_values(name, self.given, self.varying, len(self.loads))


class State(NamedTuple):
    """For each motor of a sample: means over its number of stators."""

    speed_hz: Floats
    torque: Floats
    stators_mean: Floats
    chances: Floats  # of no stators, and then of each number that it may have


def _spline(nodes: Floats, values: Floats, at: Floats) -> Floats:
    if values.min() > 0:
        return np.asarray(np.exp(CubicSpline(nodes, np.log(values))(at)))
    return np.asarray(CubicSpline(nodes, values)(at))


def _stall_torque(speeds: Floats, torques: Floats) -> float:
    return float(torques[0] - speeds[0] * (torques[1] - torques[0]) / (speeds[1] - speeds[0] or 1.0))


def _knee(speeds: Floats, torques: Floats) -> float:
    """From the slowest point to the fastest, which are evenly spaced in the logarithm of the drag."""
    along, level = np.arange(len(speeds) - 1.0), (1 - KNEE_DROP) * _stall_torque(speeds, torques)
    crossings = CubicSpline(along, torques[1:]).solve(level, extrapolate=False)
    at = crossings[0] if len(crossings) else along[-1] * (torques[1] > level)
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
        self._mechanical = mechanical_names(problem.fixed, {*self._axes, *problem.fixed, *MOTOR_KEYS})
        self._stall_loads: dict[int, float] = {}

    def _column_axes(self) -> dict[str, Axis]:
        """For those that differ between rows."""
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

    def _counts(self, given: Mapping[str, Any]) -> range:
        """The numbers of stators that a motor may have."""
        if self.problem.turnover and "stators" not in given:
            return range(1, self.problem.turnover.sites + 1)
        return range(count := value_of("stators", given), count + 1)

    def _asked(self, sample: Sample) -> list[tuple[int, Emulator, Floats]]:
        """For each number of stators, its emulator and the points."""
        block, given = sample.block, sample.given
        names = sorted(self._mechanical & self._axes.keys() & {*block.free, *block.data.settings})
        positions = (self._axes[name].position(sample.values(name)) for name in names)
        points = np.column_stack([np.log(sample.loads + _LIGHT), *positions])
        constant = {name: value for name, value in block.own.items() if name in self._mechanical and name not in names}
        found = []
        for count in self._counts(given):
            if (key := (count, *names, *constant.items())) not in self.emulators:
                self.emulators[key] = self._emulator(sample, names, count)
            found.append((count, self.emulators[key], points))
        return found

    def _emulator(self, sample: Sample, names: list[str], count: int) -> Emulator:
        replaced = set().union(*map(rivals, [*names, "load"])) | (set(BEAD_KEYS) - self._mechanical)
        firsts = {name: values[0].item() for name, values in sample.varying.items()}
        base = {name: value for name, value in (sample.given | firsts).items() if name not in replaced}

        def motor_at(point: Floats) -> Motor:
            values = {name: float(self._axes[name].value(at)) for name, at in zip(names, point[1:], strict=True)}
            load = round(max(math.exp(point[0]) - _LIGHT, 0.0), 12)
            return make_motor(base | values | {"stators": count, "load": load})._replace(load=load)

        # A parameter may matter only at the ends of a column's range, as an activation energy does.
        columns = {name: [d.settings[name] for d in self.problem.data if name in d.settings] for name in names}
        ends = [
            [math.log(np.median(sample.loads) + _LIGHT)]
            + [self._axes[n].position(end(np.concatenate(columns[n] or [sample.values(n)]))) for n in names]
            for end in (np.min, np.max)
        ]
        return Emulator(motor_at, np.array(ends), self.is_driven)

    def state(self, sample: Sample) -> State:
        """Raises InputError where there is no such motor, or a rate fails."""
        asked, law = self._asked(sample), self.problem.turnover
        asked[-1][1].motor_at(asked[-1][2][0])
        drag, field = 2 * math.pi * (sample.loads + sample.values("rotor_drag")), sample.values("external_torque")
        speeds = np.column_stack([field / drag, *(emulator.speeds(points) for _, emulator, points in asked)])
        torques = drag[:, np.newaxis] * speeds - field[:, np.newaxis]
        if not law or "stators" in sample.given:
            return State(
                speeds[:, 1], torques[:, 1], np.full(len(drag), asked[0][0]), np.tile([0.0, 1.0], (len(drag), 1))
            )
        given = {name: value for name, value in sample.given.items() if name != "bead_diameter"}
        chances = steady_chances(law, given, sample.varying | {"load": sample.loads}, speeds, torques)
        means = ((chances * values).sum(axis=1) for values in (speeds, torques, np.arange(law.sites + 1)))
        return State(*means, chances)  # type: ignore[call-arg]

    def _stall_load(self, block: Block) -> float:
        """Fixed at the start, so that the same loads are asked for throughout."""
        if (key := int(block.rows[0])) not in self._stall_loads:
            given = self.given(block, self.start) | {name: own[0].item() for name, own in block.varying.items()}
            motor = make_motor(given | {"stators": self._counts(given)[-1], "load": 0.0, "external_torque": 0.0})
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
        """One for each row, or for all of them if they are the same motor."""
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
        """The rows themselves, or nodes along the one thing in which many rows differ, with the rows' places."""
        given, loads = self.given(block, point), self.loads(block, point)
        varying = {
            n: v for n, v in block.varying.items() if n != "load" and (n not in BEAD_KEYS or n in self._mechanical)
        }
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
        values: Floats = getattr(self.state(sample), block.data.quantity)
        return _spline(places[0], values, places[1]) if places else values

    def samples(self, point: Floats) -> list[Sample]:
        return [
            sample
            for block in self.blocks
            for sample in (
                self._figure_samples(block, point)
                if block.data.quantity in FIGURES
                else [self._curve_sample(block, point)[0]]
            )
        ]

    def questions(self, samples: Iterable[Sample]) -> dict[Emulator, Questions]:
        """All that each emulator would be asked."""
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
        """How fast each part of a point changes the motors. Those that act only on loads or rates count as 1."""
        self.questions(self.samples(self.start))
        paces = dict.fromkeys((own.name for own in self.problem.free), 1.0)
        for (_, *names), emulator in self.emulators.items():
            for name, scale in zip(names, emulator.scales[1:], strict=False):
                paces[name] = max(paces.get(name, 1.0), scale)
        return np.array([paces[own.name] for own in self.problem.free] + [0.3])
