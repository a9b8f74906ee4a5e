"""How often the engine must look at the load while it is filmed.

A *knot* is a moment at which the load's angle is known. The camera draws its frames between the knots.
"""

import math

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.kick_rates import stiffest_hook
from mpi_motor.engine.step_sizes import tune
from mpi_motor.model import mean_field
from mpi_motor.model.camera import Camera
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import outline

KNOTS_PER_RELAXATION = 10  # at least, while the load is filmed on its hook
KNOTS_PER_CORNER = 6  # in the time (kT / torque)² / diffusion in which a rigid motor feels a corner


def load_diffusion(motor: Motor, c: Constants) -> float:
    return motor.kt / motor.load if c.hooked else c.diffusion


def knot_rate(c: Constants) -> float:
    """Give the rate of the camera's knots, which are the load's kicks, or without a hook the idle alarms."""
    return c.cruise_rate if c.hooked else c.idle_rate


def _knots_on_hook(motor: Motor, camera: Camera, speed: float) -> float:
    """Choose the knots' rate. Kicks err by about relaxation / knots, and a long frame shows only a part of that."""
    relaxation = stiffest_hook(motor, speed) / motor.load
    for_frames = min(6 * KNOTS_PER_RELAXATION * relaxation, math.sqrt(300 * relaxation * camera.frame_rate))
    return max(KNOTS_PER_RELAXATION * relaxation, for_frames, camera.frame_rate)


def _knots_on_rotor(motor: Motor, camera: Camera, diffusion: float) -> float:
    shape = outline(motor.stator)
    softer_side = min(shape.pull, shape.brake)  # of a well, which sets how far the rotor strays
    torque = softer_side if softer_side > 0 else shape.pull + shape.brake
    torque *= motor.stators if motor.offsets == "aligned" else 1
    rate = KNOTS_PER_CORNER * diffusion * (torque / motor.kt) ** 2
    # A long exposure averages most of the error away.
    return min(rate, math.sqrt(200 * rate * camera.frame_rate / camera.exposure)) if camera.exposure else rate


def tune_for_camera(motor: Motor, refinement: float, camera: Camera, speed: float | None = None) -> Constants:
    """Tune the engine for knots so close together that the torque on the load hardly changes between them."""
    speed = mean_field.mean_speed(motor) if speed is None else speed
    c = tune(motor, refinement, speed, filming=True)
    resolving = _knots_on_hook(motor, camera, speed) if c.hooked else _knots_on_rotor(motor, camera, c.diffusion)
    small_turns = max(10 * abs(speed), 200 * load_diffusion(motor, c))  # so that a stretch of the orbit is straight
    rate = max(refinement * max(resolving, small_turns), knot_rate(c))
    return c._replace(cruise_rate=rate) if c.hooked else c._replace(idle_rate=rate)
