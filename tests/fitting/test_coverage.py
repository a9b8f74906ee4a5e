"""The whole fit, on data from the slow simulator, over repeated draws of the noise."""

import functools
import math
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from oracles import slow_motor
from support import SIGMAS

import mpi_motor

pytestmark = pytest.mark.slow
LOADS = np.geomspace(0.03, 10, 8)
RIGID = {"coupling": "rigid"}


def slow_speed(seed, motor):
    return slow_motor.simulate(seed, 3.0, 4e-8, 2, 3e-3 + 3e-3 * motor["load"], **motor)["speed_hz"]


def slow_speeds(motors):
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(slow_speed, range(len(motors)), motors)))


def fitted(free, config, seed, table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mpi_motor.fit(table, free, config=config | {"seed": seed}, progress=False).parameters


def assert_covers(truth, free, config, tables):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(functools.partial(fitted, free, config), range(len(tables)), tables))
    true = pd.Series(truth)[found[0].index]
    covered = pd.DataFrame([true.between(own["low"], own["high"]) for own in found]).mean()
    scores = pd.DataFrame([(own["value"] - true) / own["se"] for own in found])
    print(f"\nOf {len(found)} draws:\n", pd.DataFrame({"covered": covered, "mean": scores.mean(), "sd": scores.std()}))
    assert (abs(covered - 0.95) < SIGMAS * math.sqrt(0.95 * 0.05 / len(found))).all()
    assert (abs(scores.std() - 1) < SIGMAS / math.sqrt(2 * len(found))).all()


def test_a_curve_with_errors():
    truth, rng = {"stator_torque": 420.0, "k_plus": 8000.0}, np.random.default_rng(1)
    exact = slow_speeds([truth | {"stators": 4, "load": load} for load in LOADS])
    table = pd.DataFrame({"load": LOADS, "stators": 4, "speed_hz_se": 0.04 * exact})
    assert_covers(truth, list(truth), {}, [table.assign(speed_hz=rng.normal(exact, 0.04 * exact)) for _ in range(120)])


def test_single_cells_of_two_strains():
    """With no errors given, and a skewed scatter."""
    rng, rates = np.random.default_rng(2), {"WT": 9000.0, "slow": 4000.0}
    table = pd.DataFrame([{"strain": strain, "load": load, "stators": 2} for strain in rates for load in LOADS])
    motors = [RIGID | {"stators": 2, "stator_torque": 200, "k_plus": rates[s], "load": x} for s, x, _ in table.values]
    exact, table = np.repeat(slow_speeds(motors), 5), table.loc[table.index.repeat(5)]
    tables = [table.assign(speed_hz=exact * rng.gamma(50, 1 / 50, len(exact))) for _ in range(120)]
    truth = {"stator_torque": 200, **{f"k_plus[{strain}]": rate for strain, rate in rates.items()}}
    assert_covers(truth, "stator_torque,k_plus:strain", {"motor": RIGID | {"stator_torque": 260}}, tables)


def test_a_catch_bond_from_speeds_and_stator_numbers():
    rng, n, truth = np.random.default_rng(3), np.arange(1, 5), {"stator_torque": 150.0, "k_off": 0.02, "catch": 60.0}
    motors = [RIGID | {"stators": int(count), "stator_torque": 150, "load": load} for load in LOADS for count in n]
    speeds = slow_speeds(motors).reshape(len(LOADS), len(n))
    torques = 2 * math.pi * speeds * (LOADS[:, None] + 0.02) / n
    weights = np.cumprod(0.003 * (5 - n) / (n * 0.02 * np.exp(-torques / 60)), axis=1)  # by detailed balance
    chances = weights / (1 + weights.sum(axis=1, keepdims=True))
    speed, mean = (chances * speeds).sum(axis=1), chances @ n
    table = pd.DataFrame({"load": LOADS, "speed_hz_se": 0.05 * speed, "stators_mean_se": 0.15})
    tables = [
        table.assign(speed_hz=rng.normal(speed, 0.05 * speed), stators_mean=rng.normal(mean, 0.15)) for _ in range(160)
    ]
    law = {"sites": 4, "binding": "0.003 * (sites - n)", "unbinding": "n * k_off * exp(-torque / catch)"}
    config = {"motor": RIGID | {"stator_torque": 120}, "parameters": {"k_off": 0.03, "catch": 45}, "turnover": law}
    assert_covers(truth, list(truth), config, tables)
