"""Splits the rows into blocks that are one kind of motor, and works out their loads."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import reached_names
from mpi_motor.config.schema import rivals
from mpi_motor.fitting.problem import Problem
from mpi_motor.lab.conversion import Columns, is_word
from mpi_motor.lab.measurements import DRAG_ERROR, Measurements
from mpi_motor.model.bead import bead_drag
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS
from mpi_motor.model.resolution import TABLES, value_of

FEW_VALUES = 8  # of a column, which then tells kinds of motor apart
ALONG_A_CURVE = ("load", "external_torque", *BEAD_KEYS)


class Block(NamedTuple):
    data: Measurements
    rows: NDArray[np.intp]  # among all of the problem's
    own: dict[str, Any]  # the columns that are the same in all its rows
    varying: Columns
    free: dict[str, int]  # the place of each parameter among the problem's
    groups: dict[str, str]


def _kinds(data: Measurements) -> Iterator[NDArray[np.bool_]]:
    def tells_apart(name: str, values: NDArray[Any]) -> bool:
        return is_word(name) or name == "stators" or (name not in ALONG_A_CURVE and len(set(values)) <= FEW_VALUES)

    labels = [*data.groups.values(), *(values for name, values in data.settings.items() if tells_apart(name, values))]
    kinds: dict[tuple[Any, ...], int] = {}
    rows = zip(*labels, strict=True) if labels else [()] * len(data.lines)
    numbers = np.array([kinds.setdefault(row, len(kinds)) for row in rows])
    return (numbers == number for number in range(len(kinds)))


def blocks_of(problem: Problem) -> Iterator[Block]:
    first = 0
    for data in problem.data:
        for rows in _kinds(data):
            part = data.only(rows)
            groups = {column: str(labels[0]) for column, labels in part.groups.items()}
            own = {name: values[0].item() for name, values in part.settings.items() if len(set(values)) == 1}
            own |= {"stators": int(own["stators"])} if "stators" in own else {}
            varying = {name: values for name, values in part.settings.items() if name not in own}
            free = {p.name: at for at, p in enumerate(problem.free) if not p.column or groups[p.column] == p.group}
            yield Block(part, first + np.flatnonzero(rows), own, varying, free, groups)
        first += len(data.lines)


def given_of(block: Block, fixed: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """All that its rows share. `values` are those of the free parameters."""
    replaced = set().union(*map(rivals, block.data.settings))
    replaced |= set() if "bead_diameter" in block.data.columns else set(BEAD_KEYS)
    return {name: value for name, value in {**fixed, **values}.items() if name not in replaced} | block.own


def mechanical_names(fixed: Mapping[str, Any], names: set[str]) -> set[str]:
    """Those of the names that act on a motor of given load and number of stators."""
    formulas = [value for name, value in fixed.items() if name in MOTOR_KEYS and name not in BEAD_KEYS]
    reached = reached_names([*formulas, *(fixed[TABLES].formulas if TABLES in fixed else ())], fixed)
    direct = set(MOTOR_KEYS) - set(BEAD_KEYS)
    return {name for name in names if name in direct or name.lower() in reached} - {"load", "stators"}


def row_values(name: str, given: Mapping[str, Any], varying: Columns, count: int) -> Floats:
    """A key's or a parameter's, in each row."""
    if name in varying:
        return np.asarray(varying[name], float)
    follows = reached_names([given.get(name)], given) if isinstance(given.get(name), Formula) else set()
    rows = range(count) if follows & {other.lower() for other in varying} else [0]
    found = [value_of(name, {**given, **{other: own[row].item() for other, own in varying.items()}}) for row in rows]
    return np.resize(np.array(found, float), count)


def loads_of(block: Block, given: Mapping[str, Any], drag_error: float, shift: float) -> Floats:
    """With the drag off by `shift` of its errors. A torque is drag × speed, so the two give back the whole drag."""
    columns, count = block.data.columns, len(block.rows)
    factor = np.exp(shift * np.hypot(drag_error, block.data.beside.get(DRAG_ERROR, 0.0)))
    if "load" in columns:
        return np.asarray(factor * columns["load"])
    if "bead_diameter" in columns:
        beads = np.transpose([row_values(name, given, block.varying, count) for name in BEAD_KEYS])
        return np.asarray(factor * np.array([bead_drag(*bead) for bead in beads.tolist()]))
    field, rotor_drag = (row_values(name, given, block.varying, count) for name in ("external_torque", "rotor_drag"))
    drag = (columns["torque"] + field) / (2 * math.pi * columns["speed_hz"])
    return np.asarray(np.clip(factor * drag - rotor_drag, 0.0, MOTOR_KEYS["load"].high))
