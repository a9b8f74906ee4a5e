"""What a fit is asked: the measurements, the motor behind each, and the parameters left free."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.joint import refuse_idle_keys
from mpi_motor.config.load import blaming, load_draft
from mpi_motor.config.schema import rivals
from mpi_motor.config.values import plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.lab.measurements import Measurements, Reading, read_measurements
from mpi_motor.lab.signs import with_usable_signs
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, MOTOR_KEYS, Motor
from mpi_motor.model.resolution import make_motor, resolve
from mpi_motor.wording import counted, say

_MEASURED = ("speed_hz", "speed_hz_se", "torque")
FITTABLE = [
    name
    for name, key in MOTOR_KEYS.items()
    if not (key.choices or key.whole or key.low < 0 or name in ("load", "bead_diameter"))
]


def settings_of_row(data: Measurements, row: int, motor: Mapping[str, Any]) -> dict[str, Any]:
    """The [motor] table of one measurement.

    A torque is drag × speed, so torque / speed gives back the drag that was set, free of the speed's error.
    """
    own = {name: column[row].item() for name, column in data.columns.items() if name not in _MEASURED}
    replaced = set().union(*map(rivals, [*own, "load"]))
    given = {name: value for name, value in motor.items() if name not in replaced} | own
    given |= {"stators": int(own["stators"])} if "stators" in own else {}
    if "bead_diameter" in own:
        return given
    given = {name: value for name, value in given.items() if name not in BEAD_KEYS}
    if "torque" in data.columns:
        known = resolve(given)
        drag = (data.columns["torque"][row] + known["external_torque"]) / (2 * math.pi * data.columns["speed_hz"][row])
        if drag > MOTOR_KEYS["load"].high or (drag < 0 and known["external_torque"]):
            raise InputError(
                f"its torque and speed imply a drag of {drag:.3g} pN nm s/rad. "
                "Check their signs and units; for electrorotation, give load and external_torque columns."
            )
        given["load"] = max(float(f"{drag - known['rotor_drag']:.12g}"), 0.0)
    return given


def motors_of(data: Measurements, motor: Mapping[str, Any]) -> list[Motor]:
    motors = []
    for row, line in enumerate(data.lines):
        with blaming(f"{data.source}: line {line}"):
            motors.append(make_motor(settings_of_row(data, row, motor)))
    return motors


class Problem(NamedTuple):
    data: Measurements
    fixed: dict[str, Any]
    start: dict[str, float]
    seed: int

    def table(self, values: NDArray[np.float64]) -> dict[str, Any]:
        """The [motor] table, with these values of the free parameters."""
        return self.fixed | dict(zip(self.start, values.tolist(), strict=True))

    def motors(self, values: NDArray[np.float64]) -> list[Motor]:
        return motors_of(self.data, self.table(values))


def _free_names(written: str, data: Measurements, known: Mapping[str, Any]) -> list[str]:
    own = {name.lower(): name for name in known if name not in MOTOR_KEYS}
    names = list(dict.fromkeys(own.get(plain_name(n), plain_name(n)) for n in written.split(",") if n.strip()))
    fittable = [*FITTABLE, *own.values()]
    if not names:
        raise InputError("--free is empty. Name what to fit, as in --free stator_torque,k_plus.")
    for name in names:
        said = f"--free {name}"
        if name not in fittable:
            raise InputError(f"{said} cannot be fitted. {suggestion(name, fittable)}")
        if varying := [key for key in rivals(name) if len(set(data.columns.get(key, ()))) > 1]:
            raise InputError(
                f"{said} cannot be fitted, since {data.source} gives each row its own {varying[0]}. "
                "Leave it out, or that column, with --column ignore=HEADER."
            )
        if both := rivals(name).intersection(names) - {name}:
            raise InputError(f"{said} and {min(both)} set the same thing. Keep one.")
        if name in BEAD_KEYS and "bead_diameter" not in data.columns:
            raise InputError(f"{said} has no effect, since {data.source} gives no bead sizes. Leave it out.")
        if name == "braking_torque" and known["potential"] not in ("asymmetric", CUSTOM):
            raise InputError(f"{said} has no effect here. Add --set motor.potential=asymmetric, or leave it out.")
        if not 0 < abs(known[name]) < math.inf:
            raise InputError(f"{said} needs a starting value other than 0. Give one with --set motor.{name}=VALUE.")
    return names


def _assumptions(data: Measurements, given: Collection[str]) -> Iterator[str]:
    """Defaults that go straight into a fitted torque."""
    if "stators" not in given:
        yield (
            f"nothing gives the number of stators, so every motor is taken to have {MOTOR_KEYS['stators'].default}. "
            "Give it with --set motor.stators=N, or name its column with --column stators=HEADER."
        )
    defaults = {"viscosity": "a viscosity of 1 mPa s", "orbit_radius": "no orbit", "wall_distance": "no wall"}
    if "bead_diameter" in data.columns and (missing := [name for name in defaults if name not in given]):
        yield (
            f"the beads' drag assumes {', '.join(defaults[name] for name in missing)}, and a fitted torque is in "
            f"proportion to it. Give {', '.join(missing)} as columns or with --set motor.KEY=VALUE."
        )


def _without_free_columns(data: Measurements, names: Sequence[str]) -> Measurements:
    """A column that is the same in every row, as in a summary's CSV, gives only a starting value."""
    freed = sorted(set().union(*map(rivals, names)).intersection(data.columns))
    notes = [f"the column for {name} gives only the starting value, since that is free." for name in freed]
    columns = {name: values for name, values in data.columns.items() if name not in freed}
    return data._replace(columns=columns, warnings=(*data.warnings, *notes))


