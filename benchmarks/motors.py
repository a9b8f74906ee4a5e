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
CORNERS: dict[str, dict[str, Any]] = {
    "N = 8, load 0.1, ξ_R = 0.002": {"load": 0.1, "rotor_drag": 0.002},
    "N = 11, τ₀ = 134, load 0.2": {"stators": 11, "stator_torque": 134, "load": 0.2},
    "N = 8, load 0.1, parabolic": {"load": 0.1, "potential": "parabolic"},
    "N = 8, load 0.1, random offsets": {"load": 0.1, "offsets": "random"},
}
"""Where the engine is at its slowest."""
V_AS_TABLE = {"torque": [[0, 505], [0, -505]], "rate": [[-1, 0], [-1, 12000], [0, 12000], [0, 24000]]}
SAWTOOTH = {
    "repeat": 2,
    "torque": [[-1.5, 200], [0, 200], [0, -600], [0.5, -600]],
    "rate": [[-1.5, 0], [0, 0], [0, 60000], [0.2, 60000], [0.2, 0], [0.5, 0]],
}
REVERSIBLE = {"N = 8, load 1, reversible": {"load": 1.0, "ion_motive_force": 170, "stator": SAWTOOTH}}


def case_of(motor: Motor) -> Case:
    return Case(
        motor.stators, motor.load, motor.coupling == "hook", mean_field.mean_twist(motor, mean_field.mean_speed(motor))
    )
