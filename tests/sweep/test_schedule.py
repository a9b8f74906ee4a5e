"""Stopping rules, the order of tasks, and streams."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SIGMAS

from mpi_motor import run_sweep, simulate
from mpi_motor.config.schema import Settings
from mpi_motor.model.resolution import make_motor
from mpi_motor.records import REPLICA
from mpi_motor.sweep import rounds
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.tally import ratio, tally_of
from mpi_motor.sweep.tasks import stream
from mpi_motor.vector import LANES


@pytest.mark.parametrize("motor", [{"stators": 2, "load": 0.1}, {"stators": 1, "load": 3}], ids=str)
def test_each_goal_is_met_without_much_waste(motor):
    assert 3000 <= simulate(revolutions=3000, **motor).revolutions < 3600
    assert 200_000 <= simulate(dwells=2e5, **motor).dwells < 240_000
    assert simulate(duration=40, **motor).duration == pytest.approx(40, rel=1e-3)
    run = simulate(precision=1e-3, **motor)
    assert run.speed_hz_se / run.speed_hz <= 1e-3
    assert run.speed_hz_se / run.speed_hz > 3e-4 or run.replicas == LANES  # on the plateau, the pilot is ample
    assert run.note.startswith("refine-to")


def test_backward_revolutions_count():
    assert simulate(stators=1, external_torque=-1500, revolutions=50).revolutions <= -50


@pytest.mark.parametrize("goal", [{"revolutions": 500}, {"precision": 0.01}])
def test_a_stalled_motor_ends_with_a_note(goal):
    run = simulate(stators=1, load=1, external_torque=-505, coupling="rigid", **goal)
    assert "capped" in run.note
    assert "stalled" in run.note or -0.1 < run.speed_hz < 0  # the rotor diffuses away from its stator, ever more slowly
    assert 0.999 * rounds.PATIENCE < run.duration < rounds.cap(Settings(*goal.popitem())) / 10


def test_a_motor_that_never_waits_ends_with_a_note():
    run = simulate(stators=8, load=20, coupling="rigid", dwells=1e6)
    assert run.note == "capped no-dwells bias-limited"
    assert np.isnan([run.t_wait, run.t_wait_se, run.t_move, run.t_move_se]).all()


def test_max_duration_caps_a_run():
    run = simulate(revolutions=1e9, max_duration=0.5)
    assert (run.note.split()[0], run.duration) == ("capped", pytest.approx(0.5, rel=1e-2))


def test_adding_grid_points_changes_no_other(folder):
    run = {"revolutions": 30}
    small = run_sweep({"sweep": {"load": [0.1], "stators": [2]}, "run": run}, "small.h5")[0]
    sweep = {"stators": [3, 2], "load": {"from": 0.01, "to": 1, "points": 3, "scale": "log"}}
    large = run_sweep({"sweep": sweep, "run": run}, "large.h5").one(stators=2, load=0.1)
    alone = simulate(stators=2, load=0.1, **run)
    assert list(small.moving) == list(large.moving) == list(alone.moving)


def test_neighbouring_seeds_motors_and_tasks_share_no_stream():
    motors = [make_motor({"stators": count}) for count in range(1, 11)]
    assert len({stream(seed, motor, task) for seed in range(20) for motor in motors for task in range(20)}) == 4000
    first, second = (simulate(seed=seed, stators=1, load=0.1, duration=2).waiting[:20_000] for seed in (1, 2))
    assert abs(np.corrcoef(first, second)[0, 1]) < SIGMAS / np.sqrt(20_000)
    assert not (first == second).any()


def invented_outcome(task):
    rng, replicas = np.random.default_rng([task.run, task.number]), np.zeros(LANES, REPLICA)
    replicas["duration"] = task.duration / LANES
    replicas["simulated"] = replicas["duration"] + 0.01
    replicas["revolutions"] = replicas["duration"] * rng.uniform(50, 60, LANES)
    replicas["steps"] = replicas["simulated"] * 10.0 ** (5 + task.run)
    return Outcome(tally_of(replicas).tobytes())


def work_through(rng, saved=None):
    schedule = Schedule([make_motor({"load": load}) for load in (0.1, 1.0)], Settings("revolutions", 5e4), saved)
    running, done = [], {}
    while not schedule.finished:
        while rng.random() < 0.8 and (task := schedule.take()):
            running.append(task)
        if running:
            task = running.pop(rng.randrange(len(running)))
            assert task[:3] not in done
            done[task[:3]] = invented_outcome(task)
            schedule.finish(task, done[task[:3]])
    return schedule, done


@given(st.integers(0, 10**6))
def test_neither_the_order_of_arrival_nor_a_restart_changes_a_bit(seed):
    expected, tasks = work_through(random.Random(0))
    rng = random.Random(seed)
    saved = {key: outcome for key, outcome in tasks.items() if rng.random() < 0.5}
    found, redone = work_through(rng, saved)
    assert found.tallies.tobytes() == expected.tallies.tobytes()
    assert found.places().tobytes() == expected.places().tobytes()
    assert set(redone) == set(tasks) - set(saved)
    assert found.cost_left == pytest.approx(0, abs=1e-9)


def test_tasks_go_longest_first_and_a_large_run_fills_many_ranks():
    schedule = Schedule([make_motor({"load": load}) for load in (0.1, 1.0, 2.0)], Settings("duration", 1e5))
    for pilot in list(iter(schedule.take, None)):
        schedule.finish(pilot, invented_outcome(pilot))
    tasks = list(iter(schedule.take, None))
    assert [task.cost for task in tasks] == sorted((task.cost for task in tasks), reverse=True)
    assert tasks[0].cost <= rounds.LONGEST_TASK
    assert sum(task.run == 2 for task in tasks) > 1024


def pairs_in_a_task(goal, unmeasured):
    pace = rounds.Pace(cost=0.01, revolutions=300, dwells=5e4, unmeasured=unmeasured)
    return rounds.cut(Settings("dwells", goal), pace, goal / pace.dwells).duration * pace.dwells


@pytest.mark.parametrize("goal", [1e9, 1e12])
def test_a_task_logs_more_pairs_for_a_long_burn_in_but_not_for_a_large_goal(goal):
    assert pairs_in_a_task(goal, unmeasured=0.2) == pytest.approx(500_000, rel=0.01)
    assert pairs_in_a_task(goal, unmeasured=1.5) == pytest.approx(1_500_000, rel=0.01)
    assert pairs_in_a_task(goal, unmeasured=30) == pytest.approx(3_000_000, rel=0.01)


@given(st.lists(st.floats(1, 100), min_size=2, max_size=40))
def test_ratio_with_equal_weights_is_the_mean_and_its_standard_error(values):
    replicas = np.zeros(len(values), REPLICA)
    replicas["duration"], replicas["revolutions"] = 1, values
    mean, error = ratio(tally_of(replicas[:1]) + tally_of(replicas[1:]), "revolutions", "duration")
    assert mean == pytest.approx(np.mean(values))
    assert error == pytest.approx(np.std(values, ddof=1) / np.sqrt(len(values)), abs=1e-5)
