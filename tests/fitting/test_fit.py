import math
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PATH, ROOT, assert_close, call, command, write

import mpi_motor


def test_the_example_data_gives_back_the_parameters_that_made_it(folder):
    """docs/example-data.csv comes from the slow simulator, with stator_torque = 420 and k_plus = 8000."""
    done = command("fit", ROOT / "docs/example-data.csv", "--free", "stator_torque,k_plus", "-o", "fit", ranks=2)
    found = pd.read_csv("fit/fit.csv", index_col="parameter")
    assert list(found.columns) == ["value", "se", "low", "high"]
    assert (abs(found["value"] - [420, 8000]) < 2.5 * found["se"]).all()
    assert (found["se"] < [10, 1000]).all()
    assert "Warning" not in done.out
    assert " left" in done.err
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
        ("k_plus:strain", "no column 'strain'"),
        ("k_plus --bounds k_plus=5:1", "gives no range"),
        ("k_plus --bounds k_minus=1:5", "not free"),
        ("k_plus --prior k_plus=5000", "no mean and deviation"),
        ("k_plus --drag-error 10", "Write 10% or 0.1"),
    ],
)
def test_a_fit_that_cannot_work_is_refused(folder, free, said):
    write("data.csv", "speed_hz,load\n10,5\n200,0.1")
    assert said in call("fit", "data.csv", "--free", *free.split(), "-o", "fit", status=2).err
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


def test_a_stall_torque_at_zero_speed_is_a_measurement(folder):
    write("data.csv", "speed_hz,torque,torque_se,stators\n0,800,10,2\n10,880,80,2")
    call("fit", "data.csv", "--free", "stator_torque", "-o", "fit", "--set", "motor.coupling=rigid")
    value, error = pd.read_csv("fit/fit.csv").loc[0, ["value", "se"]]
    assert value == pytest.approx(401, abs=2)
    assert error == pytest.approx(5, rel=0.15)


def test_a_dataframe_gives_the_values_the_residuals_and_a_motor_to_simulate(folder):
    """On the plateau the speed is N τ₀ / 2πξ."""
    table = pd.DataFrame({"strain": ["=$W_T_$"] * 3 + ["weak"] * 3, "load": [5, 10, 20] * 2, "stators": 2})
    speeds = 2 * np.repeat([300, 150], 3) / (2 * math.pi * (table["load"] + 0.02))
    table = table.assign(speed_hz=speeds, speed_hz_se=0.02 * speeds)
    found = mpi_motor.fit(table, "stator_torque:strain", config={"motor": {"coupling": "rigid"}}, progress=False)
    assert found.values == pytest.approx({"stator_torque[=$W_T_$]": 300, "stator_torque[weak]": 150}, rel=0.005)
    np.testing.assert_allclose(found.residuals["model"], speeds, rtol=0.005)
    run = mpi_motor.simulate(**found.motors["weak, N = 2"], load=10, precision=0.002)
    assert run.speed_hz == pytest.approx(speeds[4], rel=0.01)
    with pytest.raises(mpi_motor.InputError, match="several motors"):
        _ = found.motor
    found.save("fit")
    assert ",=$W" not in Path("fit/residuals.csv").read_text()  # a spreadsheet would take it for a formula
    call("plan", "fit/best_fit.toml")
    with pytest.raises(mpi_motor.InputError, match="overwrite=True"):
        found.save("fit")


def test_a_table_from_numpy_fits(folder):
    write("data.csv", "load,stators,speed_hz,speed_hz_se\n10,2,10,0.2\n20,2,5.005,0.1\n")
    found = mpi_motor.fit(np.genfromtxt("data.csv", delimiter=",", names=True), "stator_torque", drag_error=None)
    assert found.values["stator_torque"] == pytest.approx(2 * math.pi * 10.02 * 10 / 2, rel=0.005)


def test_the_e_coli_motor_has_the_published_figures_within_two_errors(folder):
    config = tomllib.loads((ROOT / "configs/e-coli.toml").read_text())
    config |= {"sweep": {"load": [0, 0.21, 30]}, "run": {"precision": 0.01, "dwell_log": "none"}}
    results = mpi_motor.run_sweep(config, "out.h5")
    _, light, heavy = results.turnover().table().itertuples()
    assert (abs(results.select(load=0).table()["speed_hz"] - 330) < 2 * 33).all()
    assert abs(heavy.torque - 1300) < 2 * 130
    assert 0.29 < light.stators_mean / 13 < 0.41
    assert 0.74 < heavy.stators_mean / 13 < 0.83


def test_ranks_share_a_fit_from_python_or_refuse_to_differ(folder):
    script = """
import sys, mpi_motor
from mpi4py import MPI
table = {"load": [5, 10], "stators": [2, 2], "speed_hz": [20, 10], "speed_hz_se": [1, 0.5]}
values = MPI.COMM_WORLD.allgather(mpi_motor.fit(table, "stator_torque").values)
assert values == 2 * [mpi_motor.fit(table, "stator_torque", comm=MPI.COMM_SELF).values]
table["speed_hz"][0] += MPI.COMM_WORLD.rank
try:
    mpi_motor.fit(table, "stator_torque")
except mpi_motor.InputError as error:
    sys.exit("differ in their arguments" not in str(error))
sys.exit(3)
"""
    words = [shutil.which("mpirun", path=PATH), "-n", "2", sys.executable, "-m", "mpi4py", write("fit.py", script)]
    subprocess.run(words, check=True, timeout=300, stdin=subprocess.DEVNULL, env=os.environ | {"PATH": PATH})


def test_a_file_past_the_limit_of_rows_is_refused(folder, monkeypatch):
    monkeypatch.setattr("mpi_motor.fitting.problem.MOST_ROWS", 11)
    said = call("fit", ROOT / "docs/example-data.csv", "--free", "k_plus", "-o", "fit", status=2).err
    assert "12 rows are over the limit of 11" in said
