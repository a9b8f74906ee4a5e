"""Maximum-likelihood fits to a sample that is known by its sums and a fine histogram."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from mpi_motor.analysis.propagation import Floats, jackknife

_CLEAR_GAIN = 6.0  # in log-likelihood; with less, a second exponential is fitting noise


class Fit(NamedTuple):
    model: str
    parameters: dict[str, tuple[float, float]]  # value and standard error

    def survival(self, at: Floats) -> Floats:
        return _survival(self.model, [value for value, _ in self.parameters.values()], at)


def _survival(model: str, values: Any, at: Floats) -> Floats:
    if model == "exponential":
        return np.asarray(np.exp(-at / values[0]))
    if model == "gamma":
        return np.asarray(scipy.special.gammaincc(values[0], at / values[1]))
    share, fast, slow = values
    return np.asarray(share * np.exp(-at / fast) + (1 - share) * np.exp(-at / slow))


def _fit(model: str, names: tuple[str, ...], values: Any, errors: Any) -> Fit:
    return Fit(model, {name: (float(v), float(e)) for name, v, e in zip(names, values, errors, strict=True)})


def _gamma_parameters(total: Floats) -> list[float]:
    mean = total[1] / total[0]
    gap = max(np.log(mean) - total[3] / total[0], 1e-9)
    shape = 0.5 / gap  # below the root, from where Newton's method climbs without overshooting
    for _ in range(20):
        shape -= (np.log(shape) - scipy.special.digamma(shape) - gap) / (1 / shape - scipy.special.polygamma(1, shape))
    return [shape, mean / shape]


def fit_gamma(sums: Floats) -> Fit:
    """Fit a gamma law. `sums` has a row for each independent group: its count, and its sums of x, x² and ln x."""
    return _fit("gamma", ("shape", "scale"), *jackknife(_gamma_parameters, sums))


def _natural(free: Floats) -> Floats:
    return np.array([scipy.special.expit(free[0]), np.exp(free[1]), np.exp(free[2])])


def _slopes(function: Any, at: Floats) -> Floats:
    step = 1e-4
    return np.array([(function(at + shift) - function(at - shift)) / (2 * step) for shift in step * np.eye(len(at))])


def _log_chances(free: Floats, low: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Give each bin's log-probability, and its slopes along the fast share's logit and the two means' logarithms."""
    scales = np.exp(free[1:, np.newaxis])
    start, span = low / scales, width / scales
    parts = scipy.special.log_expit([[free[0]], [-free[0]]]) + np.log(-np.expm1(-span)) - start
    whole = np.logaddexp(*parts)
    shares = np.exp(parts - whole)
    along_means = shares * (start - 1 / scipy.special.exprel(span))
    return whole, np.vstack([shares[0] - scipy.special.expit(free[0]), along_means])


def fit_two_exponentials(counts: Floats, edges: Floats, of_groups: Floats, group_edges: Floats, mean: float) -> Fit:
    """Fit a mixture of two exponentials to a histogram.

    `of_groups` is the same for each independent group, perhaps in wider bins. Errors are sandwich estimates over those.
    """
    used = np.flatnonzero(counts)
    weights, low, width = counts[used] / counts.sum(), edges[used], np.diff(edges)[used]

    def loss(free: Floats) -> tuple[float, Floats]:
        chances, slopes = _log_chances(free, low, width)
        return -weights @ chances, -slopes @ weights

    centre = np.log(mean)
    bounds = [(-20, 20), *[(centre - 25, centre + 10)] * 2]
    starts = [0, centre - 1, centre + 0.5], [-2, centre - 5, centre], [3, centre - 0.2, centre + 2]
    options = {"ftol": 1e-14, "gtol": 1e-9}
    tries = (scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options=options) for start in starts)
    best = min(tries, key=lambda found: found.fun).x
    best = best if best[1] < best[2] else np.array([-best[0], best[2], best[1]])
    names = "fast_share", "fast_mean", "slow_mean"
    if counts.sum() * (loss(np.array([0, centre, centre]))[0] - loss(best)[0]) < _CLEAR_GAIN:
        return _fit("two exponentials", names, [0.0, mean, mean], [np.nan] * 3)

    curvature = np.linalg.pinv(counts.sum() * _slopes(lambda free: loss(free)[1], best))
    used = np.flatnonzero(of_groups.sum(axis=0))
    slopes = _log_chances(best, group_edges[used], np.diff(group_edges)[used])[1]
    pulls = of_groups[:, used] @ slopes.T @ curvature @ _slopes(_natural, best)
    errors = np.sqrt(len(pulls) * pulls.var(axis=0, ddof=1)) if len(pulls) > 1 else [np.nan] * 3
    return _fit("two exponentials", names, _natural(best), errors)
