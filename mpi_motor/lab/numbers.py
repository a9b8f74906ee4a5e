"""Reads a cell: a number whose decimal mark may be a point or a comma, perhaps with a ± and a unit."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mpi_motor.errors import InputError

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
    """As numpy, pandas, R, MATLAB, Origin, Excel and people mark a value that is not there."""
    return bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    return bool(len(cell) < 80 and _CELL.fullmatch(cell.translate(_FULL_WIDTH)))


def split_cell(cell: str) -> Cell:
    """Such as "63 ± 7 Hz". Text of any other form is all left as the number, for its reader to refuse."""
    found = _CELL.fullmatch(cell.translate(_FULL_WIDTH)) if len(cell) < 80 else None
    return Cell(*found.groups("")) if found else Cell(cell)


def parse_number(cell: str, decimal: str) -> float | None:
    """The other mark, a space or an apostrophe may separate thousands, and nothing else."""
    mark, thousands = re.escape(decimal), f"[{_OTHER[decimal]} '’]"
    whole = rf"\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+"
    if not re.fullmatch(rf"[-+]?(({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?", cell):
        return None
    value = float(re.sub(thousands, "", cell).replace(decimal, "."))
    return value if math.isfinite(value) else None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """From the cells, given with their line numbers, that can be read in only one way."""
    evidence: dict[str, tuple[int, str]] = {}
    doubtful = []
    for line, cell in cells:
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
