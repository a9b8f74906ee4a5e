"""Checks the tables that let a user define a stator: [parameters] and [stator]."""

import keyword
import re
import reprlib
from collections.abc import Mapping
from typing import Any

from mpi_motor.config.schema import RUN_KEYS
from mpi_motor.config.values import checked, checked_or_formula, known_entries, plain_value
from mpi_motor.errors import InputError
from mpi_motor.model.custom import ANGLE, MOST_POINTS, REPEAT, VALUES, Entries, Written
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.model.resolution import parameter_key
from mpi_motor.records import MEASURED_UNITS

MOST_PARAMETERS = 64
STATOR_KEYS = (*VALUES, "repeat")
RESERVED_NAMES = {
    *RUN_KEYS,
    *MEASURED_UNITS,
    *("exp", "log", "sqrt", "min", "max"),
    *("pi", "kt", "seed", "stator", "parameters", "case", "cases"),
    *("waiting", "moving", "angle", "distribution", "trace", "recording"),
    *("stall_torque", "omega_max", "knee", "sigma", "concavity", "crossover", "delta", "quantity", "count", "line"),
    *("stage", "held", "time", "motor", "event", "share", "stators_mean", "stators_sd", "relaxation_time"),
}
"""No parameter may have these names. The list cannot grow, or stored configs would fail: see `tables.labelled`."""


def check_parameter_name(name: str) -> None:
    if name.lower() in MOTOR_KEYS:
        raise InputError(f"[parameters] has {name}, which is a key of the motor. Move it to [motor].")
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise InputError(
            f"[parameters] has {name[:50]!r}, which a formula could not name. Use up to 40 plain letters, digits and _."
        )
    if name.lower() in RESERVED_NAMES or name.lower().endswith("_se") or keyword.iskeyword(name):
        raise InputError(
            f"[parameters] has {name}, a name that is taken. Choose another, such as my_{name.removesuffix('_se')}."
        )


def checked_parameters(table: object) -> dict[str, Any]:
    """Check the [parameters] table. Names keep their letter case, but must differ in more than that."""
    if not isinstance(table, Mapping):
        raise InputError(
            "[parameters] must be a table. Write [parameters] on a line of its own, with name = value below."
        )
    if len(table) > MOST_PARAMETERS:
        raise InputError(f"[parameters] has {len(table)} names, over the limit of {MOST_PARAMETERS}. Remove some.")
    parameters: dict[str, Any] = {}
    for written, value in table.items():
        check_parameter_name(name := str(written).strip())
        if name.lower() in map(str.lower, parameters):
            raise InputError(f"[parameters] has {name} twice, but for its letter case. Rename one.")
        parameters[name] = checked_or_formula(parameter_key(name), value, "[parameters]")
    return parameters


def _entries(name: str, written: object) -> Entries:
    points, where = plain_value(written), f"[stator] {name}"
    if not isinstance(points, list | tuple) or not points:
        raise InputError(f"{where} must be a list of points. Write {name} = [[x, value], [x, value]], with x in jumps.")
    if len(points) > MOST_POINTS:
        raise InputError(f"{where} has {len(points):,} points, over the limit of {MOST_POINTS}. Leave some out.")
    entries = []
    for number, point in enumerate(map(plain_value, points), 1):
        said = f"{where}, point {number}:"
        if not isinstance(point, list | tuple) or len(point) != 2:
            raise InputError(f"{said} {reprlib.repr(point)} is not a pair. Write [x, {name}], with decimal points.")
        entries.append((checked_or_formula(ANGLE, point[0], said), checked_or_formula(VALUES[name], point[1], said)))
    return tuple(entries)


def checked_stator_keys(table: object) -> dict[str, Any]:
    return {
        name: checked(REPEAT, value, "[stator]") if name == "repeat" else _entries(name, value)
        for name, value in known_entries(table, STATOR_KEYS, "[stator]").items()
    }


def written_stator(keys: Mapping[str, Any]) -> Written | None:
    if keys and (missing := [name for name in VALUES if name not in keys]):
        raise InputError(f"[stator] lacks {missing[0]}. Add {missing[0]} = [[x, value], [x, value]], with x in jumps.")
    return Written(**keys) if keys else None
