"""The best fit as motors and a config, and its curves."""

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.grid import distinct
from mpi_motor.config.load import as_tables, make_config
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.fitting.blocks import Block, along_a_curve
from mpi_motor.fitting.model import Model, Sample
from mpi_motor.fitting.search import Search
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.model.formulas import Formula, reached_names
from mpi_motor.model.motor import BEAD_KEYS, DIRECTION, MOTOR_KEYS
from mpi_motor.model.resolution import FLAGS, Values, motor_formulas

MOST_CURVES, CURVE_POINTS, CURVE_TOLERANCE = 8, 30, 0.01
LIGHTEST, HEAVIEST = 0.002, 50.0


def _differing(model: Model) -> set[str]:
    """Give the columns that tell blocks apart."""
    names = {name for block in model.blocks for name in block.own} - along_a_curve(model.problem)
    return {name for name in names if len({block.own.get(name) for block in model.blocks}) > 1}


def _said(name: str, value: Any) -> str:
    return value if isinstance(value, str) else f"{'N' if name == 'stators' else name} = {value:.10g}"


def kind_names(model: Model, blocks: list[Block]) -> list[str]:
    """Name the kind of motor that each block has, for a legend."""
    differing = _differing(model) | {"stators"}
    names = []
    for block in blocks:
        keys = [_said(name, value) for name, value in block.own.items() if name in differing]
        names.append(", ".join([*block.groups.values(), *keys]))
    return names


def _names_read(model: Model, given: dict[str, Any]) -> set[str]:
    return reached_names([*motor_formulas(given), *model.problem.chain.formulas], given)


def motor_keys(model: Model, block: Block, point: Floats) -> dict[str, Any]:
    """Give a block's motor without its load. Of what varies between its rows, that has the median."""
    medians = {name: float(np.median(values)) for name, values in block.varying.items()}
    given = model.given(block, point) | medians
    read = _names_read(model, given) & set(BEAD_KEYS)
    given |= {name: Values(given)[name] for name in sorted(read) if name not in given}  # a bead's defaults
    unused = {"load", *(("bead_diameter",) if "bead_diameter" in block.data.columns else BEAD_KEYS)} - read
    return {name: value for name, value in given.items() if name not in unused}


def _along(model: Model, blocks: list[Block], point: Floats) -> tuple[str, Floats, float]:
    """Say what changes along the curves of these blocks, a little beyond their rows, and their median load."""
    at_a_load = [block for block in blocks if block.data.quantity not in FIGURES]
    loads = np.concatenate([model.loads(block, point) for block in at_a_load] or [np.ones(1)])
    fields = np.concatenate([block.data.columns.get("external_torque", []) for block in blocks])
    if len(set(fields)) > 1:
        return "external_torque", np.linspace(fields.min(), fields.max(), CURVE_POINTS), float(np.median(loads))
    return "load", np.geomspace(LIGHTEST, max(HEAVIEST, loads.max()), CURVE_POINTS), math.nan


def _curve_axis(model: Model, point: Floats, read: set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Choose the sweep's axis along the curves, and what is held fixed along it."""
    name, values, load = _along(model, model.blocks, point)
    axis = {"from": values[0], "to": values[-1], "points": CURVE_POINTS, "scale": "log"}
    if name == "external_torque":
        return {name: axis | {"scale": "linear"}}, {} if "bead_diameter" in read else {"load": load}
    sizes = np.concatenate([block.data.columns.get("bead_diameter", [math.nan]) for block in model.blocks])
    beads_differ = any(set(BEAD_KEYS[1:]) & set(data.columns) for data in model.problem.data)
    if np.isfinite(sizes).all() and ("bead_diameter" in read or not beads_differ):
        walls = [Values(model.given(block, point) | block.varying)["wall_distance"] for block in model.blocks]
        largest = min(sizes.max(), *(1.999 * np.min(own) for own in walls))
        return {"bead_diameter": axis | {"from": min(sizes.min(), 0.03), "to": largest}}, {}
    return {name: axis}, {}


def _shared_and_cases(kinds: list[dict[str, Any]]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    shared = {key: value for key, value in kinds[0].items() if all(own.get(key) == value for own in kinds)}
    cases = distinct({key: value for key, value in own.items() if key not in shared} for own in kinds)
    if len(cases) == 1:
        return shared, []
    formulas = {key: value for case in cases for key, value in case.items() if isinstance(value, Formula)}
    shared |= formulas | {key: cases[0][key] for key in cases[0] if key not in MOTOR_KEYS and key not in formulas}
    return shared, [{key: value for key, value in case.items() if not isinstance(value, Formula)} for case in cases]


def best_config(model: Model, point: Floats) -> Config:
    """Make a config of the best fit's torque–speed curves, with a case for each group and condition."""
    problem, chain = model.problem, model.problem.chain
    kinds = [motor_keys(model, block, point) for block in model.blocks_as_written]
    read = set().union(*(_names_read(model, own) for own in kinds))
    along, held = _curve_axis(model, point, read)
    counts: set[Any] = {own.get("stators", MOTOR_KEYS["stators"].default) for own in kinds}
    dropped = {"stators", *chain.tops, *along, *(() if "bead_diameter" in along else set(BEAD_KEYS) - read)}
    dropped |= {
        key
        for own in kinds
        for key in own
        if key not in (*MOTOR_KEYS, DIRECTION.name, *FLAGS) and key.lower() not in read
    }
    shared, cases = _shared_and_cases([{key: own[key] for key in own if key not in dropped} | held for own in kinds])
    sweep = ({"cases": cases} if cases else {}) | along
    tables = {"seed": problem.seed, **as_tables(shared)}
    run: dict[str, Any] = {"revolutions": 500}
    if chain.events:
        tables, run = tables | chain.tables, {"precision": 0.002}
    if all(isinstance(count, Formula) for count in counts):
        tables["motor"]["stators"] = counts.pop()
    elif not chain.changes_stators:
        sweep = {"stators": sorted(counts)} | sweep
    run = {"duration": 10} if "external_torque" in along else run
    return make_config(tables | {"sweep": sweep, "run": run | {"dwell_log": "none"}}, "the best fit")


def curves(search: Search) -> pd.DataFrame:
    """Work out a curve for each kind of motor, named in the column `series`."""
    model, point, in_order = search.model, search.point[:-1], search.model.blocks_as_written
    samples, names = {}, kind_names(model, in_order)
    for series in list(dict.fromkeys(names))[:MOST_CURVES]:
        blocks = [block for block, own in zip(in_order, names, strict=True) if own == series]
        name, values, load = _along(model, blocks, point)
        varying, loads = ({}, values) if name == "load" else ({name: values}, np.full(len(values), load))
        samples[series] = Sample(blocks[0], motor_keys(model, blocks[0], point), varying, loads)
    search.make_sure_of(list(samples.values()), CURVE_TOLERANCE)
    tables = []
    for series, sample in samples.items():
        with contextlib.suppress(InputError):  # a rate may fail beyond the data
            where = {"series": series, "load": sample.loads, "external_torque": sample.values("external_torque")}
            state = model.state(sample)._asdict()
            tables.append(pd.DataFrame(where | {name: state[name] for name in ("speed_hz", "torque", "stators_mean")}))
    return pd.concat(tables or [pd.DataFrame(columns=["series"])], ignore_index=True)
