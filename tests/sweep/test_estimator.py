"""The controls take noise out, and leave the errors honest."""

import math

import numpy as np
import pytest
from oracles import fokker_planck
from scipy import stats
from support import assert_close, call, write

from mpi_motor import open_results, simulate
from mpi_motor.config.load import make_config
from mpi_motor.engine.replicas import simulate_batch
from mpi_motor.model.resolution import make_motor
from mpi_motor.records import CONTROLS, REPLICA
from mpi_motor.sweep.estimator import Controlled
from mpi_motor.sweep.tally import ratio, tally_of


@pytest.mark.parametrize("lengths", [[1.0] * 32, [0.1] * 32 + [3.0] * 32])
def test_made_up_replicas_get_unbiased_values_and_true_errors(lengths):
    rng, lengths, tallies = np.random.default_rng(1), np.array(lengths), []
    for _ in range(2000):
        replicas = np.zeros(len(lengths), REPLICA)
        replicas["duration"] = replicas["simulated"] = lengths
        replicas["steps"] = replicas["forward_jumps"] = replicas["back_jumps"] = 1e9
        for name in CONTROLS:
            replicas[name] = 100 * rng.normal(0, np.sqrt(lengths))
        replicas["revolutions"] = (
            7 * lengths + replicas["thermal_luck"] - replicas["back_luck"] + rng.normal(0, np.sqrt(lengths))
        )
        tallies.append(tally_of(replicas))
    values, errors = Controlled(np.array(tallies), ["revolutions"]).ratio("revolutions")
    assert_close(values.mean(), stats.sem(values), 7)
    assert_close(values.std() / np.sqrt(np.mean(errors**2)), 1 / math.sqrt(4000), 1)
    assert values.var() < 1.75 / lengths.sum()


@pytest.mark.parametrize(
    "motor",
    [
        {"stators": 4, "load": 1},
        {"stators": 2, "load": 0.1, "potential": "parabolic", "coupling": "rigid"},
        {"stators": 3, "load": 0.1, "offsets": "random", "ion_motive_force": 300},
    ],
    ids=str,
)
def test_every_control_has_mean_zero(motor):
    replicas = np.concatenate([simulate_batch(make_motor(motor), seed, 2.0, keep="none").replicas for seed in range(8)])
    for name in CONTROLS:
        assert_close(replicas[name].mean(), stats.sem(replicas[name]), 0)


@pytest.mark.parametrize(("motor", "gain"), [({"stators": 8, "load": 0.002}, 25), ({"stators": 2, "load": 20}, 1e4)])
def test_the_speed_s_variance_is_cut(motor, gain):
    tally = sum(tally_of(simulate_batch(make_motor(motor), seed, 3.0, keep="none").replicas) for seed in range(3))
    plain = ratio(tally, "revolutions", "duration")
    value, error = Controlled(tally[np.newaxis], ["revolutions"]).ratio("revolutions")
    assert_close(*plain, value[0])
    assert (plain[1] / error[0]) ** 2 > gain


@pytest.mark.parametrize(("load", "duration"), [(0.01, 0.1), (1.0, 0.1), (1.0, 3.0), (2.5, 1.0)])
def test_intervals_cover_the_exact_speed_in_short_runs_and_where_events_are_rare(load, duration):
    exact, motor = (
        fokker_planck.solve(load=load)["speed_hz"],
        make_motor({"stators": 1, "coupling": "rigid", "load": load}),
    )
    tallies = np.array([tally_of(simulate_batch(motor, seed, duration, keep="none").replicas) for seed in range(500)])
    values, errors = Controlled(tallies, ["revolutions"]).ratio("revolutions")
    assert_close(
        np.mean(abs(values - exact) < stats.t.ppf(0.975, 25) * errors), math.sqrt(0.95 * 0.05 / 500), 0.95, bias=0.02
    )


@pytest.mark.parametrize("rate_ratio", [0.0, 1e-7])
def test_a_control_whose_events_were_never_seen_shifts_nothing(rate_ratio):
    """All but one step in a million ends in a jump here, so the luck in jumps has a mean but next to no scatter."""
    keys = {"potential": "asymmetric", "coupling": "rigid", "stators": 3, "load": 16.1, "cutoff": 3.0}
    motor = make_motor(keys | {"rate_ratio": rate_ratio})
    for seed in range(3):
        tally = tally_of(simulate_batch(motor, seed, 20.0).replicas)
        for above, below in ("revolutions", "duration"), ("waiting", "dwells"), ("moving", "dwells"):
            value, _ = Controlled(tally[np.newaxis], [name for name in (above, below) if name != "duration"]).ratio(
                above, below
            )
            assert_close(*ratio(tally, above, below), value[0])


def test_two_controls_that_differ_by_unseen_jumps_shift_nothing():
    rng, replicas = np.random.default_rng(2), np.zeros(64, REPLICA)
    replicas["duration"], replicas["simulated"], replicas["steps"], replicas["forward_jumps"] = 1, 1, 1e4, 100
    pulling = 1 + 0.1 * rng.normal(size=64)  # the time in which a stator could have made a rare kind of jump
    replicas["revolutions"], replicas["braking_luck"] = 7 * pulling, 10 * rng.normal(size=64)
    replicas["forward_luck"] = replicas["braking_luck"] - 1e-3 * pulling
    value, error = Controlled(tally_of(replicas)[np.newaxis], ["revolutions"]).ratio("revolutions")
    assert_close(value[0], error[0], 7)


def test_an_error_under_the_bound_on_the_bias_names_a_refinement_that_would_do():
    keys = {"stators": 1, "load": 0.1, "dwell_log": "none"}
    assert simulate(duration=0.1, **keys).note == ""
    run = simulate(duration=30, **keys)
    wanted = int(run.note.removeprefix("refine-to-"))
    assert wanted == math.ceil(max(5e-4 * run.speed_hz / run.speed_hz_se, 1e-3 * run.t_wait / run.t_wait_se)) > 1
    assert "refine" not in simulate(duration=30, refinement=2 * wanted, **keys).note
    assert "bias-limited" in simulate(duration=30, **keys | {"load": 20}).note


def test_a_precision_chooses_its_refinement_and_leaves_room_for_the_bias(folder):
    def refinement(**run):
        return make_config({"run": run}, "").settings.refinement

    assert [refinement(precision=goal) for goal in (1e-2, 1e-3, 1e-4, 1e-6)] == [1, 1, 7, 16]
    assert refinement(precision=1e-4, refinement=2) == 2
    arguments = "run", write("c.toml", "[motor]\nstators = 1\nload = 0.5\n[run]\nprecision = 2e-4"), "-o", "out.h5"
    call(*arguments)
    run = open_results("out.h5")[0]
    assert "refinement = 4.0" in open_results("out.h5").config
    assert math.hypot(run.speed_hz_se / run.speed_hz, 5e-4 / 4) <= 2e-4
    call(*arguments, "--set", "run.refinement=1", "--overwrite")
    assert "already finished" in call(*arguments).err  # as version 1.0 would have left it
