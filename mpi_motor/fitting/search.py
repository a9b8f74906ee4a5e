"""Finds the best point, and simulates only what that needs.

An optimiser cannot be run on the simulator itself: its differences would be noise. So it runs on the emulators.
Each stage asks them where the best point and the ends of its intervals are, and simulates there until they are
sure enough. They can be sure and wrong, so fresh simulations check the best point and each end.
"""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mpi_motor.analysis.propagation import Floats
from mpi_motor.errors import InputError
from mpi_motor.fitting.emulator import NOISE_SHARE, Emulator
from mpi_motor.fitting.model import Model, Sample
from mpi_motor.fitting.objective import Objective
from mpi_motor.fitting.profiles import Interval, intervals
from mpi_motor.model.motor import Motor
from mpi_motor.wording import counted, spoken_time

ROUGH_TOLERANCE = 0.02
ARM, LONGEST_MOVE = 0.25, 1.0  # in the logarithm of a parameter that acts in proportion
MOST_STAGES = 20  # of each of the two kinds
CHECKS = 8
END_SLACK = 2  # times the best point's tolerance, for the ends of intervals
WORTH_MOVING, SURELY_WORTH_MOVING = 0.01, 0.25  # in χ²
OVERSHOOT = 1.25  # times an end's distance from the best point, at which it is checked

Simulator = Callable[[Sequence[Motor], float], tuple[Floats, Floats]]
"""From motors and a relative noise to their speeds and errors."""


class Found(NamedTuple):
    objective: Objective
    point: Floats
    intervals: list[Interval]
    converged: bool
    curve_error: float  # the root mean square of the emulators' relative misses of fresh simulations
    simulations: int


