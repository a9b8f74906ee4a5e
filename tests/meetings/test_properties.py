"""What must hold wherever features meet, on random configs. Each property is also shown to catch a fault."""

import copy
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from random_configs import random_config, with_axis
from support import assert_same_data, call, data_of, write

import mpi_motor
from mpi_motor.config import conditions, grid, load
from mpi_motor.model.resolution import make_motor

SEEDS = range(12)


def run(config, name, **options):
    return mpi_motor.run_sweep(config, name, overwrite=not options, **options)


def labels_of(config):
    cases = config["sweep"].get("cases", [])
    return sorted({*config["sweep"], *(key for case in cases for key in case)} - {"cases"})


def in_order(table):
    table = table[sorted(table.columns)]
    return table.sort_values(list(table.columns), ignore_index=True)


def views(results, config):
    """All that a user can get from a file, in an order that does not depend on the grid's."""
    found = {"runs": in_order(results.table())}
    conditions = results.table()
    if "turnover" in config:
        turnover = results.turnover()
        found["steady"] = conditions = in_order(turnover.table())
        if "protocol" in config:
            found |= {"protocol": in_order(turnover.protocol(3)), "paths": in_order(turnover.paths(2))}
    if "states" in config:
        states = results.states()
        found |= {"states": in_order(states.table()), "switches": in_order(states.passages("cw"))}
    if "recording" in config:
        rows = conditions[labels_of(config)].to_dict("records")
        found["films"] = in_order(pd.concat(results.recording(**row).table(1).assign(**row) for row in rows))
    return found


def assert_same_views(first, second):
    assert first.keys() == second.keys()
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True)


def an_extension_equals_a_fresh_job(seed):
    config = random_config(seed)
    run(config, "fresh.h5")
    for at, (axis, values) in enumerate(config["sweep"].items()):
        run(with_axis(config, axis, values[(seed + at) % 2 :][:1]), "grown.h5")
        run(config, "grown.h5", extend=True)
        assert_same_data("grown.h5", data_of("fresh.h5"))


def a_pool_keeps_every_label(seed):
    config = random_config(seed, recording=False)
    axis, values = next(iter(config["sweep"].items()))
    parts = [run(config, "a.h5"), run(with_axis(config, axis, [values[1], 0.6]) | {"seed": 99}, "b.h5")]
    call("pool", "a.h5", "b.h5", "-o", "ab.h5", "--overwrite")
    call("pool", "b.h5", "a.h5", "-o", "ba.h5", "--overwrite")
    assert_same_data("ba.h5", data_of("ab.h5"))
    pooled = mpi_motor.open_results("ab.h5")
    keys = list(pooled.table().loc[:, :"speed_hz"].columns[:-1])
    separate = pd.concat(part.table().drop_duplicates(keys) for part in parts)
    expected = separate.groupby(keys, dropna=False)["replicas"].sum().reset_index()
    found = pooled.table()[[*keys, "replicas"]].drop_duplicates()
    pd.testing.assert_frame_equal(in_order(found), in_order(expected))
    if "turnover" in config:
        expected = pd.concat(part.turnover().table()[labels_of(config)] for part in parts).drop_duplicates()
        pd.testing.assert_frame_equal(in_order(pooled.turnover().table()[labels_of(config)]), in_order(expected))


def the_order_of_axes_and_values_changes_nothing(seed):
    config = random_config(seed)
    turned = config | {"sweep": {axis: values[::-1] for axis, values in reversed(config["sweep"].items())}}
    assert_same_views(views(run(config, "a.h5"), config), views(run(turned, "b.h5"), config))


def python_equals_the_command(seed):
    config = random_config(seed)
    results = run(config, "python.h5")
    call("run", write("c.toml", as_toml(config)), "-o", "command.h5", "--overwrite")
    assert_same_data("command.h5", data_of("python.h5"))
    tables = {(): results.table()}
    if "turnover" in config:
        tables["--turnover", "distribution", "--set", "parameters.k_on=7"] = results.turnover(k_on=7).distribution()
    if "states" in config:
        tables["--states", "--set", "parameters.flip=7"] = results.states(flip=7).table()
    for flags, table in tables.items():
        printed = pd.read_csv(io.StringIO(call("summary", "command.h5", "--csv", *flags).out))
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(printed[numbers.columns], numbers, rtol=1e-12)


def as_toml(config):
    """With the cases in their place among the axes."""
    sweep = "".join(
        f"{axis} = [{', '.join('{' + ', '.join(tomli_w.dumps(case).splitlines()) + '}' for case in values)}]\n"
        if axis == "cases"
        else f"{axis} = {values}\n"
        for axis, values in config["sweep"].items()
    )
    return tomli_w.dumps({title: table for title, table in config.items() if title != "sweep"}) + f"[sweep]\n{sweep}"


CHANGES = {
    "parameters": [{"crowdin": 0.3}, {"k_on": 3.0}],
    "motor": [{"hook_soft": 300.0}, {"well_width": 2.0}, {"stub_drag": 0.3}],
    "stator": [{"torque": [[0, "stator_torque"], [0, -90]], "rate": [[0, 500], [0, 9000]]}],
    "turnover": [{"binding": "3 * k_on"}],
    "states": [{"cw": 2}],
    "events": [{"to_cw": {"change": {"cw": 1}, "rate": "3 * flip"}}],
    "protocol": [{"stages": [{"duration": 0.3, "k_minus": 3e4}]}],
    "recording": [{"exposure": 0.5}],
    "run": [{"refinement": 2}],
}


def measured(config):
    found = views(run(config, "a.h5"), config)
    columns = "speed_hz", "stators_mean", "angle", "cw_mean"
    return repr({name: np.sort(table.filter(columns).to_numpy(), 0).tolist() for name, table in found.items()})


def each_table_acts_or_is_refused(seed):
    config = random_config(seed)
    before = measured(config)
    for title, changes in CHANGES.items():
        changed = copy.deepcopy(config)
        changed[title] = changed.get(title, {}) | changes[seed // 2 % len(changes)]
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                acts = measured(changed) != before
            except mpi_motor.InputError:
                continue
        assert acts or any("no effect" in str(warning.message) for warning in said), title


def first_motor_only(condition):
    return repr((tuple(condition.motors[0]), condition._rate_inputs()))


FAULTS = {
    an_extension_equals_a_fresh_job: (conditions.Condition, "identity", property(first_motor_only)),
    a_pool_keeps_every_label: (grid, "identity_of", make_motor),
    the_order_of_axes_and_values_changes_nothing: (
        conditions.Condition,
        "seed_of_paths",
        property(lambda c: f"{c.number}"),
    ),
    python_equals_the_command: (
        "mpi_motor.cli.reading.turnover_of",
        lambda runs, *_: mpi_motor.Results(*runs).turnover(),
    ),
    each_table_acts_or_is_refused: (load, "refuse_unread", lambda config, names: None),
}
NAMES = [prop.__name__ for prop in FAULTS]


# The dearest config is left to the validation tier.
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed == 7)) for seed in SEEDS])
@pytest.mark.parametrize("prop", FAULTS, ids=NAMES)
def test_a_property_holds(folder, prop, seed):
    prop(seed)
    assert list(Path().glob("*.work")) == []


@pytest.mark.parametrize("prop", FAULTS, ids=NAMES)
def test_a_property_catches_its_fault(folder, monkeypatch, prop):
    monkeypatch.setattr(*FAULTS[prop])
    with pytest.raises(AssertionError):
        list(map(prop, SEEDS))
