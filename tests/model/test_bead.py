import math

import pytest

from mpi_motor.model.bead import bead_drag
from mpi_motor.model.resolution import resolve


def test_bead_drag_in_si_units():
    a, r, eta = 0.25e-6, 0.15e-6, 0.9e-3
    spin, orbit = 8e21 * math.pi * eta * a**3, 6e21 * math.pi * eta * a * r**2
    bead = {"bead_diameter": 0.5, "viscosity": 0.9}
    assert resolve(bead)["load"] == pytest.approx(spin)
    assert resolve(bead | {"orbit_radius": 0.15, "stub_drag": 0.1})["load"] == pytest.approx(spin + orbit + 0.1)
    assert resolve(bead | {"wall_distance": 0.25})["load"] == pytest.approx(1.2021 * spin, rel=1e-4)


@pytest.mark.parametrize(
    ("height", "spin", "slide"),
    [(10, 1 + 1 / 8000, 1 / (1 - 9 / 160)), (1.001, 1.202, 0.9588 + 8 / 15 * math.log(1000))],
)
def test_the_wall_s_factors_far_from_it_and_near_it(height, spin, slide):
    spinning = bead_drag(2, 1, 0, height, 0)
    assert spinning / (8 * math.pi) == pytest.approx(spin, rel=0.005)
    assert (bead_drag(2, 1, 1, height, 0) - spinning) / (6 * math.pi) == pytest.approx(slide, rel=0.01)
