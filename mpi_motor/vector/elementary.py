"""exp, log and sin on lanes, good to a few parts in a million. numba has no vector forms of its own."""

import math

from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    bits_of_float,
    float_from_bits,
    floats,
    inlined,
    minimum,
    to_float,
    truncate,
    where,
)

_LN2 = math.log(2)
_MANTISSA_BITS = 23
_ONE_BITS = 0x3F800000
_ROOT_HALF_BITS = 0x3F3504F3
# Adding this rounds a float32 to a whole number, and leaves that, with the exponent's bias, in the lowest bits.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS + 127


@inlined
def decay(x: Lanes) -> tuple[Lanes, Lanes]:
    """Give exp(-x) and 1 - exp(-x), each to full relative precision, for x >= 0."""
    x = minimum(x, 40.0)  # as good as zero, and far from the slow subnormal numbers
    rounded = _ROUNDER - x * (1 / _LN2)
    power_of_two = float_from_bits(bits_of_float(rounded) << _MANTISSA_BITS)
    r = (_ROUNDER - rounded) * _LN2 - x
    r2 = r * r  # the series is grouped so that its halves are worked out side by side
    excess = r + r2 * ((1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120)))
    return power_of_two + power_of_two * excess, (1.0 - power_of_two) - power_of_two * excess


@inlined
def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """Give the power of two and the mantissa of a positive number, with the mantissa between √½ and √2."""
    shifted = bits_of_float(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    return (shifted >> _MANTISSA_BITS) - 127, float_from_bits((shifted & (2**_MANTISSA_BITS - 1)) + _ROOT_HALF_BITS)


@inlined
def _log_of_parts(exponent: Lanes, x: Lanes) -> Lanes:
    """Give the logarithm of (1 + x) times a power of two."""
    # A fit to the series over the mantissa's range. The exact series in x / (2 + x) would wait for a division.
    x2 = x * x
    rest = (-0.5000041 + x * 0.3332491) + x2 * ((-0.2493267 + x * 0.2034662) + x2 * (-0.1848471 + x * 0.1228405))
    return (to_float(exponent) * _LN2 + x) + x2 * rest


@inlined
def logarithm(x: Lanes) -> Lanes:
    exponent, mantissa = _split(x)
    return _log_of_parts(exponent, mantissa - 1.0)


@inlined
def log1p(x: Lanes) -> Lanes:
    """Give ln(1 + x), for x > -1."""
    exponent, mantissa = _split(1.0 + x)
    return _log_of_parts(exponent, where(exponent == 0, x, mantissa - 1.0))


@inlined
def sine(x: Lanes) -> Lanes:
    """Give sin x, for |x| <= π/2. The last term is a little under 1/9!, so that the series ends at exactly 1."""
    x2 = x * x
    x4 = x2 * x2
    return x * ((1.0 - x2 * (1 / 6)) + x4 * ((1 / 120 - x2 * (1 / 5040)) + x4 * 2.6949e-6))


@inlined
def circle(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Give the cosine and the sine of an angle in turns, by way of the half angle's."""
    part = turns - to_float(truncate(turns + where(turns < 0.0, floats(-0.5), 0.5)))
    half_sine, half_cosine = sine(part * math.pi), sine((0.5 - absolute(part)) * math.pi)
    return 1.0 - 2.0 * half_sine * half_sine, 2.0 * half_sine * half_cosine


@inlined
def logistic(x: Lanes, small: Lanes) -> Lanes:
    """Give 1 / (1 + exp(-x)), given small = exp(-|x|)."""
    return where(x > 0.0, 1.0, small) / (1.0 + small)
