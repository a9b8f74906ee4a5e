"""The best fit as motors and a config, and its curves."""

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.load import as_tables, make_config
from mpi_motor.config.schema import Config, rivals
from mpi_motor.errors import InputError
from mpi_motor.fitting.blocks import ALONG_A_CURVE, Block
from mpi_motor.fitting.model import Model, Sample
from mpi_motor.fitting.search import Search
from mpi_motor.lab.headers import FIGURES
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS

MOST_CURVES, CURVE_POINTS, CURVE_TOLERANCE = 8, 30, 0.01
LIGHTEST, HEAVIEST = 0.002, 50.0


def _differing(model: Model) -> set[str]:
    """The columns that tell blocks apart."""
    names = {name for block in model.blocks for name in block.own} - set(ALONG_A_CURVE)
    return {name for name in names if len({block.own.get(name) for block in model.blocks}) > 1}


def _said(name: str, value: Any) -> str:
    return value if isinstance(value, str) else f"{'N' if name == 'stators' else name} = {value:.10g}"


def kind_names(model: Model) -> list[str]:
    """For each block."""
    differing = _differing(model) | {"stators"}
    names = []
    for block in model.blocks:
        keys = [_said(name, value) for name, value in block.own.items() if name in differing]
        names.append(", ".join([*block.groups.values(), *keys]))
    return names


def motor_keys(model: Model, block: Block, point: Floats) -> dict[str, Any]:
    """But for the load. Of what varies between its rows, the median."""
    medians = {name: float(np.median(values)) for name, values in block.varying.items()}
    given = model.given(block, point) | medians
    return {name: value for name, value in given.items() if name not in rivals("load")}


def _along(model: Model, blocks: list[Block], point: Floats) -> tuple[str, Floats, float]:
    """What changes along the curves of these blocks, a little beyond their rows, and their median load."""
    at_a_load = [block for block in blocks if block.data.quantity not in FIGURES]
    loads = np.concatenate([model.loads(block, point) for block in at_a_load] or [np.ones(1)])
    fields = np.concatenate([block.data.columns.get("external_torque", []) for block in blocks])
    if len(set(fields)) > 1:
        return "external_torque", np.linspace(fields.min(), fields.max(), CURVE_POINTS), float(np.median(loads))
    return "load", np.geomspace(LIGHTEST, max(HEAVIEST, loads.max()), CURVE_POINTS), math.nan


def best_config(model: Model, point: Floats) -> Config:
    """Its torque–speed curves, with a case for each group and condition."""
    problem, law = model.problem, model.problem.turnover
    kinds = [motor_keys(model, block, point) for block in model.blocks]
    name, values, load = _along(model, model.blocks, point)
    sweep: dict[str, Any] = {name: {"from": values[0], "to": values[-1], "points": CURVE_POINTS, "scale": "log"}}
    run: dict[str, Any] = {"precision": 0.002} if law else {"revolutions": 500}
    sizes = np.concatenate([block.data.columns.get("bead_diameter", [math.nan]) for block in model.blocks])
    dropped = {"stators", name, *BEAD_KEYS}
    if name == "external_torque":
        kinds, run, sweep[name]["scale"] = [own | {"load": load} for own in kinds], {"duration": 10}, "linear"
    elif np.isfinite(sizes).all() and not any(set(BEAD_KEYS[1:]) & set(data.columns) for data in problem.data):
        dropped -= set(BEAD_KEYS)
        sweep = {"bead_diameter": sweep[name] | {"from": min(sizes.min(), 0.03), "to": sizes.max()}}
    counts = {own.get("stators", 8) for own in kinds}
    kinds = [{key: value for key, value in own.items() if key not in dropped} for own in kinds]
    shared = {key: value for key, value in kinds[0].items() if all(own.get(key) == value for own in kinds)}
    cases = [{key: value for key, value in own.items() if key not in shared} for own in kinds]
    if len(cases := [case for at, case in enumerate(cases) if case not in cases[:at]]) > 1:
        formulas = {key: value for case in cases for key, value in case.items() if isinstance(value, Formula)}
        shared |= formulas | {key: cases[0][key] for key in cases[0] if key not in MOTOR_KEYS and key not in formulas}
        sweep = {"cases": [{k: v for k, v in case.items() if not isinstance(v, Formula)} for case in cases], **sweep}
    tables = {"seed": problem.seed, **as_tables(shared), "run": run | {"dwell_log": "none"}}
    if law:
        return make_config(tables | {"turnover": {"sites": law.sites, **law.rates}, "sweep": sweep}, "the best fit")
    if all(isinstance(count, Formula) for count in counts):
        tables["motor"]["stators"] = counts.pop()
    return make_config(tables | {"sweep": ({"stators": sorted(counts)} if counts else {}) | sweep}, "the best fit")


def curves(search: Search) -> pd.DataFrame:
    """One for each kind of motor, with its `series`."""
    model, point, names = search.model, search.point[:-1], kind_names(search.model)
    samples = {}
    for series in list(dict.fromkeys(names))[:MOST_CURVES]:
        blocks = [block for block, own in zip(model.blocks, names, strict=True) if own == series]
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
