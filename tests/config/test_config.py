import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, call, write

from mpi_motor import InputError
from mpi_motor.config.load import config_from_text, load_config, make_config
from mpi_motor.config.schema import RUN_KEYS
from mpi_motor.model.motor import MOTOR_KEYS

CLEAN = """seed = 3  # café, 20 °C
[motor]
potential = "parabolic"
k_plus = 6000.0
[sweep]
load = [0.5, 1.0]
[run]
dwells = 1000000
"""
SAVED_FORMS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "Windows code page": CLEAN.encode("cp1252"),
    "DOS code page": CLEAN.encode("cp850"),
    "Shift JIS": CLEAN.replace("café, 20 °C", "表示").encode("shift_jis"),
    "upper case": CLEAN.upper().encode(),
    "stray spaces": CLEAN.replace("k_plus", '" k_plus "').replace("parabolic", " parabolic ").encode(),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0").encode(),
    "1 for 1.0": CLEAN.replace(".0", "").encode(),
    "1e6 as a count": CLEAN.replace("1000000", "1e6").replace("= 3", "= 3.0").encode(),
    "quoted numbers": CLEAN.replace("6000.0", '"6000"').replace("0.5", "' 0.5'").replace("1000000", '"1e6"').encode(),
    "a default spelt out": CLEAN.replace("[motor]", "[motor]\nstators = 8").encode(),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_config_as_people_save_it_is_the_same_job(folder, form):
    Path("c.toml").write_bytes(SAVED_FORMS[form])
    config = load_config("c.toml")
    assert config.to_toml() == config_from_text(CLEAN, "clean").to_toml()
    assert (config.seed, config.settings.amount, repr(config.grid.given(1)["k_plus"])) == (3, 10**6, "6000.0")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[motor]\nk_pluss = 1", "Did you mean k_plus"),
        ("[motr]\nload = 1", "Did you mean motor"),
        ("load = 1", "under [motor]"),
        ("[run]\nseed = 1", "at the top"),
        ("motor = 3", "must be a table"),
        ("[motor]\nload = -1", "load = -1 is out of range"),
        ("[motor]\nload = nan", "load = nan is not a number"),
        ("[motor]\nload = inf", "out of range"),
        ("[motor]\nload = true", "not a number"),
        ("[motor]\nload = 2024-01-01", "not a number"),
        ("[motor]\nload = [1, 2]", "under [sweep]"),
        ("[motor]\nstators = 2.5", "not whole"),
        ("[motor]\nstators = 33", "1 to 32"),
        ("[motor]\npotential = 'symetric'", "Did you mean symmetric"),
        ("[motor]\npotential = symmetric", "quotes"),
        ("[motor]\npotential = “symmetric”", "straight quotes"),
        ("[motor]\nload = 0,5", "decimal comma"),
        ("[motor]\nload = '0,5'", "decimal comma"),
        ("[sweep]\nload = [0,5, 1,5]", "decimal comma"),
        ("[sweep]\nload = [0,05, 1]", "decimal comma"),
        ("[motor]\nload = .5", "both sides"),
        ("[motor]\nload = 5 pN", "without a unit"),
        ("[motor]\nload = 1\nload = 2", "twice"),
        ("[motor]\nload = 1\nLOAD = 2", "twice"),
        ("[motor]\nk_plus = 1\nrate_ratio = 1", "Keep one"),
        ("[run]\ndwells = 1\nduration = 1", "Keep one"),
        ("[run]\ntrace_samples = 10", "Add trace_interval"),
        ("[run]\ntrace_interval = 1", "over the limit"),
        ("[motor]\nbraking_torque = 900", "asymmetric"),
        ("[motor]\nviscosity = 2", "bead_diameter"),
        ("[motor]\nwall_distance = 0.4\n[sweep]\nbead_diameter = [0.5, 1]", "inside the wall"),
        ("[motor]\nwall_distance = 0.5\nbead_diameter = 1\norbit_radius = 0.1", "on the wall"),
        ("[motor]\nrate_ratio = 100\nk_minus = 1e8", "k_plus"),
        ("[sweep]\nload = []", "load is empty"),
        ("[sweep]\nload = [1, 1.0]", "twice"),
        ("[sweep]\nload = { from = 0, to = 1, points = 3, scale = 'log' }", "above 0"),
        ("[sweep]\nload = { from = 1, to = 2 }", "lacks points"),
        ("[sweep]\nload = { from = 1, to = 2, points = 1e12 }", "points"),
        ("[sweep]\nstators = { from = 1, to = 8, points = 3 }", "not whole"),
        ("[sweep]\nload = {from=1, to=2, points=1e4}\nk_plus = {from=1, to=2, points=1e4}", "100,000,000 runs"),
        ("\0\1\2\3 binary \0\0\7", "not a text file"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause_before_any_work(folder, text, said):
    write("bad.toml", text)
    message = call("run", "bad.toml", "-o", "out.h5", status=2).err
    assert "bad.toml" in message
    assert said in message
    assert [path.name for path in folder.iterdir()] == ["bad.toml"]


def test_overrides_replace_whatever_set_the_same_thing():
    changes = ["motor.rate_ratio=0.25", "MOTOR.load = 2", "run.duration=1", "seed=9", "sweep.stators=[1,8]"]
    config = config_from_text(CLEAN, "clean", [*changes, "motor.potential=symmetric"])
    assert (config.seed, config.settings.goal, config.axes) == (9, "duration", {"stators": (1, 8)})
    assert config.motor == {"potential": "symmetric", "rate_ratio": 0.25, "load": 2.0}


@pytest.mark.parametrize(
    ("override", "said"),
    [("k_plus=1", "motor.k_plus"), ("motor.load", "no value"), ("motor.load=0,5", "comma"), ("x.y=1", "unknown")],
)
def test_a_bad_override_is_named(override, said):
    with pytest.raises(InputError, match=f"--set {override}: .*{said}"):
        make_config({}, "clean", [override])


def test_the_grid_is_the_product_of_the_axes_with_each_potential_s_defaults():
    sweep = {"potential": ["symmetric", "asymmetric"], "rate_ratio": [0, 0.5]}
    grid = make_config({"motor": {"k_plus": 7, "temperature": 400}, "sweep": sweep}, "").grid
    assert [(s.rate_at(-0.5), s.torque_at(-1).round(1), -s.torque_at(1).round()) for s in (m.stator for m in grid)] == [
        (0, 505, 505),
        (12000, 505, 505),
        (0, 266.9, 5071),
        (100000, 266.9, 5071),
    ]


def test_a_temperature_that_looks_like_celsius_runs_with_a_warning(folder):
    write("c.toml", "[sweep]\ntemperature = [23, 300]\n[motor]\nload = 30\n[run]\nduration = 1e-3")
    for words in ("run", "c.toml", "-o", "out.h5"), ("plan", "c.toml"):
        assert "Warning: c.toml: temperature = 23 is taken as kelvin. For 23 °C, write 296.15" in call(*words).err


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.stem)
def test_a_shipped_config_resolves_to_itself(path):
    config = load_config(path)
    again = config_from_text(config.to_toml(), "resolved")
    assert again.to_toml() == config.to_toml()
    assert list(again.grid) == list(config.grid)


VALUES = st.recursive(
    st.one_of(
        st.floats(), st.integers(), st.booleans(), st.text(max_size=6), st.sampled_from([0, 1, 2, "log", "rigid"])
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["from", "to", "points", "scale"]), inner)
    ),
    max_leaves=5,
)
TABLES = st.dictionaries(st.sampled_from([*MOTOR_KEYS, *RUN_KEYS]), VALUES, max_size=2)


@given(st.dictionaries(st.sampled_from(["motor", "sweep", "run", "seed"]), TABLES | VALUES, max_size=2) | st.text())
def test_any_input_is_a_job_or_an_input_error(written):
    try:
        config = (config_from_text if isinstance(written, str) else make_config)(written, "any")
    except InputError as error:
        named = str(error).startswith("any: ")
    else:
        named = config_from_text(config.to_toml(), "any").to_toml() == config.to_toml()
    assert named