def pose_problem(
    path: Path, free: str, config_path: str | None, overrides: Sequence[str], reading: Reading | None = None
) -> Problem:
    config = load_draft(config_path, overrides)
    if config.turnover:
        raise InputError(
            f"{config.source} has [turnover], which a fit cannot use. Remove it, and give each row's stators."
        )
    data = read_measurements(path, reading, config.parameter_names)
    say(data.description)
    # What the data gives replaces what the config says, so a sweep's own config can serve.
    from_data = set().union(*map(rivals, [*data.columns, "load"]))
    if swept := [axis for axis in config.swept if axis not in from_data]:
        raise InputError(
            f"{config.source} sweeps {swept[0]}, but a fit needs one value. Add --set motor.{swept[0]}=VALUE."
        )
    data = with_usable_signs(data, driven=bool(config.motor.get("external_torque")))
    overruled = [text for text in overrides if plain_name(text.partition("=")[0].rpartition(".")[2]) in data.columns]
    notes = [f"--set {text} has no effect, since a column gives that key." for text in overruled]
    with blaming(f"{path}: line {data.lines[0]}"):
        first = settings_of_row(data, 0, config.fixed)
        known = resolve(first)
    with blaming(config.source):
        stand_in = {"bead_diameter": (1.0,)} if "bead_diameter" in data.columns else {}
        from_columns = {"potential": tuple(data.columns["potential"])} if "potential" in data.columns else {}
        refuse_idle_keys(config, config.values | stand_in | from_columns)
    names = _free_names(free, data, known)
    starts = {name: known[name] for name in names}
    if idle := set(names).intersection(dataclasses.replace(config, axes=dict.fromkeys(names, (1.0, 2.0))).idle_names):
        raise InputError(f"--free {min(idle)} has no effect, since no formula uses it. Leave it out, or use it in one.")
    notes += _assumptions(data, [*config.motor, *data.columns, *names])
    data = _without_free_columns(data._replace(warnings=(*data.warnings, *notes)), names)
    for warning in data.warnings:
        say(f"Warning: {warning}")
    if (rows := len(data.lines)) <= len(names):
        raise InputError(
            f"{path} has {counted(rows, 'usable row')}, too few for {counted(len(names), 'parameter')}. Add more."
        )
    constant = {name: first[name] for name, column in data.columns.items() if name in first and len(set(column)) == 1}
    given = {name: value for name, value in config.fixed.items() if name not in from_data} | constant
    replaced = set().union(*map(rivals, [*names, "load"]))
    fixed = {name: value for name, value in given.items() if name not in replaced}
    problem = Problem(data, fixed, starts, config.seed)
    problem.motors(np.array(list(problem.start.values())))
    return problem
