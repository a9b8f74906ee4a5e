"""Recognises what a column holds, and its unit, from its header."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

from mpi_motor.config.values import plain_name
from mpi_motor.lab.units import mend_micro, unit_of
from mpi_motor.model.motor import MOTOR_KEYS

CONTROLS = ("load", "bead_diameter", "bead_radius", "torque", "bead_size")
"""What can give a row's load, in order of preference."""
FIGURES = ("stall_torque", "knee", "omega_max")
"""Those of a whole torque–speed curve, which need no load."""
MEASURED = ("speed_hz", "stators_mean", *FIGURES)

_NAMES = {
    **{name: name.replace("_", " ?") for name in MOTOR_KEYS},
    "speed_hz": r"((rotation(al)?|rot|motor|angular) ?)*(speed|velocity|freq(uency)?|omega|ω)|rotation rate",
    "torque": r"(motor ?)?(torque|tau|τ)",
    "stall_torque": r"stall(ing)? ?torque",
    "knee": r"knee( (speed|velocity))?",
    "omega_max": r"(omega|ω) ?max|(zero|no) (load|torque) speed",
    "load": r"(viscous )?load( drag)?|drag( coefficient)?|(xi|ξ) ?l",
    "bead_diameter": r"(bead ?)?diam(eter)?",
    "bead_radius": r"bead ?radius",
    "bead_size": r"bead ?size",
    "stators": r"((n|num(ber)?|no|nr|#) ?(of ?)?)?(bound |active )?stators?( ?(number|num|no|count|units|n))*",
    "viscosity": r"(medium )?visc(osity)?|eta|η",
    "temperature": r"temp(erature)?",
    "external_torque": r"(external|applied) ?torque",
    "orbit_radius": r"(orbit(al)?|trajectory|rotation) ?radius|radius of (the )?(orbit|rotation)",
    "wall_gap": r"((wall|surface) ?)?gap",
}
_ERROR = r"(std|standard|st) ?err(or)?( of (the )?mean)?|se|sem|s e( m)?|err(or)?|uncertainty|sigma|σ|±|\+/"
_DEVIATION = r"(std|standard|st) ?dev(iation)?|sd|s d|std"
_MEAN = r"mean|avg|average"
_COUNT = r"count|size|sample size|replicates|repeats|(n|num(ber)?|no|#) ?(of )?(cells|motors|samples|beads|obs)"


class Header(NamedTuple):
    written: str
    quantity: str = ""  # empty where the header does not say, as in a bare "SD"
    part: str = "value"  # or se, sd, count; n if that is all it says; label, ignore or unknown
    unit: str = ""  # as written
    is_mean: bool = False
    spread: str = ""  # se or sd, if it says what follows the ± in its cells


def _words(text: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.sub(r"[\s_.:,-]+", " ", text.casefold()).strip()


def _without(pattern: str, words: str) -> tuple[str, bool]:
    rest, found = re.subn(rf"(^| )({pattern})( of)?( |$)", " ", words)
    return rest.strip(), bool(found)


def _quantity(words: str, unit: str) -> tuple[str, str] | None:
    """With the unit, which may also be the last of the words: speed_hz, torque_pn_nm, speed/Hz."""
    ends = [len(words), *(gap.start() for gap in re.finditer("[ /]", words))]
    for end in ends:
        name, rest = words[:end], words[end + 1 :]
        quantity = next((quantity for quantity, pattern in _NAMES.items() if re.fullmatch(pattern, name)), None)
        if name == "t" and unit_of("temperature", unit or rest):
            quantity = "temperature"
        if quantity and (not rest or (unit_of(quantity, rest) and unit in ("", "%"))):
            return quantity, unit or rest
    return None


def _split(written: str) -> tuple[str, str, str]:
    """The words of the name, the unit in brackets or after a separator, and the kind of a ±."""
    text, spread = mend_micro(written.strip()), ""
    if found := re.search(rf"(?<=\S)\s*(±|\+/?-)\s*(?:({_ERROR})|{_DEVIATION}|s\.d\.|s\.e\.(m\.)?)(?!\w)", text, re.I):
        spread = "se" if found[2] or "e." in found[0].lower() else "sd"
        text = text.replace(found[0], "")
    units: list[str] = []

    def take_unit(found: re.Match[str]) -> str:
        inside = [part.strip() for part in re.split("[,;]", found[found.lastindex or 0])]
        words = [part for part in inside if re.fullmatch(f"{_ERROR}|{_DEVIATION}|{_MEAN}", _words(part))]
        units.extend(part for part in inside if part and part not in words)
        return f" {' '.join(words)} "

    text = re.sub(r"[(\[]([^()\[\]]*)[)\]]|(?: / |, | in )([^(\[]*)$", take_unit, text)
    return _words(text), " ".join(units), spread


def parse_header(written: str, parameters: Collection[str] = ()) -> Header:
    """`parameters` are the user's own, which go by their exact names."""
    if len(written) > 200:
        return Header(written, part="unknown")
    plain = plain_name(re.sub(r"[(\[].*", "", written))
    if name := next((name for name in parameters if name.lower() == plain), None):
        return Header(written, name)
    words, unit, spread = _split(written)
    words, is_error = _without(_ERROR, words)
    words, is_deviation = _without(_DEVIATION, words)
    words, is_mean = _without(_MEAN, words)
    part = "se" if is_error else "sd" if is_deviation else "value"
    if found := _quantity(words, unit):
        return Header(written, found[0], part, found[1], is_mean, spread)
    if part != "value" and (not words or (not unit and unit_of("speed_hz", words))):
        return Header(written, "", part, unit or words)
    if words == "bead" and unit:
        return Header(written, "bead_size", unit=unit)
    rest, is_count = _without(f"{_COUNT}|n", words)
    if is_count and (not rest or (_quantity(rest, unit) or ("",))[0] == "speed_hz"):
        return Header(written, part="n" if words == "n" else "count")
    return Header(written, part="unknown", unit=unit)


def measured_in(headers: Iterable[Header]) -> set[str]:
    """What a table with these headers could be a measurement of. Whether mean stators are, a config decides."""
    values = [header for header in headers if header.part == "value"]
    return {"stators_mean" if h.quantity == "stators" and h.is_mean else h.quantity for h in values} & {*MEASURED}


def is_statistic(cell: str) -> bool:
    """Whether a cell in a second row of headers says which statistic its column holds."""
    return bool(re.fullmatch(f"{_ERROR}|{_DEVIATION}|{_MEAN}|count|n|size|min|max|median|var", _words(cell)))
