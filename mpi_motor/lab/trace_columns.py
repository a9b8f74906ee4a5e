"""Decides which columns of a tracker's table hold the time, the angle, x and y, and in which units."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mpi_motor.errors import InputError
from mpi_motor.lab.units import mend_micro

_PLACE = {"nm": 1.0, "um": 1e3, "micron": 1e3, "microns": 1e3, "mm": 1e6, "m": 1e9}
PIXELS = "px", "pixel", "pixels"
_PLACE |= dict.fromkeys(PIXELS, 1.0)
UNITS = {
    "time": dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3)
    | dict.fromkeys(("us", "usec", "microseconds"), 1e-6)
    | {"ns": 1e-9, "min": 60.0},
    "frame": {},
    "angle": dict.fromkeys(("rad", "radian", "radians"), 1.0)
    | dict.fromkeys(("deg", "degree", "degrees"), math.pi / 180)
    | dict.fromkeys(("rev", "revs", "revolutions", "turns"), 2 * math.pi),
    "x": _PLACE,
    "y": _PLACE,
    "motor": {},
}
"""For each quantity, the factors to seconds, radians or nm. Pixels stay as they are."""
_NAMES = {
    "time": {"time", "t", "timestamp", "zeit", "temps"},
    "frame": {"frame", "frames", "slice"},
    "angle": {"angle", "theta", "θ", "phi", "φ", "phase", "winkel"},
    "x": {"x", "xm", "xc", "cx"},
    "y": {"y", "ym", "yc", "cy"},
    "motor": {"motor", "track", "particle", "cell", "trajectory"},
}
_FILLERS = {"position", "pos", "centroid", "center", "centre", "bead", "in", "id", "no", "nr", "n", "number", "index"}
_FILLERS |= {"unwrapped", "cumulative", "rotation", "elapsed", "of", "the", "stamp"}
REMEDY = "Name them, as in --column 'time (ms)=T' --column 'angle (deg)=2', by header or by number."


class Column(NamedTuple):
    place: int
    header: str
    unit: str  # empty if the file does not say

    def __str__(self) -> str:
        return repr(self.header) if self.header else f"column {self.place + 1}"


def _words(header: str) -> list[str]:
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", mend_micro(re.sub(r"Â?[°º]", " deg ", header)))
    header = re.sub(r"(?<![A-Za-z])Â?[µμ?](?=s)", "u", header)
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", header).casefold())


def _meaning(header: str) -> tuple[str, str] | None:
    """Give the quantity that a header names, and its unit."""
    words = [word for word in _words(header) if word not in _FILLERS]
    for name, spellings in _NAMES.items():
        rest = [word for word in words if word not in spellings]
        if len(rest) < len(words) and (not rest or (len(rest) == 1 and rest[0] in UNITS[name])):
            return name, "".join(rest)
    return None


def unit_in(name: str, cell: str) -> str:
    """Give the unit of a quantity with which a cell ends, if any."""
    return next((word for word in _words(cell)[-1:] if word in UNITS[name]), "")


def _named(request: str, headers: Sequence[str]) -> tuple[str, Column] | None:
    """Follow one --column, if these headers have what it names."""
    meant, equals, header = request.partition("=")
    words = _words(meant)
    name, unit = "".join(words[:1]), "".join(words[1:])
    if not equals or name not in (*UNITS, "ignore"):
        raise InputError(f"--column {request} is not understood. Write NAME=HEADER, with {', '.join(UNITS)} or ignore.")
    if unit and unit not in UNITS.get(name, ()):
        raise InputError(f"--column {request} has an unknown unit. Choose from {', '.join(UNITS.get(name, ['none']))}.")
    places = [at for at, own in enumerate(headers) if own.lstrip("#% ").casefold() == header.strip().casefold()]
    places = places or [at for at in range(len(headers)) if str(at + 1) == header.strip()]
    if not places:
        return None
    written = headers[places[0]]
    return name, Column(places[0], written, unit or (unit_in(name, written) if name in UNITS else ""))


def columns_in(headers: Sequence[str], requests: Sequence[str]) -> dict[str, Column]:
    """Find each quantity's column. Nothing is found unless there is an angle, or both x and y."""
    named = [_named(request, headers) for request in requests]
    if None in named:
        return {}
    taken = {own[1].place for own in named if own}
    chosen, found = {own[0]: own[1] for own in named if own and own[0] != "ignore"}, dict[str, list[Column]]()
    for at, header in enumerate(headers):
        if at not in taken and (meaning := _meaning(header)) and meaning[0] not in chosen:
            found.setdefault(meaning[0], []).append(Column(at, header, meaning[1]))
    chosen |= {name: columns[0] for name, columns in found.items()}
    if not {"x", "y"} <= chosen.keys():
        chosen = {name: column for name, column in chosen.items() if name not in ("x", "y")}
    if not {"angle", "x"} & chosen.keys():
        return {}
    for name, columns in found.items():
        if len(columns) > 1 and name in chosen:
            raise InputError(
                f"both {columns[0]} and {columns[1]} could be the {name}. "
                f"Choose one, as in --column {name}={columns[0].place + 1}."
            )
    return chosen


def spoken(columns: Mapping[str, Column]) -> str:
    return ", ".join(f"{name} from {column}" for name, column in columns.items())
