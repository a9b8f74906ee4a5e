"""The drag of a bead on a flagellar stub."""

import math

from mpi_motor.errors import InputError


def bead_drag(diameter: float, viscosity: float, orbit_radius: float, wall_distance: float) -> float:
    """Drag in pN·nm·s/rad, from lengths in µm and a viscosity in mPa·s (1 mPa·s·µm³ is 1 pN·nm·s)."""
    radius = diameter / 2
    if wall_distance < radius:
        raise InputError(
            f"wall_distance = {wall_distance:g} puts a bead of bead_diameter = {diameter:g} inside the wall. "
            f"It is measured from the bead's centre, so give at least {radius:g}."
        )
    nearness = radius / wall_distance
    spin = 8 * math.pi * viscosity * radius**3 / (1 - nearness**3 / 8)
    orbit = 6 * math.pi * viscosity * radius * orbit_radius**2 / (1 - 9 * nearness / 16 + nearness**3 / 8)
    return spin + orbit