class Search:
    def __init__(self, model: Model, simulate: Simulator, tell: Callable[[str], None]) -> None:
        self.model, self._simulate, self._tell = model, simulate, tell
        self.objective, self._paces = Objective(model), np.r_[model.paces(), 0.3]
        self.point, self._simulations, self._times = self.objective.start, 0, [time.monotonic()]
        self._visited: dict[tuple[int, int], float] = {}  # by parameter and side, where an end was last checked

    def _learn(self, wanted: dict[Emulator, Floats], tolerance: float) -> Floats:
        """Simulate the wanted points.

        Returns how far the emulators were from each new speed, and that speed's noise.
        """
        motors = [emulator.motor_at(point) for emulator, points in wanted.items() for point in points]
        speeds, errors = self._simulate(motors, NOISE_SHARE * tolerance)
        ends, misses = np.cumsum([len(points) for points in wanted.values()]), []
        for (emulator, points), end in zip(wanted.items(), ends, strict=True):
            own = speeds[end - len(points) : end], errors[end - len(points) : end]
            found, noise = emulator.smoothed(points, *own)
            misses.append([emulator.smoothed(points, emulator.speeds(points), own[1])[0] - found, noise])
            emulator.learn(points, *own, NOISE_SHARE * tolerance)
        self._simulations += len(motors)
        self.objective.forget()
        return np.concatenate(misses, axis=1)

    def _wanted(self, samples: Iterable[Sample], tolerance: float) -> dict[Emulator, Floats]:
        wanted = {own: own.wanted(asked, tolerance) for own, asked in self.model.questions(samples).items()}
        return {emulator: points for emulator, points in wanted.items() if len(points)}

    def make_sure_of(self, samples: Sequence[Sample], tolerance: float, rounds: int = 3) -> None:
        for _ in range(rounds):  # what is learned may show the speed to bend more than was thought
            if wanted := self._wanted(samples, tolerance):
                self._learn(wanted, tolerance)

    def _samples(self, points: Iterable[Floats], blocks: Sequence[int] | None = None) -> list[Sample]:
        """List the motors that some blocks, or all, need at these points. A point that gives no motor is skipped."""
        found = []
        for point in points:
            with contextlib.suppress(InputError):
                samples = self.model.samples(point[:-1], blocks)
                for emulator, asked in self.model.questions(samples).items():
                    emulator.motor_at(asked.points[0]), emulator.motor_at(asked.points[-1])
                found += samples
        return found

    def _report(self, doing: str, stages_left: float) -> None:
        free = self.model.problem.free
        values = ", ".join(
            f"{own.label} = {own.axis.value(at):.4g}" for own, at in zip(free[:4], self.point, strict=False)
        )
        self._times.append(time.monotonic())
        spans = np.diff(self._times)
        left = spoken_time(max(np.median(spans), spans[-1] if len(spans) > 1 else 0.0) * stages_left)
        done = counted(self._simulations, "simulation")
        self._tell(f"{doing}, after {done}: {values}{', …' if len(free) > 4 else ''}; roughly {left} left")

    def _move(self, reach: float, least_gain: float = WORTH_MOVING) -> float:
        """Move to the best point within reach, and say how far that was."""
        objective, before = self.objective, self.point
        for _ in range(2):  # the scatter and the point depend on each other
            objective.reweigh(self.point)
            better = objective.solve(self.point, before - reach / self._paces, before + reach / self._paces)
            if objective.cost(better) > objective.cost(self.point) - least_gain:
                break
            self.point = better
        return float(abs((self.point - before) * self._paces)[:-2].max())

    def _approach(self) -> None:
        """Come near the best point, with rough simulations about each point on the way."""
        for _ in range(MOST_STAGES):
            axes = np.arange(len(self.point))
            arms = ARM * np.array([np.isin(axes, own) for own in self.objective.independent_axes()[:-2]]) / self._paces
            star = np.clip([self.point, *(self.point + arms), *(self.point - arms)], *self.objective.limits)
            self.make_sure_of(self._samples(star), ROUGH_TOLERANCE)
            moved = self._move(LONGEST_MOVE)
            self._report("searching", 8 if moved > ARM else 6)
            if moved < ARM:
                return

    def _check(self) -> tuple[float, bool]:
        """Measure the emulators' error at the best point, where they are least sure, and whether it is as small as they
        say.
        """
        questions = self.model.questions(self._samples([self.point]))
        likeliest = max(asked.chances.max() for asked in questions.values())
        chosen = [emulator for emulator, asked in questions.items() if asked.chances.max() >= likeliest / 2]
        chosen = chosen[:: math.ceil(len(chosen) / CHECKS)]
        wanted = {own: own.least_known(questions[own], math.ceil(CHECKS / len(chosen))) for own in chosen}
        misses, noise = self._learn(wanted, self.objective.tolerance)
        misses, allowed = misses * math.sqrt(likeliest), np.hypot(self.objective.tolerance, noise)
        return math.sqrt(np.mean(misses**2)), bool((abs(misses) < 3 * allowed).all())

    def _unbracketed(self, found: Sequence[Interval]) -> dict[tuple[int, int], Floats]:
        """Give the closed ends that have no simulation just beyond them yet.

        Past its last simulation an emulator keeps to the trend, which would close an interval on a plateau.
        """
        ends = {}
        for axis, interval in enumerate(found):
            for side, end in enumerate(interval[:2]):
                way = end.point[axis] - self.point[axis]
                visited = self._visited.get((axis, side), self.point[axis]) - self.point[axis]
                if end.is_closed and way and not 1 - 1e-6 <= visited / way <= OVERSHOOT**2:
                    ends[axis, side] = end.point
        return ends

    def _bracket(self, ends: dict[tuple[int, int], Floats], found: Sequence[Interval]) -> None:
        """Simulate at and beyond each end the speed that has changed most, however sure the emulators are."""
        wanted, samples_beyond = defaultdict(list), []
        for (axis, side), end in ends.items():
            beyond, blocks = (
                np.clip(self.point + OVERSHOOT * (end - self.point), *self.objective.limits),
                found[axis].blocks,
            )
            self._visited[axis, side] = beyond[axis]
            at_best, at_end, past_end = (self._samples([point], blocks) for point in (self.point, end, beyond))
            samples_beyond += past_end
            before = self.model.questions(at_best)
            for questions in map(self.model.questions, (at_end, past_end)):
                changes = {own: own.changes(before[own].points, asked) for own, asked in questions.items()}
                most_changed = max(changes, key=lambda own: changes[own].max(), default=None)
                if most_changed and changes[most_changed].any():
                    wanted[most_changed].append(questions[most_changed].points[changes[most_changed].argmax()])
        if wanted:
            self._learn({own: np.array(points) for own, points in wanted.items()}, self.objective.tolerance)
        self.make_sure_of(samples_beyond, END_SLACK * self.objective.tolerance, rounds=1)

    def run(self) -> Found:
        self._approach()
        objective, error, is_sound = self.objective, math.nan, False
        for stage in range(MOST_STAGES):
            # Ever shorter and rarer moves, or the point would follow the emulators' noise where the data is flat.
            reach = LONGEST_MOVE / (2 + stage)
            has_arrived = self._move(reach, min(WORTH_MOVING * 2**stage, SURELY_WORTH_MOVING)) < 0.99 * reach
            goals = [(self._samples([self.point]), objective.tolerance)]
            if has_arrived or stage == MOST_STAGES - 1:  # with many parameters, intervals take long
                found = intervals(objective, self.point, self._paces)
                at_ends = [self._samples([own.low.point, own.high.point], own.blocks) for own in found]
                goals += [([sample for own in at_ends for sample in own], objective.tolerance * END_SLACK)]
            # Some more slack, or ends that creep along would ask for one simulation after another.
            lacking = [goal for goal in goals if self._wanted(goal[0], goal[1] * (1.1 + 0.25 * stage))]
            unbracketed = self._unbracketed(found) if has_arrived else {}
            is_settled = has_arrived and not lacking and not unbracketed
            if is_settled and is_sound:
                break
            for samples, tolerance in lacking:
                self.make_sure_of(samples, tolerance, rounds=1)
            if not is_sound and stage:
                error, is_sound = self._check()
            if unbracketed and (stage or not lacking):
                self._bracket(unbracketed, found)
            self._report("refining", max(3 - stage, 1))
        return Found(objective, self.point, found, is_settled and is_sound, error, self._simulations)
