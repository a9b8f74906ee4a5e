import io
from pathlib import Path

import pandas as pd
import pytest
from support import call, write

from mpi_motor import open_results, run_sweep
from mpi_motor.figures.overlay import draw_overlay
from mpi_motor.lab.read import read_measurements
from mpi_motor.tables import with_error, write_csv


def figures(*arguments):
    names = {Path(line).stem for line in call("plot", *arguments, "-o", "figures").out.splitlines()}
    for name in names:
        assert Path(f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    return names


def test_a_load_sweep_gets_every_figure_with_its_numbers(folder, curves_file):
    expected = {"torque_speed", "dwell_means", "curve_shapes", "dwell_density", "dwell_survival", "traces"}
    assert figures(curves_file) >= expected
    drawn = pd.read_csv("figures/torque_speed.csv").query("series == 'N = 8'")
    runs = open_results(curves_file).select(stators=8).table()[::-1]
    for column, source in ("x", "speed_hz"), ("y", "torque"), ("y_se", "torque_se"):
        assert drawn[column].tolist() == pytest.approx(runs[source].tolist())
    assert set(drawn["y_quantity"]) == {"torque (pN nm)"}


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        ({}, {"means"}),
        ({"potential": ["symmetric", "parabolic"], "stators": [1, 2], "cutoff": [1, 2]}, {"means"}),
        ({"external_torque": [-9000, 0, 9000]}, {"torque_speed", "power", "dwell_means"}),
        (
            {"load": [0, 1], "coupling": ["hook", "rigid"], "k_plus": [0, 100]},
            {"torque_speed", "power", "dwell_means", "curve_shapes"},
        ),
    ],
    ids=lambda value: " ".join(sorted(value)),
)
def test_other_axes_get_the_figures_that_suit_them(folder, sweep, expected):
    run_sweep({"sweep": sweep, "run": {"duration": 0.1, "dwell_log": "none"}}, "out.h5")
    assert figures("out.h5") == expected


def test_measurements_are_overlaid_with_their_residuals(folder, curves_file):
    runs = open_results(curves_file).select(stators=8)
    rows = [f"{run.speed_hz * 1.05},{run.load},8" for run in runs[::4]]
    write("data.csv", "\n".join(["speed_hz,load,stators", *rows, "1,500,8"]))
    where = "--where", "stators=8"
    assert "overlay" in figures(curves_file, "--data", "data.csv", *where)
    residuals = pd.read_csv("figures/overlay.csv").query("panel == 'b residuals'")["y"]
    assert residuals.tolist() == pytest.approx([5, 5, 5, float("nan")], nan_ok=True)
    write("data.csv", "speed_hz,load\n100,1")
    assert "--where stators=1" in call("plot", curves_file, "--data", "data.csv", "-o", "figures", status=2).err


def test_torques_and_speeds_are_overlaid_on_an_electrorotation_sweep(folder):
    config = {
        "motor": {"load": 2, "stators": 1},
        "sweep": {"external_torque": [-2000, 0, 5000]},
        "run": {"duration": 0.1},
    }
    results = run_sweep(config, "out.h5")
    write("data.csv", results.table()[["speed_hz", "torque"]].to_csv())
    drawn = pd.concat(draw_overlay(results, read_measurements(Path("data.csv"))).numbers)
    assert drawn.query("panel == 'b residuals'")["y"].tolist() == pytest.approx([0, 0, 0], abs=1e-6)


def test_a_user_s_table_is_never_written_over(folder):
    run_sweep({"run": {"duration": 0.01, "dwell_log": "none"}}, "out.h5")
    write("means.csv", "my,own")
    assert "written over" in call("plot", "out.h5", "-o", ".", status=2).err
    assert Path("means.csv").read_text() == "my,own"
    assert figures("out.h5") == figures("out.h5")


def test_text_in_a_csv_stays_text():
    write_csv({"name": ["=1+1", "a,b"], "value": [-1.5, 2.0]}, file := io.StringIO())
    assert file.getvalue() == 'name,value\n\'=1+1,-1.5\n"a,b",2.0\n'


def test_values_are_rounded_to_their_errors():
    pairs = (333.592, 0.376), (5.5594e-5, 8.9e-8), (12034.0, 560.0), (float("nan"), float("nan"))
    assert [with_error(*pair) for pair in pairs] == ["333.59 ± 0.38", "(5.5594 ± 0.0089)e-5", "12034 ± 560", "nan"]
    assert with_error(2.0, 3e-13) == "2"
