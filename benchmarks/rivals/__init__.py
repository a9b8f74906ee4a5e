"""What a user would otherwise write: one scheme, in four tools.

The scheme is Euler–Maruyama for the symmetric motor, with a Brownian-bridge test for reaching the bottom, without
which ⟨t_m⟩ would need far smaller steps. Each tool's `run(case, dt, burn_in, steps)` returns a Sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

KT, TORQUE, K_PLUS, K_MINUS, JUMP, ROTOR_DRAG = 4.0847, 505.0, 12000.0, 24000.0, math.pi / 26, 0.02
SOFT, STIFF, KNEE, WIDTH = 400.0, 4000.0, 2 * math.pi / 3, 2 * math.pi / 7
AT_REST = math.log1p(math.exp(-KNEE / WIDTH))


class Case(NamedTuple):
    stators: int
    load: float
    hooked: bool
    twist: float  # to start from

    @property
    def drag(self) -> float:
        return ROTOR_DRAG if self.hooked else ROTOR_DRAG + self.load


class Sample(NamedTuple):
    totals: NDArray[np.float64]
    """A row for each replica: the rotor's turn in rad, the steps spent moving, and the arrivals."""
    steps: int  # measured, of each replica
    seconds: float  # per step of one replica, compilation left out
