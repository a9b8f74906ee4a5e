"""Whole distributions of dwell times, against laws that are known exactly."""

import math

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

from mpi_motor import simulate

KT, JUMP, DRAG = 4.08465, math.pi / 26, 0.02
SHARES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])


def assert_distribution(log, limits, shares, bias=5e-4):
    found, tails = np.array([np.mean(log < limit) for limit in limits]), np.minimum(shares, 1 - shares)
    allowed = np.minimum(bias, 0.1 * tails) + SIGMAS * np.sqrt(shares * (1 - shares) / len(log))
    assert (abs(found - shares) <= allowed).all(), found - shares


@pytest.mark.parametrize("keys", [{}, {"potential": "asymmetric"}, {"potential": "parabolic", "load": 0.1}], ids=str)
def test_waits_are_exponential_where_the_rate_is_the_same_everywhere(keys):
    run = simulate(**{"load": 0} | keys, stators=1, coupling="rigid", k_plus=2e4, k_minus=2e4, cutoff=3, dwells=4e6)
    assert_distribution(run.waiting[:], stats.expon.ppf(SHARES, scale=5e-5), SHARES)


@pytest.mark.parametrize(("refinement", "bias", "dwells"), [(1, 5e-4, 1e7), (4, 2e-4, 4e6)])
def test_moves_are_first_passages_of_a_drifting_rotor(refinement, bias, dwells):
    """A stator that jumps only while it brakes starts each move from one jump less an exponential distance."""
    log = simulate(stators=1, coupling="rigid", load=0, k_plus=0, dwells=dwells, refinement=refinement).moving[:]
    diffusion, tilt = KT / DRAG, 505 / (2 * KT)
    falloff = tilt + math.sqrt(tilt**2 + 24000 / diffusion)
    distances = JUMP - stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000) / falloff
    shapes, means = distances**2 / (2 * diffusion), distances * DRAG / 505
    limits = np.quantile(log[:100_000], SHARES)
    exact = np.array([stats.invgauss.cdf(limit, means / shapes, scale=shapes).mean() for limit in limits])
    assert_distribution(log, limits, exact, bias)
