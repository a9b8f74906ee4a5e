"""The units in which labs write each quantity."""

import math
import re
import unicodedata

from mpi_motor.model.motor import DRAG, MOTOR_KEYS

CELSIUS, ZERO_CELSIUS = "°C", 273.15
_TORQUES = {"pN nm": 1.0, "pN um": 1e3, "nN nm": 1e3, "N m": 1e21, "dyn cm": 1e14}
_LENGTHS = {"um": 1.0, "micron": 1.0, "microns": 1.0, "nm": 1e-3, "mm": 1e3, "m": 1e6}
_FAMILIES = {
    "pN nm": _TORQUES,
    "um": _LENGTHS,
    DRAG: {DRAG: 1.0, "pN nm s": 1.0, "N m s/rad": 1e21, "N m s": 1e21, "pN nm/Hz": 1 / (2 * math.pi)},
    "mPa s": {"mPa s": 1.0, "cP": 1.0, "Pa s": 1e3},
    "1/s": {"1/s": 1.0, "/s": 1.0, "Hz": 1.0, "kHz": 1e3, "1/ms": 1e3},
    "K": {"K": 1.0, CELSIUS: 1.0},
    "mV": {"mV": 1.0, "V": 1e3},
}
UNITS = {  # the first of each is the model's own
    **{name: _FAMILIES.get(key.unit, {key.unit: 1.0}) for name, key in MOTOR_KEYS.items()},
    "speed_hz": {
        **dict.fromkeys(("Hz", "rps", "rev/s"), 1.0),
        **{"kHz": 1e3, "rad/s": 1 / (2 * math.pi), "rpm": 1 / 60, "deg/s": 1 / 360},
    },
    "torque": _TORQUES | {"pN nm/rad": 1.0},
    "bead_radius": _LENGTHS,
    "bead_size": _LENGTHS,
    "wall_gap": _LENGTHS,
    "stators": {"": 1.0, "N": 1.0, "count": 1.0, "#": 1.0},
}
UNITS |= dict.fromkeys(("knee", "omega_max"), UNITS["speed_hz"])
UNITS |= {"stall_torque": UNITS["torque"], "stators_mean": UNITS["stators"]}


def mend_micro(text: str) -> str:
    """Mend a µm that another code page has garbled, or that MATLAB or R has written with _ or a dot."""
    text = re.sub(r"(__|\.\.\.)m(?![A-Za-z])", " um", text)
    return re.sub(r"(?<![A-Za-z])(\?|[^\x00-\x7f])+m(?![A-Za-z])", "um", text)


def _squeezed(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u").replace("−", "-").replace("sec", "s")
    unit = re.sub(r"(rad|s)\^?-1", r"/\1", unit).replace("per", "/")
    unit = re.sub(r"deg(rees?)?(?=\W*c)|(?<=c)elsius|(?<=k)elvin", "", unit)
    return re.sub(r"[\s*._()\[\]?-]|[^\x00-\x7f]", "", unit)


def unit_of(quantity: str, written: str) -> str | None:
    """Give the unit's name in UNITS. Nm and nm cannot be confused, since no quantity takes both."""
    wanted = _squeezed(mend_micro(written) if "um" in UNITS.get(quantity, ()) else written)
    # A header in snake case has no room for a slash.
    spellings = ((unit, (_squeezed(unit), _squeezed(unit.replace("/", "")))) for unit in UNITS.get(quantity, ()))
    return next((unit for unit, forms in spellings if wanted in forms), None)


def in_model_units(quantity: str, unit: str, number: float) -> float:
    return number + ZERO_CELSIUS if unit == CELSIUS else number * UNITS.get(quantity, {}).get(unit, 1.0)
