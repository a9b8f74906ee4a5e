import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SIGMAS, assert_close, call, command, write

from mpi_motor.lab.least_squares import fit_speeds

LOADS = np.geomspace(0.05, 30, 12)
LIMITS = np.array([1e-3, 1e-3]), np.array([1e8, 1e8])


def toy_speeds(torque, rate):
    """A motor in closed form, so that the statistics can be tried many times."""
    return ((LOADS / torque) ** 2 + rate**-2.0) ** -0.5


def noisy(model, rng):
    def simulate(star, precision, stage):
        exact = np.array([model(*values) for values in star])
        return exact * (1 + precision * rng.normal(size=exact.shape)), precision * exact

    return simulate


@pytest.mark.parametrize(("scatter", "stated"), [(0.03, True), (0.03, False), (0.001, True)])
def test_errors_are_of_the_right_size_over_repeated_draws(scatter, stated):
    """With precise data, the simulator's own noise is a large part of the error."""
    rng, truth, scores, p_values = np.random.default_rng(1), np.array([600.0, 250.0]), [], []
    exact = toy_speeds(*truth)
    for _ in range(200):
        measured, errors = exact * (1 + scatter * rng.normal(size=12)), scatter * exact if stated else None
        found = fit_speeds(noisy(toy_speeds, rng), measured, errors, np.array([150.0, 900.0]), LIMITS)
        assert found.converged
        scores.append((found.values - truth) / found.errors)
        p_values.append(found.p_value)
    spread = 1 if stated else math.sqrt(10 / 8)  # Student's t, where the errors come from the scatter
    assert (abs(np.mean(scores, axis=0)) < SIGMAS * spread / math.sqrt(200)).all()
    assert (abs(np.std(scores, axis=0) / spread - 1) < SIGMAS / math.sqrt(400)).all()
    if stated:
        assert_close(np.mean(p_values), math.sqrt(1 / 12 / 200), 0.5)


def test_noise_does_not_pass_for_information():
    rng = np.random.default_rng(2)
    simulate = noisy(lambda torque, idle: toy_speeds(torque, 250.0), rng)
    for _ in range(20):
        measured = toy_speeds(600.0, 250.0) * (1 + 0.03 * rng.normal(size=12))
        found = fit_speeds(simulate, measured, 0.03 * measured, np.array([500.0, 7.0]), LIMITS)
        assert found.errors[1] > 0.5 * found.values[1]
        assert_close(found.values[0], found.errors[0], 600)


def test_the_example_data_gives_back_the_parameters_that_made_it(folder):
    """docs/example-data.csv comes from the slow simulator, with stator_torque = 420 and k_plus = 8000."""
    done = command("fit", ROOT / "docs/example-data.csv", "--free", "stator_torque,k_plus", "-o", "fit", ranks=2)
    found = pd.read_csv("fit/fit.csv", index_col="parameter")
    assert list(found.columns) == ["value", "se"]
    assert (abs(found["value"] - [420, 8000]) < 2.5 * found["se"]).all()
    assert (found["se"] < [10, 1000]).all()
    assert "Warning" not in done.out
    assert pd.read_csv("fit/goodness.csv")["p_value"][0] > 0.001
    assert pd.read_csv("fit/correlations.csv")["k_plus"][1] == pytest.approx(1)
    assert Path("fit/best_fit.png").exists()
    call("run", "fit/best_fit.toml", "-o", "best.h5", "--set", "run.revolutions=1")
    assert "--overwrite" in call("fit", ROOT / "docs/example-data.csv", "--free", "k_plus", "-o", "fit", status=2).err


def test_high_loads_alone_cannot_fix_k_minus(folder):
    diameters = np.array([1.5, 1.7, 2.0, 2.2])
    speeds = 450 / (2 * math.pi * (math.pi * 2 * diameters**3 + 0.02)) * np.array([1.01, 0.98, 1.02, 0.99])
    write("data.csv", pd.DataFrame({"speed_hz": speeds, "bead_diameter": diameters, "stators": 1}).to_csv())
    write("c.toml", "[motor]\nviscosity = 2\ncoupling = 'rigid'\n[sweep]\nload = [1, 2]")
    report = call("fit", "data.csv", "--free", "stator_torque,k_minus", "--config", "c.toml", "-o", "fit").out
    assert "cannot fix k_minus" in report
    assert "cannot fix stator_torque" not in report
    assert_close(*pd.read_csv("fit/fit.csv").loc[0, ["value", "se"]], 450)


@pytest.mark.parametrize(
    ("free", "said"),
    [
        ("kplus", "Did you mean k_plus"),
        ("stators", "cannot be fitted"),
        ("k_plus,rate_ratio", "Keep one"),
        ("viscosity", "no bead sizes"),
        ("braking_torque", "asymmetric"),
        ("k_plus,k_minus", "too few"),
        (",", "empty"),
    ],
)
def test_a_fit_that_cannot_work_is_refused(folder, free, said):
    write("data.csv", "speed_hz,load\n10,5\n200,0.1")
    assert said in call("fit", "data.csv", "--free", free, "-o", "fit", status=2).err
    assert not Path("fit").exists()


def test_measurements_are_shown_as_given_and_guesses_end_the_report(folder):
    write("data.csv", "strain,speed_hz,torque,speed_hz_se\nWT,20,480,1\nWT,100,450,5\nWT,330,0,20\nmut,5,5,1")
    flags = "--where", "strain=WT", "--set", "motor.coupling=rigid", "--set", "motor.stators=1"
    call("fit", "data.csv", "--free", "stator_torque", "-o", "fit", *flags)
    shown = pd.read_csv("fit/residuals.csv")
    assert (shown["torque"].tolist(), shown["speed_hz_se"].tolist()) == ([480, 450, 0], [1, 5, 20])
    write("data.csv", "speed_hz,load\n10,60\n20,30\nNaN,5")
    report = call("fit", "data.csv", "--free", "stator_torque", "-o", "fit", "--overwrite", *flags[2:4]).out
    for text in report, Path("fit/report.txt").read_text():
        assert "Warning: left out 1 row (line 4)" in text
        assert "Warning: nothing gives the number of stators" in text
