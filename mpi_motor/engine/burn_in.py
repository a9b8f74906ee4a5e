"""How long a replica runs before it is measured, so that it has forgotten its start."""

import math

from mpi_motor.model import mean_field
from mpi_motor.model.motor import Motor

BURN_IN_RELAXATIONS = 4
FURTHER_RELAXATIONS = 6  # of the load, where theory cannot start it near its steady state


def burn_in_time(motor: Motor, refinement: float, speed: float | None = None) -> float:
    """Give the simulated seconds. Where theory cannot foresee the speed, the engine may find that it needs more."""
    speed = mean_field.mean_speed(motor) if speed is None else speed
    relaxations = BURN_IN_RELAXATIONS + math.log(refinement)
    further = 0 if mean_field.is_trusty(motor) else FURTHER_RELAXATIONS
    for_load = (relaxations + further) * mean_field.load_memory(motor, speed)
    return for_load + relaxations * mean_field.stator_memory(motor, speed)
