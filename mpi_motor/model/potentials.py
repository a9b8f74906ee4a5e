"""The built-in stators. A new one is an entry in POTENTIALS: all else asks only for its tables."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from mpi_motor.model.stator import Stator, Table

BOLTZMANN = 1.380649e-2  # pN·nm/K
ROOM_TEMPERATURE = 295.85
ROTOR_PERIOD = 2 * math.pi / 26
# Table S1 gives the asymmetric torques through kT and the period, but they stay put when either is changed.
_BARRIER_SLOPE = 15 * BOLTZMANN * ROOM_TEMPERATURE / ROTOR_PERIOD
USUAL = {"stator_torque": 505.0, "k_plus": 12000.0, "k_minus": 24000.0}


class Potential(NamedTuple):
    keys: tuple[str, ...]  # the [motor] keys that `shape` takes
    shape: Callable[..., Stator]
    defaults: dict[str, float] = USUAL


def _asymmetric(pull: float, brake: float, k_plus: float, k_minus: float, cutoff: float) -> Stator:
    pulling = ((-cutoff, k_plus), (0.0, k_plus)) if cutoff else ()
    return Stator(torque=((0.0, pull), (0.0, -brake)), rate=((-cutoff + 0.0, 0.0), *pulling, (0.0, k_minus)), is_v=True)


def _symmetric(torque: float, k_plus: float, k_minus: float, cutoff: float) -> Stator:
    return _asymmetric(torque, torque, k_plus, k_minus, cutoff)


@functools.lru_cache(64)
def _logistic(start: float) -> Table:
    """Tabulate 1 / (1 + exp(-u)) from `start` on. The points lie off the curve, so that the lines have its mean."""

    def point(u: float, spacing: float) -> tuple[float, float]:
        share = 1 / (1 + math.exp(-u))
        return u, share - spacing**2 / 12 * share * (1 - share) * (1 - 2 * share)

    u, points = max(start, -12.0), []
    while u < 12:
        spacing = 0.3 + 0.03 * u * u
        points.append(point(u, spacing))
        u += spacing
    return (*([(start, points[0][1])] if start < -12 else []), *points, (u, 1.0))


def _parabolic(torque: float, k_plus: float, k_minus: float, cutoff: float, width: float) -> Stator:
    rates = [(max(u * width, -cutoff), k_plus + (k_minus - k_plus) * share) for u, share in _logistic(-cutoff / width)]
    return Stator(torque=((-width / 2, torque), (width / 2, -torque)), rate=((rates[0][0], 0.0), *rates))


_RATE_KEYS = "k_plus", "k_minus", "cutoff"
POTENTIALS = {
    "symmetric": Potential(("stator_torque", *_RATE_KEYS), _symmetric),
    "asymmetric": Potential(
        ("stator_torque", "braking_torque", *_RATE_KEYS),
        _asymmetric,
        {
            "stator_torque": _BARRIER_SLOPE / 0.95,
            "braking_torque": _BARRIER_SLOPE / 0.05,
            "k_plus": 10000.0,
            "k_minus": 200000.0,
        },
    ),
    "parabolic": Potential(("stator_torque", *_RATE_KEYS, "well_width"), _parabolic),
}
