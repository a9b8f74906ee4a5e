"""Intervals from profiles: how far a parameter can go, with the others fitted anew, before χ² has risen too much."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special

from mpi_motor.analysis.propagation import Floats
from mpi_motor.fitting.objective import Objective

LEVEL = 0.95
FEW_GROUPS = 6  # with more, the other groups enter a group's profile only by their parabola
FURTHEST = math.log(10)  # past the best value and the start. An interval that has not closed by then is open


class End(NamedTuple):
    point: Floats
    is_closed: bool  # by the data or a prior, and not by a limit


class Interval(NamedTuple):
    low: End
    high: End
    quantile: float  # of Student's t, as far as the errors come from the scatter
    blocks: list[int]  # whose rows were worked out at its ends


def _end(objective: Objective, best: Floats, axis: int, trend: Floats, goal: float, reach: Floats) -> End:
    """Find one end of an interval. `trend` is the first guess at the way to it, and `goal` the root of χ²'s rise."""
    sense, least = math.copysign(1, trend[axis]), objective.cost(best)
    limit = abs(objective.limits[int(sense > 0), axis] - best[axis])
    to_start = max(sense * (objective.start[axis] - best[axis]), 0.0)
    is_bounded = objective.model.problem.free[axis].is_bounded[sense > 0]
    furthest = limit if is_bounded else min(limit, to_start + reach[axis])
    if furthest < 1e-6:
        return End(best, False)
    inside, outside, distance = (0.0, 0.0), None, min(abs(trend[axis]), furthest, reach[axis])
    last_inside, last_outside, straight = End(best, False), None, sense * np.eye(len(best))[axis]
    for _ in range(12):
        low, high = best - np.maximum(1.5 * reach, distance), best + np.maximum(1.5 * reach, distance)
        low[axis] = high[axis] = best[axis] + sense * distance
        # The trend may come from a valley far out that does not lead back to the best point.
        guesses = [best + way * distance / abs(way[axis]) for way in (trend, straight)]
        guesses = [np.clip(np.clip(guess, low, high), *objective.limits) for guess in guesses]
        point = objective.solve(min(guesses, key=objective.cost), low, high)
        if is_valid := objective.is_valid(point):
            trend = point - best
        rise = math.sqrt(max(objective.cost(point) - least, 0.0)) if is_valid else math.inf
        if abs(rise - goal) < 0.01 * goal:
            return End(point, True)
        if rise < goal and distance >= furthest:
            return End(point, False)
        if rise < goal:
            inside, last_inside = (distance, rise), End(point, False)
        else:
            outside = distance, rise
            if is_valid:
                last_outside = End(point, True)
        if not outside:
            distance = min(distance * goal / max(rise, goal / 4), furthest)
        else:
            share = (goal - inside[1]) / (outside[1] - inside[1])
            may_interpolate = 0.15 < share < 0.85 or outside[1] < 2 * goal
            distance = inside[0] + (outside[0] - inside[0]) * (share if may_interpolate else 0.4)
    return last_outside or last_inside  # rather too wide than too narrow


def intervals(objective: Objective, best: Floats, paces: Floats) -> list[Interval]:
    influences, leverages = objective.influences(best)
    covariance, found, free = influences @ influences.T, [], objective.model.problem.free
    gradient, groups = objective.slopes(best).T @ objective.residuals(best), Counter(own.name for own in free)
    freedoms = objective.freedoms(leverages)
    reach = np.where([own.axis.is_logarithmic for own in free] + [True] * 2, FURTHEST, 5) / paces
    for axis in range(len(best) - 2):
        # Welch and Satterthwaite's degrees of freedom. A median shows a scatter less well than a variance does.
        shares = influences[axis, : len(objective.kinds)] ** 2 / covariance[axis, axis]
        doubt = sum(shares[objective.kinds == k].sum() ** 2 / own for k, own in freedoms.items())
        goal = float(special.stdtrit(1 / max(2 * doubt if objective.is_robust else doubt, 1e-6), (1 + LEVEL) / 2))
        trend = goal * covariance[axis] / math.sqrt(covariance[axis, axis])
        part = objective.near(axis, best, covariance, gradient) if groups[free[axis].name] > FEW_GROUPS else objective
        low, high = (_end(part, best, axis, sense * trend, goal, reach) for sense in (-1, 1))
        found.append(Interval(low, high, goal, list(part.blocks)))
    return found
