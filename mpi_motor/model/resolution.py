"""Works out a value for every key, parameter and derived name, from those that a config gives.

`given` is everywhere a mapping of [motor] keys and the user's parameters, to numbers or to formulas. All formulas are
worked out by `Values`, so that a name means the same in a run, in a rate and in a fit.
"""

import math
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from mpi_motor.errors import InputError
from mpi_motor.model.bead import bead_drag, rough_bead_drag
from mpi_motor.model.custom import custom_stator
from mpi_motor.model.formulas import Formula, circle_error, in_order_of_need
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, DIRECTION, FIXED_DEFAULTS, MOTOR_KEYS, Motor
from mpi_motor.model.potentials import BOLTZMANN, POTENTIALS, USUAL

CHARGE = 0.160218  # of an ion, in pN nm per mV
TABLES = "stator"
"""Where `given` holds a [stator] table."""
ROUGH_DRAG = "rough drag"
"""In `given`, this asks for a bead's drag as version 1.0 had it."""
NO_MIRROR = "no mirror"
"""In `given`, this says that `direction` is a parameter of the user's own, and not the key."""
FLAGS = TABLES, ROUGH_DRAG, NO_MIRROR

_BEAD_DEFAULTS = {"viscosity": 1.0, "orbit_radius": 0.0, "wall_distance": math.inf, "stub_drag": 0.0}
_NEARLY_ZERO = Decimal("1e-20"), Decimal("1e-30")  # a formula has a limit at zero if it is the same at both


def parameter_key(name: str) -> Key:
    return Key(name, "", None, "", -1e30, 1e30)


def _entry(value: Any, shape: tuple[int, ...], place: tuple[int, ...]) -> float:
    return float(np.broadcast_to(value, shape)[place])


