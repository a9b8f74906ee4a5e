"""Reads a cell: a number whose decimal mark may be a point or a comma, perhaps with a ± and a unit."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mpi_motor.errors import InputError
from mpi_motor.lab.formats.grid import Number, Uncomputed

_OTHER = {".": ",", ",": "."}
_MISSING = re.compile(r"|[-–—?.]+|-?(nan|inf)|<?n[./]?[ad]\.?>?|null|none|missing|#[a-z/0_]+[!?]?", re.IGNORECASE)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_NUMBER = r"[-+]?[.,]?\d(?:[\d.,'’]| (?=\d))*(?:[eE][-+]?\d+)?"
# Read in the wrong code page, ± is one or two other characters.
_CELL = re.compile(rf"({_NUMBER})\s*(?:(?:\+/?-|Â?±|ñ|¡[À¾]|\ufffd\}})\s*({_NUMBER}))?\s*([^\d\s.,:/+-]\D{{0,12}})?")


class Cell(NamedTuple):
    number: str
    spread: str = ""
    unit: str = ""


def is_missing(cell: str) -> bool:
    """Tell whether a number is missing, as numpy, pandas, R, MATLAB, Origin, Excel or people mark that."""
    return bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    return isinstance(cell, Number | Uncomputed) or bool(
        len(cell) < 80 and _CELL.fullmatch(cell.translate(_FULL_WIDTH))
    )


def split_cell(cell: str) -> Cell:
    """Take a cell such as "63 ± 7 Hz" apart. Text of any other form is left whole, for its reader to refuse."""
    if isinstance(cell, Number):
        number, _, unit = cell.replace("%", " %").partition(" ")
        return Cell(Number(number), "", unit.strip())
    found = _CELL.fullmatch(cell.translate(_FULL_WIDTH)) if len(cell) < 80 else None
    return Cell(*found.groups("")) if found else Cell(cell)


def parse_number(cell: str, decimal: str) -> float | None:
    """Read a number. The other mark, a space or an apostrophe may separate thousands, and nothing else."""
    decimal = "." if isinstance(cell, Number) else decimal
    mark, thousands = re.escape(decimal), f"[{_OTHER[decimal]} '’]"
    whole = rf"\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+"
    if not re.fullmatch(rf"[-+]?(({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?", cell):
        return None
    value = float(re.sub(thousands, "", cell).replace(decimal, "."))
    return value if math.isfinite(value) else None


def any_number(cell: str) -> float | None:
    """Read a number before the file's decimal mark is known."""
    return next((number for mark in ".," if (number := parse_number(cell, mark)) is not None), None)


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """Tell the mark from the cells, given with their line numbers, that can be read in only one way."""
    evidence: dict[str, tuple[int, str]] = {}
    doubtful = []
    for line, cell in cells:
        if isinstance(cell, Number):
            continue
        readings = {mark: value for mark in _OTHER if (value := parse_number(cell, mark)) is not None}
        if len(readings) == 1:
            evidence.setdefault(next(iter(readings)), (line, cell))
        elif len(set(readings.values())) == 2 and not (delimiter == "," and "." in cell):
            doubtful.append((line, cell))
    if len(evidence) == 2:
        examples = " and ".join(f"{cell!r} in line {line}" for line, cell in evidence.values())
        raise InputError(f"it mixes decimal points and decimal commas ({examples}). Use one kind throughout.")
    if doubtful and not evidence:
        line, cell = doubtful[0]
        raise InputError(
            f"line {line}: the mark in {cell!r} could be a decimal mark, or separate thousands. "
            "Name the file's decimal mark with --decimal . or --decimal ,"
        )
    return next(iter(evidence), ".")
