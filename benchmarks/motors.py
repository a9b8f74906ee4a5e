"""The benchmark motors: few and many stators, on and off the plateau."""

from typing import Any

from benchmarks.rivals import Case
from mpi_motor.model import mean_field
from mpi_motor.model.motor import Motor

MOTORS: dict[str, dict[str, Any]] = {
    "N = 1, load 0.1": {"stators": 1, "load": 0.1},
    "N = 1, load 14": {"stators": 1, "load": 14.0},
    "N = 4, load 1": {"stators": 4, "load": 1.0},
    "N = 8, load 0.002": {"stators": 8, "load": 0.002},
    "N = 8, load 20": {"stators": 8, "load": 20.0},
    "N = 8, load 3, rigid": {"stators": 8, "load": 3.0, "coupling": "rigid"},
}


def case_of(motor: Motor) -> Case:
    return Case(
        motor.stators, motor.load, motor.coupling == "hook", mean_field.mean_twist(motor, mean_field.mean_speed(motor))
    )
