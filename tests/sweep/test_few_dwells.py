"""Runs in which the rotor seldom rests: honest errors, a bound, and an early word on a goal that is out of reach."""

import math

import numpy as np
import pytest
from support import SIGMAS, call, write

from mpi_motor import simulate
from mpi_motor.config.schema import Settings
from mpi_motor.model.resolution import make_motor
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.measure import measure
from mpi_motor.sweep import rounds
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import perform

RARE = {"stators": 3, "load": 3, "coupling": "rigid"}
T_MOVE = 0.4325  # from the Fokker–Planck equation


def assert_about_95_in_100(covered):
    assert 0.95 - SIGMAS * math.sqrt(0.95 * 0.05 / len(covered)) * 0.75 < np.mean(covered)


def test_few_dwells_get_errors_that_cover_and_a_bound_that_holds():
    runs = [measure(World(), [make_motor(RARE)], Settings("duration", 2.2), seed, Stop()) for seed in range(250)]
    count, mean, error, bound = (
        np.array([run[name][0] for run in runs]) for name in ("dwells", "t_move", "t_move_se", "t_move_at_least")
    )
    few = (count >= 2) & (count <= 10)
    assert few.sum() > 150
    assert (error[few] >= mean[few] / np.sqrt(count[few])).all()
    assert_about_95_in_100((abs(mean - T_MOVE) < 2 * error)[few])
    assert_about_95_in_100(bound < T_MOVE)
    assert np.median(bound) > T_MOVE / 3
    assert np.median(error[few] / mean[few]) < 1


def test_a_rotor_that_never_rests_has_a_bound_and_one_that_never_moves_has_none():
    run = simulate(stators=8, load=20, coupling="rigid", duration=5)
    assert (run.dwells, math.isnan(run.t_move)) == (0, True)
    assert 5 / 10 < run.t_move_at_least < 5 / 2.99
    assert simulate(stators=1, load=0.1, external_torque=1500, duration=0.2).t_move_at_least == 0


def test_with_many_dwells_the_bound_is_that_of_the_error():
    run = simulate(stators=1, load=0.1, duration=1)
    assert run.t_move_at_least == pytest.approx(run.t_move - 1.645 * run.t_move_se)


@pytest.mark.parametrize(("load", "duration", "is_noted"), [(2.0, 20, False), (3.3, 200, True), (3.3, 5, False)])
def test_a_run_past_the_bounds_on_the_dwells_says_so(load, duration, is_noted):
    """A dwell takes 500 jumps at the lighter load, and 10,000 at the heavier. With few dwells, noise rules."""
    run = simulate(**RARE | {"load": load}, duration=duration)
    assert ("rare-arrivals" in run.note.split()) == is_noted
    assert ("rare arrivals" in run.distribution("moving").note) == is_noted


def test_plan_and_the_progress_line_say_early_that_dwells_are_out_of_reach(folder):
    config = write("c.toml", "[motor]\ncoupling = 'rigid'\n[sweep]\nload = [0.1, 20]\n[run]\ndwells = 1e6")
    assert f"{rounds.OUT_OF_REACH}, such as that with 8 stators at load 20" in call("plan", config).err
    assert "dwells" not in call("plan", config, "--set", "sweep.load=[0.1]").err
    motor, settings = make_motor({"load": 20, "coupling": "rigid"}), Settings("dwells", 1e6, max_duration=1e5)
    task = (schedule := Schedule([motor], settings)).take()
    schedule.finish(task, Outcome(tally_of(perform(task, motor, 1, settings, lambda share: None).replicas).tobytes()))
    assert schedule.standing == f"0 of 1 run done (1 {rounds.OUT_OF_REACH})"
