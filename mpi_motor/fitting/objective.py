"""How far a point is from the data: residuals in units of their errors, whose squares add up to χ²."""

import copy
import functools
import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from mpi_motor.analysis.propagation import Floats
from mpi_motor.errors import InputError
from mpi_motor.fitting.model import Model
from mpi_motor.fitting.parameters import SEARCH_RANGE
from mpi_motor.fitting.problem import scatter_kind
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.model.accuracy import SPEED_BIAS

ROBUST_WIDTH = 2.385  # of Cauchy's loss, in errors; on normal data it then keeps 95 % of the information
ROUGHEST = 0.005  # the emulators' relative error, at the end
ERROR_SHARE = 0.3  # of the error of all its rows together, which an emulator's may be
FAINT_PULL = 2 * SEARCH_RANGE  # to the start. It holds what the data cannot
MAGNIFIED = {"stall_torque": 2.0, "knee": 5.0}  # about how many times a relative error in the speeds shows in these
_FAR_OFF, _STEP = 1e4, 1e-5


def _spread(residuals: Floats) -> float:
    """Give the standard deviation, as the middle half of normal data shows it."""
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
        self._scales_with_speeds = np.isin(quantities, ("speed_hz", *FIGURES))
        # Scatter is in proportion to the value, unless values pass through zero.
        self._is_relative = (self.kinds != "") & ~np.char.endswith(self.kinds, "_mean")
        self._is_relative &= ~((self.kinds == "speed_hz") & (self.measured[self.kinds == "speed_hz"] <= 0).any())
        self.scatter = np.where(self._is_relative, 0.1, 0.1 * abs(self.measured).max())
        self.tolerance, self._width, self._temper = ROUGHEST, ROBUST_WIDTH, 1.0
        self.blocks = {number: block.rows for number, block in enumerate(model.blocks)}  # with their rows here
        self._axes = np.arange(len(self.start))  # along which a point may move
        self._others = np.empty((0, len(self.start))), np.empty(0)  # see `near`
        self._kept = functools.lru_cache(8 * len(model.blocks))(self._of_block)

    def _of_block(self, number: int, own: tuple[float, ...]) -> Floats:
        """Predict a block from just the parameters that act on it, so that a step in one group costs the others
        nothing.
        """
        block, point = self.model.blocks[number], self.model.start.copy()
        point[[*block.free.values(), -1]] = own
        return self.model.predict(block, point)

    def forget(self) -> None:
        """Drop the kept predictions, since the emulators have learned more."""
        self._kept.cache_clear()

    def predicted(self, point: Floats) -> Floats:
        found, parts = np.empty(len(self.measured)), point.tolist()
        for number, rows in self.blocks.items():
            own = tuple(parts[at] for at in (*self.model.blocks[number].free.values(), -2))
            found[rows] = self._kept(number, own)
        return np.asarray(found * (1 + SPEED_BIAS * point[-1] * self._scales_with_speeds))

    def is_valid(self, point: Floats) -> bool:
        """Tell whether a point gives motors. A formula, or a limit that joins two keys, may fail inside the bounds."""
        try:
            self.predicted(point)
        except InputError:
            return False
        return True

    def errors(self, predicted: Floats) -> Floats:
        from_scatter = self.scatter * np.where(self._is_relative, abs(predicted), 1)
        return np.where(self.kinds == "", np.hypot(self.stated, self.tolerance * self._sizes), from_scatter)

    def plain_residuals(self, point: Floats) -> Floats:
        """Give each row's miss, in its errors.

        Where the scatter follows the value, these are the gamma law's deviances, which leave its mean unbiased.
        """
        predicted = self.predicted(point)
        residuals, relative = (self.measured - predicted) / self.errors(predicted), self._is_relative
        ratio = self.measured[relative] / np.maximum(predicted[relative], 1e-6 * self.measured[relative])
        deviance = np.sqrt(2 * np.maximum(ratio - 1 - np.log(ratio), 0))
        residuals[relative] = np.copysign(deviance, ratio - 1) / self.scatter[relative]
        return np.asarray(residuals)

    def weights(self, point: Floats) -> Floats:
        if not self.is_robust:
            return np.ones(len(self.measured))
        return np.asarray(1 / (1 + (self.plain_residuals(point) / self._width) ** 2))

    def prior_residuals(self, point: Floats) -> Floats:
        free = ((at, self.model.problem.free[at]) for at in self._axes[:-2])
        priors = [(own.axis.value(point[at]) - own.prior[0]) / own.prior[1] for at, own in free if own.prior]
        return np.array([*priors, *point[-2:]])

    def residuals(self, point: Floats) -> Floats:
        """Give those of the rows, of the priors and of the faint pull."""
        try:
            rows = self.plain_residuals(point)
        except InputError:
            rows = np.full(len(self.measured), _FAR_OFF)
        if self.is_robust:
            rows = np.copysign(self._width * np.sqrt(np.log1p((rows / self._width) ** 2) / self._temper), rows)
        pull, of_others = (point - self.start)[self._axes[:-2]] / FAINT_PULL, self._others[0] @ point + self._others[1]
        return np.concatenate([rows, self.prior_residuals(point), pull, of_others])

    def cost(self, point: Floats) -> float:
        return float(np.sum(self.residuals(point) ** 2))

    def independent_axes(self) -> list[list[int]]:
        """Sort the axes into sets that share no row: the groups of each parameter, the drag, and the bias."""
        sets = defaultdict(list)
        for axis in self._axes[:-2].tolist():
            sets[self.model.problem.free[axis].name].append(axis)
        return [*sets.values(), *([axis] for axis in self._axes[-2:].tolist())]

    def _residuals_moved_by(self, axis: int) -> list[NDArray[np.intp]]:
        """List the residuals that one group's parameter changes: its rows', its prior's and its pull's."""
        free, before = self.model.problem.free, self._axes[self._axes < axis]
        has_prior = np.array([bool(free[at].prior) for at in self._axes[:-2]])
        own = [len(self.measured) + has_prior.sum() + 2 + len(before)]
        if free[axis].prior:
            own.append(len(self.measured) + has_prior[: len(before)].sum())
        return [
            np.array(own),
            *(self.blocks[number] for number in self.model.blocks_of_free[axis] if number in self.blocks),
        ]

    def slopes(self, point: Floats, moving: NDArray[np.bool_] | None = None) -> Floats:
        """Differentiate the residuals. All groups of a parameter take their step at once, so that many cost no more."""
        moving = np.ones(len(point), bool) if moving is None else moving
        here, steps = self.residuals(point), np.where(point + _STEP < self.limits[1], _STEP, -_STEP)
        found, column_of = np.zeros((len(here), moving.sum())), np.cumsum(moving) - 1
        for axes in reversed(self.independent_axes()):  # the last needs no new prediction
            if axes := [axis for axis in axes if moving[axis]]:
                moved = point.copy()
                moved[axes] += steps[axes]
                change = self.residuals(moved) - here
                for axis in axes:
                    own = np.concatenate(self._residuals_moved_by(axis)) if len(axes) > 1 else slice(None)
                    found[own, column_of[axis]] = change[own] / steps[axis]
        if len(self._others[1]):
            found[-len(self._others[1]) :] = self._others[0][:, moving]
        return found

    def near(self, axis: int, best: Floats, covariance: Floats, gradient: Floats) -> "Objective":
        """Give an objective for one group's parameter, whose cost does not grow with the number of groups.

        It has only the rows on which that parameter acts. All other rows enter by the parabola that they give to the
        shared parameters at the `best` point. `covariance` and `gradient`, half that of χ², are the whole fit's there.
        """
        part, numbers = copy.copy(self), self.model.blocks_of_free[axis]
        rows = np.concatenate([self.blocks[number] for number in numbers])
        for name in "measured", "stated", "kinds", "scatter", "_sizes", "_scales_with_speeds", "_is_relative":
            setattr(part, name, getattr(self, name)[rows])
        ends = np.cumsum([len(self.blocks[number]) for number in numbers])
        part.blocks = dict(zip(numbers, np.split(np.arange(len(rows)), ends[:-1]), strict=True))
        acting = {at for number in numbers for at in self.model.blocks[number].free.values()}
        part._axes = axes = np.r_[sorted(acting), self._axes[-2:]]
        own = part.slopes(best, np.isin(self._axes, axes))
        curvatures, directions = np.linalg.eigh(np.linalg.inv(covariance[np.ix_(axes, axes)]) - own.T @ own)
        is_real = curvatures > 1e-9 * np.sum(own**2)
        roots, directions = np.sqrt(curvatures[is_real]), directions[:, is_real].T
        matrix = np.zeros((len(roots), len(best)))
        matrix[:, axes] = roots[:, np.newaxis] * directions
        part._others = matrix, directions @ (gradient[axes] - own.T @ part.residuals(best)) / roots - matrix @ best
        return part

    def solve(self, guess: Floats, low: Floats, high: Floats) -> Floats:
        """Find the best point in a box, which may be flat along some axes."""
        low, high = np.maximum(low, self.limits[0]), np.minimum(high, self.limits[1])
        moving, point = (high - low > 1e-9) & np.isin(np.arange(len(guess)), self._axes), np.clip(guess, low, high)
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
        """Say how each residual moves each part of the best point, and the share of its freedom that each gives up."""
        slopes = self.slopes(point)
        influences = np.asarray(np.linalg.solve(slopes.T @ slopes, slopes.T), float)
        return influences, np.einsum("ij,ji->i", slopes, influences)

    def freedoms(self, leverages: Floats) -> dict[str, float]:
        """Give the degrees of freedom of each kind of row whose error comes from its scatter."""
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
        sizes = np.full_like(self._sizes, self._sizes.max()) if self.model.is_driven else self._sizes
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
