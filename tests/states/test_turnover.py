"""Stators that come and go."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import slow_turnover
from scipy import linalg, sparse, stats
from support import SIGMAS, assert_close, call, command, data_of, rows_of, write

import mpi_motor
from mpi_motor import InputError, Stopped, open_results, run_sweep
from mpi_motor.states import markov

CATCH = {"sites": 4, "binding": "k_on * (sites - n)", "unbinding": "n * k_off * exp(-torque / catch)"}
BASE = {
    "parameters": {"k_on": 0.02, "k_off": 0.1, "catch": 300},
    "motor": {"coupling": "rigid", "load": 0.5},
    "turnover": CATCH,
    "run": {"duration": 0.3, "dwell_log": "none"},
}
TWO_STATES = CATCH | {
    "unbinding": "loose * k_off * exp(-torque / catch)",
    "tightening": "0.01 * loose",
    "loosening": "0.004 * tight",
    "tight_unbinding": "0.001 * tight",
}
STAGES = [{"duration": 30}, {"duration": 40, "held": True}, {"duration": 50, "load": 0.01, "k_on": 0.005}]
TEXT = """
[parameters]
k_on = 0.02
off = "0.1 * exp(-torque / 300)"
[motor]
coupling = "rigid"
[turnover]
sites = 3
binding = "k_on * (sites - n)"
unbinding = "n * off"
[sweep]
k_on = [0.01, 0.04]
load = [0.05, 5]
[run]
duration = 0.1
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_sweep(BASE | {"sweep": {"load": [0.05, 0.5, 5]}}, tmp_path_factory.mktemp("turnover") / "out.h5")


def test_constant_rates_give_the_binomial_distribution(results):
    turnover, share = results.turnover(unbinding="n * k_off"), 0.02 / 0.12
    for (_, row), (load, levels) in zip(
        turnover.table().iterrows(), turnover.distribution().groupby("load"), strict=True
    ):
        chances, runs = stats.binom.pmf(range(5), 4, share), results.select(load=load).table()
        assert levels["share"].tolist() == pytest.approx(chances, rel=1e-12)
        assert levels["stay_mean"].tolist() == pytest.approx([1 / (0.02 * (4 - n) + 0.1 * n) for n in range(5)])
        assert levels["stay_normalised_variance"].tolist() == pytest.approx([1] * 5)
        expected = 4 * share, math.sqrt(4 * share * (1 - share)), 1 / 0.12, chances[1:] @ runs.speed_hz
        assert row[["stators_mean", "stators_sd", "relaxation_time", "speed_hz"]].tolist() == pytest.approx(expected)
        assert row["speed_hz_se"] == pytest.approx(np.linalg.norm(chances[1:] * runs.speed_hz_se))
        assert (row["stators_mean_se"], row["note"]) == (0, "")


def test_errors_carried_from_the_runs_match_the_scatter(folder):
    sweep = {"temperature": [295.85 + 1e-7 * at for at in range(100)]}
    table = (
        run_sweep(BASE | {"sweep": sweep, "run": {"duration": 0.1, "dwell_log": "none"}}, "out.h5").turnover().table()
    )
    for name in "stators_mean", "stators_sd", "speed_hz", "torque", "relaxation_time":
        assert_close(table[name].std() / np.sqrt(np.mean(table[f"{name}_se"] ** 2)), 1 / math.sqrt(200), 1)


def test_stators_that_really_come_and_go_agree_until_the_note_appears(results):
    def compared(pace, duration):
        rates = {"k_on": 2 * pace, "k_off": 10 * pace}
        row = results.select(load=0.5).turnover(**rates).table().iloc[0]
        slow = slow_turnover.simulate(1, duration, 2e-7, 4, **rates, catch=300, load=0.5)
        gaps = [abs(row[name] - value) / math.hypot(error, 0.003 * value) for name, (value, error) in slow.items()]
        return "fast-turnover" in row["note"], max(gaps) < SIGMAS, slow["stators_mean"][1] / row["stators_mean"]

    noted, agrees, resolution = compared(2, 60)
    assert (noted, agrees) == (False, True)
    assert resolution < 0.04
    assert compared(15, 15)[:2] == (True, True)
    assert compared(3000, 2)[:2] == (True, False)


