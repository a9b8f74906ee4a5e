"""The whole fit, on fresh data from the slow simulator, over repeated draws of the noise."""

import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import SIGMAS, write
from synthetic_data import TRUTH, as_csv, exact_speeds

from mpi_motor.lab.least_squares import fit_problem
from mpi_motor.lab.problem import pose_problem
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World

DRAWS = 24


def scores(seed):
    problem = pose_problem(Path(f"{seed}.csv"), ",".join(TRUTH), None, [f"seed={seed}"], None)
    found = fit_problem(World(), problem, Stop())
    return (found.values - list(TRUTH.values())) / found.errors


@pytest.mark.slow
def test_fitted_errors_are_of_the_right_size(folder):
    speeds = exact_speeds(2.0)
    for seed in range(DRAWS):
        write(f"{seed}.csv", as_csv(speeds, seed))
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(scores, range(DRAWS))))
    print(f"\n(fitted - true) / se for {list(TRUTH)}: mean {found.mean(axis=0)}, sd {found.std(axis=0, ddof=1)}")
    assert (abs(found.mean(axis=0)) < SIGMAS / math.sqrt(DRAWS)).all()
    assert (abs(found.std(axis=0, ddof=1) - 1) < SIGMAS / math.sqrt(2 * DRAWS)).all()
