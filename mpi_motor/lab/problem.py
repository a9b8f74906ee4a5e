"""What a fit is asked: the measurements, the motor behind each, and the parameters left free."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.load import blaming, load_config, make_config
from mpi_motor.config.schema import rivals
from mpi_motor.config.values import plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.lab.measurements import Measurements, read_measurements
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS, Motor, make_motor, resolve
from mpi_motor.wording import counted, say

FITTABLE = [
    name
    for name, key in MOTOR_KEYS.items()
    if not (key.choices or key.whole or key.low < 0 or name in ("load", "bead_diameter"))
]


def settings_of_row(data: Measurements, row: int, motor: Mapping[str, Any]) -> dict[str, Any]:
    """The [motor] table of one measurement.

    A torque is drag × speed, so torque / speed gives back the drag that was set, free of the speed's error.
    """
    own = {name: float(column[row]) for name, column in data.columns.items() if name in MOTOR_KEYS}
    given = {**motor, **own, **({"stators": int(own["stators"])} if "stators" in own else {})}
    if "bead_diameter" in own:
        return given
    given = {name: value for name, value in given.items() if name not in BEAD_KEYS}
    if "torque" in data.columns:
        known = resolve(given)
        drag = (data.columns["torque"][row] + known["external_torque"]) / (2 * math.pi * data.columns["speed_hz"][row])
        if not 0 <= drag <= MOTOR_KEYS["load"].high:
            raise InputError(
                f"measurement {row + 1} has a torque and a speed that imply a drag of {drag:.3g} pN nm s/rad. "
                "Check their signs and units; for electrorotation, give load and external_torque columns."
            )
        given["load"] = max(float(f"{drag - known['rotor_drag']:.12g}"), 0.0)
    return given


class Problem(NamedTuple):
    data: Measurements
    fixed: dict[str, Any]
    start: dict[str, float]
    seed: int

    def table(self, values: NDArray[np.float64]) -> dict[str, Any]:
        """The [motor] table, with these values of the free parameters."""
        return self.fixed | dict(zip(self.start, values.tolist(), strict=True))

    def motors(self, values: NDArray[np.float64]) -> list[Motor]:
        rows = range(len(self.data.columns["speed_hz"]))
        with blaming(self.data.source):
            return [make_motor(settings_of_row(self.data, row, self.table(values))) for row in rows]


def _free_names(written: str, data: Measurements, known: Mapping[str, Any]) -> list[str]:
    names = list(dict.fromkeys(plain_name(name) for name in written.split(",") if name.strip()))
    if not names:
        raise InputError("--free is empty. Name what to fit, as in --free stator_torque,k_plus.")
    for name in names:
        said = f"--free {name}"
        if name not in FITTABLE or name in data.columns:
            raise InputError(
                f"{said} cannot be fitted. {suggestion(name, [n for n in FITTABLE if n not in data.columns])}"
            )
        if both := rivals(name).intersection(names) - {name}:
            raise InputError(f"{said} and {min(both)} set the same thing. Keep one.")
        if name in BEAD_KEYS and "bead_diameter" not in data.columns:
            raise InputError(f"{said} has no effect, since {data.source} gives no bead sizes. Leave it out.")
        if name == "braking_torque" and known["potential"] != "asymmetric":
            raise InputError(f"{said} has no effect here. Add --set motor.potential=asymmetric, or leave it out.")
        if not 0 < known[name] < math.inf:
            raise InputError(f"{said} needs a starting value above 0. Give one with --set motor.{name}=VALUE.")
    return names


def pose_problem(
    path: Path, free: str, config_path: str | None, overrides: Sequence[str], decimal: str | None
) -> Problem:
    data = read_measurements(path, decimal)
    say(data.description)
    # What the data gives replaces what the config says, so a sweep's own config can serve.
    given = {name: column.min() for name, column in data.columns.items() if name in MOTOR_KEYS}
    stand_ins = [f"motor.{name}={value}" for name, value in given.items()]
    config = (
        load_config(config_path, [*stand_ins, *overrides])
        if config_path
        else make_config({}, "--set", [*stand_ins, *overrides])
    )
    if swept := [axis for axis in config.axes if axis not in ("load", *BEAD_KEYS[:1])]:
        raise InputError(
            f"{config.source} sweeps {swept[0]}, but a fit needs one value. Add --set motor.{swept[0]}=VALUE."
        )
    known = resolve(config.motor)
    if "stators" not in data.columns:
        say(f"With no stators column, every motor has {known['stators']}. Change that with --set motor.stators=N.")
    names = _free_names(free, data, known)
    rows = len(data.columns["speed_hz"])
    if rows <= len(names):
        raise InputError(
            f"{path} has {counted(rows, 'row')}, too few for {counted(len(names), 'parameter')}. Add more."
        )
    if "speed_hz_se" not in data.columns and not data.columns["speed_hz"].all():
        raise InputError(f"{path} has a speed of 0 and no errors, which then count as relative. Add speed_hz_se.")
    replaced = set().union(*map(rivals, [*names, *given, "load"]))
    fixed = {name: value for name, value in config.motor.items() if name not in replaced}
    problem = Problem(data, fixed, {name: known[name] for name in names}, config.seed)
    problem.motors(np.array(list(problem.start.values())))
    return problem
