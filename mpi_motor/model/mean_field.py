"""Rough closed-form estimates. They size a run; no result is taken from them."""

import math

from mpi_motor.model.hook import hook_stiffness, hook_twist
from mpi_motor.model.motor import Motor


def free_speed(motor: Motor) -> float:
    """The speed in rad/s if every stator pulled all the time."""
    return (motor.stators * motor.stator_torque + motor.external_torque) / motor.total_drag


def on_plateau(motor: Motor) -> bool:
    """Whether the stators outrun the rotor, and so idle at the cutoff."""
    return free_speed(motor) <= motor.k_plus * motor.jump


def mean_speed(motor: Motor) -> float:
    """In rad/s: a share of the stators brakes, such that they all just keep pace with the rotor."""
    if on_plateau(motor):
        return free_speed(motor)
    lost_if_all_brake = motor.stators * (motor.stator_torque + motor.braking_torque) / motor.total_drag
    surplus = free_speed(motor) - motor.k_plus * motor.jump
    relief = lost_if_all_brake + (motor.k_minus - motor.k_plus) * motor.jump
    braking = surplus / relief if relief > surplus else 1.0
    return free_speed(motor) - braking * lost_if_all_brake


def mean_twist(motor: Motor) -> float:
    return hook_twist(motor, motor.load * mean_speed(motor) - motor.external_torque)


def relaxation_time(motor: Motor) -> float:
    """The slowest memory of a motor that starts near its steady state, in seconds."""
    compliance = motor.jump**2 / (4 * motor.kt)  # diffusion over one jump
    if motor.coupling == "hook":
        compliance = max(compliance, 1 / hook_stiffness(motor, mean_twist(motor)))

    # A stator's lead is a random walk: up at its own jump rate, down at the rotor's pace.
    pace = max(mean_speed(motor), 0.0) / motor.jump
    # The estimated pace may be 20 % off, and a lead that hardly drifts is the slow one.
    nearest_pace = min(max(motor.k_plus, 0.8 * pace), 1.2 * pace)
    across_cutoff = 2 * max(motor.k_plus, pace) / (motor.cutoff + 1) ** 2
    ahead = (math.sqrt(motor.k_plus) - math.sqrt(nearest_pace)) ** 2 + across_cutoff
    behind = max(math.sqrt(motor.k_minus) - math.sqrt(pace), 0.03 * math.sqrt(motor.k_minus)) ** 2
    return motor.total_drag * compliance + (1 / ahead if ahead else 0.0) + 1 / behind
