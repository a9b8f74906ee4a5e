"""The motor's parameters (Table S1 of Meacci and Tu, 2009), in pN·nm, s and rad."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mpi_motor.errors import InputError
from mpi_motor.model.bead import bead_drag
from mpi_motor.model.keys import Key, by_name

BOLTZMANN = 1.380649e-2  # pN·nm/K
ROOM_TEMPERATURE = 295.85
ROTOR_PERIOD = 2 * math.pi / 26
DRAG = "pN nm s/rad"

# Table S1 gives these through kT and the period, but they stay put when either is changed.
_BARRIER_SLOPE = 15 * BOLTZMANN * ROOM_TEMPERATURE / ROTOR_PERIOD
_SYMMETRIC = {"stator_torque": 505.0, "k_plus": 12000.0, "k_minus": 24000.0}
POTENTIAL_DEFAULTS = {
    "symmetric": _SYMMETRIC,
    "asymmetric": {
        "stator_torque": _BARRIER_SLOPE / 0.95,
        "braking_torque": _BARRIER_SLOPE / 0.05,
        "k_plus": 10000.0,
        "k_minus": 200000.0,
    },
    "parabolic": _SYMMETRIC,
}

MOTOR_KEYS = by_name(
    Key("potential", "", "symmetric", "shape of a stator's well", choices=tuple(POTENTIAL_DEFAULTS)),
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
    Key("temperature", "K", ROOM_TEMPERATURE, "T", 10, 3000),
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
)
BEAD_KEYS = ("bead_diameter", "viscosity", "orbit_radius", "wall_distance", "stub_drag")
RIVAL_KEYS = (("k_plus", "rate_ratio"), ("load", "bead_diameter"))
"""Pairs of keys that set the same thing."""

FIXED_DEFAULTS = {key.name: key.default for key in MOTOR_KEYS.values() if key.default is not None}


class Motor(NamedTuple):
    """One motor with every default filled in: all that the equations need, and nothing else."""

    potential: str
    coupling: str
    stators: int
    offsets: str
    load: float
    rotor_drag: float
    stator_torque: float
    braking_torque: float
    k_plus: float
    k_minus: float
    cutoff: float
    temperature: float
    external_torque: float
    jump: float
    well_width: float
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


def resolve(given: Mapping[str, Any]) -> dict[str, Any]:
    """A value for every key, from those given. Without a bead, the bead's keys are NaN."""
    potential = given.get("potential", FIXED_DEFAULTS["potential"])
    values: dict[str, Any] = {**FIXED_DEFAULTS, **POTENTIAL_DEFAULTS[potential], **given}
    if potential != "asymmetric":
        values["braking_torque"] = values["stator_torque"]
    if "rate_ratio" in given:
        values["k_plus"] = values["rate_ratio"] * values["k_minus"]
        if values["k_plus"] > MOTOR_KEYS["k_plus"].high:
            raise InputError(
                f"rate_ratio × k_minus gives k_plus = {values['k_plus']:g}, out of its range of "
                f"{MOTOR_KEYS['k_plus'].allowed}. Lower one of them."
            )
    else:
        values["rate_ratio"] = values["k_plus"] / values["k_minus"]
    values.setdefault("jump", values["period"] / 2)
    if "bead_diameter" in given:
        values = {"viscosity": 1.0, "orbit_radius": 0.0, "wall_distance": math.inf, "stub_drag": 0.0} | values
        values["load"] = bead_drag(*(values[name] for name in BEAD_KEYS))
        if values["load"] > MOTOR_KEYS["load"].high:
            raise InputError(
                f"bead_diameter = {values['bead_diameter']:g} gives a load of {values['load']:.3g}, above the limit "
                f"of {MOTOR_KEYS['load'].high:g}. Give lengths in µm and the viscosity in mPa s."
            )
    return {name: values.get(name, math.nan) for name in MOTOR_KEYS}


def motor_of(resolved: Mapping[str, Any]) -> Motor:
    return Motor(*(resolved[name] for name in Motor._fields))


def make_motor(given: Mapping[str, Any]) -> Motor:
    return motor_of(resolve(given))
