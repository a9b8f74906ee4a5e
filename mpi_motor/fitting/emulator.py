"""Smooth speeds from few simulations: a Gaussian process over the load and all else that varies.

It knows its own error, and so where a simulation is needed next.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from mpi_motor.analysis.propagation import Floats
from mpi_motor.model import mean_field
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import outline

LENGTH = 2.5  # over which the speed bends, in the logarithm of the drag or of any of the motor's numbers
AMPLITUDES = 0.1 * 1.6 ** np.arange(9)  # of that bending; the likeliest is taken
SHARPEST = 8  # along an axis, the simulations may shorten LENGTH by up to this factor
SHARPENING_COST = 2.0  # in log-likelihood, for each doubling
HEIGHT_VARIANCE = 25  # of the plane about which the speed bends
LEAST_NOISE = 1e-4
NOISE_SHARE = 0.7  # of a tolerance, for a single simulation
LOOSEST = 0.1  # the error of a speed that hardly matters
MOST_CANDIDATES, MOST_AT_ONCE = 1500, 200
_ANSWERS_KEPT = 100


class Questions(NamedTuple):
    points: Floats
    chances: Floats  # of this number of stators at each; 1 without turnover


class _Process(NamedTuple):
    """A guess at how the speed bends, and what the simulations make of it."""

    sharpness: Floats  # along each axis
    amplitude: float
    factor: Floats  # Cholesky's, of the simulations' covariance
    weights: Floats
    evidence: float


def _bending(first: Floats, second: Floats, sharpness: Floats) -> Floats:
    """Give the covariance of the speed's bending, which is Matérn's of order 5/2."""
    r = distance.cdist(first * sharpness, second * sharpness) * (math.sqrt(5) / LENGTH)
    return np.asarray((1 + r + r * r / 3) * np.exp(-r))


def _plane(first: Floats, second: Floats) -> Floats:
    """Give the covariance of a plane of unknown height and tilt."""
    return np.asarray(HEIGHT_VARIANCE + first @ second.T)


def _numbers(motor: Motor) -> tuple[Floats, Floats]:
    """List all of a motor's numbers, and what counts as a large change in each."""
    pull = max(outline(motor.stator).pull, outline(motor.stator).brake / 10, 1e-9)
    tables = [np.array(table).T for table in (motor.stator.torque, motor.stator.rate)]
    positive = motor.rotor_drag, motor.temperature, motor.jump, motor.hook_soft, motor.hook_stiff, motor.hook_knee_width
    values = [*positive, motor.hook_knee, motor.external_torque, motor.jump_energy or 0.0]
    sizes = [*positive, 1.0, motor.stators * pull / 2, max(motor.jump_energy or 0.0, motor.kt)]
    for x, y in tables:
        values += [*x, *y]
        sizes += [*np.maximum(abs(x), 1), *np.maximum(abs(y), 0.1 * abs(y).max() + 1e-30)]
    return np.array(values), np.array(sizes)


def sensitivities(motor_at: Callable[[Floats], Motor], points: Floats) -> Floats:
    """Say how fast each coordinate changes the motor, at the most. Through a formula, a small step may do much."""
    found, step = np.full(points.shape[1], 0.5), 1e-4
    for point in points:
        values, sizes = _numbers(motor_at(point))
        for axis, shift in enumerate(step * np.eye(len(point))):
            try:
                moved = _numbers(motor_at(point + shift))[0]
            except ValueError:  # an InputError, past the end of a range
                continue
            if len(moved) == len(values):
                found[axis] = max(found[axis], min((abs(moved - values) / sizes).max() / step, 100))
    return np.append(1.0, found[1:])


