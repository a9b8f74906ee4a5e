"""Rough closed-form estimates. They size a run; no result is taken from them."""

import functools
import math

from mpi_motor.model.hook import hook_stiffness, hook_twist
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import outline


def is_trusty(motor: Motor) -> bool:
    """Tell whether the estimates here can be relied on. Where not, the engine measures as it goes."""
    return outline(motor.stator).is_faithful and motor.jump_energy is None


def free_speed(motor: Motor) -> float:
    """Give the speed in rad/s if every stator pulled all the time."""
    return (motor.stators * outline(motor.stator).pull + motor.external_torque) / motor.total_drag


def on_plateau(motor: Motor) -> bool:
    """Tell whether the stators outrun the rotor, and so idle at the cutoff."""
    return free_speed(motor) <= outline(motor.stator).k_plus * motor.jump


def mean_speed(motor: Motor) -> float:
    """Estimate the speed in rad/s. A share of the stators brakes, such that they all just keep pace with the rotor."""
    if on_plateau(motor):
        return free_speed(motor)
    shape = outline(motor.stator)
    lost_if_all_brake = motor.stators * (shape.pull + shape.brake) / motor.total_drag
    surplus = free_speed(motor) - shape.k_plus * motor.jump
    relief = lost_if_all_brake + (shape.k_minus - shape.k_plus) * motor.jump
    braking = surplus / relief if relief > surplus else 1.0
    return free_speed(motor) - braking * lost_if_all_brake


@functools.lru_cache(16)  # setting up one task asks some dozens of times
def mean_twist(motor: Motor, speed: float) -> float:
    return hook_twist(motor, motor.load * speed - motor.external_torque)


def load_memory(motor: Motor, speed: float) -> float:
    """Give the longer of the times that the load takes to wind the hook, and to diffuse over a jump."""
    compliance = motor.jump**2 / ((12 if is_trusty(motor) and on_plateau(motor) else 4) * motor.kt)
    if motor.coupling == "hook":
        compliance = max(compliance, 1 / hook_stiffness(motor, mean_twist(motor, speed)))
    return motor.total_drag * compliance


def stator_memory(motor: Motor, speed: float) -> float:
    """Estimate the seconds in which a stator forgets its lead.

    A stator's lead is a random walk: up at its own jump rate, down at the rotor's pace.
    """
    shape = outline(motor.stator)
    if not shape.is_faithful:
        return 1 / shape.highest_rate
    pace = max(speed, 0.0) / motor.jump
    # The estimated pace may be 20 % off, and a lead that hardly drifts is the slow one.
    nearest_pace = min(max(shape.k_plus, 0.8 * pace), 1.2 * pace)
    across_cutoff = 2 * max(shape.k_plus, pace) / (shape.cutoff + 1) ** 2
    ahead = (math.sqrt(shape.k_plus) - math.sqrt(nearest_pace)) ** 2 + across_cutoff
    behind = max(math.sqrt(shape.k_minus) - math.sqrt(pace), 0.03 * math.sqrt(shape.k_minus)) ** 2
    return (1 / max(ahead, 1e-4 * shape.k_minus / (shape.cutoff + 1) ** 2) if ahead else 0.0) + 1 / behind
