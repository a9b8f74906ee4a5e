"""The physics, against the two oracles and against closed forms."""

import contextlib
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from oracles import fokker_planck, hooked, several, slow_motor
from random_motors import random_motor
from scipy import stats
from support import SIGMAS, assert_close

from mpi_motor import InputError, MotorError, simulate
from mpi_motor.config.load import make_config
from mpi_motor.config.schema import Settings
from mpi_motor.engine import machine, replicas, start, step_sizes
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.model.resolution import make_motor
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.measure import measure
from mpi_motor.vector.processor import processor

BIAS = {"speed_hz": 0.005, "t_wait": 0.01, "t_move": 0.01}  # of the slow simulator
LONE_BIAS = {"speed_hz": 5e-4, "t_wait": 1e-3, "t_move": 1e-3}
KT = 4.0847


@pytest.mark.parametrize(
    "motor",
    [
        {"load": 0.01},
        {"load": 0.08, "rate_ratio": 1.5, "cutoff": 3},
        {"load": 0, "rotor_drag": 0.002, "temperature": 330},
        {"load": 0.2, "potential": "asymmetric"},
        {"load": 0.05, "potential": "asymmetric", "braking_torque": 900, "k_minus": 5e4},
        {"load": 0.3, "potential": "parabolic", "rate_ratio": 0},
        {"load": 0.02, "potential": "parabolic", "well_width": 0.4, "cutoff": 0.5},
        {"load": 0.1, "external_torque": -300},
        {"load": 0.1, "external_torque": 400, "jump": 0.08},
    ],
    ids=str,
)
def test_one_rigid_stator_matches_fokker_planck(motor):
    run = simulate(stators=1, coupling="rigid", duration=60, dwell_log="none", **motor)
    for name, exact in fokker_planck.solve(**motor).items():
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), exact, bias=LONE_BIAS[name])


@pytest.mark.parametrize(
    ("motor", "step"),
    [
        ({"stators": 3, "load": 0.3}, 1e-8),
        ({"stators": 2, "load": 0.5, "offsets": "aligned", "external_torque": -200}, 1e-8),
        ({"stators": 4, "load": 0.2, "potential": "parabolic", "offsets": "random", "cutoff": 2}, 2e-8),
        ({"stators": 4, "load": 0.5, "potential": "asymmetric", "coupling": "rigid"}, 1e-8),
    ],
    ids=str,
)
def test_many_stators_match_the_slow_simulator(motor, step):
    slow, run = slow_motor.simulate(1, 0.4, step, replicas=24, **motor), simulate(duration=5, **motor)
    for name, bias in BIAS.items():
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), slow[name], slow[f"{name}_se"], bias)
    for log in ("waiting", "moving") if motor.get("offsets") != "random" else ():
        # Every fifth dwell, since neighbours are correlated.
        assert stats.ks_2samp(getattr(run, log)[::5], slow[log][::5]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("motor", "duration"),
    [({"load": 0.1, "rotor_drag": 0.005}, 300), ({"load": 0.3, "potential": "parabolic"}, 60), ({"load": 0.004}, 60)],
    ids=str,
)
def test_one_stator_with_the_hook_matches_fokker_planck(motor, duration):
    run = simulate(stators=1, duration=duration, dwell_log="none", **motor)
    for name, exact in hooked.solve(**motor).items():
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), exact, bias=LONE_BIAS[name])


def test_two_rigid_stators_match_fokker_planck():
    run = simulate(stators=2, load=0.1, coupling="rigid", duration=200, dwell_log="none")
    for name, exact in several.solve(stators=2, load=0.1).items():
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), exact, bias=LONE_BIAS[name])


def test_neither_the_vectors_width_nor_the_processor_compiled_for_changes_the_data():
    script = (
        "import hashlib, mpi_motor; run = mpi_motor.simulate(stators=3, load=0.2, duration=2); "
        "print(run.speed_hz, run.t_move_se, hashlib.sha256(run.moving[:]).hexdigest()); "
        "print(mpi_motor.simulate(duration=0.1, recording={'duration': 0.1, 'motors': 11}).recording().angle[:, -1])"
    )
    changes = {"MPI_MOTOR_VECTOR_WIDTH": "16"} | ({"NUMBA_CPU_NAME": "haswell"} if "+avx2" in processor()[1] else {})
    usual, other = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | env) for env in ({}, changes)
    )
    assert usual == other