@pytest.mark.parametrize(("law", "start"), [(CATCH, 0), (TWO_STATES, "steady")], ids=["one state", "two states"])
def test_sample_paths_agree_with_the_master_equation(folder, law, start):
    tables = {"turnover": law, "protocol": {"start": start, "stages": STAGES}, "run": {"duration": 3}}
    results = run_sweep(BASE | tables, "out.h5")
    course, paths = results.turnover().protocol(5), results.turnover().paths(3000)
    assert paths[paths.motor < 5].equals(results.turnover().paths(5))
    assert set(paths.event) == {"start", "stage", *law} - {"sites"}
    for _, row in course.iterrows():
        states = paths[(paths.time <= row.time) & (paths.stage == row.stage)].groupby("motor").last()
        assert_close(states.speed_hz.mean(), states.speed_hz.sem(), row.speed_hz, 1e-9)
        for n in range(5):
            chance = row[f"p{n}"]
            assert_close(np.mean(states.stators == n), math.sqrt(chance * (1 - chance) / 3000) + 1 / 6000, chance)
    held = course[course.stage == 2]
    assert (held.speed_hz == 0).all()
    assert held.torque.tolist() == pytest.approx((505 * held.stators_mean).tolist(), rel=1e-3)
    assert {"protocol", "occupancy"} <= set(mpi_motor.plot(results))
    assert results.to_xarray().speed_hz.dims == ("stage", "stators")


def test_stays_with_two_bound_states_are_those_of_the_paths_and_not_exponential(folder):
    turnover = run_sweep(
        BASE | {"turnover": TWO_STATES, "protocol": {"stages": [{"duration": 2e6}]}}, "out.h5"
    ).turnover()
    path = turnover.paths(1)
    changes = path[path.stators.diff() != 0]
    stays = changes.time.diff().shift(-1)[changes.stators == 2].dropna()
    level = turnover.distribution().iloc[2]
    assert_close(stays.mean(), 1.5 * stays.sem(), level["stay_mean"])
    assert level["stay_normalised_variance"] == pytest.approx(stays.var() / stays.mean() ** 2, rel=0.06)
    assert level["stay_normalised_variance"] > 1.08
    for _, row in turnover.stays([5, 20, 60]).query("stators == 2").iterrows():
        assert_close(np.mean(stays > row.time), 1.5 * math.sqrt(row.survival / len(stays)), row.survival)


def test_32_sites_with_two_independent_bound_states_are_multinomial(folder):
    law = TWO_STATES | {"sites": 32, "unbinding": "loose * k_off"}
    row = (
        run_sweep(
            BASE | {"parameters": {"k_on": 0.02, "k_off": 0.1}, "turnover": law, "run": {"duration": 1e-3}}, "out.h5"
        )
        .turnover()
        .table()
        .iloc[0]
    )
    site = np.array([[-0.02, 0.02, 0], [0.1, -0.11, 0.01], [0.001, 0.004, -0.005]])
    bound = 1 - linalg.expm(site * 1e5)[0, 0]
    expected = 32 * bound, math.sqrt(32 * bound * (1 - bound)), -1 / np.sort(np.linalg.eigvals(site))[1]
    assert row[["stators_mean", "stators_sd", "relaxation_time"]].tolist() == pytest.approx(expected)


@given(st.lists(st.sampled_from([0, 0, 0.3, 1, 4]), min_size=25, max_size=25), st.integers(0, 4))
def test_any_chain_ends_where_its_master_equation_does(entries, start):
    rates = np.reshape(entries, (5, 5)) * (1 - np.eye(5))
    assert markov.Solution(sparse.csr_matrix(rates), start).shares == pytest.approx(
        linalg.expm((rates - np.diag(rates.sum(axis=1))) * 1e6)[start], abs=1e-7
    )


