"""Chains that a user writes, against full matrices and an event-by-event simulator."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
from oracles import slow_states
from scipy import linalg, stats
from support import ROOT, assert_close, call, rows_of, write

import mpi_motor
from mpi_motor import InputError, open_results, run_sweep, simulate
from mpi_motor.config.load import load_config, make_config
from mpi_motor.model.formulas import Formula
from mpi_motor.states import small

QUICK = {"duration": 0.05, "dwell_log": "none"}
RIGID = {"stators": 2, "load": 0.5, "coupling": "rigid"}


def event(rate, **change):
    return {"change": change, "rate": rate}


SWITCH = {
    "parameters": {"k": 2.0},
    "states": {"cw": 1},
    "events": {"to_cw": event("k", cw=1), "to_ccw": event(6, cw=-1)},
    "motor": RIGID | {"direction": "1 - 2 * cw"},
    "run": QUICK,
}


def random_chain(seed):
    """The same chain for the product and for the oracle. One event changes two states, so there is no balance."""
    rng = np.random.default_rng(seed)
    tops, a = rng.integers(2, 5, 2).tolist(), rng.uniform(0.3, 3, 6).round(2).tolist()
    events = {
        "up": ((1, 0), f"{a[0]} * exp(0.3 * y)", lambda x, y: a[0] * math.exp(0.3 * y)),
        "down": ((-1, 0), f"{a[1]} * x", lambda x, y: a[1] * x),
        "rise": ((0, 1), f"{a[2]} + (x >= 2)", lambda x, y: a[2] + (x >= 2)),
        "fall": ((0, -1), f"{a[3]} * abs(y - x) + 0.2", lambda x, y: a[3] * abs(y - x) + 0.2),
        "swap": ((1, -1), a[4], lambda x, y: a[4]),
        "again": ((1, 0), a[5], lambda x, y: a[5]),
    }
    written = {name: event(rate, x=change[0], y=change[1]) for name, (change, rate, _) in events.items()}
    config = {"states": dict(zip("xy", tops, strict=True)), "events": written, "motor": RIGID, "run": QUICK}
    return config, tops, [(change, rate) for change, _, rate in events.values()]


@pytest.mark.parametrize("dense_up_to", [600, 0], ids=["small", "large"])
@pytest.mark.parametrize("seed", range(4))
def test_a_chain_agrees_with_its_full_matrix(folder, monkeypatch, seed, dense_up_to):
    monkeypatch.setattr(small, "MOST_STATES", dense_up_to)
    config, tops, events = random_chain(seed)
    protocol = {"start": {"y": 1}, "stages": [{"duration": 2.0}]}
    states = run_sweep(config | {"protocol": protocol}, "out.h5").states()
    values, matrix = slow_states.generator(tops, events)
    shares, row = slow_states.shares(matrix), states.table().iloc[0]
    assert [row.x_mean, row.y_mean] == pytest.approx(shares @ values, rel=1e-9)
    assert row.x_sd == pytest.approx(math.sqrt(shares @ values[:, 0] ** 2 - row.x_mean**2), rel=1e-9)
    assert row.relaxation_time == pytest.approx(-1 / np.sort(linalg.eigvals(matrix).real)[-2], rel=1e-6)
    course = states.protocol(5)
    expected = [linalg.expm(matrix * time)[1] @ values[:, 0] for time in course.time]
    assert course.x_mean.tolist() == pytest.approx(expected, abs=1e-7)
    inside = values[:, 1] == 1
    entering = shares[~inside] @ matrix[~inside][:, inside]
    survival = entering @ linalg.expm(0.4 * matrix[inside][:, inside]).sum(axis=1) / entering.sum()
    assert states.stays([0.4], "y").query("y == 1").survival.item() == pytest.approx(survival, rel=1e-6)


def in_batches(values):
    means = [part.mean() for part in np.array_split(np.asarray(values), 30)]
    return np.mean(means), stats.sem(means)


def test_stays_passages_and_frequencies_are_those_of_single_events(folder):
    config, tops, events = random_chain(7)
    states, (x, _, lengths, which) = run_sweep(config, "out.h5").states(), slow_states.path(tops, events, 40_000, 1).T
    row, starts = states.table().iloc[0], np.r_[0, lengths.cumsum()[:-1]]
    for at, name in enumerate(config["events"]):
        assert_close(*in_batches((which == at) - row[f"{name}_hz"] * lengths), 0)
    changes = np.flatnonzero(np.diff(x)) + 1
    stays, level = np.diff(starts[changes])[x[changes[:-1]] == 1], states.distribution("x").iloc[1]
    assert_close(*in_batches(stays), level.stay_mean)
    assert_close(*in_batches((stays / level.stay_mean - 1) ** 2), level.stay_normalised_variance)
    at_ends = np.flatnonzero((x == 0) | (x == tops[0]))
    arrivals = at_ends[np.flatnonzero(np.diff(x[at_ends])) + 1]
    for passage in states.passages("x").itertuples():
        times = np.diff(starts[arrivals])[x[arrivals[:-1]] == passage.start]
        assert_close(*in_batches(times), passage.passage_mean)
        assert_close(*in_batches((times / passage.passage_mean - 1) ** 2), passage.passage_normalised_variance)


def test_the_tug_of_war_has_its_published_shares_and_slope(folder):
    call("run", ROOT / "configs/tug-of-war.toml", "-o", "out.h5")
    rows = rows_of(call("summary", "out.h5", "--states", "distribution", "--of", "e", "--where", "F=0", "--csv").out)
    assert [float(row["share"]) for row in rows[:4]] == pytest.approx([0.4762, 0.0212, 0.0021, 0.0009], abs=5e-5)
    bias = open_results("out.h5").states(F=[0.05]).table().e_mean.item() / 6
    assert math.log(bias / (1 - bias)) / 0.05 == pytest.approx(6, rel=0.05)


def test_a_sweep_may_change_a_top(folder):
    config = {"states": {"b": "m"}, "events": {"on": event("m - b", b=1), "off": event("3 * b", b=-1)}}
    states = run_sweep(config | {"motor": RIGID, "sweep": {"m": [2, 5]}, "run": QUICK}, "out.h5").states()
    assert states.table().b_mean.tolist() == pytest.approx([0.5, 1.25])
    assert states.distribution().share.tolist() == pytest.approx(
        [*stats.binom.pmf(range(3), 2, 0.25), *stats.binom.pmf(range(6), 5, 0.25)]
    )


def test_a_large_stiff_chain_has_the_exact_means_and_relaxation(folder):
    """Three independent sets of sites, whose rates are nine decades apart."""
    events = {}
    for name, rate in {"a": 1e-4, "b": 3.0, "c": 1e5}.items():
        events |= {f"{name}_on": event(f"{rate} * (12 - {name})", **{name: 1})}
        events |= {f"{name}_off": event(f"{2 * rate} * {name}", **{name: -1})}
    config = {"states": dict.fromkeys("abc", 12), "events": events, "motor": RIGID, "run": QUICK}
    row = run_sweep(config, "out.h5").states().table().iloc[0]
    assert [row.a_mean, row.b_mean, row.c_mean] == pytest.approx([4] * 3, rel=1e-8)
    assert row.relaxation_time == pytest.approx(1 / 3e-4, rel=1e-5)


@pytest.mark.parametrize("dense_up_to", [600, 0], ids=["small", "large"])
def test_the_runs_noise_goes_into_every_error(folder, monkeypatch, dense_up_to):
    monkeypatch.setattr(small, "MOST_STATES", dense_up_to)
    events = {"on": event("exp(speed / 20) * (7 - b)", b=1), "off": event("500 * b", b=-1)}
    config = {"states": {"b": 7}, "events": events, "motor": RIGID | {"load": 1.5}, "run": QUICK}
    results = run_sweep(config, "out.h5")
    run, row, level = results[0], results.states().table().iloc[0], results.states().distribution().iloc[0]
    on, off_by = math.exp(run.speed_hz / 20), run.speed_hz_se / 20
    assert row.b_mean_se == pytest.approx(7 * 500 * on / (on + 500) ** 2 * off_by, rel=0.1)
    assert row.relaxation_time_se == pytest.approx(on / (on + 500) ** 2 * off_by, rel=0.1)
    assert level.stay_mean_se == pytest.approx(level.stay_mean * off_by, rel=0.1)


def test_only_distinct_motors_are_run_and_new_rates_run_none(folder):
    def runs(**motor):
        states = {"states": {"cw": 1, "b": 9}, "motor": SWITCH["motor"] | motor}
        events = SWITCH["events"] | {"on": event(1, b=1), "off": event(1, b=-1)}
        return make_config(SWITCH | states | {"events": events, "sweep": {"k": [1, 2, 3]}}, "").runs

    assert [runs(), runs(external_torque=50), runs(k_plus="4000 + 4000 * (b > 4)"), runs(stators="b")] == [1, 2, 2, 9]
    before = run_sweep(SWITCH, "out.h5").table()
    after = run_sweep(SWITCH | {"parameters": {"k": 6.0}}, "out.h5")
    pd.testing.assert_frame_equal(after.table(), before)
    assert after.states().table().cw_mean.item() == pytest.approx(0.5)
    assert after.states(to_ccw="2 * k").table().cw_mean.item() == pytest.approx(1 / 3)
    with pytest.raises(InputError, match="absorbed at cw = 1"):
        after.states(to_ccw=0)


def test_a_clockwise_motor_is_a_mirror_image_under_the_lab_s_field(folder):
    keys = RIGID | {"duration": 0.05}
    helped, hindered = (simulate(external_torque=field, **keys) for field in (300, -300))
    mirrored = simulate(external_torque=300, direction=-1, **keys)
    assert (mirrored.speed_hz, mirrored.torque, mirrored.external_torque) == (hindered.speed_hz, hindered.torque, 300)
    config = SWITCH | {"motor": SWITCH["motor"] | {"external_torque": 300}, "run": {"duration": 0.05}}
    states = run_sweep(config | {"protocol": {"stages": [{"duration": 9}]}}, "out.h5").states()
    row, paths = states.table().iloc[0], states.paths(2)
    assert row.speed_hz == pytest.approx(0.75 * helped.speed_hz - 0.25 * hindered.speed_hz)
    assert row.torque == pytest.approx(2 * math.pi * 0.52 * row.speed_hz - 300)
    assert set(zip(paths.cw, paths.speed_hz, strict=True)) == {(0, helped.speed_hz), (1, -hindered.speed_hz)}


def test_a_parameter_called_direction_or_sign_still_means_what_it_did():
    config = {"parameters": {"direction": -2, "sign": 1}, "motor": RIGID | {"external_torque": "50 * direction * sign"}}
    assert make_config(config, "").grid[0] == make_config({"motor": RIGID | {"external_torque": -100}}, "").grid[0]


def test_turnover_is_the_chain_that_it_is_short_for(folder):
    laws = "0.4 * (3 - n)", "n * exp(-torque / 400)"
    motor = {"load": 0.5, "coupling": "rigid"}
    short = {"turnover": {"sites": 3, "binding": laws[0], "unbinding": laws[1]}, "motor": motor}
    events = {"binding": event(laws[0], n=1), "unbinding": event(laws[1], n=-1)}
    long = {"states": {"n": 3}, "events": events, "motor": motor | {"stators": "n"}}
    first, second = (
        run_sweep(own | {"run": QUICK}, f"{at}.h5").states().table() for at, own in enumerate((short, long))
    )
    pd.testing.assert_frame_equal(first, second[first.columns], rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"events": {"to_cw": event(1, cww=1)}}, "changes cww, which is an unknown state. Did you mean cw"),
        (
            {"events": SWITCH["events"] | {"to_ccw": event("k - 3 * cw", cw=-1)}},
            r"with cw = 1, \[events\] to_ccw: rate",
        ),
        ({"events": SWITCH["events"] | {"to_ccw": event(-1, cw=-1)}}, "to_ccw: rate"),
        ({"events": SWITCH["events"] | {"to_ccw": event("ccw", cw=-1)}}, "unknown name, ccw"),
        ({"events": {"to_cw": event("k", cw=1)}}, "absorbed at cw = 1"),
        ({"sweep": {"k": [1, 0]}}, "at k = 0.*absorbed at cw = 0"),
        ({"states": {"cw": 1, "b": 2}}, r"falls into 3 parts.*\(cw = 0, b = 0\) to \(cw = 0, b = 1\)"),
        ({"states": {"cw": 1, "b": 1}, "events": SWITCH["events"] | {"on": event(1, b=1)}}, "absorbed at b = 1"),
        ({"states": {"cw": 1, "b": 999_999}}, "over the limit of 200,000"),
        ({"states": {"cw": 1} | {f"s{at}": 1 for at in range(14)}}, "over the limit of 5,000"),
        ({"states": {"cw": 1, "K": 1}}, "know already"),
        ({"events": SWITCH["events"] | {"far": event(1, cw=2)}}, "can never happen"),
        ({"events": SWITCH["events"] | {"bare": {"rate": 1}}}, "lacks its change"),
        ({"motor": {"direction": "cw"}}, "direction gives 0"),
        ({"protocol": {"start": {"ccw": 1}, "stages": [{"duration": 1}]}}, "not a state here"),
    ],
)
def test_a_bad_chain_is_refused_before_any_run(change, words):
    with pytest.raises(InputError, match=words):
        make_config(SWITCH | change, "c.toml")


@pytest.mark.parametrize("x", [-2.0, 0.0, 0.5])
def test_the_functions_and_comparisons_are_the_same_on_numbers_and_on_arrays(x):
    formula = Formula("abs(x) + 2 * sign(x) + tanh(x) + ln(3) + log10(100) + 4 * (x >= 0) + 8 * (-3 < x != 0)")
    expected = abs(x) + 2 * np.sign(x) + math.tanh(x) + math.log(3) + 2 + 4 * (x >= 0) + 8 * (x != 0)
    assert [formula.value({"x": x}), formula.value({"x": np.array([x])})[0]] == pytest.approx([expected] * 2)


def test_the_commands_plan_plot_and_set_work_with_states(folder):
    config = shutil.copy(ROOT / "configs/concerted.toml", "c.toml")
    assert "whole motor's" in call("plan", config).out
    call("run", config, "-o", "out.h5", "--set", "protocol.stages=[{duration=5, chey=6}]", "--set", "sweep.chey=[2,3]")
    slower = rows_of(call("summary", "out.h5", "--states", "--csv", "--set", "events.to_cw.rate=0.001").out)
    assert float(slower[1]["cw_mean"]) < open_results("out.h5").states().table().cw_mean[1] / 10
    assert "--of" in call("summary", "out.h5", "--states", "distribution", status=2).err
    assert "no turnover" in call("summary", "out.h5", "--turnover", status=2).err
    assert {"states", "occupancy", "protocol"} <= set(mpi_motor.plot(open_results("out.h5")))
    assert open_results("out.h5").to_xarray().speed_hz.size == 1
    again = load_config(write("again.toml", call("summary", "out.h5", "--config").out))
    assert again.to_toml() == open_results("out.h5").config


FIT = {
    "parameters": {"k": 1.0, "half": 2.5, "chey": 3.0},
    "states": {"cw": 1},
    "events": {"to_cw": event("k * (chey / half) ** 5", cw=1), "to_ccw": event("k * (half / chey) ** 5", cw=-1)},
    "motor": RIGID | {"direction": "1 - 2 * cw"},
}


def test_a_fit_recovers_switching_parameters_from_a_lab_s_columns(folder):
    rng, chey, covered = np.random.default_rng(1), np.linspace(2.4, 3.8, 8), []
    on, off = 1.7 * (chey / 3.1) ** 5, 1.7 * (3.1 / chey) ** 5
    for _ in range(5):
        table = pd.DataFrame({"chey": chey, "CW bias (%)": 100 * on / (on + off) + rng.normal(0, 2, 8)})
        table["CW bias SE (%)"], table["CW interval (ms)"] = 2, 1e3 / off * rng.normal(1, 0.1, 8)
        table["CW interval SE (ms)"], table["CCW to CW (1/s)"] = 100 / off, on * rng.normal(1, 0.1, 8)
        table["CCW to CW SE (1/s)"] = 0.1 * on
        found = mpi_motor.fit(table, "k,half", config=FIT, progress=False)
        covered += [
            found.parameters.low[name] < true < found.parameters.high[name]
            for name, true in [("k", 1.7), ("half", 3.1)]
        ]
    assert sum(covered) >= 8
    assert found.parameters.high["half"] - found.parameters.low["half"] < 0.1
    assert set(found.residuals.quantity) == {"cw_mean", "cw_stay_1", "cw_leaving_0"}
    assert "[events.to_cw]" in found.config
    assert len(found.figure().axes) == 4
