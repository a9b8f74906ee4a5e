"""What simulating a motor will cost, by theory. It sizes the first tasks, and never changes a result's bias."""

import math

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.kick_rates import Kicks
from mpi_motor.engine.step_sizes import crowding, rounded_to_ticks
from mpi_motor.model import mean_field
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import corners, outline


def step_rate(motor: Motor, c: Constants) -> float:
    """Estimate the steps that a simulated second takes, rather too high than too low."""
    speed, shape, trusty = mean_field.mean_speed(motor), outline(motor.stator), mean_field.is_trusty(motor)
    well = shape.bottom - motor.stator.torque[0][0]
    among_wells = not trusty or speed > 0.5 * shape.k_plus * motor.jump or shape.cutoff < 0.5 + well
    width, trapped = c.longest_segment * c.tick, 1.0
    if among_wells:
        spacing = crowding(
            rounded_to_ticks(motor.stator.torque, c.jump), motor.stator.repeat, motor.stators, motor.offsets
        )[1]
        spacing *= motor.jump / (2 if motor.offsets == "random" else 1)
        width = min(width, c.gentle_segment * c.tick if c.sharp_bend else spacing)
    if among_wells and c.curved:
        on_slopes = 0.6 * min(1, (shape.pull + shape.brake) / shape.steepest)
        width = min(width, c.reach * math.sqrt(motor.kt / (on_slopes * c.steepest)))
    if trusty and not c.curved and not mean_field.on_plateau(motor):
        trapped = 1 / (1 + (0.3 * shape.pull * width / motor.kt) ** 2)
    offers = (shape.highest_rate if among_wells else shape.k_plus) * (3 if c.reversible else 1)
    kicks = Kicks(c.kick_rate, c.kicks_for_pull, c.cruise_rate, c.carried_pull).mean_rate(motor, speed)
    alarms = motor.stators * offers + kicks + c.idle_rate
    side = 2.5 * width  # a step usually has two or three segments on a side
    return 1.2 * alarms + min(trapped * 2 * c.diffusion / side**2, 4 * alarms) + abs(speed) / side


def step_cost(motor: Motor) -> float:
    """Give the nominal core-seconds for a step of one replica."""
    rows = len(corners(motor.stator.torque, motor.stator.repeat)) * (1.5 if outline(motor.stator).steepest else 1)
    rows *= 1 + min(rows / 20, 3) + 3 / motor.stators  # the search for a bottom goes from corner to corner
    rows = 1 if motor.stator.is_v else rows
    rows += 4 * (motor.jump_energy is not None) + 2 * bool(motor.stator.repeat)
    return 1e-9 * (30 + motor.stators * (0.3 + 0.5 * rows))