def test_a_chain_that_empties_or_has_several_ends_gets_a_note(results, folder):
    row = results.turnover(binding="k_on * n * (sites - n)").table().iloc[0]
    assert (row["stators_mean"], row["speed_hz"], row["note"]) == (0, 0, "empties")
    ruin = {"sites": 4, "binding": "0.01 * min(n, 1)", "unbinding": "0.01 * min(sites - n, 1)"}
    row = (
        run_sweep(BASE | {"parameters": {}, "turnover": ruin, "protocol": {"start": 1}}, "out.h5")
        .turnover()
        .table()
        .iloc[0]
    )
    assert (row["stators_mean"], row["note"]) == (pytest.approx(1), "empties depends-on-start")
    assert row["stators_sd"] == pytest.approx(math.sqrt(3))


def test_changing_only_the_rates_simulates_nothing(folder, monkeypatch):
    arguments = "run", write("c.toml", TEXT), "-o", "out.h5"
    with pytest.raises(Stopped):
        run_sweep("c.toml", "out.h5", time_limit=1e-9)
    assert "6 runs" in command(*arguments, "--set", "turnover.binding=k_on", ranks=2).err
    before = data_of("out.h5")
    monkeypatch.setattr("mpi_motor.runner.job.perform", lambda *arguments: pytest.fail("it simulated"))
    for flags in [], ["--set", "sweep.k_on=[1, 2, 3]", "--overwrite"], ["--extend"]:
        call(*arguments, *flags)
        assert [name for name, data in data_of("out.h5").items() if data != before[name]] == ["config"]
    rows = rows_of(call("summary", "out.h5", "--turnover", "--csv").out)
    assert [(row["k_on"], row["load"]) for row in rows] == [(k, x) for k in ("0.01", "0.04") for x in ("0.05", "5.0")]
    assert float(rows[0]["stators_mean"]) < float(rows[1]["stators_mean"]) < float(rows[3]["stators_mean"])
    asked = "summary", "out.h5", "--turnover", "--csv", "--where", "load=5"
    assert rows_of(call(*asked, "--where", "k_on=0.04").out) == rows[3:]
    assert rows_of(call(*asked, "--set", "parameters.k_on=0.04").out)[0]["stators_mean"] == rows[3]["stators_mean"]
    assert "no runs for that change" in call(*asked, "--set", "motor.k_plus=5", status=2).err
    assert "turnover.png" in call("plot", "out.h5", "-o", "figures").out
    assert open_results("out.h5")[0].waiting.size > 100


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("turnover.binding=k_on * (1 - n)", 'with n = 2, [turnover] binding = "k_on * (1 - n)" gives -0.01'),
        ("turnover.binding=k_on / n", "with n = 0, [turnover] binding"),
        ("turnover.unbinding=(2 - n) * off", "with n = 3, [turnover] unbinding"),
        ("turnover.unbinding=n * of", "unknown name, of"),
        ("turnover.tightening=1", "lacks loosening"),
        ("turnover.sites=33", "out of range"),
        ("motor.stators=4", "Remove stators"),
        ("motor.k_plus=1000 * off", "torque is an unknown name"),
        ("protocol.start=stedy", 'start = "steady"'),
        ("protocol.start=4", "more than sites"),
        ("protocol.stages=[{ load = 1 }]", "stage 1: it lacks a duration"),
        ("protocol.stages=[{ duration = 1, lod = 1 }]", "Did you mean load"),
    ],
)
def test_bad_turnover_is_refused_before_any_work(folder, change, said):
    assert said in call("run", write("c.toml", TEXT), "-o", "out.h5", "--set", change, status=2).err
    assert os.listdir() == ["c.toml"]


def test_a_rate_that_fails_at_the_simulated_torque_keeps_the_runs(folder):
    arguments = "run", write("c.toml", TEXT), "-o", "out.h5"
    message = call(*arguments, "--set", "turnover.unbinding=1 - torque / 400", status=2).err
    assert all(part in message for part in ("load = 5", "with n = 1", "1 - torque / 400", "runs are kept"))
    assert Path("out.h5").exists()
    with pytest.raises(InputError, match="with n = 1"):
        open_results("out.h5").turnover().table()
    assert "keeping the 6" in call(*arguments).err
