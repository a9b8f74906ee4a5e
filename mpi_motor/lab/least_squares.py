"""Least squares on a noisy model.

An optimiser cannot be run on the simulator itself: its differences would be noise. So each stage simulates a
small star of parameter values, fits a smooth local model to it, and lets scipy solve that. Parameters are
handled as logarithms.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.schema import Settings
from mpi_motor.lab.problem import Problem
from mpi_motor.model.motor import MOTOR_KEYS, Motor
from mpi_motor.model.resolution import parameter_key
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.measure import measure
from mpi_motor.sweep.summary import Columns
from mpi_motor.wording import say

ARM = 0.1  # of the star
LONGEST_MOVE = 0.7
SEARCH_RANGE = math.log(100)  # also the width of a faint pull to the start, which holds what the data cannot
SIGNIFICANT = 3.5  # standard errors; a smaller slope or bend is taken for noise
ROUGH_PRECISION, MOST_STAGES = 5e-3, 24
USUAL_ERROR = 0.03  # weights the search until the scatter of data without errors is known
LOOSE = 0.5  # a relative error beyond which a parameter counts as not fixed

Simulator = Callable[[list[Floats], float, int], tuple[Floats, Floats]]
"""From sets of parameter values, a precision and a stage to speeds and their errors, a row for each set."""
_Order = tuple[list[Motor], Settings, int]


class FitResult(NamedTuple):
    values: Floats
    errors: Floats
    correlations: Floats
    speeds: Floats  # of the best fit, at each measurement
    speed_errors: Floats  # of each measurement, simulation noise included
    chi_squared: float  # NaN if the data came without errors
    degrees_of_freedom: int
    converged: bool
    at_limit: list[bool]

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.degrees_of_freedom, self.chi_squared))


class _LocalModel(NamedTuple):
    centre: Floats
    speeds: Floats
    noise: Floats
    slopes: Floats  # a row for each parameter
    bends: Floats

    def at(self, point: Floats) -> Floats:
        shift = point - self.centre
        return np.asarray(self.speeds + shift @ self.slopes + 0.5 * shift**2 @ self.bends)

    def slopes_at(self, point: Floats) -> Floats:
        return np.where(self.slopes != 0, self.slopes + (point - self.centre)[:, np.newaxis] * self.bends, 0.0)


def _survey(simulate: Simulator, centre: Floats, precision: float, stage: int) -> _LocalModel:
    arms = ARM * np.eye(len(centre))
    speeds, noise = simulate(
        [np.exp(point) for point in (centre, *(centre + arms), *(centre - arms))], precision, stage
    )
    (up, down), (up_noise, down_noise) = np.split(speeds[1:], 2), np.split(noise[1:], 2)
    arm_noise = np.hypot(up_noise, down_noise)
    rise, bend = up - down, up + down - 2 * speeds[0]
    # Noise in a slope would pass for information about a parameter that has no effect.
    slopes = np.where(abs(rise) > SIGNIFICANT * arm_noise, rise, 0) / (2 * ARM)
    bends = np.where(abs(bend) > SIGNIFICANT * np.hypot(arm_noise, 2 * noise[0]), bend, 0) / ARM**2
    return _LocalModel(centre, speeds[0], noise[0], slopes, bends)


def _covariance(weighted_slopes: Floats) -> Floats:
    """Infinite for any parameter that takes part in a change which the data cannot see."""
    strengths, directions = np.linalg.eigh(weighted_slopes @ weighted_slopes.T)
    seen = strengths > 1e-10 * max(strengths.max(), 1e-30)
    covariance = directions[:, seen] / strengths[seen] @ directions[:, seen].T
    unseen = np.flatnonzero((directions[:, ~seen] ** 2).sum(axis=1) > 1e-6)
    covariance[unseen, :] = covariance[:, unseen] = np.nan
    covariance[unseen, unseen] = np.inf
    return np.asarray(covariance)


class _Search:
    def __init__(self, measured: Floats, errors: Floats | None, start: Floats, low: Floats, high: Floats) -> None:
        self.measured, self.given_errors, self.start = measured, errors, np.log(start)
        self.errors = USUAL_ERROR * abs(measured) if errors is None else errors
        with np.errstate(divide="ignore"):
            self.low = np.maximum(np.log(low) + ARM, self.start - SEARCH_RANGE)
        self.high = np.minimum(np.log(high) - ARM, self.start + SEARCH_RANGE)
        self.freedom = len(measured) - len(start)

    def residuals(self, model: _LocalModel, point: Floats) -> Floats:
        return np.asarray((model.at(point) - self.measured) / np.hypot(self.errors, model.noise))

    def chi_squared(self, model: _LocalModel) -> float:
        return float(np.sum(((model.speeds - self.measured) / self.errors) ** 2))

    def clearly_worse(self, model: _LocalModel, best: _LocalModel) -> bool:
        noise = (np.sum((2 * (m.speeds - self.measured) * m.noise / self.errors**2) ** 2) for m in (model, best))
        return self.chi_squared(model) > self.chi_squared(best) + 3 * math.sqrt(sum(noise))

    def solve(self, model: _LocalModel, reach: float) -> Floats:
        bounds = np.maximum(model.centre - reach, self.low), np.minimum(model.centre + reach, self.high)
        found = optimize.least_squares(
            lambda point: np.r_[self.residuals(model, point), (point - self.start) / SEARCH_RANGE],
            model.centre,
            bounds=bounds,
        )
        return np.asarray(found.x)

    def settled(self, model: _LocalModel, point: Floats) -> bool:
        """Whether the best point is inside the star, in every parameter that the data can feel."""
        felt = np.sqrt(((model.slopes / self.errors) ** 2).sum(axis=1)) > 1 / LOOSE
        return bool((abs(point - model.centre)[felt] < ARM / 2).all())

    def take_errors_from_scatter(self, model: _LocalModel, point: Floats) -> None:
        if self.given_errors is None:
            scatter = math.sqrt(np.sum((model.at(point) / self.measured - 1) ** 2) / self.freedom)
            self.errors = max(scatter, 1e-4) * abs(self.measured)

    def final_precision(self) -> float:
        relative = np.median(self.errors / np.maximum(abs(self.measured), self.errors))
        return float(np.clip(relative / 20, 5e-4, 1.5e-3))

    def result(self, model: _LocalModel, point: Floats, converged: bool) -> FitResult:
        self.take_errors_from_scatter(model, point)
        errors = np.hypot(self.errors, model.noise)
        covariance = _covariance(model.slopes_at(point) / errors)
        spread = np.sqrt(np.diag(covariance))
        with np.errstate(invalid="ignore"):
            correlations = covariance / np.outer(spread, spread)
        chi_squared = math.nan if self.given_errors is None else float(np.sum(self.residuals(model, point) ** 2))
        at_limit = (np.minimum(point - self.low, self.high - point) < 1e-3).tolist()
        values = np.exp(point)
        return FitResult(
            values,
            values * spread,
            correlations,
            model.at(point),
            errors,
            chi_squared,
            self.freedom,
            converged,
            at_limit,
        )


def fit_speeds(
    simulate: Simulator,
    measured: Floats,
    errors: Floats | None,
    start: Floats,
    limits: tuple[Floats, Floats],
    report: Callable[[int, Floats], None] = lambda stage, values: None,
) -> FitResult:
    """Rough stages find the neighbourhood, and precise ones finish there."""
    search = _Search(measured, errors, start, *limits)
    precision, reach, point = ROUGH_PRECISION, LONGEST_MOVE, np.clip(search.start, search.low, search.high)
    best = None
    for stage in range(MOST_STAGES):
        model = _survey(simulate, point, precision, stage)
        if best and search.clearly_worse(model, best):
            model, reach = best, reach / 2
        best, point = model, search.solve(model, reach)
        report(stage, np.exp(point))
        if search.settled(model, point) or (precision == ROUGH_PRECISION and stage >= MOST_STAGES // 2):
            if precision < ROUGH_PRECISION:
                return search.result(model, point, converged=True)
            search.take_errors_from_scatter(model, point)
            precision, best = search.final_precision(), None
    return search.result(model, point, converged=False)


def fit_problem(world: World, problem: Problem, stop: Stop, *, verbose: bool = False) -> FitResult:
    """Called on every rank. Rank 0 alone searches, so that unlike processors cannot part ways."""

    start = np.array(list(problem.start.values()))
    signs = np.sign(start)  # the search is over the logarithms of their sizes

    def serve(order: Callable[[], _Order | FitResult]) -> Columns | FitResult:
        given = world.share(order)
        return given if isinstance(given, FitResult) else measure(world, *given, stop)

    def simulate(star: list[Floats], precision: float, stage: int) -> tuple[Floats, Floats]:
        settings, seed = Settings("precision", precision, max_duration=300.0), problem.seed * MOST_STAGES + stage
        columns = serve(
            lambda: ([motor for values in star for motor in problem.motors(signs * values)], settings, seed)
        )
        assert isinstance(columns, dict)
        return columns["speed_hz"].reshape(len(star), -1), columns["speed_hz_se"].reshape(len(star), -1)

    def report(stage: int, values: Floats) -> None:
        if verbose:
            found = ", ".join(
                f"{name} = {value:.5g}" for name, value in zip(problem.start, signs * values, strict=True)
            )
            say(f"stage {stage + 1}: {found}")

    if world.rank == 0:
        keys, data = [MOTOR_KEYS.get(name) or parameter_key(name) for name in problem.start], problem.data.columns
        limits = np.array([max(key.low, 0) for key in keys], float), np.array([key.high for key in keys], float)
        result = fit_speeds(simulate, data["speed_hz"], data.get("speed_hz_se"), abs(start), limits, report)
        result = result._replace(
            values=signs * result.values, correlations=np.outer(signs, signs) * result.correlations
        )
    while not isinstance(outcome := serve(lambda: result), FitResult):
        pass  # the other ranks compute for rank 0 until it shares the result
    return outcome