class Emulator:
    """For one number of stators. A point is log(load + `drag`), followed by positions on other axes.

    What is smoothed is about the logarithm of the torque on the plateau, and of the speed at light loads.
    """

    def __init__(self, motor_at: Callable[[Floats], Motor], samples: Floats, is_driven: bool) -> None:
        self.motor_at, self.scales, self._origin = motor_at, sensitivities(motor_at, samples), samples.mean(axis=0)
        motor = motor_at(samples[0])._replace(load=0.0, external_torque=0.0)
        torque = motor.stators * max(outline(motor.stator).pull, 1e-9)
        self._knee_drag = torque / max(abs(mean_field.mean_speed(motor)), 1e-3)
        self._unit = torque / (2 * math.pi) * (1 if is_driven else 0.02)  # under this, errors are absolute
        self._points, self._values, self._noise, self._floor = np.empty((0, samples.shape[1])), *np.empty((3, 0))
        self._process = _Process(np.ones(samples.shape[1]), 0.3, np.empty((0, 0)), np.empty(0), -math.inf)
        self._answered_by, self._answers = self._process, dict[bytes, Floats]()

    @property
    def is_empty(self) -> bool:
        return not len(self._points)

    def _scaled(self, points: Floats) -> Floats:
        return np.asarray((points - self._origin) * self.scales)

    def _gain(self, points: Floats) -> Floats:
        return np.asarray((np.exp(points[:, 0]) + self._knee_drag) / self._unit)

    def _kernel(self, first: Floats, second: Floats) -> Floats:
        return self._process.amplitude**2 * _bending(first, second, self._process.sharpness) + _plane(first, second)

    def _smoothed_at(self, points: Floats) -> Floats:
        return np.asarray(self._kernel(self._scaled(points), self._points) @ self._process.weights)

    def speeds(self, points: Floats) -> Floats:
        # A step in a rate asks for the same points again.
        if self._answered_by is not self._process or len(self._answers) > _ANSWERS_KEPT:
            self._answered_by, self._answers = self._process, {}
        if (key := points.tobytes()) not in self._answers:
            self._answers[key] = np.sinh(np.clip(self._smoothed_at(points), -30, 30)) / self._gain(points)
        return self._answers[key].copy()

    def smoothed(self, points: Floats, speeds: Floats, errors: Floats) -> tuple[Floats, Floats]:
        gain = self._gain(points)
        return np.arcsinh(speeds * gain), errors * gain / np.hypot(1, speeds * gain)

    def learn(self, points: Floats, speeds: Floats, errors: Floats, asked: float) -> None:
        """Take in new simulations. `asked` is the noise that the simulations were to have."""
        values, noise = self.smoothed(points, speeds, errors)
        self._points, self._values = np.r_[self._points, self._scaled(points)], np.r_[self._values, values]
        self._noise = np.r_[self._noise, np.maximum(noise, max(LEAST_NOISE, asked / 10))]
        self._floor = np.r_[self._floor, np.where(noise > 1.2 * asked, noise, 0.0)]
        self._process = self._likeliest(self._process.sharpness)
        for doubling in 1 + np.eye(points.shape[1]):
            while (sharper := self._process.sharpness * doubling).max() <= SHARPEST:
                if (process := self._likeliest(sharper)).evidence <= self._process.evidence:
                    break
                self._process = process

    def _likeliest(self, sharpness: Floats) -> _Process:
        """Find the amplitude of the bending that explains the simulations best."""
        bending = _bending(self._points, self._points, sharpness)
        rest = _plane(self._points, self._points) + np.diag(self._noise**2)
        best, cost = self._process._replace(evidence=-math.inf), SHARPENING_COST * np.log2(sharpness).sum()
        for amplitude in AMPLITUDES.tolist():
            factor = linalg.cholesky(amplitude**2 * bending + rest, True)
            weights = linalg.cho_solve((factor, True), self._values)
            evidence = -0.5 * self._values @ weights - np.log(np.diag(factor)).sum() - cost
            if evidence < best.evidence:
                break
            best = _Process(sharpness, amplitude, factor, weights, evidence)
        return best

    def _doubts(self, scaled: Floats) -> tuple[Floats, Floats]:
        """Give the variance at each point, and the rows whose products the simulations so far take off a covariance."""
        known = self._kernel(self._points, scaled)
        known = linalg.solve_triangular(self._process.factor, known, lower=True) if len(known) else known
        return self._process.amplitude**2 + HEIGHT_VARIANCE + (scaled**2).sum(axis=1) - (known**2).sum(axis=0), known

    def _thinned(self, questions: Questions) -> Questions:
        """Keep, of points that lie close together, the one that matters most."""
        order, spacing = np.argsort(-questions.chances, kind="stable"), 0.004
        scaled = self._scaled(questions.points[order])
        while len(firsts := np.unique(np.round(scaled / spacing), axis=0, return_index=True)[1]) > MOST_CANDIDATES:
            spacing *= 2
        return Questions(*(part[order[firsts]] for part in questions))

    def wanted(self, questions: Questions, tolerance: float) -> Floats:
        """Choose a few of the points, whose simulation would bring the error at all of them under the tolerance.

        A speed that enters a mean with the chance p may be off by 1/√p times as much.
        """
        points, chances = self._thinned(questions)
        scaled, noise = self._scaled(points), np.full(len(points), NOISE_SHARE * tolerance)
        if self._floor.any():  # where a simulation fell short of its precision, another would too
            near = distance.cdist(scaled, self._points) < 0.2 * LENGTH
            noise = np.maximum(noise, (near * self._floor).max(axis=1))
        reachable = np.maximum(noise / NOISE_SHARE, tolerance / np.sqrt(chances + (tolerance / LOOSEST) ** 2))
        variances, known = self._doubts(scaled)
        chosen: list[int] = []
        while len(chosen) < MOST_AT_ONCE and (excess := variances / reachable**2).max() > 1:
            chosen.append(worst := int(excess.argmax()))
            shared = self._kernel(scaled[worst : worst + 1], scaled)[0] - known[:, worst] @ known
            gained = shared / math.sqrt(variances[worst] + noise[worst] ** 2)
            variances, known = variances - gained**2, np.vstack([known, gained])
        return np.asarray(points[chosen])

    def changes(self, before: Floats, after: Questions) -> Floats:
        """Say how much each smoothed speed differs, as far as it matters."""
        first, second = (self._smoothed_at(points) for points in (before, after.points))
        return np.asarray(abs(second - first) * np.sqrt(after.chances))

    def least_known(self, questions: Questions, count: int) -> Floats:
        """Choose the least certain points among those that matter."""
        points, chances = self._thinned(questions)
        points = points[chances >= chances.max() / 2]
        parts = np.array_split(points, min(count, len(points)))
        return np.array([part[self._doubts(self._scaled(part))[0].argmax()] for part in parts])
