"""Pairs of features that once gave a wrong number without a word, each with its right value."""

import math
import warnings

import numpy as np
import pytest
from support import assert_close, call, rows_of, write

import mpi_motor
from mpi_motor import InputError
from mpi_motor.config.load import make_config

QUICK = {"precision": 0.02, "dwell_log": "none"}
LAW = {"sites": 3, "binding": "0.01 * (sites - n)", "unbinding": "0.02 * n"}


def run(name="out.h5", extend=False, **tables):
    return mpi_motor.run_sweep({"run": QUICK} | tables, name, extend=extend)


def test_a_pool_keeps_two_labels_of_one_motor(folder):
    motor, run_table = {"stators": 2, "load": 0.5}, {"duration": 0.3, "dwell_log": "none"}
    for seed, forces in (1, [100, 200]), (2, [100, 200]), (3, [100, 300]):
        sweep = {"ions_per_jump": [1, 2], "ion_motive_force": forces}
        run(f"{seed}.h5", seed=seed, motor=motor, sweep=sweep, run=run_table)
    for other, count in ("2.h5", 4), ("3.h5", 6):
        call("pool", "1.h5", other, "-o", "all.h5", "--overwrite")
        pooled = mpi_motor.open_results("all.h5")
        one, two = pooled.one(ions_per_jump=1, ion_motive_force=200), pooled.one(ions_per_jump=2, ion_motive_force=100)
        assert len(pooled) == count
        assert two.ions_per_revolution == pytest.approx(2 * one.ions_per_revolution, rel=0.02)


def test_an_extension_films_a_condition_that_differs_only_with_many_stators(folder):
    tables = {
        "motor": {"load": 2, "stator_torque": "200 * (1 - crowding * (stators - 1))"},
        "turnover": {"sites": 4, "binding": "5 * (sites - n)", "unbinding": 0},
        "recording": {"duration": 1, "frame_rate": 100, "motors": 2},
    }
    run(sweep={"crowding": [0]}, **tables)
    angle = run(extend=True, sweep={"crowding": [0, 0.2]}, **tables).recording(crowding=0.2).angle
    assert np.mean(angle[:, -1] - angle[:, 0]) / (0.99 * 2 * math.pi) == pytest.approx(320 / (2 * math.pi * 2.02), 0.03)


def test_a_kept_film_still_follows_the_paths_when_its_runs_are_refined(folder):
    tables = {
        "motor": {"stator_torque": 122, "load": 0.2},
        "turnover": {"sites": 4, "binding": "1 * (sites - n)", "unbinding": "n * 10 * exp(-torque / 45)"},
        "protocol": {"stages": [{"duration": 5}]},
        "recording": {"frame_rate": 100, "motors": 2},
    }
    before = run(**tables).turnover().paths(2)
    for precision in 0.002, 0.001:
        results = run(extend=True, **tables, run=QUICK | {"precision": precision})
    paths, film = results.turnover().paths(2), results.recording()
    assert paths.equals(before)
    for motor, path in paths.groupby("motor"):
        expected = path["stators"].to_numpy()[np.searchsorted(path["time"], film.time, "right") - 1]
        assert (film.stators[motor, :] == expected).all()


TYPO = (
    '[parameters]\nk_on = 0.003\n[turnover]\nsites = 2\nbinding = "k_on"\nunbinding = 0.03\n[run]\nprecision = 0.05\n'
)


def test_a_misspelt_parameter_is_refused_everywhere(folder):
    call("run", write("c.toml", TYPO), "-o", "out.h5")
    write("data.csv", "load,stators_mean\n1,0.2\n2,0.3\n")
    for command in (
        ["summary", "out.h5", "--turnover"],
        ["plot", "out.h5", "-o", "figures"],
        ["run", "c.toml", "-o", "other.h5"],
        ["plan", "c.toml"],
        ["fit", "data.csv", "--config", "c.toml", "--free", "k_on", "-o", "fit"],
    ):
        assert "Did you mean k_on?" in call(*command, "--set", "parameters.kon=0.03", status=2).err
    for value in 0.03, [0.03, 0.1]:
        with pytest.raises(InputError, match="k_on"):
            mpi_motor.open_results("out.h5").turnover(kon=value)
    with pytest.raises(InputError, match="Did you mean k_plus"):
        mpi_motor.simulate(parameters={"kplus": 3})


def test_a_rate_in_a_held_stage_has_the_load_of_its_runs(folder):
    law, held = LAW | {"unbinding": "0.02 * n / (1 + load)"}, {"duration": 1e4, "held": True}
    course = run(turnover=law, protocol={"stages": [held, held | {"load": 300}]}).turnover().protocol(2)
    assert course["stators_mean"].tolist()[1:] == pytest.approx([3 * 0.01 / (0.01 + 0.02 / 301)] * 3)


