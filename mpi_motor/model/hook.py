"""The hook's compliance curve in double precision, for setting up a run and for drawing it."""

import math

from mpi_motor.model.motor import Motor


def softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


def hook_torque(motor: Motor, twist: float) -> float:
    width = motor.hook_knee_width
    bend = softplus((twist - motor.hook_knee) / width) - softplus(-motor.hook_knee / width)
    return motor.hook_soft * twist + width * (motor.hook_stiff - motor.hook_soft) * bend


def hook_stiffness(motor: Motor, twist: float) -> float:
    share = (1 + math.tanh((twist - motor.hook_knee) / (2 * motor.hook_knee_width))) / 2
    return motor.hook_soft + (motor.hook_stiff - motor.hook_soft) * share


def hook_twist(motor: Motor, torque: float) -> float:
    """Give the twist that carries `torque`. Newton's method cannot fail here: the curve rises and bends one way."""
    twist = 0.0
    for _ in range(100):
        change = (torque - hook_torque(motor, twist)) / hook_stiffness(motor, twist)
        twist += change
        if abs(change) < 1e-6:
            break
    return twist
