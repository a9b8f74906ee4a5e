"""Torque–speed estimators, on curves whose shape is known."""

import math

import numpy as np
import pandas as pd
import pytest
from support import assert_close

from mpi_motor import run_sweep
from mpi_motor.analysis.curves import curve_table, describe_curve
from mpi_motor.analysis.propagation import MOST_TRIALS, propagate

STALL, TOP = 2000.0, 300.0


def curve(power, loads, noise=0.0, rng=None, top=TOP, stators=8):
    """τ = stall (1 − (ω / top)^power), where it meets each load's line. Dwell times cross at 120 Hz."""
    grid = np.linspace(0, top, 200_001)[1:]
    needed = STALL * (1 - (grid / top) ** power) / (2 * math.pi * grid)
    speed = np.interp(loads, needed[::-1], grid[::-1])
    times = {"t_move": 1e-4 * (120 / speed) ** 3, "t_wait": np.full(len(loads), 1e-4), "speed_hz": speed}
    table = pd.DataFrame({"load": loads, "rotor_drag": 0.0, "external_torque": 0.0, "stators": stators})
    for name, exact in times.items():
        table[name], table[f"{name}_se"] = (
            exact * (1 + noise * rng.normal(size=len(loads)) if rng else 1),
            noise * exact,
        )
    return table.assign(torque=2 * math.pi * table["load"] * table["speed_hz"])


def truth(power):
    knee = 0.1 ** (1 / power)
    shape = {"stall_torque": STALL, "omega_max": TOP, "knee": TOP * knee, "sigma": knee}
    return shape | {"concavity": (power - 1) / (power + 1), "crossover": 120}


@pytest.mark.parametrize("power", [1, 2, 4])
def test_shape_of_an_exact_curve(power):
    found = describe_curve(curve(power, np.geomspace(1e-4, 200, 60)))
    assert {name: found[name] for name in truth(power)} == pytest.approx(truth(power), rel=3e-3, abs=2e-3)
    assert found["note"] == ""


def test_errors_match_the_scatter_of_noisy_curves():
    rng = np.random.default_rng(1)
    fits = pd.DataFrame([describe_curve(curve(3, np.geomspace(2e-4, 50, 36), 0.01, rng)) for _ in range(60)])
    for name, exact in truth(3).items():
        assert_close(fits[name].mean(), fits[name].sem(), exact, bias=0.005)
        assert_close(math.log(fits[name].std() / fits[f"{name}_se"].mean()), 1 / math.sqrt(2 * len(fits)), 0)


@pytest.mark.parametrize("count", [5, 500])
def test_propagated_error_of_a_sum(count):
    value, error = propagate(np.sum, np.ones(count), np.full(count, 0.1))
    assert value == count
    assert_close(error, error / math.sqrt(2 * MOST_TRIALS) * (count > MOST_TRIALS), 0.1 * math.sqrt(count), bias=1e-9)


def test_a_coarse_grid_widens_the_knee_s_error():
    found = describe_curve(curve(3, np.geomspace(1e-3, 50, 8)))
    assert 0 < abs(found["knee"] - truth(3)["knee"]) < 2 * found["knee_se"]


@pytest.mark.parametrize("loads", [(1e-3, 1), (5, 50)])
def test_loads_that_miss_the_knee_say_so(loads):
    found = describe_curve(curve(3, np.geomspace(*loads, 8)))
    assert math.isnan(found["knee"])
    assert math.isnan(found["sigma"])
    assert "does not bracket the knee" in found["note"]


def test_delta_compares_one_stator_with_eight():
    loads = np.geomspace(1e-5, 50, 10)
    table = pd.concat([curve(2, loads, 0.01, top=top, stators=n) for n, top in ((1, 330), (4, 100), (8, 270))])
    found = curve_table(table, ["stators", "load"], "")
    assert found["delta"].tolist() == pytest.approx([0.2] * 3, rel=1e-3)
    assert found["delta_se"][0] == pytest.approx(0.01 * math.sqrt(2) * 0.99, rel=1e-3)


def test_electrorotation_of_a_straight_curve():
    external = np.linspace(-4000, 24000, 15)
    speed = (STALL + external) / (2 * math.pi * 10 + STALL / TOP)
    table = pd.DataFrame({"load": 10.0, "rotor_drag": 0.0, "external_torque": external, "speed_hz": speed})
    missing = dict.fromkeys(["t_move", "t_move_se", "t_wait", "t_wait_se"], np.nan)
    found = describe_curve(table.assign(speed_hz_se=0.0, torque=STALL * (1 - speed / TOP), **missing))
    assert {name: found[name] for name in truth(1)} == pytest.approx(
        truth(1) | {"crossover": np.nan}, abs=1e-6, nan_ok=True
    )


def test_electrorotation_and_beads_trace_the_same_curve(folder):
    run = {"duration": 4, "dwell_log": "none"}
    field = {"load": [10], "external_torque": {"from": -3000, "to": 24000, "points": 28}}
    beads = {"bead_diameter": {"from": 0.03, "to": 2.5, "points": 36, "scale": "log"}}
    driven, loaded = (
        run_sweep({"motor": {"stators": 4, "coupling": "rigid"}, "sweep": sweep, "run": run}, name).curves().iloc[0]
        for name, sweep in (("field.h5", field), ("beads.h5", beads))
    )
    for name in "stall_torque", "knee":
        assert_close(driven[name], driven[f"{name}_se"], loaded[name], loaded[f"{name}_se"], bias=0.02)


@pytest.mark.parametrize(("lightest", "noted"), [(0.3, True), (0.002, False)])
def test_a_lightest_load_that_is_too_heavy_is_noted(folder, lightest, noted):
    results = run_sweep({"sweep": {"load": [lightest, 1, 3, 10]}, "run": {"revolutions": 5}}, "out.h5")
    assert ("too heavy" in results.curves()["note"][0]) == noted
