"""Values that are allowed, but are more likely a slip of the unit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

COLDEST_LIKELY = 200.0  # K
WIDEST_LIKELY = 20  # bead diameters, for an orbit


def doubts(values: Mapping[str, Sequence[Any]]) -> Iterator[str]:
    """Give a warning for each such value. `values` holds every value that each given key takes."""
    if (coldest := min(values.get("temperature", [COLDEST_LIKELY]))) < COLDEST_LIKELY:
        yield f"temperature = {coldest:g} is taken as kelvin. For {coldest:g} °C, write {coldest + 273.15:g}."
    widest, largest = (max(values.get(name, [0])) for name in ("orbit_radius", "bead_diameter"))
    if widest > max(WIDEST_LIKELY * largest, 2):
        yield f"orbit_radius = {widest:g} is taken as µm. For {widest:g} nm, write {widest / 1000:g}."
    if largest > 15:
        yield f"bead_diameter = {largest:g} is taken as µm. For {largest:g} nm, write {largest / 1000:g}."
