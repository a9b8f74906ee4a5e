"""The fit's search and statistics, on a motor in closed form, so that they can be tried many times."""

import math
import tomllib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import SIGMAS, assert_close

from mpi_motor.config.load import load_draft
from mpi_motor.fitting import profiles
from mpi_motor.fitting.call import _source
from mpi_motor.fitting.problem import FitOptions, pose_problem
from mpi_motor.fitting.result import Fit

LOADS = np.geomspace(0.03, 30, 12)
TRUTH = pd.Series({"stator_torque": 300.0, "k_plus": 7000.0})
DRAWS = 40


def toy_speed(load, torque=300.0, rate=7000.0, stators=2):
    return ((2 * math.pi * (load + 0.02) / (stators * torque)) ** 2 + (26 / rate) ** 2) ** -0.5


def fitted(table, free=("stator_torque", "k_plus"), config=None, seed=0, **options):
    rng = np.random.default_rng(seed)

    def simulate(motors, noise, *_):
        keys = [(m.load, m.stator.torque_at(-0.5), m.stator.rate_at(-0.5), m.stators) for m in motors]
        exact = toy_speed(*np.transpose(keys))
        return rng.normal(exact, noise * exact), noise * exact

    source = _source(pd.DataFrame(table), "table")
    config = load_draft(config or {"motor": {"stators": 2}}, [])
    return Fit(pose_problem([source], config, FitOptions(free, **options)), simulate, verbose=False)


def curve(rng, scatter=0.03, loads=LOADS):
    exact = toy_speed(loads)
    return {"load": loads, "speed_hz": rng.normal(exact, scatter * exact), "speed_hz_se": scatter * exact}


@pytest.mark.parametrize("kind", ["stated errors", "scatter", "outliers", "a drag that is off"])
def test_errors_are_of_the_right_size_over_repeated_draws(kind):
    rng, scores, covered = np.random.default_rng(1), [], []
    for seed in range(DRAWS):
        table, options = curve(rng, loads=np.repeat(LOADS, 4 if kind in ("scatter", "outliers") else 1)), {}
        if kind in ("scatter", "outliers"):
            del table["speed_hz_se"]
        if kind == "outliers":
            table["speed_hz"][rng.choice(48, 3, replace=False)] *= 0.4
            options = {"robust": True}
        if kind == "a drag that is off":
            table["load"], options = table["load"] * rng.lognormal(0, 0.1), {"drag_error": "10%"}
        found = fitted(table, seed=seed, **options).parameters
        scores.append((found["value"] - TRUTH) / found["se"])
        covered.append(TRUTH.between(found["low"], found["high"]))
    assert (abs(np.mean(scores, axis=0)) < SIGMAS / math.sqrt(DRAWS)).all()
    assert (abs(np.std(scores, axis=0) - 1) < SIGMAS / math.sqrt(2 * DRAWS)).all()
    assert np.mean(covered) > 0.95 - SIGMAS * math.sqrt(0.95 * 0.05 / (2 * DRAWS))


def test_a_skewed_interval_is_the_profile_of_the_closed_form():
    table = curve(np.random.default_rng(2), 0.06, np.geomspace(0.4, 30, 12))

    def profile(log_rate):
        def chi_squared(torque):
            misses = table["speed_hz"] - toy_speed(table["load"], torque, math.exp(log_rate))
            return np.sum((misses / table["speed_hz_se"]) ** 2)

        return optimize.minimize_scalar(chi_squared, bounds=(100, 900)).fun

    best = optimize.minimize_scalar(profile, bounds=(7, 12))
    ends = [math.exp(optimize.brentq(lambda x: profile(x) - best.fun - 1.96**2, best.x, far)) for far in (7, 12)]
    found = fitted(table).parameters.loc["k_plus"]
    assert ends[1] - math.exp(best.x) > 1.25 * (math.exp(best.x) - ends[0])
    np.testing.assert_allclose(found[["low", "high"]], ends, atol=0.6 * found["se"])


def test_what_the_data_cannot_fix_is_said():
    rng = np.random.default_rng(3)
    found = fitted(curve(rng), ["stator_torque", "k_plus", "hook_soft"])
    assert found.parameters.loc["hook_soft", ["se", "low", "high"]].tolist() == [math.inf, 0, math.inf]
    assert [line.split(":")[0] for line in found.warnings] == ["the data cannot fix hook_soft"]
    assert_close(*found.parameters.loc["stator_torque", ["value", "se"]], 300)

    heavy = fitted(curve(rng, loads=np.geomspace(2, 30, 8)))
    assert heavy.parameters.loc["k_plus", "high"] == math.inf
    assert 0 < heavy.parameters.loc["k_plus", "low"] < 7000
    assert "says only that it is over" in heavy.warnings[0]


