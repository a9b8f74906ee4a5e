"""Random numbers on lanes: a xoshiro128+ generator (Blackman and Vigna) for each replica."""

import math
from typing import Any

from mpi_motor.vector.elementary import circle, log1p, sine
from mpi_motor.vector.lanes import Lanes, float_from_bits, inlined, load, maximum, sqrt, store, where

_ONE = 0x3F800000


@inlined
def _bits(generator: Any) -> Lanes:
    """Draw 32 random bits.

    `generator` is four rows of int32 state. The lowest two bits are weak, and are never used.
    """
    a, b, c, d = load(generator[0]), load(generator[1]), load(generator[2]), load(generator[3])
    bits = a + d
    c ^= a
    d ^= b
    store(generator[0], a ^ d)
    store(generator[1], b ^ c)
    store(generator[2], c ^ (b << 9))
    store(generator[3], (d << 11) | (d >> 21))
    return bits


@inlined
def uniform(generator: Any) -> Lanes:
    """Draw the centre of one of 2²³ equal parts of (0, 1)."""
    return float_from_bits((_bits(generator) >> 9) | _ONE) - (1 - 2.0**-24)


@inlined
def two_coarse_uniforms(generator: Any) -> tuple[Lanes, Lanes]:
    """Draw two uniforms, each the centre of one of 2¹⁵ equal parts, for the price of one draw."""
    bits, wanted = _bits(generator), 0x7FFF00
    first, second = float_from_bits((bits >> 9) & wanted | _ONE), float_from_bits((bits << 6) & wanted | _ONE)
    return first - (1 - 2.0**-16), second - (1 - 2.0**-16)


@inlined
def exponential(generator: Any) -> Lanes:
    return 0.0 - log1p(0.0 - uniform(generator))


@inlined
def two_chi_squared(generator: Any, angle: Lanes) -> tuple[Lanes, Lanes]:
    """Draw the squares of two independent normals (Box–Muller), given a uniform."""
    radius_squared, direction = 2.0 * exponential(generator), sine(angle * (math.pi / 2))
    return radius_squared * (direction * direction), radius_squared * maximum(1.0 - direction * direction, 0.0)


@inlined
def normals_from(size: Lanes, turn: Lanes) -> tuple[Lanes, Lanes]:
    """Make two independent normals of two uniforms."""
    radius, (cosine, sine_) = sqrt(-2.0 * log1p(0.0 - size)), circle(turn)
    return radius * cosine, radius * sine_


@inlined
def normal(generator: Any) -> Lanes:
    return normals_from(uniform(generator), uniform(generator))[0]


@inlined
def inverse_gaussian(mean: Lanes, variance: Lanes, chi_squared: Lanes, chance: Lanes) -> Lanes:
    """Draw the time of a drifting particle's first passage (Michael, Schucany and Haas), from two random inputs."""
    spread = 0.5 * chi_squared * variance / mean
    late = mean + spread + sqrt(spread * (spread + 2.0 * mean))
    return where(chance * (mean + late) < mean, late, mean * (mean / late))