def test_intervals_cover_the_truth_95_times_in_100():
    """The runs are so short that a start-up or cut-off bias would show too."""
    motor = {"load": 0.3, "rate_ratio": 0.4}
    exact, motors = fokker_planck.solve(**motor), [make_motor({"stators": 1, "coupling": "rigid", **motor})]
    runs = [measure(World(), motors, Settings("duration", 0.4), seed, Stop()) for seed in range(600)]
    for name, truth in exact.items():
        values, errors = (np.array([run[column][0] for run in runs]) for column in (name, f"{name}_se"))
        covered = abs(values - truth) < stats.t.ppf(0.975, 31) * errors
        assert_close(covered.mean(), math.sqrt(0.95 * 0.05 / len(runs)), 0.95)
        assert_close(values.mean(), stats.sem(values), truth, bias=0.001)


def test_moves_longer_than_the_window_are_logged_whole():
    exact = fokker_planck.solve(load=2.0)
    motors = [make_motor({"stators": 1, "coupling": "rigid", "load": 2.0})]
    runs = [measure(World(), motors, Settings("duration", 16 * exact["t_move"]), seed, Stop()) for seed in range(300)]
    counts, means = (np.array([run[name][0] for run in runs]) for name in ("dwells", "t_move"))
    mean = np.nansum(counts * means) / counts.sum()
    assert_close(mean, math.sqrt(np.nansum((counts * (means - mean)) ** 2)) / counts.sum(), exact["t_move"])


def test_moves_that_are_cut_off_are_noted_and_do_not_shorten_t_move(monkeypatch):
    whole = simulate(stators=4, load=9, duration=150).moving[:]
    monkeypatch.setattr(replicas, "LEAST_OVERRUN_STEPS", 0)
    runs = [simulate(stators=4, load=9, duration=10, seed=seed) for seed in range(12)]
    assert all("long-moves" in run.note and len(run.moving) == run.dwells for run in runs)
    rates = [1 / run.t_move for run in runs]  # of so few dwells, only the rate is unbiased
    assert_close(np.mean(rates), stats.sem(rates), 1 / whole.mean(), stats.sem(whole) / whole.mean() ** 2)


@pytest.mark.parametrize("seed", range(25))
def test_any_motor_gives_positive_dwells_that_match_its_summary(seed):
    motor = random_motor(seed)
    run = simulate(duration=0.2, **motor | {"cutoff": min(motor.get("cutoff", 1), 5), "load": min(motor["load"], 2)})
    assert math.isfinite(run.speed_hz)
    assert run.speed_hz_se > 0
    assert run.torque == pytest.approx((run.load + run.rotor_drag) * 2 * math.pi * run.speed_hz - run.external_torque)
    assert len(run.waiting) == len(run.moving) == run.dwells
    if run.dwells:
        assert min(run.waiting[:].min(), run.moving[:].min(), run.angle[:].min()) > 0
        assert (
            abs(run.waiting.mean() - run.t_wait)
            <= (SIGMAS + 1) * run.waiting.std() * math.sqrt(3 / run.dwells) + 1e-4 * run.t_wait
        )


@pytest.mark.parametrize(
    "changes", [{"refinement": 0.25}, {"hook_stiff": 1e5, "hook_knee": 0.3, "hook_knee_width": 0.05}], ids=str
)
def test_kicks_to_a_light_load_stay_stable(changes):
    """So light a load hardly feels the hook, so the rigid motor is the answer."""
    run = simulate(stators=1, load=0.002, duration=3, **changes)
    assert_close(run.speed_hz, run.speed_hz_se, fokker_planck.solve(load=0.002)["speed_hz"], bias=0.01)


