"""Rows of cells: what every kind of data file is turned into."""

import datetime
import functools
import math
import numbers
from typing import NamedTuple

from mpi_motor.errors import InputError

MOST_CELLS = 5_000_000
WANTED = "a CSV, TSV or .xlsx file, as a spreadsheet saves it"


class Number(str):
    """A cell that was stored as a number. Its decimal mark is a point, whatever mark the file's text has."""

    __slots__ = ()


class Uncomputed(str):
    """A cell with a formula whose result the workbook does not hold."""

    __slots__ = ()


class Row(NamedTuple):
    line: int
    cells: list[str]
    starts_quoted: bool = False
    hidden: bool = False


class Layout(NamedTuple):
    """One way to split a file into cells."""

    form: str  # in words
    delimiter: str  # a space for any run of blanks, and empty where the cells were stored as such
    rows: list[Row]


class InMemory(NamedTuple):
    """A table that is in no file. Its headers count as line 1."""

    name: str
    rows: list[Row]

    def __str__(self) -> str:
        return self.name


@functools.lru_cache(4096)  # a workbook may repeat one long text in every cell
def _plain_text(text: str) -> str:
    return " ".join(text[:1000].replace("−", "-").split())


def cell_of(value: object) -> str:
    """Make a cell of a stored value. A date has no time of day unless it was given one."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Number(str(value).removesuffix(".0")) if math.isfinite(value) else ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else _plain_text(str(value))


def check_cell_count(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"its table spans over {MOST_CELLS:,} cells. Copy the measurements alone to a new file.")


def refuse_uncomputed(cell: str, line: int, header: str) -> None:
    if isinstance(cell, Uncomputed):
        raise InputError(
            f"line {line}: the column {header!r} has a formula ({cell[:40]}) whose value was never saved, as happens "
            "when a script writes a workbook. Open the file in a spreadsheet program, recalculate, and save it again."
        )