class Values(dict[str, Any]):
    """Gives the value of any key or parameter, and works it out when it is first asked for.

    What is given may be arrays, for many motors or states at once. All that follows from them is then an array too.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        potential = POTENTIALS.get(given.get("potential", FIXED_DEFAULTS["potential"]))
        super().__init__({**FIXED_DEFAULTS, **(potential.defaults if potential else USUAL), **given})
        self.given, self._open = given, list[str]()
        derived = [name for name, value in given.items() if isinstance(value, Formula)]
        self._parameter_formulas = {name.lower(): given[name] for name in derived if name not in MOTOR_KEYS}
        for name, cause in ("k_plus", "rate_ratio"), ("load", "bead_diameter"):
            if cause in given and name not in given:
                derived.append(name)
        if potential and "braking_torque" not in potential.keys:
            self.given = {name: value for name, value in given.items() if name != "braking_torque"}
            derived.append("braking_torque")
        for name in derived:
            self.pop(name, None)

    def __missing__(self, name: str) -> Any:
        if name in self._open:
            raise circle_error([*self._open[self._open.index(name) :], name])
        self._open.append(name)
        try:
            if isinstance(formula := self.given.get(name), Formula):
                where = "[motor]" if name in MOTOR_KEYS else "[parameters]"
                self[name] = self.number(MOTOR_KEYS.get(name) or parameter_key(name), formula, where)
            else:
                self[name] = self._implied(name)
        finally:
            self._open.pop()
        return self[name]

    @property
    def sense(self) -> Any:
        """The direction: 1, or -1 where the motor is its own mirror image."""
        if DIRECTION.name not in self.given or NO_MIRROR in self.given:
            return 1
        if not np.all(np.abs(found := self[DIRECTION.name]) == 1):
            wrong = np.ravel(found)[np.abs(np.ravel(found)) != 1][0]
            raise InputError(f"[motor] direction gives {wrong:g}. It must be 1 or -1.")
        return found

    def _implied(self, name: str) -> Any:
        """Work out a key that is not given, and has no fixed default. It is NaN if it does not apply."""
        if name in _BEAD_DEFAULTS:
            return _BEAD_DEFAULTS[name] if "bead_diameter" in self.given else math.nan
        match name:
            case "k_plus":
                return self._limited(name, self["rate_ratio"] * self["k_minus"], "rate_ratio × k_minus", "Lower one.")
            case "load":
                return self._bead_load()
            case "rate_ratio":
                return self["k_plus"] / self["k_minus"]
            case "braking_torque":
                return self["stator_torque"]
            case "jump":
                return self["period"] / 2
        return math.nan

    def _bead_load(self) -> Any:
        bead = [self[key] for key in BEAD_KEYS]
        drag_of = rough_bead_drag if ROUGH_DRAG in self.given else bead_drag
        is_many = any(isinstance(value, np.ndarray) for value in bead)
        drag = np.vectorize(drag_of, [float])(*bead) if is_many else drag_of(*bead)
        cause = f"bead_diameter = {np.max(bead[0]):g}"
        return self._limited("load", drag, cause, "Give lengths in µm and the viscosity in mPa s.")

    @staticmethod
    def _limited(name: str, value: Any, cause: str, remedy: str) -> Any:
        key = MOTOR_KEYS[name]
        if (highest := np.max(value)) > key.high:
            raise InputError(f"{cause} gives {name} = {highest:.4g}, out of its range of {key.allowed}. {remedy}")
        return value

    def _named(self, name: str) -> Any:
        """Give the value of a name as a formula spells it, in lower case."""
        if name in ("pi", "kt"):
            return math.pi if name == "pi" else BOLTZMANN * self["temperature"]
        value = self[name if name in MOTOR_KEYS else next((own for own in self.given if own.lower() == name), name)]
        if isinstance(value, np.ndarray):
            return value.astype(float)
        if math.isnan(value):
            raise InputError(f"a formula uses {name}, which has no value here. Set it under [motor].")
        return float(value)

    def _limit(self, formula: Formula, parts: list[str], known: Mapping[str, float], varying: Collection[str]) -> float:
        """Find the value where floats overflow, or the limit as those of `varying` that are zero rise from it."""
        found = []
        for nearly_zero in _NEARLY_ZERO:
            exact = {name: Decimal(value) for name, value in known.items()}
            exact |= {name: nearly_zero for name in varying if known.get(name) == 0}
            for name in parts:
                exact[name] = self._parameter_formulas[name].decimal_value(exact)
            found.append(float(formula.decimal_value(exact)))
        if found[0] == found[1] or math.isclose(*found, rel_tol=1e-6):
            return found[1]
        return 0.0 if abs(found[1]) < abs(found[0]) < 1e-6 else math.nan

    def unchecked(self, formula: Formula, varying: Collection[str] = ()) -> Any:
        """Work a formula out, with NaN where it has no value. It may take its limit in the names that are `varying`."""
        parts = in_order_of_need(formula, self._parameter_formulas)
        names = formula.names.union(*(self._parameter_formulas[name].names for name in parts))
        known = {name: self._named(name) for name in sorted(names.difference(parts))}
        for name in parts:
            known[name] = self._parameter_formulas[name].value(known)
        value = formula.value(known)
        if not isinstance(value, np.ndarray):
            return self._limit(formula, parts, known, varying) if math.isnan(value) else value
        for place in map(tuple, np.argwhere(np.isnan(value))):
            own = {name: _entry(values, value.shape, place) for name, values in known.items()}
            value[place] = self._limit(formula, parts, own, varying)
        return value

    def number(self, key: Key, formula: Formula, where: str, varying: Collection[str] = ()) -> Any:
        """Work a formula out, and refuse a result that the key does not allow. `where` names its table."""
        value = self.unchecked(formula, varying)
        if key.whole:
            value = np.where(abs(value - np.round(value)) < 1e-9, np.round(value), value)
        is_allowed = (key.low <= value) & (value <= key.high) & (not key.whole or value == np.round(value))
        if is_allowed is True or np.all(is_allowed):
            return int(value) if key.whole and not np.ndim(value) else value + 0.0
        shape, place = np.shape(value), tuple(np.argwhere(np.logical_not(is_allowed))[0])
        inputs = {name: _entry(self.unchecked(Formula(name)), shape, place) for name in sorted(formula.names - {"pi"})}
        at = ", ".join(f"{name} = {own:g}" for name, own in inputs.items())
        found = _entry(value, shape, place)
        result = f"{found:g}" if math.isfinite(found) else "no number"
        wanted = f"{'a whole number' if key.whole else 'a number'} from {key.allowed} {key.unit}".strip()
        raise InputError(f'{where} {key.name} = "{formula}" gives {result}{at and " at "}{at}. It must give {wanted}.')


def resolve(given: Mapping[str, Any]) -> dict[str, Any]:
    """Give every key and parameter its value. Those that do not apply, such as a bead's without a bead, are NaN."""
    values = Values(given)
    return {name: values[name] for name in (*MOTOR_KEYS, *given) if name not in FLAGS}


def make_motor(given: Mapping[str, Any]) -> Motor:
    values = Values(given)
    if values["potential"] == CUSTOM:
        values["stator"] = custom_stator(given[TABLES], values.number)
    else:
        potential = POTENTIALS[values["potential"]]
        values["stator"] = potential.shape(*(values[name] for name in potential.keys))
    energy = CHARGE * values["ions_per_jump"] * values["ion_motive_force"]
    values["jump_energy"] = None if math.isnan(energy) else energy
    values["external_torque"] = values["external_torque"] * values.sense + 0.0  # runs are in the motor's own sense
    return Motor(*(values[name] for name in Motor._fields))


def motor_formulas(given: Mapping[str, Any]) -> list[Formula]:
    """List the formulas that stand for the motor's keys, and in its stator's tables."""
    keys = {*MOTOR_KEYS, *(() if NO_MIRROR in given else [DIRECTION.name])}
    of_keys = [value for name, value in given.items() if name in keys and isinstance(value, Formula)]
    return of_keys + (given[TABLES].formulas if TABLES in given else [])
