"""The motor's parameters (Table S1 of Meacci and Tu, 2009), in pN·nm, s and rad."""

import math
from typing import NamedTuple

from mpi_motor.model.keys import Key, by_name
from mpi_motor.model.potentials import BOLTZMANN, POTENTIALS, ROOM_TEMPERATURE, ROTOR_PERIOD
from mpi_motor.model.stator import Stator

DRAG = "pN nm s/rad"
CUSTOM = "custom"

MOTOR_KEYS = by_name(
    Key("potential", "", "symmetric", "a built-in stator, or that of [stator]", choices=(*POTENTIALS, CUSTOM)),
    Key("coupling", "", "hook", "link from rotor to load", choices=("hook", "rigid")),
    Key("stators", "", 8, "N", 1, 32, whole=True),
    Key("offsets", "", "staggered", "stators' starting angles", choices=("staggered", "random", "aligned")),
    Key("load", DRAG, 1.0, "ξ_L, the load's drag", 0, 1e5),
    Key("rotor_drag", DRAG, 0.02, "ξ_R", 1e-4, 1e3),
    Key("stator_torque", "pN nm", None, "τ₀ (505), or τ₊ if asymmetric (266.9)", 1, 2e4),
    Key("braking_torque", "pN nm", None, "τ₋ (5071), for the asymmetric potential only", 1, 1e5),
    Key("k_plus", "1/s", None, "k₊, jump rate while pulling (12000; asymmetric 10000)", 0, 1e8),
    Key("k_minus", "1/s", None, "k₋, jump rate while braking (24000; asymmetric 200000)", 1, 1e8),
    Key("rate_ratio", "", None, "r; sets k_plus = r × k_minus", 0, 100),
    Key("cutoff", "jumps", 1.0, "δ_c: a stator further ahead than this does not jump", 0, 1000),
    Key("temperature", "K", ROOM_TEMPERATURE, "T; alone it changes only kT", 10, 3000),
    Key("external_torque", "pN nm", 0.0, "τ_ext, on the load", -1e6, 1e6),
    Key("period", "rad", ROTOR_PERIOD, "δ, the rotor's period (2π/26); acts only through jump", 0.01, 2),
    Key("jump", "rad", None, "δ₀, the length of a jump (period / 2)", 0.005, 1),
    Key("well_width", "jumps", 1.0, "w, the width of the parabolic bottom", 0.01, 100),
    Key("hook_soft", "pN nm/rad", 400.0, "κ₀, the hook's stiffness at small twist", 1, 1e6),
    Key("hook_stiff", "pN nm/rad", 4000.0, "κ₁, its stiffness at large twist", 1, 1e6),
    Key("hook_knee", "rad", 2 * math.pi / 3, "y₀, the twist at which it stiffens (2π/3)", -100, 100),
    Key("hook_knee_width", "rad", 2 * math.pi / 7, "Δ, the width of that change (2π/7)", 0.05, 100),
    Key("bead_diameter", "um", None, "sets load to a bead's drag", 0.005, 50),
    Key("viscosity", "mPa s", None, "of the medium around the bead (1)", 0.01, 1e5),
    Key("orbit_radius", "um", None, "from the axis to the bead's centre (0)", 0, 100),
    Key("wall_distance", "um", None, "from the bead's centre to the wall (no wall)", 0.0025, 1e6),
    Key("stub_drag", DRAG, None, "of the filament stub, added to the bead's (0)", 0, 1e5),
    Key("ion_motive_force", "mV", None, "its size; gives back steps (none without it)", 0, 2000),
    Key("ions_per_jump", "", 1.0, "ions that one jump lets through", 0.01, 100),
    Key("bottom", "", "edge", "the point of a flat minimum that ends a move", choices=("edge", "middle")),
)
DIRECTION = Key("direction", "", 1, "1, or -1 for the motor's mirror image", -1, 1, whole=True)
"""A key of [motor] that is a column only where it is given, since a parameter of an older config may have its name."""
BEAD_KEYS = ("bead_diameter", "viscosity", "orbit_radius", "wall_distance", "stub_drag")
RIVAL_KEYS = (("k_plus", "rate_ratio"), ("load", "bead_diameter"))
"""Pairs of keys that set the same thing."""

FIXED_DEFAULTS = {key.name: key.default for key in MOTOR_KEYS.values() if key.default is not None}


class Motor(NamedTuple):
    """One motor with every default filled in: all that the equations need, and nothing else."""

    stator: Stator
    jump_energy: float | None  # E₀; None where there are no back steps
    bottom: str
    coupling: str
    stators: int
    offsets: str
    load: float
    rotor_drag: float
    temperature: float
    external_torque: float
    jump: float
    hook_soft: float
    hook_stiff: float
    hook_knee: float
    hook_knee_width: float

    @property
    def kt(self) -> float:
        return BOLTZMANN * self.temperature

    @property
    def total_drag(self) -> float:
        return self.rotor_drag + self.load