@pytest.mark.parametrize(("start", "seed"), [(2000, 0), (3000, 1), (4500, 2), (6000, 3)])
def test_an_effect_that_levels_off_leaves_the_interval_open(start, seed):
    def chi_squared(gain):
        return np.sum(((toy_speed(LOADS, rate=7000 / (1 + (5000 / gain) ** 8) ** (1 / 8)) / exact - 1) / 0.03) ** 2)

    exact = toy_speed(LOADS)
    motor = {"stators": 2, "stator_torque": 300, "k_plus": "7000 / (1 + (5000 / gain) ** 8) ** (1 / 8)"}
    table = {"load": LOADS, "speed_hz": exact, "speed_hz_se": 0.03 * exact}
    found = fitted(table, ["gain"], {"motor": motor, "parameters": {"gain": start}}, seed).parameters.loc["gain"]
    assert found["high"] == math.inf
    assert math.sqrt(chi_squared(found["low"])) == pytest.approx(1.96, abs=0.6)


def test_a_profile_finds_its_way_back_from_a_false_valley():
    """χ² is x² + y² near the best point. From far out, a search for y falls into a second, higher valley at y = 3."""

    def solve(guess, low, high):
        return np.array([low[0], 3.0 if guess[1] > 1 or abs(low[0]) > 4 else 0.0])

    objective = SimpleNamespace(
        cost=lambda point: point @ point,
        solve=solve,
        is_valid=lambda point: True,
        limits=np.array([[-50.0] * 2, [50.0] * 2]),
        start=np.zeros(2),
        model=SimpleNamespace(problem=SimpleNamespace(free=[SimpleNamespace(is_bounded=(False, False))])),
    )
    end = profiles._end(objective, np.zeros(2), 0, np.array([5.0, 0.0]), 1.96, np.full(2, 5.0))
    assert end.is_closed
    assert end.point[0] == pytest.approx(1.96, rel=0.01)


def test_a_prior_combines_with_the_data_and_a_bound_holds():
    table = curve(np.random.default_rng(4))
    value, error = fitted(table).parameters.loc["stator_torque", ["value", "se"]]
    both = fitted(table, priors=[f"stator_torque={value + 2 * error}+-{error}"]).parameters.loc["stator_torque"]
    assert both["value"] == pytest.approx(value + error, abs=0.3 * error)
    assert both["se"] == pytest.approx(error / math.sqrt(2), rel=0.1)

    bounded = fitted(table, bounds=["stator_torque=100:280"])
    assert bounded.parameters.loc["stator_torque", ["value", "high"]].tolist() == pytest.approx([280, 280])
    assert "ended at its bound" in bounded.warnings[0]


def test_a_robust_fit_names_the_rows_that_it_discounts():
    table = curve(np.random.default_rng(5), loads=np.repeat(LOADS, 3))
    table["speed_hz"][[20, 31]] *= 0.3
    assert any("lines 22, 33. --robust would" in line for line in fitted(table).warnings)
    found = fitted(table, robust=True)
    assert found.warnings == ["--robust discounted 2 rows of table (lines 22, 33)."]
    assert found.residuals.query("weight < 0.3")["line"].tolist() == [22, 33]


def test_thousands_of_rows_need_hardly_more_simulations_than_a_dozen():
    rng = np.random.default_rng(6)
    few, many = (fitted(curve(rng, 0.02 * math.sqrt(n / 12), np.geomspace(0.03, 30, n))) for n in (12, 1200))
    assert many.goodness["simulations"] < 1.5 * few.goodness["simulations"]
    exact = toy_speed(many.residuals["load"], *many.values.values())
    assert np.sqrt(np.mean((many.residuals["model"] / exact - 1) ** 2)) < 0.003


