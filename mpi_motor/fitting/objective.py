"""How far a point is from the data: residuals in units of their errors, whose squares add up to χ²."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from mpi_motor.analysis.propagation import Floats
from mpi_motor.errors import InputError
from mpi_motor.fitting.model import Model
from mpi_motor.fitting.parameters import SEARCH_RANGE
from mpi_motor.fitting.problem import scatter_kind
from mpi_motor.model.accuracy import SPEED_BIAS

ROBUST_WIDTH = 2.385  # of Cauchy's loss, in errors; on normal data it then keeps 95 % of the information
ROUGHEST = 0.005  # the emulators' relative error, at the end
ERROR_SHARE = 0.3  # of the error of all its rows together, which an emulator's may be
FAINT_PULL = 2 * SEARCH_RANGE  # to the start. It holds what the data cannot
MAGNIFIED = {"stall_torque": 2.0, "knee": 5.0}  # about how many times a relative error in the speeds shows in these
_FAR_OFF, _STEP = 1e4, 1e-5


def _spread(residuals: Floats) -> float:
    """The standard deviation, as the middle half of normal data shows it."""
    return 1.4826 * float(np.median(abs(residuals)))


class Objective:
    """Its points are the model's, and then by how many of its errors the simulated speeds are off."""

    def __init__(self, model: Model) -> None:
        data, free = model.problem.data, model.problem.free
        self.model, self.is_robust, self.start = model, model.problem.robust, np.r_[model.start, 0.0]
        self.limits = np.array([own.limits for own in free] + [(-8.0, 8.0)] * 2).T
        self.measured = np.concatenate([own.columns[own.quantity] for own in data])
        errors = [own.columns.get(f"{own.quantity}_se", np.full(len(own.lines), np.nan)) for own in data]
        self.stated = np.concatenate(errors)
        quantities = np.concatenate([[own.quantity] * len(own.lines) for own in data])
        self.kinds = np.concatenate([[scatter_kind(own)] * len(own.lines) for own in data])
        self._sizes = abs(self.measured) * np.array([MAGNIFIED.get(quantity, 1.0) for quantity in quantities])
        counts = [own.columns.get("stators", np.zeros(len(own.lines))) for own in data]
        self._stators = np.concatenate(counts).astype(int)
        self._scales_with_speeds = quantities != "stators_mean"
        # Scatter is in proportion to the value, unless values pass through zero.
        self._is_relative = (self.kinds != "") & (self.kinds != "stators_mean")
        self._is_relative &= ~((self.kinds == "speed_hz") & (self.measured[self.kinds == "speed_hz"] <= 0).any())
        self.scatter = np.where(self._is_relative, 0.1, 0.1 * abs(self.measured).max())
        self.tolerance, self._width, self._temper = ROUGHEST, ROBUST_WIDTH, 1.0
        self._kept = functools.lru_cache(8 * len(model.blocks))(self._of_block)

    def _of_block(self, number: int, own: tuple[float, ...]) -> Floats:
        """From just those parts of a point that act on it, so that a step in one group costs the others nothing."""
        block, point = self.model.blocks[number], self.model.start.copy()
        point[[*block.free.values(), -1]] = own
        return self.model.predict(block, point)

    def forget(self) -> None:
        """For when the emulators have learned more."""
        self._kept.cache_clear()

    def predicted(self, point: Floats) -> Floats:
        found, parts = np.empty(len(self.measured)), point.tolist()
        for number, block in enumerate(self.model.blocks):
            found[block.rows] = self._kept(number, tuple(parts[at] for at in (*block.free.values(), -2)))
        return np.asarray(found * (1 + SPEED_BIAS * point[-1] * self._scales_with_speeds))

    def is_valid(self, point: Floats) -> bool:
        """A formula, or a limit that joins two keys, may fail inside the bounds."""
        try:
            self.predicted(point)
        except InputError:
            return False
        return True

    def errors(self, predicted: Floats) -> Floats:
        from_scatter = self.scatter * np.where(self._is_relative, abs(predicted), 1)
        return np.where(self.kinds == "", np.hypot(self.stated, self.tolerance * self._sizes), from_scatter)

    def plain_residuals(self, point: Floats) -> Floats:
        """Where the scatter follows the value, these are the gamma law's deviances, which leave its mean unbiased."""
        predicted = self.predicted(point)
        residuals, relative = (self.measured - predicted) / self.errors(predicted), self._is_relative
        ratio = self.measured[relative] / np.maximum(predicted[relative], 1e-6 * self.measured[relative])
        deviance = np.sqrt(2 * np.maximum(ratio - 1 - np.log(ratio), 0))
        residuals[relative] = np.copysign(deviance, ratio - 1) / self.scatter[relative]
        return np.asarray(residuals)

    def weights(self, point: Floats) -> Floats:
        return np.asarray(1 / (1 + self.is_robust * (self.plain_residuals(point) / self._width) ** 2))

    def prior_residuals(self, point: Floats) -> Floats:
        free = enumerate(self.model.problem.free)
        priors = [(own.axis.value(point[at]) - own.prior[0]) / own.prior[1] for at, own in free if own.prior]
        return np.array([*priors, *point[-2:]])

    def residuals(self, point: Floats) -> Floats:
        """The rows', the priors' and the faint pull's."""
        try:
            rows = self.plain_residuals(point)
        except InputError:
            rows = np.full(len(self.measured), _FAR_OFF)
        if self.is_robust:
            rows = np.copysign(self._width * np.sqrt(np.log1p((rows / self._width) ** 2) / self._temper), rows)
        return np.concatenate([rows, self.prior_residuals(point), (point - self.start)[:-2] / FAINT_PULL])

    def cost(self, point: Floats) -> float:
        return float(np.sum(self.residuals(point) ** 2))

    def slopes(self, point: Floats, moving: NDArray[np.bool_] | None = None) -> Floats:
        here, columns = self.residuals(point), []
        for axis in range(len(point))[::-1]:  # the last needs no new prediction
            if moving is None or moving[axis]:
                step = _STEP * np.eye(len(point))[axis] * (1 if point[axis] + _STEP < self.limits[1, axis] else -1)
                columns.append((self.residuals(point + step) - here) / step[axis])
        return np.transpose(columns[::-1])

    def solve(self, guess: Floats, low: Floats, high: Floats) -> Floats:
        """The best point in a box, which may be flat along some axes."""
        low, high = np.maximum(low, self.limits[0]), np.minimum(high, self.limits[1])
        moving, point = high - low > 1e-9, np.clip(guess, low, high)
        moving[-2] &= self.model.has_drag_error

        def placed(shifts: Floats) -> Floats:
            moved = point.copy()
            moved[moving] += shifts - 1  # from 1, since scipy's first step is no longer than its start is far from 0
            return moved

        found = optimize.least_squares(
            lambda shifts: self.residuals(placed(shifts)),
            np.ones(moving.sum()),
            lambda shifts: self.slopes(placed(shifts), moving),
            bounds=((low - point + 1)[moving], (high - point + 1)[moving]),
            method="dogbox",
            ftol=1e-3 / max(self.cost(point), 1.0),
            xtol=1e-6,
            max_nfev=40,
        )
        return np.asarray(np.clip(placed(found.x), low, high))

    def influences(self, point: Floats) -> tuple[Floats, Floats]:
        """How each residual moves each part of the best point, and the share of its freedom that each gives up."""
        slopes = self.slopes(point)
        influences = np.asarray(np.linalg.solve(slopes.T @ slopes, slopes.T), float)
        return influences, np.einsum("ij,ji->i", slopes, influences)

    def freedoms(self, leverages: Floats) -> dict[str, float]:
        """Of each kind of row whose error comes from its scatter."""
        left = 1 - leverages[: len(self.kinds)]
        return {kind: max(float(left[self.kinds == kind].sum()), 0.5) for kind in set(self.kinds.tolist()) - {""}}

    def reweigh(self, point: Floats) -> None:
        """Take the scatter from the residuals here, and with it the tolerance that the emulators must meet."""
        predicted = self.predicted(point)
        misses = (self.measured - predicted) / np.where(self._is_relative, np.maximum(abs(predicted), 1e-30), 1)
        for kind, freedom in self.freedoms(self.influences(point)[1]).items():
            own = misses[self.kinds == kind]
            spread = _spread(own) if self.is_robust else math.sqrt(np.mean(own**2))
            least = SPEED_BIAS * (1 if self._is_relative[self.kinds == kind][0] else abs(self.measured).max())
            self.scatter[self.kinds == kind] = max(spread * math.sqrt(len(own) / freedom), least)
        sizes = np.maximum(self._sizes, self._sizes.max() * self.model.is_driven)
        errors = np.where(self.kinds == "", self.stated, self.errors(predicted))
        # Each number of stators has an emulator of its own, whose error need only be small for its own rows.
        sharpest = math.sqrt(np.bincount(self._stators, (sizes / errors) ** 2).max())
        self.tolerance = float(np.clip(ERROR_SHARE / sharpest, SPEED_BIAS, ROUGHEST))
        if self.is_robust:
            residuals = self.plain_residuals(point)
            self._width = ROBUST_WIDTH * max(_spread(residuals), 1.0)
            # Differences of this loss are not those of χ², until they are divided by Huber's factor.
            weights = 1 / (1 + (residuals / self._width) ** 2)
            bend = np.sum(weights * (2 * weights - 1))
            self._temper = float(np.sum((weights * residuals) ** 2) / bend) if len(weights) >= 30 and bend > 0 else 1.0
            self._temper = max(self._temper, 0.75)
