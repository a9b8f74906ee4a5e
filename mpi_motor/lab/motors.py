"""The motor behind a row of measurements."""

import math
from collections.abc import Mapping
from typing import Any

from mpi_motor.config.load import blaming
from mpi_motor.config.schema import rivals
from mpi_motor.errors import InputError
from mpi_motor.lab.measurements import Measurements
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS, Motor
from mpi_motor.model.resolution import make_motor, value_of


def settings_of_row(data: Measurements, row: int, motor: Mapping[str, Any]) -> dict[str, Any]:
    """The [motor] table of one measurement.

    A torque is drag × speed, so torque / speed gives back the drag that was set, free of the speed's error.
    """
    own = {name: column[row].item() for name, column in data.settings.items()}
    replaced = set().union(*map(rivals, [*own, "load"]))
    given = {name: value for name, value in motor.items() if name not in replaced} | own
    given |= {"stators": int(own["stators"])} if "stators" in own else {}
    if "bead_diameter" in own:
        return given
    given = {name: value for name, value in given.items() if name not in BEAD_KEYS}
    if "torque" in data.columns:
        known = {name: value_of(name, given) for name in ("external_torque", "rotor_drag")}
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