@pytest.mark.parametrize("name", ["p1", "survival", "stay_mean", "mean", "verdict"])
def test_no_parameter_replaces_a_column(folder, name):
    tables = {"turnover": LAW | {"binding": f"0.01 * {name}"}, "motor": {"k_plus": f"1e4 + {name}"}}
    protocol = {"start": 0, "stages": [{"duration": 100}]}
    results = run(**tables, protocol=protocol, sweep={name: [5, 45]}, run={"duration": 0.05})
    turnover = results.turnover()
    checked = call("check", write("c.toml", results.config), "--runs", 1, "--precision", 0.1).out.split()
    dwells = rows_of(call("summary", "out.h5", "--dwells", "--csv").out)[0]
    homes = {"p1": turnover.protocol(), "survival": turnover.stays([1]), "stay_mean": turnover.distribution()}
    home = (homes | {"mean": dwells, "verdict": checked})[name]
    assert {name, f"parameter_{name}"} <= set(home)
    np.testing.assert_allclose(turnover.protocol().filter(regex=r"^p\d$").sum(axis=1), 1)
    assert len(rows_of(call("summary", "out.h5", "--turnover", "protocol", "--where", f"{name}=5", "--csv").out)) == 101
    assert "protocol" in mpi_motor.plot(results)


def test_a_stage_s_doubtful_runs_give_a_note(folder):
    stages = [{"duration": 100}, {"duration": 100, "external_torque": 4000}]
    results = run(motor={"stator_torque": 122}, turnover=LAW, protocol={"stages": stages})
    assert "rough-runs" in call("summary", "out.h5", "--turnover", "protocol").err
    with pytest.warns(UserWarning, match="rough-runs"):
        results.turnover().protocol()
    with warnings.catch_warnings(action="error"):
        run("calm.h5", motor={"stator_torque": 122}, turnover=LAW, protocol={"stages": stages[:1]}).turnover().paths()


@pytest.mark.parametrize(("up", "down"), [(0.001, 0.1), (0.1, 0.001), (1e-9, 1.0)])
def test_the_relaxation_time_of_a_lopsided_chain(folder, up, down):
    """A walk with constant rates between two walls has a known spectrum."""
    law = {"sites": 32, "binding": up, "unbinding": down}
    table = run(motor={"stator_torque": 122}, turnover=law, run={"duration": 1e-3}).turnover().table()
    exact = 1 / (up + down - 2 * math.sqrt(up * down) * math.cos(math.pi / 33))
    assert table["relaxation_time"][0] == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("digits", [17, 5])
def test_loads_that_differ_by_rounding_leave_the_knee_alone(folder, digits):
    tables = {"motor": {"stators": 4}, "run": QUICK | {"precision": 0.005}}
    span = {"from": 0.002, "to": 50, "points": 12, "scale": "log"}
    old = run(**tables, sweep={"load": span}).axes["load"]
    loads = np.union1d(old, [float(f"{load:.{digits}g}") for load in np.geomspace(0.002, 50, 23)])
    (found,) = run(extend=True, **tables, sweep={"load": loads}).curves().itertuples()
    (clean,) = run("clean.h5", **tables, sweep={"load": span | {"points": 23}}).curves().itertuples()
    assert len(loads) > 30
    assert found.knee_se < 2 * clean.knee_se
    assert_close(found.knee, found.knee_se, clean.knee, clean.knee_se)


@pytest.mark.parametrize(
    ("factor", "at_rest"),
    [("(1 - exp(-50 / speed))", 1), ("1 / (1 + exp(40 * (speed - 20)))", 1), ("speed / speed", 1)],
)
def test_a_rate_takes_its_limit(folder, factor, at_rest):
    results = run(turnover=LAW | {"binding": f"0.01 * (sites - n) * {factor}"})
    assert results.turnover().distribution()["stay_mean"][0] == pytest.approx(1 / (0.03 * at_rest))


def test_a_precision_does_not_chase_a_speed_of_zero(folder):
    (found,) = run(motor={"ion_motive_force": 0, "ions_per_jump": 3, "stators": 2})
    assert found.duration < 3
    assert "stalled" in found.note
    assert "capped" not in found.note


def test_a_long_chain_of_formulas_has_a_value():
    parameters = {f"a{at}": f"a{at + 1}" + "+1" * 60 for at in range(63)} | {"a63": 1}
    assert (
        make_config({"parameters": parameters, "motor": {"stator_torque": "a0"}}, "").grid[0].stator.torque_at(-1)
        == 3781
    )
