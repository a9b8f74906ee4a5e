"""Draws a config's stator: its potential, and its rates of jumping forwards and back."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpi_motor.config.grid import Grid
from mpi_motor.figures.panels import caption
from mpi_motor.figures.sheet import Sheet, look
from mpi_motor.model.motor import Motor
from mpi_motor.model.resolution import make_motor
from mpi_motor.model.stator import Floats
from mpi_motor.wording import say

MOST_STATORS = 6


def _shape(motor: Motor) -> tuple[Any, ...]:
    return motor.stator, motor.jump_energy, motor.temperature, motor.jump


def _different_stators(grid: Grid) -> Iterator[tuple[dict[str, Any], Motor]]:
    """Pick a few stators along the axes that change the stator, each with its keys."""
    first = grid.point(0)
    axes = {
        name: axis
        for name, axis in grid.axes.items()
        if len({_shape(make_motor(grid.given_at(first | {name: axis[at]}))) for at in (0, len(axis) // 2, -1)}) > 1
    }
    points = list(itertools.product(*axes.values()))
    if len(points) > MOST_STATORS:
        say(f"stator shows {MOST_STATORS} of {len(points):,} stators.")
    for index in np.linspace(0, len(points) - 1, min(len(points), MOST_STATORS)).round().astype(int):
        given = grid.given_at(first | dict(zip(axes, points[index], strict=True)))
        yield {key: given.get(key, math.nan) for axis in axes for key in grid.keys_of[axis]}, make_motor(given)


def back_rate(motor: Motor, x: Floats) -> Floats:
    """Give the rate of back steps, by local detailed balance."""
    gain = (motor.stator.energy_at(x) - motor.stator.energy_at(x + 1)) * motor.jump - (motor.jump_energy or 0.0)
    return np.asarray(motor.stator.rate_at(x + 1) * np.exp(np.minimum(gain / motor.kt, 200)))


def draw_stators(grid: Grid) -> Sheet:
    motors = list(_different_stators(grid))
    spans = np.array([motor.stator.span for _, motor in motors])
    margin = 0 if motors[0][1].stator.repeat else 1.25
    x = np.linspace(spans.min() - margin, spans.max() + margin, 1602)[1:-1]
    reversible = any(motor.jump_energy is not None for _, motor in motors)
    sheet, across = Sheet("stator", 3 + reversible, 2 if reversible else 3), "x = rotor − stator (jumps)"
    potential = sheet.panel(across, "V / kT", "potential")
    torque = sheet.panel(across, "torque (pN nm)", "torque")
    forward = sheet.panel(across, "rate (1/s)", "forward jumps")
    back = sheet.panel(across, "rate (1/s)", "back jumps", "y") if reversible else None
    for index, (where, motor) in enumerate(motors):
        name, colour = caption(where), look(index, len(motors))["color"]
        energy = motor.stator.energy_at(x) * motor.jump / motor.kt
        potential.draw(x, energy - energy.min(), name, color=colour)
        torque.draw(x, motor.stator.torque_at(x), name, color=colour)
        forward.draw(x, motor.stator.rate_at(x), name, color=colour)
        if back and motor.jump_energy is not None:
            back.draw(x, back_rate(motor, x), name, color=colour)
            back.axes.set_xlim(forward.axes.get_xlim())
    potential.legend()
    return sheet
