"""The load's kicks, without noise: their moments, and the bias that the engine's own rates and moves leave."""

import math
import os
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from oracles import hooked, kicked
from random_motors import is_on_a_grid, random_motor
from support import SIGMAS, assert_close, leave_few_kicks

from mpi_motor import simulate
from mpi_motor.config.load import make_config
from mpi_motor.engine import filmed_motors, kicks, step_sizes
from mpi_motor.model import mean_field
from mpi_motor.model.resolution import make_motor
from mpi_motor.vector.lanes import load, store
from mpi_motor.vector.processor import WIDTH

SHARES_OF_THE_BOUNDS = {"speed_hz": 3e-4, "t_wait": 8e-4, "t_move": 8e-4}  # the rest is left for the segments
RAREST_ARRIVAL = 5000  # in jumps, up to which the bound on the dwells is stated


@numba.njit
def _kicks(c, pull, spread, out):
    for row in range(len(pull)):
        rate = kicks.rate_of_kicks(c, load(pull[row]), load(spread[row]))
        store(out[row], rate)


@numba.njit
def _moves(mean, mean_square, out):
    for row in range(len(mean)):
        forwards, backwards, chance = kicks.two_moves(load(mean[row]), load(mean_square[row]))
        store(out[0, row], forwards)
        store(out[1, row], backwards)
        store(out[2, row], chance)


def in_lanes(values):
    return np.resize(values, (-(-len(values) // WIDTH), WIDTH)).astype(np.float32)


def rate_of_kicks(c, pull, spread):
    _kicks(c, in_lanes(pull), in_lanes(spread), out := in_lanes(pull))
    return out.ravel()[: len(pull)].astype(float)


def two_moves(mean, mean_square):
    _moves(in_lanes(mean), in_lanes(mean_square), out := np.stack([in_lanes(mean)] * 3))
    return out.reshape(3, -1)[:, : len(mean)].astype(float)


def test_a_kick_has_the_asked_mean_and_mean_square_and_no_third_moment():
    rng = np.random.default_rng(1)
    size, lean = 10 ** rng.uniform(-4, 0, 1000), rng.uniform(-0.999, 0.999, 1000)
    forwards, backwards, chance = two_moves(lean * size, size**2)
    first, second, third = (
        (chance * forwards**power + (1 - chance) * backwards**power) / size**power for power in (1, 2, 3)
    )
    assert ((chance >= 0) & (chance <= 1)).all()
    np.testing.assert_allclose([first, second], [lean, np.ones(1000)], atol=3e-6)
    np.testing.assert_allclose(third[lean**2 < 0.8], 0, atol=1e-5)


@pytest.mark.parametrize("stators", [1, 8])
def test_a_film_starts_with_the_load_s_whole_speed_as_its_cruise(stators):
    camera = make_config({"recording": {"frame_rate": 1000, "duration": 1}}, "").recording
    kind = filmed_motors.Kind(make_motor({"stators": stators, "load": 20}), math.nan, camera, 1.0, lambda share: None)
    rows = kind.started(filmed_motors.unstarted([0, 1], 1), np.random.default_rng(1))
    assert rows["cruise"] == pytest.approx(stators * 505 / 20.02, rel=0.02)


def bias_of(motor, refinement=1.0):
    built = make_motor(motor | {"stators": 1, "coupling": "hook"})

    def moves(speed, pull, stiffness):
        c = step_sizes.tune(built, refinement, None if mean_field.is_trusty(built) else speed)  # as a run measures it
        # The rate is that of a whole segment, anywhere in which the rotor may be: here at two Gauss points.
        spread = 0.5 * stiffness * c.longest_segment * c.tick
        for place in -(3**-0.5), 3**-0.5:
            rate = rate_of_kicks(c, pull + place * spread, spread)
            mean = pull / (c.load * rate)
            forwards, backwards, _ = two_moves(mean, 2 * c.kt / (c.load * rate))
            chance = (mean - backwards) / (forwards - backwards)  # in double precision, or rare arrivals would drown
            yield from ((rate * chance / 2, forwards), (rate * (1 - chance) / 2, backwards))

    return kicked.bias(moves, **motor)


@pytest.mark.parametrize(
    "motor",
    [
        {"load": 3.6, "cutoff": 2.0, "hook_soft": 1750.0},  # arrives once in 1,600 jumps
        {"load": 0.8, "cutoff": 2.0, "rotor_drag": 0.002, "potential": "asymmetric"},  # a light rotor at the knee
        {"load": 0.04, "hook_soft": 2330.0},  # whose every jump winds the hook far
        {"load": 0.126, "rotor_drag": 0.002, "stator_torque": 234.0},  # a light rotor that nearly stalls
        {"load": 0.003},
    ],
    ids=str,
)
def test_the_kicks_stay_within_their_share_of_the_bounds(motor):
    bias, _ = bias_of(motor)
    assert {name: gap for name, gap in bias.items() if abs(gap) > SHARES_OF_THE_BOUNDS[name]} == {}


def test_the_kicks_bias_falls_in_proportion_to_the_refinement():
    motor = {"load": 3.6, "cutoff": 2.0, "hook_soft": 1750.0}
    coarse, finer = (bias_of(motor, refinement)[0]["t_move"] for refinement in (1.0, 4.0))
    assert abs(coarse) > 1e-4
    assert 0 < finer / coarse < 0.26


def test_the_engine_with_too_few_kicks_has_the_bias_that_the_grid_foretells(monkeypatch):
    leave_few_kicks(monkeypatch)
    motor = {"load": 0.075, "rotor_drag": 0.002, "stator_torque": 180.0, "hook_soft": 1200.0, "rate_ratio": 0.1}
    (bias, _), exact = bias_of(motor), hooked.solve(**motor)
    run = simulate(stators=1, duration=400, dwell_log="none", **motor)
    for name in "t_wait", "t_move":
        doubt = abs(bias[name]) / 10 + 2e-4  # of where in a segment the kicks come, and the segments' own bias
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), exact[name] * (1 + bias[name]), bias=doubt)
    assert abs(run.t_move - exact["t_move"]) > 2 * SIGMAS * run.t_move_se


@pytest.mark.slow
def test_the_kicks_of_random_motors():
    first = 1000 * int(os.environ.get("MPI_MOTOR_VALIDATION_SEED", "0"))
    drawn = (random_motor(seed) | {"stators": 1, "coupling": "hook"} for seed in range(first, first + 1000))
    motors = [motor for motor in drawn if is_on_a_grid(motor)][:200]
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(bias_of, motors))
    failures = []
    for name, bound in SHARES_OF_THE_BOUNDS.items():
        gaps = [
            (abs(bias[name]), str(motor))
            for motor, (bias, rarity) in zip(motors, results, strict=True)
            if name == "speed_hz" or 0 < rarity < RAREST_ARRIVAL
        ]
        print(
            f"\n{name}: {len(gaps)} motors, median {np.median([gap for gap, _ in gaps]):.4%}",
            *sorted(gaps)[-3:],
            sep="\n",
        )
        failures += [gap for gap in gaps if gap[0] > bound]
    assert failures == []
