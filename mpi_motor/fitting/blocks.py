"""Splits the rows into blocks that are one kind of motor, and works out their loads."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.analysis.propagation import Floats
from mpi_motor.fitting.problem import Problem
from mpi_motor.lab.convert_units import Columns, is_word
from mpi_motor.lab.measurements import DRAG_ERROR, Measurements
from mpi_motor.lab.row_motors import given_beside
from mpi_motor.model.formulas import reached_names
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS
from mpi_motor.model.resolution import Values, motor_formulas

FEW_VALUES = 8  # of a column, which then tells kinds of motor apart


class Block(NamedTuple):
    """Rows that are one kind of motor, at different loads."""

    data: Measurements
    rows: NDArray[np.intp]  # among all of the problem's
    own: dict[str, Any]  # the columns that are the same in all its rows
    varying: Columns
    free: dict[str, int]  # the place of each parameter among the problem's
    groups: dict[str, str]


def along_a_curve(problem: Problem) -> set[str]:
    """Name the keys that only move a motor along its curve. A viscosity does more if a formula reads it."""
    read = reached_names([*motor_formulas(problem.fixed), *problem.chain.formulas], problem.fixed)
    return {"load", "external_torque", "bead_diameter", *(set(BEAD_KEYS) - read)}


def _kinds(data: Measurements, along: set[str]) -> Iterator[NDArray[np.bool_]]:
    def tells_apart(name: str, values: NDArray[Any]) -> bool:
        return is_word(name) or name == "stators" or (name not in along and len(set(values)) <= FEW_VALUES)

    labels = [*data.groups.values(), *(values for name, values in data.settings.items() if tells_apart(name, values))]
    kinds: dict[tuple[Any, ...], int] = {}
    rows = zip(*labels, strict=True) if labels else [()] * len(data.lines)
    numbers = np.array([kinds.setdefault(row, len(kinds)) for row in rows])
    return (numbers == number for number in range(len(kinds)))


def blocks_of(problem: Problem) -> Iterator[Block]:
    first = 0
    for data in problem.data:
        for rows in _kinds(data, along_a_curve(problem)):
            part = data.only(rows)
            groups = {column: str(labels[0]) for column, labels in part.groups.items()}
            own = {name: values[0].item() for name, values in part.settings.items() if len(set(values)) == 1}
            own |= {"stators": int(own["stators"])} if "stators" in own else {}
            varying = {name: values for name, values in part.settings.items() if name not in own}
            free = {p.name: at for at, p in enumerate(problem.free) if not p.column or groups[p.column] == p.group}
            yield Block(part, first + np.flatnonzero(rows), own, varying, free, groups)
        first += len(data.lines)


def given_of(block: Block, fixed: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Give the keys and parameters that a block's rows share. `values` are those of the free parameters."""
    return given_beside({**fixed, **values}, block.data.settings) | block.own


def mechanical_names(fixed: Mapping[str, Any], names: set[str]) -> set[str]:
    """Find those of the names that act on a motor whose load and number of stators are given."""
    formulas = motor_formulas({name: value for name, value in fixed.items() if name not in BEAD_KEYS})
    reached, direct = reached_names(formulas, fixed), set(MOTOR_KEYS) - set(BEAD_KEYS)
    return {name for name in names if name in direct or name.lower() in reached} - {"load", "stators"}


def row_values(name: str, given: Mapping[str, Any], varying: Columns, count: int) -> Floats:
    """Give a key's or a parameter's value in each row."""
    return np.full(count, Values({**given, **varying})[name], float)


def loads_of(block: Block, given: Mapping[str, Any], drag_error: float, shift: float) -> Floats:
    """Give each row's load, with the drag off by `shift` of its errors. Torque / speed gives back the whole drag."""
    columns, values = block.data.columns, Values({**given, **block.varying})
    factor = np.exp(shift * np.hypot(drag_error, block.data.beside.get(DRAG_ERROR, 0.0)))
    if "torque" not in columns:
        return np.full(len(block.rows), factor * values["load"])
    drag = (columns["torque"] + values["external_torque"]) / (2 * math.pi * columns["speed_hz"])
    return np.asarray(np.clip(factor * drag - values["rotor_drag"], 0.0, MOTOR_KEYS["load"].high))