@pytest.mark.parametrize("coupling", ["hook", "rigid"])
@pytest.mark.parametrize("potential", ["symmetric", "asymmetric", "parabolic"])
def test_the_clocks_run_with_any_key_at_either_end_of_its_range(potential, coupling):
    tried = 0
    for key in MOTOR_KEYS.values():
        for value in () if key.choices else (key.low, key.high):
            given = {"potential": potential, "coupling": coupling, "stators": 3, key.name: value}
            with contextlib.suppress(InputError):
                motor = make_config({"motor": given}, "").grid[0]
                constants = step_sizes.tune(motor, 1.0)
                state = start.fresh_state(motor, constants, tried)
                machine.advance(constants, state, 2000)
                assert state["clock"].min() > 0, given
                assert np.isfinite([state[name] for name in ("clock", "angle", "twist")]).all(), given
                tried += 1
    assert tried >= 30


def test_an_engine_that_is_stuck_says_so(monkeypatch):
    monkeypatch.setattr("mpi_motor.engine.start.STUCK_STEPS", 0)
    monkeypatch.setattr("mpi_motor.engine.start.STUCK_SLOWDOWN", 0.01)
    with pytest.raises(MotorError, match="no headway"):
        simulate()


def test_dwells_add_up_to_the_elapsed_time():
    run = simulate(stators=4, load=0.1, duration=2)
    # Each replica's two ends can each gain or lose one pair.
    assert_close(sum(run.waiting) + sum(run.moving), math.sqrt(2 * run.replicas) * (run.t_wait + run.t_move), 2.0)


@pytest.mark.parametrize(("stators", "external"), [(1, 0), (32, 0), (4, -3000), (4, 2000)])
def test_every_stator_pulls_at_high_load(stators, external):
    run = simulate(stators=stators, load=200, external_torque=external, duration=10, dwell_log="none")
    assert_close(run.torque, run.torque_se, 505 * stators, bias=0.001)


@pytest.mark.parametrize("external", [-1e6, 1e6])
def test_stators_left_thousands_of_jumps_away_do_not_wrap_around(external):
    run = simulate(coupling="rigid", external_torque=external, duration=0.5, refinement=0.25)
    assert_close(run.torque, run.torque_se, -math.copysign(8 * 505, external), bias=0.02)


def test_every_stator_brakes_when_the_field_outruns_them():
    run = simulate(stators=3, load=1, external_torque=2e4, duration=0.5)
    assert_close(run.torque, run.torque_se, -3 * 505, bias=0.005)


@pytest.mark.parametrize("coupling", ["hook", "rigid"])
def test_smoothness_is_pi_tau_over_kt_at_high_load(coupling):
    run = simulate(stators=2, load=6, coupling=coupling, revolutions=12_000, dwell_log="none")
    assert_close(run.smoothness, run.smoothness_se, math.pi * 1010 / KT, bias=0.01)
    assert_close(run.smoothness_se / run.smoothness, 0.15 * math.sqrt(2 / 2400), math.sqrt(2 / 2400))


def test_smoothness_of_a_stepper_is_its_steps_per_revolution():
    run = simulate(stators=1, load=0, rotor_drag=0.002, rate_ratio=1, revolutions=20_000, dwell_log="none")
    assert_close(run.smoothness, run.smoothness_se, 52, bias=0.02)


def test_aligned_stators_wait_far_from_exponentially():
    cv = simulate(offsets="aligned", load=0.002, duration=2).distribution("waiting").statistics().loc["cv"]
    assert cv["value"] + SIGMAS * cv["se"] < 0.6


def test_trace_shows_the_motor_that_the_summary_describes():
    run = simulate(stators=1, load=0.5, duration=5, trace_interval=1e-5, trace_samples=20_000)
    trace = run.trace()
    assert np.median(trace["time"] - 1e-5 * trace.index) < 0.5e-5
    blocks = trace.groupby(trace.index // 1000)
    speeds = (blocks["load"].last() - blocks["load"].first()) / (2 * math.pi * 999e-5)
    assert_close(speeds.mean(), speeds.sem(), run.speed_hz, run.speed_hz_se)
    shares = blocks["waiting"].mean()
    assert_close(shares.mean(), shares.sem(), run.t_wait / (run.t_wait + run.t_move), bias=0.03)
