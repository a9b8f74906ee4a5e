"""A fit must mean by every name what a run does."""

import math

import numpy as np
import pandas as pd
import pytest
from support import assert_close, call, write

import mpi_motor
from mpi_motor.config.load import config_from_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(*arguments, **options):
    found = mpi_motor.fit(*arguments, progress=False, **options)
    return found, " ".join(found.warnings)


@pytest.mark.parametrize("name", ["kT", "thermal"])
def test_a_derived_name_in_a_rate_is_each_row_s_own(name):
    """Far from the knee every stator has its full torque, so the sites are independent."""
    temperatures = np.linspace(280, 320, 9)
    leaving = 0.05 * np.exp(-122 * 0.12 / (1.380649e-2 * temperatures))
    table = pd.DataFrame({"temperature": temperatures, "load": 8.0, "stators_mean": 3 * 0.003 / (0.003 + leaving)})
    law = {"sites": 3, "binding": "0.003 * (sites - n)", "unbinding": f"n * k_off * exp(-torque * 0.12 / {name})"}
    parameters = {"k_off": 0.02} | ({} if name == "kT" else {name: "kT"})
    config = {"parameters": parameters, "motor": {"stator_torque": 122}, "turnover": law}
    values = [fit(rows, "k_off", config=config)[0].values["k_off"] for rows in (table, table[::-1])]
    assert values[0] == values[1] == pytest.approx(0.05, rel=0.005)


@pytest.mark.parametrize("control", ["bead_diameter", "load"])
def test_formulas_read_each_row_s_viscosity(control):
    viscosity, sizes = np.array([1.0, 2, 4, 1, 2, 4]), np.array([1.5, 1.5, 1.5, 2, 2, 2])
    loads = math.pi * viscosity * sizes**3
    chance = 1 / (1 + viscosity / 2)
    table = pd.DataFrame({control: sizes if control == "bead_diameter" else loads, "viscosity": viscosity})
    table["speed_hz"] = 2 * chance * 300 / (2 * math.pi * (loads + 2 * viscosity))
    law = {"sites": 2, "binding": "sites - n", "unbinding": "n * viscosity / 2"}
    config = {"motor": {"rotor_drag": "2 * viscosity"}, "turnover": law}
    found, _ = fit(table.assign(speed_hz_se=table["speed_hz"] / 100), "stator_torque", config=config)
    assert_close(*found.parameters.loc["stator_torque", ["value", "se"]], 300)
    assert found.goodness["rms_relative_residual"] < 0.005
    assert {motor.rotor_drag for motor in config_from_text(found.config, "").grid} == {2, 4, 8}


def test_a_fit_says_what_it_does_not_use_and_counts_a_file_once(folder):
    write("a.csv", "load,stators,speed_hz\n5,1,15.8\n10,1,8.1\n20,1,4\n")
    write("b.csv", "speed_hz;stators;load\n4;1;20\n15,8;1;5\n8,1;1;10\n")
    law = "[turnover]\nsites = 1\nbinding = 1\nunbinding = 1\n[protocol]\nstages = [{ duration = 1 }]\n[recording]\n"
    once, said = fit("a.csv", "stator_torque", config=write("c.toml", f"{law}[run]\ndwells = 5"))
    assert all(f"[{title}] in c.toml is not used" in said for title in ("protocol", "recording", "run"))
    for files, words in (["a.csv", "a.csv"], "is given twice"), (["b.csv", "a.csv"], "repeats b.csv"):
        twice, said = fit(files, "stator_torque", config="c.toml")
        assert words in said
        assert twice.parameters.equals(once.parameters)


def test_a_label_keeps_its_mark_in_the_legend_and_the_tables(folder):
    rows = "".join(f"{label},{load},1,{80 / load}\n" for label in ("_WT", "$\\frac$") for load in (5, 10, 21))
    call("fit", write("a.csv", f"strain,load,stators,speed_hz\n{rows}"), "--free", "stator_torque:strain", "-o", "fit")
    assert "_WT, N = 1" in set(pd.read_csv("fit/best_fit.csv")["series"])
    found = mpi_motor.fit("a.csv", "stator_torque:strain", progress=False)
    assert [text.get_text() for text in found.figure().axes[0].get_legend().get_texts()] == [
        "_WT, N = 1",
        "$\\frac$, N = 1",
    ]
