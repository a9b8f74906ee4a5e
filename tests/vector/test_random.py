"""The generator and the elementary functions, against numpy and scipy."""

import numba
import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

from mpi_motor.vector import elementary, random
from mpi_motor.vector.lanes import floats, load, store
from mpi_motor.vector.processor import WIDTH

DRAWS = 3_200_000 // WIDTH


@numba.njit
def _draw(generator, out):
    for row in range(out.shape[1]):
        store(out[0, row], random.uniform(generator))
        store(out[1, row], random.exponential(generator))
        angle, chance = random.two_coarse_uniforms(generator)
        first, second = random.two_chi_squared(generator, angle)
        store(out[2, row], first)
        store(out[3, row], second)
        store(out[4, row], random.inverse_gaussian(floats(2.0), floats(4.0), second, chance))
        store(out[5, row], random.normal(generator))


def seeded_generator():
    return np.random.default_rng(7).integers(-(2**31), 2**31, (4, WIDTH), dtype=np.int32)


@pytest.fixture(scope="module")
def draws():
    out = np.empty((6, DRAWS, WIDTH), np.float32)
    _draw(seeded_generator(), out)
    return out.astype(float)


LAWS = [stats.uniform(), stats.expon(), stats.chi2(1), stats.chi2(1), stats.invgauss(1, scale=2), stats.norm()]


@pytest.mark.parametrize("row", range(6), ids=[law.dist.name for law in LAWS])
def test_distribution_and_tails(draws, row):
    values, law = draws[row].ravel(), LAWS[row]
    assert stats.kstest(values[:500_000], law.cdf).pvalue > 1e-4
    for tail in 1e-2, 1e-3, 1e-4, 2e-5:
        expected = tail * len(values)
        assert abs((values > law.isf(tail)).sum() - expected) < SIGMAS * np.sqrt(expected)
        if law.ppf(tail) > 1e-6 or law.ppf(tail) < 0:  # nearer to zero, a squared normal is float32 rounding
            assert abs((values < law.ppf(tail)).sum() - expected) < SIGMAS * np.sqrt(expected)


def test_lanes_and_successive_draws_are_independent(draws):
    series = np.c_[draws[0, 1:], draws[0, :-1], draws[2, 1:], draws[3, 1:]]
    scores = np.corrcoef(series.T)[np.triu_indices(series.shape[1], 1)] * np.sqrt(DRAWS)
    assert abs(scores).max() < stats.norm.isf(1e-4 / len(scores))
    assert abs(scores.var() - 1) < SIGMAS * np.sqrt(2 / len(scores))
    cells = np.histogram2d(draws[0, :, 0], draws[0, :, 1], 30, [(0, 1)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4


def test_generator_is_xoshiro128_plus(draws):
    s, outputs = [int(word) % 2**32 for word in seeded_generator()[:, 3]], []
    for _ in range(60):
        outputs.append((s[0] + s[3]) % 2**32)
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 11) % 2**32 | s[3] >> 21
    assert draws[0, :10, 3].tolist() == [((bits >> 9) + 0.5) / 2**23 for bits in outputs[::6]]


def test_elementary_functions_are_good_to_a_few_parts_in_a_million():
    @numba.njit
    def evaluate(x, out):
        for row in range(len(x)):
            small, rest = elementary.decay(load(x[row]))
            store(out[0, row], small)
            store(out[1, row], rest)
            store(out[2, row], elementary.log1p(load(x[row])))
            store(out[3, row], elementary.sine(load(x[row]) * 0.05))

    x = np.geomspace(1e-9, 30, 200 * WIDTH, dtype=np.float32).reshape(-1, WIDTH)
    out = np.empty((4, *x.shape), np.float32)
    evaluate(x, out)
    x = x.astype(float)
    np.testing.assert_allclose(out, [np.exp(-x), -np.expm1(-x), np.log1p(x), np.sin(0.05 * x)], rtol=1e-5)
