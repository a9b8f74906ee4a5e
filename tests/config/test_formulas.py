"""[stator], [parameters] and formulas, from the config to the columns."""

import contextlib
import math
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_data, call, command, data_of, rows_of, write

from mpi_motor import InputError, open_results, simulate
from mpi_motor.config.load import config_from_text, make_config
from mpi_motor.config.unused import warnings_about
from mpi_motor.model.formulas import Formula
from mpi_motor.model.resolution import resolve

TORQUE, RATE = "torque = [[0, 505], [0, -505]]\n", "rate = [[-1, 0], [-1, 1e4]]\n"
GATED = """
[parameters]
Gate = 0.2
fast = "5 * k_plus"
[motor]
stators = 2
load = 0.1
k_plus = "12000 * exp(6250 * (1 / 295.85 - 1 / temperature))"
[stator]
torque = [[0, "stator_torque"], [0, "-stator_torque"]]
rate = [[0, 0], [0, "fast"], ["gate", "fast"], ["gate", 0]]
[run]
duration = 0.1
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2 ** 2 + 2^3 * 2", 12),
        ("1 / 4 + min(3, x, 5) - max(1, 2)", 0.25),
        ("sqrt(exp(log(X + 2))) * 1e-3", 2e-3),
        *((failing, math.nan) for failing in ("1 / 0", "log(-1)", "9 ** 9 ** 9", "(-8) ** 0.5", "max(1, sqrt(-1))")),
    ],
)
def test_arithmetic(text, expected):
    assert Formula(text).value({"x": 2.0}) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os').system('touch hit')", "().__class__", "x.real", "x[0]", "'a' * 9", "[1]", "lambda: 1"),
        *(
            "exp",
            "open(1)",
            "1 if 1 else 2",
            "1 in 2",
            "True",
            "1j",
            "(x := 1)",
            "f'{1}'",
            "exp(x=1)",
            "min(*x)",
            "1 << 9",
        ),
        *("(" * 240 + "1" + ")" * 240, "-" * 499 + "1", "9" * 400, "1 + " * 200 + "1", "1 # 2", "", "\0", "ｘ"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_all_but_arithmetic_is_refused(folder, text):
    with pytest.raises(InputError, match=r"c: .*k_plus"):
        make_config({"motor": {"k_plus": text}}, "c")
    assert not Path("hit").exists()


PIECES = [
    *"()+-*/,.^ 019e_[]'",
    "**",
    "exp(",
    "min(",
    "kT",
    "a",
    "b",
    "k_plus",
    "load",
    "stators",
    "1e308",
    "jump",
    "pi",
]
FORMULAS = st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.recursive(
    st.sampled_from(["0", "1", "-2.5", "1e308", "a", "b", "kT", "k_plus", "rate_ratio", "viscosity", "jump"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(st.lists(FORMULAS | st.text(max_size=8) | st.floats(0, 9), min_size=4, max_size=4))
def test_any_formula_gives_a_sound_motor_or_a_message(entries):
    a, k_plus, x, rate = entries
    stator = {"torque": [[0, 505], [0, -505]], "rate": [[-3, 0], [x, rate]]}
    with contextlib.suppress(InputError):
        config = make_config({"parameters": {"a": a, "b": 2}, "motor": {"k_plus": k_plus}, "stator": stator}, "")
        motor = config.grid[0]
        assert -3 <= motor.stator.rate[1][0] <= 1000
        assert 0 <= motor.stator.rate[1][1] <= 1e8
        assert config_from_text(config.to_toml(), "").grid[0] == motor


def test_formulas_see_the_values_that_other_keys_imply():
    given = {"rate_ratio": 0.25, "k_minus": Formula("1e3 * stators"), "own": Formula("k_plus * jump / kT")}
    assert resolve(given)["own"] == pytest.approx(2000 * (math.pi / 26) / 4.08465, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"[stator]\ntorque = [[0, 1], [-1, 2]]\n{RATE}", "torque, point 2: x = -1 comes after x = 0"),
        (f"[stator]\n{TORQUE}rate = [[0, 1], [1, -5]]", "rate, point 2: rate = -5 is out of range"),
        (
            f"[stator]\n{TORQUE}rate = [[0, '5 - k_plus']]",
            'point 1: rate = "5 - k_plus" gives -11995 at k_plus = 12000',
        ),
        (f"[stator]\n{TORQUE}rate = [[0, 1], [1]]", "point 2: [1] is not a pair"),
        (f"[stator]\n{TORQUE}rate = [[0, k_plus]]", "formula in quotes"),
        (f"[stator]\n{TORQUE}rate = {[[x, 1] for x in range(65)]}", "65 points"),
        (f"[stator]\n{TORQUE}", "lacks rate"),
        (f"[stator]\n{TORQUE}rate = [[0, 'k_plsu']]", "unknown name. Did you mean k_plus"),
        ("[stator]\nrepeat = 1\ntorque = [[0, 9], [1, -8]]\nrate = [[0, 1], [1, 1]]", "work for nothing"),
        ("[stator]\nrepeat = 1\ntorque = [[0, 9], [1, -9]]\nrate = [[0, 1], [2, 1]]", "rate runs from x = 0 to 2"),
        (f"[motor]\npotential = 'parabolic'\n[stator]\n{TORQUE}{RATE}", "has no effect"),
        ("[motor]\npotential = 'custom'", "needs a [stator]"),
        ("[parameters]\na = 'b'\nb = '2 * a'\n[motor]\nload = 'a'", "a → b → a"),
        ("[motor]\nk_plus = 'rate_ratio'", "k_plus → rate_ratio → k_plus"),
        ("[motor]\nk_plus = 'ion_motive_force'", "has no value here"),
        ("[motor]\nstators = '5 / 2'", "whole number"),
        ("[parameters]\nload = 1", "Move it to [motor]"),
        ("[parameters]\ntorque = 1", "taken"),
        ("[parameters]\n'a b' = 1", "could not name"),
        ("[parameters]\na = 1\n[motor]\na = 2", "belongs under [parameters]"),
        (
            f"[sweep]\nw = [1, 2, -1, 3]\n[stator]\n{TORQUE}rate = [[0, 1], ['w', 0]]",
            "at w = -1.0: [stator] rate, point 2",
        ),
    ],
)
def test_a_bad_table_or_formula_is_refused_by_name(folder, text, said):
    message = call("run", write("bad.toml", text), "-o", "out.h5", status=2).err
    assert message.startswith("mpi-motor: bad.toml: ")
    assert said in message


def test_what_no_formula_uses_is_warned_of():
    text = f"[motor]\nk_plus = 5\nions_per_jump = 2\n[stator]\n{TORQUE}{RATE}"
    assert [doubt.split()[1] for doubt in warnings_about(config_from_text(text, "c"))] == [
        "k_plus",
        "ions_per_jump",
    ]
    assert warnings_about(config_from_text(config_from_text(GATED, "").to_toml(), "")) == []


def test_a_parameter_is_like_any_key(folder):
    arguments = write("c.toml", GATED), "--set", "sweep.gate=[0.1, 0.3]", "--set", "motor.temperature=310"
    call("run", *arguments, "-o", "out.h5")
    rows = rows_of(call("summary", "out.h5", "--csv", "--where", "gate=0.3").out)
    assert [(row["potential"], row["Gate"]) for row in rows] == [("custom", "0.3")]
    assert (
        float(rows[0]["fast"])
        == 5 * float(rows[0]["k_plus"])
        == pytest.approx(6e4 * math.exp(6250 / 295.85 - 6250 / 310))
    )

    results = open_results("out.h5")
    stator = {"torque": [[0, 505], [0, -505]], "rate": [[0, 0], [0, "fast"], ["gate", "fast"], ["gate", 0]]}
    keys = {"stators": 2, "load": 0.1, "duration": 0.1, "temperature": 310}
    assert simulate(stator=stator, gate=0.3, fast=results[1].fast, **keys).speed_hz == results.one(Gate=0.3).speed_hz
    call("run", "c.toml", "--set", "parameters.GATE=0.1", "--set", "motor.temperature=310", "-o", "one.h5")
    assert open_results("one.h5")[0].speed_hz == results[0].speed_hz

    command("run", write("again.toml", results.config), "-o", "again.h5", ranks=3)
    assert_same_data("again.h5", data_of("out.h5"))
    call("pool", "out.h5", "-o", "pooled.h5")
    assert open_results("pooled.h5").table().equals(results.table())
    assert "stator.png" in call("plot", "out.h5", "-o", "figures").out
    assert set(pd.read_csv("figures/means.csv")["x_quantity"]) == {"Gate"}


def test_a_stator_is_drawn_before_it_is_run(folder):
    call("plot", write("c.toml", f"[stator]\n{TORQUE}{RATE}"), "--set", "motor.ion_motive_force=100", "-o", "figures")
    back = pd.read_csv("figures/stator.csv").query("panel == 'd back jumps' and -2 < x < -1")
    assert back["y"].to_numpy() == pytest.approx(1e4 * math.exp((505 * math.pi / 26 - 16.0218) / 4.08465), rel=1e-4)


def test_a_negative_parameter_is_fitted(folder):
    write("c.toml", "[parameters]\nPull = -3\n[motor]\nstator_torque = '-100 * pull'\nstators = 1\ncoupling = 'rigid'")
    write("data.csv", "load,speed_hz\n" + "\n".join(f"{x},{420 / (2 * math.pi * (x + 0.02))}" for x in (8, 12, 20)))
    call("fit", "data.csv", "--config", "c.toml", "--free", "pull", "-o", "fit")
    assert pd.read_csv("fit/fit.csv").iloc[0].tolist()[:2] == ["Pull", pytest.approx(-4.2, rel=0.003)]
    assert "Pull = -4." in Path("fit/best_fit.toml").read_text()
