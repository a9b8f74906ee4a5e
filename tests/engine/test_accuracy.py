"""The stated bias, over seeded random motors: 0.5 % in speed and 1 % in the mean dwell times.

MPI_MOTOR_VALIDATION_SEED draws another set.
"""

import math
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from oracles import fokker_planck, slow_motor
from random_motors import random_motor

from mpi_motor import simulate
from mpi_motor.config.load import make_config
from mpi_motor.config.schema import RUN_KEYS
from mpi_motor.sweep.grid import Grid
from mpi_motor.sweep.rounds import guessed_pace

pytestmark = pytest.mark.slow
BOUNDS = {"speed_hz": 0.005, "t_wait": 0.01, "t_move": 0.01}
FIRST_SEED = 1000 * int(os.environ.get("MPI_MOTOR_VALIDATION_SEED", "0"))
FINEST = RUN_KEYS["refinement"].high
FEWEST_DWELLS = 1000


def pace_of(motor, refinement=1):
    config = make_config({"motor": motor, "run": {"refinement": refinement}}, "")
    return guessed_pace(Grid(config)[0], config.settings)


def engine(motor, seconds, refinement=1):
    """For about so many core-seconds."""
    duration = seconds / pace_of(motor, refinement).cost
    run = simulate(**motor, seed=int(refinement), duration=duration, refinement=refinement, dwell_log="none")
    names = BOUNDS if run.dwells >= FEWEST_DWELLS else ["speed_hz"]
    return {name + suffix: getattr(run, name + suffix) for name in names for suffix in ("", "_se")}


def differences(found, expected):
    return {
        name: (
            found[name] / expected[name] - 1,
            math.hypot(found[f"{name}_se"], expected.get(f"{name}_se", 0)) / abs(expected[name]),
        )
        for name in BOUNDS
        if name in found and name in expected
    }


def against_finest(motor):
    return differences(engine(motor, 1.5), engine(motor, 7, FINEST))


def against_fokker_planck(motor):
    exact = fokker_planck.solve(**{name: motor[name] for name in motor if name not in ("stators", "coupling")})
    return differences(engine(motor, 1), exact)


def against_slow_simulator(motor):
    step = min(slow_motor.relaxation_in_the_well(**motor) / 30, 2e-8, 0.01 * motor["load"] / 4000)
    if motor["potential"] == "parabolic":  # Euler steps widen the well's fluctuations, which rare arrivals feel
        step = min(step, slow_motor.relaxation_in_the_well(**motor) / 40 / motor["stators"])
    burn_in = pace_of(motor).unmeasured / 32
    slow = slow_motor.simulate(FIRST_SEED, 3e8 * step / (1 + motor["stators"] / 8), step, 24, burn_in, **motor)
    return differences(
        engine(motor, 1),
        slow if len(slow["moving"]) >= FEWEST_DWELLS else {n: slow[n] for n in ("speed_hz", "speed_hz_se")},
    )


def draw(count, suits=lambda motor: True, **fixed):
    motors = (random_motor(seed) | fixed for seed in range(FIRST_SEED, FIRST_SEED + 1000))
    return [motor for motor in motors if suits(motor)][:count]


def judge(compare, motors):
    """No motor may be clearly past a bound; and since each is noisy, nor may their mean square bias."""
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(compare, motors))
    print()
    for motor, result in zip(motors, results, strict=True):
        print(" ".join(f"{name} {gap:+.2%} ±{error:.2%}" for name, (gap, error) in result.items()), motor)
    failures = []
    for name, bound in BOUNDS.items():
        gaps, errors = np.array([result[name] for result in results if name in result]).T
        sharp = errors < bound / 3
        excess = gaps[sharp] ** 2 - errors[sharp] ** 2
        typical = math.sqrt(max(excess.mean(), 0)) if sharp.any() else 0.0
        print(
            f"{name}: {len(gaps)} motors, median error {np.median(errors):.2%}; {sharp.sum()} measured to a third of "
            f"the bound, with rms bias {typical:.2%} and largest difference {abs(gaps[sharp]).max(initial=0):.2%}"
        )
        failures += [(name, gap) for gap in gaps[abs(gaps) > bound + 3 * errors]] + [(name, "rms")] * (
            typical > bound / 2
        )
    assert failures == []


def test_default_against_the_finest_setting():
    # Left out are the few whose burn-in alone would take the finest setting more than a quarter of a minute.
    judge(against_finest, draw(64, lambda motor: pace_of(motor, FINEST).overhead < 15))


def test_default_against_fokker_planck():
    def stationary(motor):
        return motor.get("cutoff", 1) < 10 and -100 < motor.get("external_torque", 0) < 300 and motor["load"] < 10

    judge(against_fokker_planck, draw(60, stationary, stators=1, coupling="rigid"))


def test_default_against_the_slow_simulator():
    def affordable(motor):
        """The slow simulator needs steps of picoseconds against the steepest wells."""
        quick_well = slow_motor.relaxation_in_the_well(**motor) < 1e-7
        return not quick_well and 1 < motor["stators"] <= 8 and motor["load"] > 0.01 and pace_of(motor).unmeasured < 0.5

    judge(against_slow_simulator, draw(12, affordable))
