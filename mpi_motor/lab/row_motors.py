"""The motor behind a row of measurements."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from mpi_motor.config.grid import rivals
from mpi_motor.errors import InputError, blaming
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.lab.measurements import Measurements
from mpi_motor.model.motor import MOTOR_KEYS, Motor
from mpi_motor.model.resolution import Values, make_motor


def given_beside(config: Mapping[str, Any], columns: Collection[str]) -> dict[str, Any]:
    """Leave out what a table's columns replace. A bead's keys stay, since formulas may read them."""
    replaced = set().union(*(rivals(name) - {"bead_diameter"} for name in (*columns, "load")))
    return {name: value for name, value in config.items() if name not in replaced and name not in columns}


def settings_of_row(data: Measurements, row: int, motor: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keys and parameters of one measurement's motor.

    A torque is drag × speed, so torque / speed gives back the drag that was set, free of the speed's error.
    """
    own = {name: column[row].item() for name, column in data.settings.items()}
    given = given_beside(motor, own) | own
    given |= {"stators": int(own["stators"])} if "stators" in own else {}
    if data.quantity in FIGURES:
        given["load"] = MOTOR_KEYS["load"].default  # a whole curve has none of its own
    elif "torque" in data.columns:
        known = Values(given)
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
