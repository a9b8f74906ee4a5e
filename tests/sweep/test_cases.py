"""Keys that vary together."""

import numpy as np
import pandas as pd
import pytest
from support import call, rows_of, write

import mpi_motor
from mpi_motor import open_results, run_sweep, simulate
from mpi_motor.config.load import config_from_text

WARM = """
[motor]
stators = 2
k_plus = 9000
[sweep]
cases = [
    { temperature = 289, rate_ratio = 0.25 },
    { temperature = 300 },
    { temperature = 310, k_plus = 30000, k_minus = 60000 },
]
load = [30, 3, 0.5, 0.002]
[run]
duration = 0.2
dwell_log = "none"
"""


def test_cases_are_crossed_with_the_other_axes_and_handled_everywhere(folder):
    call("run", write("c.toml", WARM), "-o", "out.h5")
    results = open_results("out.h5")
    assert [(run.temperature, run.k_plus) for run in results[::4]] == [(289, 6000), (300, 9000), (310, 30000)]
    alone = simulate(stators=2, temperature=289, rate_ratio=0.25, load=3, duration=0.2)
    assert results.one(temperature=289, load=3).speed_hz == alone.speed_hz
    assert list(config_from_text(results.config, "").grid) == list(config_from_text(WARM, "").grid)
    assert len(rows_of(call("summary", "out.h5", "--csv", "--where", "k_plus=9000").out)) == 4
    assert "temperature = 289" in call("plan", "c.toml").out

    curves = results.curves()
    assert curves[["temperature", "k_plus"]].to_numpy().tolist() == [[289, 6000], [300, 9000], [310, 30000]]
    assert curves["omega_max"].is_monotonic_increasing
    (axes,) = mpi_motor.plot(results)["torque_speed"].axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        f"temperature = {t}" for t in (289, 300, 310)
    ]

    data = results.to_xarray()
    assert (data.speed_hz.dims, data.speed_hz.units, data.k_plus.dims) == (("case", "load"), "Hz", ("case",))
    assert data.speed_hz.sel(case=0, load=3) == alone.speed_hz


def test_stators_that_follow_the_load_make_one_curve(folder):
    cases = pd.DataFrame({"load": [0.01, 0.3, 3, 30], "stators": [2, 4, 8, 10]})
    results = run_sweep({"sweep": {"cases": cases}, "run": {"duration": 0.1, "dwell_log": "none"}}, "out.h5")
    assert len(results.curves()) == len(mpi_motor.plot(results)["torque_speed"].axes[0].containers) == 1


def test_a_case_may_lack_a_key_that_has_no_default(folder):
    sweep = {"cases": [{}, {"ion_motive_force": 400}], "load": [0.1, 1]}
    results = run_sweep({"motor": {"stators": 1}, "sweep": sweep, "run": {"duration": 0.05}}, "out.h5")
    assert np.isnan(results.table()["efficiency"]).tolist() == [True, True, False, False]
    assert len(results.curves()) == len(results.select(ion_motive_force=None)) == 2
    assert {"torque_speed", "stator"} <= set(mpi_motor.plot(results))


@pytest.mark.parametrize(
    ("sweep", "said"),
    [
        ("cases = [1, 2]", "list of tables"),
        ("cases = [{ lod = 1 }]", "case 1: has an unknown key, 'lod'. Did you mean load"),
        ("cases = [{ load = 1 }, { load = -1 }]", "case 2: load = -1 is out of range"),
        ("cases = [{ load = 1 }, { load = 1.0 }]", "case 2 twice"),
        ("cases = [{ k_plus = 1 }]\nrate_ratio = [1, 2]", "both in cases and by an axis"),
        ("cases = [{ a = 1 }, { load = 2 }]\n[motor]\nk_plus = 'a'", "nothing gives a"),
        ("cases = [{ bead_diameter = 1, wall_distance = 0.1 }]", "inside the wall"),
    ],
)
def test_bad_cases_are_refused(folder, sweep, said):
    assert said in call("run", write("c.toml", f"[sweep]\n{sweep}"), "-o", "out.h5", status=2).err
