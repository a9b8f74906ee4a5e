"""The drag of a bead that spins and circles beside a wall. docs/lab.md has the formulas and their sources."""

import functools
import math

from mpi_motor.errors import InputError

_SPIN_AT_CONTACT = 1.2020569031595942  # ζ(3)


@functools.lru_cache(4096)
def _spin_factor(height: float) -> float:
    """Give the wall's factor on spinning, by Jeffery's exact series.

    `height` is that of the bead's centre, in radii.
    """
    if height > 1e4:
        return 1.0
    alpha = math.acosh(height)
    if not alpha:
        return _SPIN_AT_CONTACT
    terms = min(math.ceil(12 / alpha), 2000) + 1  # the rest add under a part in a million
    return sum((math.sinh(alpha) / math.sinh(n * alpha)) ** 3 for n in range(1, terms + 1))


def _slide_factor(height: float) -> float:
    """Give the wall's factor on sliding.

    Faxén's series holds far from the wall, and the limit of Goldman, Cox and Brenner near it.
    """
    u = 1 / height
    far = 1 / (1 - 9 * u / 16 + u**3 / 8 - 45 * u**4 / 256 - u**5 / 16)
    return max(far, 0.9588 - 8 / 15 * math.log(height - 1))


def rough_bead_drag(diameter: float, viscosity: float, orbit_radius: float, wall_distance: float, _: float) -> float:
    """Give the drag of version 1.0, whose series fail near the wall. Its unfinished jobs must keep their loads."""
    radius = diameter / 2
    nearness = radius / wall_distance
    spin = 8 * math.pi * viscosity * radius**3 / (1 - nearness**3 / 8)
    return spin + 6 * math.pi * viscosity * radius * orbit_radius**2 / (1 - 9 * nearness / 16 + nearness**3 / 8)


def bead_drag(diameter: float, viscosity: float, orbit_radius: float, wall_distance: float, stub_drag: float) -> float:
    """Give the drag in pN·nm·s/rad, from lengths in µm and a viscosity in mPa·s (1 mPa·s·µm³ is 1 pN·nm·s)."""
    radius = diameter / 2
    height = wall_distance / radius
    if height < 1 or (height == 1 and orbit_radius):
        place = "inside the wall" if height < 1 else "on the wall, where sliding has an infinite drag"
        raise InputError(
            f"wall_distance = {wall_distance:g} puts a bead of bead_diameter = {diameter:g} {place}. "
            f"It is measured from the bead's centre, so give the radius and the gap, such as {radius + 0.01:g}."
        )
    spin = 8 * math.pi * viscosity * radius**3 * _spin_factor(height)
    orbit = 6 * math.pi * viscosity * radius * orbit_radius**2 * _slide_factor(height) if orbit_radius else 0.0
    return spin + orbit + stub_drag
