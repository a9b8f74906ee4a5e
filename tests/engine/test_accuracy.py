"""The stated bounds on the bias, over seeded random motors and stators.

MPI_MOTOR_VALIDATION_SEED draws another set.
"""

import math
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from oracles import fokker_planck, hooked, several, sheets, slow_motor
from random_motors import is_on_a_grid, random_motor, random_stator

from mpi_motor import simulate
from mpi_motor.config.load import make_config
from mpi_motor.sweep.rounds import guessed_pace

pytestmark = pytest.mark.slow
BOUNDS = {"speed_hz": 5e-4, "t_wait": 4e-3, "t_move": 4e-3}
LONE_BOUNDS = {"speed_hz": 5e-4, "t_wait": 1e-3, "t_move": 1e-3}
SLOW_SIMULATOR_BIAS = 0.005
FIRST_SEED = 1000 * int(os.environ.get("MPI_MOTOR_VALIDATION_SEED", "0"))
FINER = 6
FEWEST_DWELLS = 1000


def pace_of(motor, refinement=1):
    keys = {name: value for name, value in motor.items() if name != "stator"}
    config = make_config({"motor": keys, "stator": motor.get("stator", {}), "run": {"refinement": refinement}}, "")
    return guessed_pace(config.grid[0], config.settings)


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


def against_finer(motor):
    return differences(engine(motor, 1.2), engine(motor, 3.5, FINER))


def against_fokker_planck(motor):
    oracle = hooked if motor["coupling"] == "hook" else several if motor["stators"] > 1 else fokker_planck
    left_out = ("stators", "coupling") if oracle is fokker_planck else ()
    exact = oracle.solve(**{name: motor[name] for name in motor if name not in left_out})
    return differences(engine(motor, 1.5 if oracle is fokker_planck else 10), exact)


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


def judge(compare, motors, bounds=BOUNDS):
    """No motor may be clearly past a bound; and since each is noisy, nor may their mean square bias."""
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(compare, motors))
    print()
    for motor, result in zip(motors, results, strict=True):
        print(" ".join(f"{name} {gap:+.3%} ±{error:.3%}" for name, (gap, error) in result.items()), str(motor)[:250])
    failures = []
    for name, bound in bounds.items():
        gaps, errors = np.array([result[name] for result in results if name in result]).T
        sharp = errors < bound / 3
        excess = gaps[sharp] ** 2 - errors[sharp] ** 2
        typical = math.sqrt(max(excess.mean(), 0)) if sharp.any() else 0.0
        print(
            f"{name}: {len(gaps)} motors, median error {np.median(errors):.3%}; {sharp.sum()} measured to a third of "
            f"the bound, with rms bias {typical:.3%} and largest difference {abs(gaps[sharp]).max(initial=0):.3%}"
        )
        failures += [(name, gap) for gap in gaps[abs(gaps) > bound + 3 * errors]] + [(name, "rms")] * (
            typical > bound / 2
        )
    assert failures == []


def settles_soon(motor):
    """Left out are the few whose burn-in alone would take the finer setting more than a few seconds."""
    return pace_of(motor, FINER).overhead < 3


def test_several_stators_against_a_finer_setting():
    judge(against_finer, draw(44, lambda motor: motor["stators"] > 1 and settles_soon(motor)))


def test_one_stator_with_the_hook_against_fokker_planck():
    judge(against_fokker_planck, draw(40, is_on_a_grid, stators=1, coupling="hook"), LONE_BOUNDS)


def test_two_and_three_rigid_stators_against_fokker_planck():
    def suits(motor):
        """The grid of three is too large for a steep side or a far cutoff, or for stators that lag without end."""
        is_small = motor["stators"] == 2 or (motor["potential"] == "symmetric" and motor.get("cutoff", 1) <= 1)
        return (
            is_on_a_grid(motor) and is_small and motor["potential"] != "parabolic" and motor.get("rate_ratio", 0) < 0.6
        )

    motors = [draw(10, suits, stators=count, coupling="rigid", offsets="staggered") for count in (2, 3)]
    judge(against_fokker_planck, [*motors[0], *motors[1]], LONE_BOUNDS)


def against_sheets(seed):
    motor, stator = random_stator(seed)
    exact, found = sheets.solve(stator, 1800, **motor), engine(motor | {"stator": stator}, 1.0)
    stepping = exact["forward_jumps_hz"] / motor["stators"] / 52 * (exact["back_jumps_hz"] > 0)
    scale = max(abs(exact["speed_hz"]), stepping)  # with back steps, the speed is a difference
    return {"speed_hz": ((found["speed_hz"] - exact["speed_hz"]) / scale, found["speed_hz_se"] / scale)}


def test_random_stators_against_fokker_planck():
    judge(against_sheets, range(FIRST_SEED, FIRST_SEED + 50), {"speed_hz": BOUNDS["speed_hz"]})


def hooked_stator(seed):
    motor, stator = random_stator(seed)
    return motor | {"stator": stator, "coupling": "hook", "stators": (1, 2, 4, 8)[seed % 4]}


def test_random_stators_with_the_hook_against_a_finer_setting():
    motors = map(hooked_stator, range(FIRST_SEED, FIRST_SEED + 200))
    judge(
        against_finer, [motor for motor in motors if len(motor["stator"]["torque"]) < 20 and settles_soon(motor)][:20]
    )


def test_default_against_fokker_planck():
    def stationary(motor):
        return motor.get("cutoff", 1) < 10 and -100 < motor.get("external_torque", 0) < 300 and motor["load"] < 10

    judge(against_fokker_planck, draw(60, stationary, stators=1, coupling="rigid"), LONE_BOUNDS)


def test_default_against_the_slow_simulator():
    def affordable(motor):
        """The slow simulator needs steps of picoseconds against the steepest wells."""
        quick_well = slow_motor.relaxation_in_the_well(**motor) < 1e-7
        return not quick_well and 1 < motor["stators"] <= 8 and motor["load"] > 0.01 and pace_of(motor).unmeasured < 0.5

    judge(
        against_slow_simulator,
        draw(8, affordable),
        dict.fromkeys(BOUNDS, SLOW_SIMULATOR_BIAS) | {"t_wait": 0.01, "t_move": 0.01},
    )
