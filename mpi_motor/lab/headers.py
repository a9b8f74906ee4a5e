"""Recognises a measurement column, and its unit, from its header."""

import math
import re
import unicodedata
from typing import NamedTuple

from mpi_motor.errors import InputError

_NAMES = {
    "speed_hz": r"((rotation(al)?|rot|motor|angular|mean) ?)*(speed|velocity|frequency|omega|ω)|rotation rate",
    "torque": r"((motor|mean) ?)*(torque|tau|τ)",
    "load": r"(viscous )?load( drag)?|drag( coefficient)?|(xi|ξ) ?l",
    "bead_diameter": r"(bead ?)?diam(eter)?",
    "bead_radius": r"bead ?radius",
    "bead_size": r"bead( ?size)?",
    "stators": r"(n |num(ber)? (of )?|no (of )?|# ?)?stators?( number| count| units| n)?",
    "viscosity": r"viscosity",
    "external_torque": r"(external|applied) torque",
}
_ERROR = r"se|sem|s e( m)?|err(or)?|uncertainty|(std|standard) ?err(or)?|±|\+/"
_TORQUES = {"pN nm": 1.0, "pN um": 1e3, "nN nm": 1e3, "N m": 1e21, "dyn cm": 1e14}
_LENGTHS = {"um": 1.0, "micron": 1.0, "microns": 1.0, "nm": 1e-3, "mm": 1e3, "m": 1e6}
UNITS = {  # the first of each is the model's own
    "speed_hz": {
        **dict.fromkeys(("Hz", "rps", "rev/s"), 1.0),
        **{"kHz": 1e3, "rad/s": 1 / (2 * math.pi), "rpm": 1 / 60, "deg/s": 1 / 360},
    },
    "torque": _TORQUES | {"pN nm/rad": 1.0},
    "external_torque": _TORQUES,
    "load": {"pN nm s/rad": 1.0, "pN nm s": 1.0, "N m s/rad": 1e21, "N m s": 1e21, "pN nm/Hz": 1 / (2 * math.pi)},
    "bead_diameter": _LENGTHS,
    "bead_radius": _LENGTHS,
    "viscosity": {"mPa s": 1.0, "cP": 1.0, "Pa s": 1e3},
    "stators": {"": 1.0, "N": 1.0, "count": 1.0, "#": 1.0},
}


class Header(NamedTuple):
    written: str
    quantity: str  # empty for an error that does not say of what
    is_error: bool
    unit: str  # as written


def _squeezed(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u").replace("−", "-").replace("sec", "s")
    unit = re.sub(r"(rad|s)\^?-1", r"/\1", unit).replace("per", "/")
    return re.sub(r"[\s*·⋅×._()\[\]-]", "", unit)


def unit_of(quantity: str, written: str) -> str | None:
    """The unit's name in UNITS. Nm and nm cannot be confused, since no quantity takes both."""
    wanted = _squeezed(written)
    # A header in snake case has no room for a slash.
    return next(
        (unit for unit in UNITS[quantity] if wanted in (_squeezed(unit), _squeezed(unit.replace("/", "")))), None
    )


def _words(text: str) -> str:
    return re.sub(r"[\s_.:-]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip()


def _quantity(words: str) -> str | None:
    return next((quantity for quantity, pattern in _NAMES.items() if re.fullmatch(pattern, words)), None)


def parse_header(written: str) -> Header | None:
    """None for a column that is none of ours."""
    bracketed = re.fullmatch(r"(.*?)[(\[](.*)[)\]](.*)|(.*?)(?: / |, | in )(.*)()", written.strip(), re.DOTALL)
    name, unit, tail = [part for part in bracketed.groups() if part is not None] if bracketed else (written, "", "")
    if re.fullmatch(_ERROR, _words(unit)):
        unit, tail = "", unit
    words, errors = re.subn(rf"(^| )({_ERROR})( of)?( |$)", " ", _words(f"{name} {tail}"))
    words = words.strip()
    if errors and not words:
        return Header(written, "", True, unit)
    if quantity := _quantity(words):
        return Header(written, quantity, bool(errors), unit.strip())
    for gap in re.finditer("[ /]", words) if not unit else ():  # speed_hz, torque_pn_nm, speed/Hz
        quantity, rest = _quantity(words[: gap.start()]), words[gap.end() :]
        if quantity in UNITS and unit_of(quantity, rest):
            return Header(written, quantity, bool(errors), rest)
    return None


def scale_of(header: Header, fallback: str) -> tuple[str, float]:
    """The unit's name, and what turns it into the model's. `fallback` is for a header without one."""
    unit = unit_of(header.quantity, header.unit or fallback)
    if unit is None:
        problem = f"has a unit that is not known, {header.unit!r}" if header.unit else "has no unit"
        units = list(UNITS[header.quantity])
        raise InputError(
            f"the column {header.written!r} {problem}. Put one in its header, in brackets: {', '.join(units)}."
        )
    return unit, UNITS[header.quantity][unit]
