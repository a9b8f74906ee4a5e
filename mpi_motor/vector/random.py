"""Random numbers on lanes: a xoshiro128+ generator (Blackman and Vigna) for each replica."""

import math
from typing import Any

from mpi_motor.vector.elementary import log1p, sine
from mpi_motor.vector.lanes import Lanes, float_from_bits, inlined, load, maximum, sqrt, store, where


@inlined
def uniform(generator: Any) -> Lanes:
    """The centre of one of 2²³ equal parts of (0, 1). `generator` is four rows of int32 state."""
    a, b, c, d = load(generator[0]), load(generator[1]), load(generator[2]), load(generator[3])
    bits = a + d  # its weak lowest bits are dropped below
    c ^= a
    d ^= b
    store(generator[0], a ^ d)
    store(generator[1], b ^ c)
    store(generator[2], c ^ (b << 9))
    store(generator[3], (d << 11) | (d >> 21))
    return float_from_bits((bits >> 9) | 0x3F800000) - (1 - 2.0**-24)


@inlined
def exponential(generator: Any) -> Lanes:
    return 0.0 - log1p(0.0 - uniform(generator))


@inlined
def normal_and_chi_squared(generator: Any) -> tuple[Lanes, Lanes]:
    """A standard normal, and the square of an independent one (Box–Muller)."""
    radius_squared = 2.0 * exponential(generator)
    direction = sine((uniform(generator) - 0.5) * math.pi)
    return sqrt(radius_squared) * direction, radius_squared * maximum(1.0 - direction * direction, 0.0)


@inlined
def inverse_gaussian(mean: Lanes, variance: Lanes, chi_squared: Lanes, chance: Lanes) -> Lanes:
    """The law of a drifting particle's first passage (Michael, Schucany and Haas), from two random inputs."""
    spread = 0.5 * chi_squared * variance / mean
    late = mean + spread + sqrt(spread * (spread + 2.0 * mean))
    return where(chance * (mean + late) < mean, late, mean * (mean / late))
