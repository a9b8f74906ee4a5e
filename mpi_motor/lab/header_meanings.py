"""Recognises what a column holds, and its unit, from its header."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from mpi_motor.config.values import plain_name
from mpi_motor.lab.units import mend_micro, unit_of
from mpi_motor.model.motor import MOTOR_KEYS

CONTROLS = ("load", "bead_diameter", "bead_radius", "torque", "bead_size")
"""What can give a row's load, in order of preference."""
FIGURES = ("stall_torque", "knee", "omega_max")
"""Those of a whole torque–speed curve, which need no load."""
MEASURED = ("speed_hz", "stators_mean", *FIGURES)
REPLICATE = r"(?:rep(?:licate|eat)?|cell|trial|run|motor|bead|sample|exp(?:eriment)?|r|no|#)[ _.#-]*\d+"
"""How a header numbers its column among replicates."""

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
_OBSERVABLE_UNITS = {
    "": {"": 1.0, "%": 0.01},
    "s": {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0},
    "1/s": dict.fromkeys(("", "1/s", "/s", "s-1", "s^-1", "hz"), 1.0) | dict.fromkeys(("1/min", "/min"), 1 / 60),
}
_INTERVAL = r" ?(interval|duration|dwell( time)?)s?( length)?"
_LAB_WORDS = {  # for a state called cw
    "cw_mean": r"((cw|clockwise) ?)?bias",
    "cw_stay_1": f"(cw|clockwise){_INTERVAL}",
    "cw_stay_0": f"(ccw|counter ?clockwise){_INTERVAL}",
    "cw_leaving_0": r"(k |rate )?(ccw ?(to|→|>)? ?cw|to cw)( rate)?",
    "cw_leaving_1": r"(k |rate )?(cw ?(to|→|>)? ?ccw|to ccw)( rate)?",
    "cw_changes_hz": r"(switch(ing)?|reversal) (rate|freq(uency)?)",
}


class Header(NamedTuple):
    written: str
    quantity: str = ""  # empty where the header does not say, as in a bare "SD"
    part: str = "value"  # or se, sd, count; n if that is all it says; label, replicate, ignore or unknown
    unit: str = ""  # as written
    is_mean: bool = False
    spread: str = ""  # se or sd, if it says what follows the ± in its cells
    subheader: str = ""  # what tells it from other columns of the same header


class Observable(str):
    """The name of something that a config's slow states let a lab measure. It stands among the user's parameters."""

    units: dict[str, float]
    words: str  # a pattern for what labs call it

    @classmethod
    def of(cls, name: str, unit: str) -> "Observable":
        own = cls(name)
        own.units, own.words = _OBSERVABLE_UNITS[unit], _LAB_WORDS.get(name.lower(), "(?!)")
        return own


def is_measured(quantity: str) -> bool:
    return quantity in MEASURED or isinstance(quantity, Observable)


def _observable_header(written: str, observables: Sequence[Observable]) -> Header | None:
    """Recognise an observable by its own name or by a lab's words for it, or its error."""
    words, unit, spread = _split(written)
    for own in observables:  # first as it stands, since cw_sd is no deviation of cw
        if words == _words(own) or re.fullmatch(own.words, words):
            return Header(written, own, "value", unit, spread=spread)
    for part, pattern in ("se", _ERROR), ("sd", _DEVIATION), ("value", _MEAN):
        rest, has_it = _without(pattern, words)
        for own in observables if has_it else ():
            if rest == _words(own) or re.fullmatch(own.words, rest):
                return Header(written, own, part, unit, spread=spread)
    return None


def _words(text: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.sub(r"[\s_.:,-]+", " ", text.casefold()).strip()


def _without(pattern: str, words: str) -> tuple[str, bool]:
    rest, found = re.subn(rf"(^| )({pattern})( of)?( |$)", " ", words)
    return rest.strip(), bool(found)


def _quantity(words: str, unit: str) -> tuple[str, str] | None:
    """Find the quantity and its unit, which may also be the last of the words: speed_hz, torque_pn_nm, speed/Hz."""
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
    """Give the words of the name, the unit in brackets or after a separator, and the kind of a ±."""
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
    """Work out what one header means. `parameters` are the user's own, which go by their exact names."""
    if not 0 < len(written) <= 200:
        return Header(written, part="unknown")
    observables = [name for name in parameters if isinstance(name, Observable)]
    if observables and (header := _observable_header(written, observables)):
        return header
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


def is_blank(written: str) -> bool:
    """Tell whether a header was empty, also where pandas or R has since made one up."""
    return bool(re.fullmatch(r"|Unnamed: \d+(_level_\d)?|\.\.\.\d+|X(\.\d+)?", written))


def _without_its_number(written: str, parameters: Collection[str]) -> Header | None:
    """Parse a header such as "Speed 2 (Hz)", "speed_hz_rep2" or "Speed (Hz).1" without the replicate's number."""
    named = rf"[(\[]{REPLICATE}[)\]]|(?<![a-z]){REPLICATE}"
    found = re.search(named, written, re.IGNORECASE) or re.search(r"(?<![-^\d])\d+(?=\s*([(\[].*)?$)", written)
    if not found or len(written) > 200:
        return None
    header = parse_header(
        (written[: found.start()].rstrip(" _.,:") + " " + written[found.end() :]).strip(" _.,:-"),
        [name for name in parameters if isinstance(name, Observable)],
    )
    return header._replace(written=written, subheader=found[0].strip("()[]")) if header.part != "unknown" else None


def parse_headers(names: Sequence[str], parameters: Collection[str] = ()) -> list[Header]:
    """Work out a row of headers. A number in one counts a replicate only if another column has the same meaning."""
    headers = [parse_header(name, parameters) for name in names]
    bare = {
        at: own
        for at, header in enumerate(headers)
        if header.quantity not in parameters and (own := _without_its_number(header.written, parameters))
    }
    meanings = Counter(bare.get(at, header)[1:3] for at, header in enumerate(headers))
    numbered = Counter(header[1:3] for header in bare.values())
    for at, own in bare.items():
        is_a_subscript = own.subheader == "0" and numbered[own[1:3]] == 1  # as in ω0 beside ω
        if meanings[own[1:3]] > 1 and not is_a_subscript:
            headers[at] = own
    return headers


def measured_in(headers: Iterable[Header]) -> set[str]:
    """Say what a table with these headers could be a measurement of. Whether mean stators are, a config decides."""
    values = [header for header in headers if header.part == "value"]
    return set(
        filter(is_measured, ("stators_mean" if h.quantity == "stators" and h.is_mean else h.quantity for h in values))
    )


def is_statistic(cell: str) -> bool:
    """Tell whether a cell in a second row of headers says which statistic its column holds."""
    return bool(re.fullmatch(f"{_ERROR}|{_DEVIATION}|{_MEAN}|count|n|size|min|max|median|var", _words(cell)))


def observables_in(headers: Iterable[Header]) -> list[str]:
    return [header.quantity for header in headers if isinstance(header.quantity, Observable) and header.part == "value"]


def may_be_replicated(quantity: str) -> bool:
    return quantity == "torque" or is_measured(quantity)
