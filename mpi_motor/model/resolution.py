"""From the keys that a config gives, with their formulas, to a value for each and to the motor."""

import math
from collections.abc import Mapping
from typing import Any

from mpi_motor.errors import InputError
from mpi_motor.model.bead import bead_drag, rough_bead_drag
from mpi_motor.model.custom import custom_stator
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, FIXED_DEFAULTS, MOTOR_KEYS, Motor
from mpi_motor.model.potentials import BOLTZMANN, POTENTIALS, USUAL

CHARGE = 0.160218  # of an ion, in pN nm per mV
TABLES = "stator"
"""Where `given` holds a [stator] table. Its other entries are [motor] keys, and the user's parameters."""
ROUGH_DRAG = "rough drag"
"""In `given`, this asks for a bead's drag as version 1.0 had it."""

_BEAD_DEFAULTS = {"viscosity": 1.0, "orbit_radius": 0.0, "wall_distance": math.inf, "stub_drag": 0.0}


def parameter_key(name: str) -> Key:
    return Key(name, "", None, "", -1e30, 1e30)


class _Values(dict[str, Any]):
    """Works out each value that follows from others when it is first asked for."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        potential = POTENTIALS.get(given.get("potential", FIXED_DEFAULTS["potential"]))
        super().__init__({**FIXED_DEFAULTS, **(potential.defaults if potential else USUAL), **given})
        self.given, self._open = given, list[str]()
        derived = [name for name, value in given.items() if isinstance(value, Formula)]
        derived += [name for name, cause in (("k_plus", "rate_ratio"), ("load", "bead_diameter")) if cause in given]
        if potential and "braking_torque" not in potential.keys:
            self.given = {name: value for name, value in given.items() if name != "braking_torque"}
            derived.append("braking_torque")
        for name in derived:
            self.pop(name, None)

    def __missing__(self, name: str) -> Any:
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"{name} depends on itself ({circle}). Give one of them a number.")
        self._open.append(name)
        if isinstance(formula := self.given.get(name), Formula):
            where = "[motor]" if name in MOTOR_KEYS else "[parameters]"
            self[name] = self.number(MOTOR_KEYS.get(name) or parameter_key(name), formula, where)
        else:
            self[name] = self._implied(name)
        self._open.pop()
        return self[name]

    def _implied(self, name: str) -> float:
        if name in BEAD_KEYS:
            return _BEAD_DEFAULTS[name] if "bead_diameter" in self.given else math.nan
        match name:
            case "k_plus":
                return self._limited(name, self["rate_ratio"] * self["k_minus"], "rate_ratio × k_minus", "Lower one.")
            case "load":
                drag = (rough_bead_drag if ROUGH_DRAG in self.given else bead_drag)(*(self[key] for key in BEAD_KEYS))
                cause = f"bead_diameter = {self['bead_diameter']:g}"
                return self._limited(name, drag, cause, "Give lengths in µm and the viscosity in mPa s.")
            case "rate_ratio":
                return float(self["k_plus"] / self["k_minus"])
            case "braking_torque":
                return float(self["stator_torque"])
            case "jump":
                return float(self["period"] / 2)
        return math.nan

    @staticmethod
    def _limited(name: str, value: float, cause: str, remedy: str) -> float:
        if value > MOTOR_KEYS[name].high:
            raise InputError(
                f"{cause} gives {name} = {value:.4g}, out of its range of {MOTOR_KEYS[name].allowed}. {remedy}"
            )
        return value

    def _named(self, name: str) -> float:
        if name in ("pi", "kt"):
            return math.pi if name == "pi" else BOLTZMANN * self["temperature"]
        value = self[name if name in MOTOR_KEYS else next((own for own in self.given if own.lower() == name), name)]
        if math.isnan(value):
            raise InputError(f"a formula uses {name}, which has no value here. Set it under [motor].")
        return float(value)

    def number(self, key: Key, formula: Formula, where: str) -> Any:
        value = formula.value(self._named)
        if key.whole and math.isfinite(value) and abs(value - round(value)) < 1e-9:
            value = round(value)
        if key.low <= value <= key.high and (isinstance(value, int) or not key.whole):
            return value if key.whole else value + 0.0
        at = ", ".join(f"{name} = {self._named(name):g}" for name in sorted(formula.names - {"pi"}))
        raise InputError(
            f'{where} {key.name} = "{formula}" gives {"no number" if math.isnan(value) else f"{value:g}"}'
            f"{f' at {at}' if at else ''}. It must give {'a whole number' if key.whole else 'a number'} "
            f"from {key.allowed} {key.unit}".strip()
            + "."
        )


def resolve(given: Mapping[str, Any]) -> dict[str, Any]:
    """A value for every key and parameter. Those that do not apply, such as a bead's without a bead, are NaN."""
    values = _Values(given)
    return {name: values[name] for name in (*MOTOR_KEYS, *given) if name not in (TABLES, ROUGH_DRAG)}


def make_motor(given: Mapping[str, Any]) -> Motor:
    values = _Values(given)
    if values["potential"] == CUSTOM:
        values["stator"] = custom_stator(given[TABLES], values.number)
    else:
        potential = POTENTIALS[values["potential"]]
        values["stator"] = potential.shape(*(values[name] for name in potential.keys))
    energy = CHARGE * values["ions_per_jump"] * values["ion_motive_force"]
    values["jump_energy"] = None if math.isnan(energy) else energy
    return Motor(*(values[name] for name in Motor._fields))


def value_of(name: str, given: Mapping[str, Any]) -> Any:
    return _Values(given)[name]


def worked_out(key: Key, formula: Formula, given: Mapping[str, Any], where: str) -> Any:
    """A formula from outside the motor's own tables, checked against a key's range."""
    return _Values(given).number(key, formula, where)