def test_groups_and_a_user_s_own_parameter():
    """The rate follows the temperature by Arrhenius' law, and each strain has its torque."""
    table = pd.DataFrame(
        {"strain": strain, "temperature": kelvin, "load": load, "speed_hz": toy_speed(load, torque, rate)}
        for strain, torque in (("WT", 300), ("weak", 180))
        for kelvin, rate in ((t, 7000 * math.exp(5000 * (1 / 296 - 1 / t))) for t in (288, 296, 305))
        for load in LOADS[::2]
    )
    config = {"motor": {"stators": 2, "k_plus": "7000 * exp(barrier * (1/296 - 1/temperature))"}}
    found = fitted(
        table.assign(speed_hz_se=0.02 * table["speed_hz"]),
        ["stator_torque:strain", "barrier"],
        config | {"parameters": {"barrier": 2000}},
    )
    assert list(found.values) == ["stator_torque[WT]", "stator_torque[weak]", "barrier"]
    assert (abs(found.parameters["value"] - [300, 180, 5000]) < 0.6 * found.parameters["se"]).all()
    assert len(tomllib.loads(found.config)["sweep"]["cases"]) == len(found.motors) == 6


def test_published_figures_give_back_the_motor():
    knee = 7000 / 26 * math.sqrt(1 - 0.9**2)  # where this curve, an ellipse, is 10 % below stall
    figures = {"stall_torque": 600, "knee": knee, "omega_max": toy_speed(0.0)}
    found = fitted([figures | {f"{name}_se": 0.02 * value for name, value in figures.items()}])
    assert (abs(found.parameters["value"] - TRUTH) < 0.6 * found.parameters["se"]).all()
    assert (found.residuals["residual"].abs() < 0.6).all()


def test_a_turnover_s_steady_state_gives_back_its_rates():
    n, loads = np.arange(1, 4), LOADS[::2]
    speeds = toy_speed(loads[:, None], stators=n)
    torques = 2 * math.pi * speeds * (loads[:, None] + 0.02) / n
    weights = np.cumprod((4 - n) / (n * 8 * np.exp(-torques / 100)), axis=1)  # by detailed balance
    chances = weights / (1 + weights.sum(axis=1, keepdims=True))
    speed = (chances * speeds).sum(axis=1)
    table = {"load": loads, "speed_hz": speed, "speed_hz_se": 0.03 * speed, "stators_mean": chances @ n}
    law = {"sites": 3, "binding": "sites - n", "unbinding": "n * k_off * exp(-torque / catch)"}
    config = {"motor": {"k_plus": 7000}, "parameters": {"k_off": 3, "catch": 200}, "turnover": law}
    found = fitted(table | {"stators_mean_se": 0.1}, ["stator_torque", "k_off", "catch"], config).parameters
    assert (abs(found["value"] - [300, 8, 100]) < 0.6 * found["se"]).all()


def many_groups(count):
    rng, torques = np.random.default_rng(3), np.linspace(200, 400, count)
    parts = [pd.DataFrame({"kind": f"g{at}", "load": LOADS[::3]}) for at in range(count)]
    table = pd.concat(
        part.assign(exact=toy_speed(part["load"], torque)) for part, torque in zip(parts, torques, strict=True)
    )
    exact = table.pop("exact")
    return table.assign(speed_hz=rng.normal(exact, 0.03 * exact), speed_hz_se=0.03 * exact), torques


def test_profiles_of_many_groups_agree_with_those_that_refit_every_group(monkeypatch):
    table, torques = many_groups(10)
    quick = fitted(table, ["stator_torque:kind", "k_plus"], priors=["stator_torque=300+-200"]).parameters
    monkeypatch.setattr(profiles, "FEW_GROUPS", 99)
    full = fitted(table, ["stator_torque:kind", "k_plus"], priors=["stator_torque=300+-200"]).parameters
    np.testing.assert_allclose(quick["se"], full["se"], rtol=0.04)
    assert (abs(quick["value"] - [*torques, 7000]) < SIGMAS * quick["se"]).all()


def shuffled_fits(seed):
    table, _ = many_groups(3)
    table["temperature"] = np.random.default_rng(seed).uniform(285, 305, len(table)).round(1)
    for order, free in (seed, ["stator_torque:kind", "k_plus"]), (seed + 50, ["k_plus", "stator_torque:kind"]):
        rows = table.sample(frac=1, random_state=order).sample(frac=1, axis=1, random_state=order)
        yield fitted(rows, free).parameters.sort_index()


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_columns_and_free_names_changes_nothing(seed):
    pd.testing.assert_frame_equal(*shuffled_fits(seed), check_exact=True)


def test_that_property_catches_a_fit_that_keeps_the_order_written(monkeypatch):
    monkeypatch.setattr("mpi_motor.fitting.ordering._sorted_rows", lambda data: data)
    first, second = shuffled_fits(0)
    assert not first.equals(second)
