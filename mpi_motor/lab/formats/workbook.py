"""Reads the sheets of an .xlsx workbook, in memory that grows only with the cells that it really holds."""

import bisect
import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mpi_motor.config.text import LARGEST_FILE
from mpi_motor.errors import InputError
from mpi_motor.lab.formats.grid import WANTED, Layout, Number, Row, Uncomputed, cell_of, check_cell_count
from mpi_motor.lab.units import UNITS, unit_of

_LITERAL = re.compile(r'"([^"]*)"|\\(.)')  # in a number's format


class _Structure(NamedTuple):
    """What openpyxl leaves out when it streams a sheet. Otherwise it would make a cell for all that a merge spans."""

    merged: list[str]
    hidden_lines: set[int]
    formulas: dict[str, tuple[str, str | None]]  # by address: the formula and its saved value


def _structure(sheet: Any) -> _Structure:
    found = _Structure([], set(), {})
    with sheet._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "c" and (formula := element.find("{*}f")) is not None:
                saved = element.findtext("{*}v") or ("" if element.get("t") == "str" else None)
                found.formulas[element.get("r", "")] = f"={formula.text or '…'}", saved
            elif tag == "row" and element.get("hidden") in ("1", "true"):
                found.hidden_lines.add(int(element.get("r", 0)))
            elif tag == "mergeCell":
                found.merged.append(element.attrib["ref"])
            if tag not in ("f", "v"):
                element.clear()
    return found


def _uncomputed(sheet: Any, structure: _Structure) -> dict[str, str]:
    """Find the formulas without a result. Some libraries save 0 for each, and ask the next reader to recalculate."""
    placeholders = sheet.parent.calculation and sheet.parent.calculation.fullCalcOnLoad
    placeholders = placeholders and all(saved == "0" for _, saved in structure.formulas.values())
    return {address: text for address, (text, saved) in structure.formulas.items() if saved is None or placeholders}


def _as_shown(number: Number, form: str) -> str:
    """Add what a cell's format says of its number: a per cent, a unit, or zeros that belong to a label."""
    form = form.partition(";")[0]
    literal = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(form)).strip()
    if "%" in _LITERAL.sub("", form):
        return Number(f"{100 * float(number):.12g}%")
    if literal == "%" or (literal.strip("()-_ ") and any(unit_of(quantity, literal) for quantity in UNITS)):
        return Number(f"{number} {literal}")
    if zeros := re.fullmatch(r"0{1,20}(?:\.(0{1,20}))?", form):
        padded = f"{float(number):0{len(form)}.{len(zeros[1] or '')}f}"
        return Number(padded) if float(padded) == float(number) else number
    return number


def _cell(stored: Any, uncomputed: dict[str, str]) -> str:
    if uncomputed and (formula := uncomputed.get(getattr(stored, "coordinate", ""))):
        return Uncomputed(formula)
    cell = cell_of(stored.value)
    return _as_shown(cell, stored.number_format) if isinstance(cell, Number) and stored.has_style else cell


def _fill_merged(rows: list[Row], merged: list[str]) -> None:
    """Copy a cell that spans several rows into each, since it holds for all of them."""
    from openpyxl.utils import range_boundaries

    lines, filled = [row.line for row in rows], 0
    for column, top, _, bottom in map(range_boundaries, merged):
        first, *others = rows[bisect.bisect_left(lines, top or 1) : bisect.bisect(lines, bottom or 0)] or [Row(0, [])]
        if column and first.line == top and column <= len(first.cells):
            check_cell_count(filled := filled + column * len(others))
            for row in others:
                row.cells.extend([""] * (column - len(row.cells)))
                row.cells[column - 1] = first.cells[column - 1]


def _rows(sheet: Any) -> list[Row]:
    structure = _structure(sheet)
    rows, count, uncomputed = [], 0, _uncomputed(sheet, structure)
    sheet.reset_dimensions()  # or each row would be padded to the widest one
    for line, stored in enumerate(sheet.iter_rows(), 1):
        check_cell_count(count := count + len(stored) + 1)
        if stored and any(cells := [_cell(cell, uncomputed) for cell in stored]):
            while not cells[-1]:
                cells.pop()
            rows.append(Row(line, cells, hidden=line in structure.hidden_lines))
    _fill_merged(rows, structure.merged)
    return rows


@contextlib.contextmanager
def _explaining_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever a damaged or foreign archive makes its parsers raise
        raise InputError(f"this is not a text file, nor a sound .xlsx workbook. Give {WANTED}.") from None


def sheet_layouts(path: Path, wanted: str | None) -> list[Layout]:
    """Read the sheet that is named, or every one."""
    import openpyxl

    with _explaining_damage(), open(path, "rb") as file:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > LARGEST_FILE:
            raise InputError(f"the workbook unpacks to over {LARGEST_FILE >> 20} MB. Copy the table to a new file.")
        sheets = openpyxl.load_workbook(file, data_only=True, read_only=True, keep_links=False).worksheets
        chosen = [sheet for sheet in sheets if wanted is None or sheet.title.casefold() == wanted.casefold()]
        if not chosen:
            raise InputError(f"there is no sheet {wanted!r}. Choose from {', '.join(repr(s.title) for s in sheets)}.")
        layouts, count = [], 0
        for sheet in chosen:
            layouts.append(Layout(f"the sheet {sheet.title!r}", "", _rows(sheet)))
            check_cell_count(count := count + sum(len(row.cells) for row in layouts[-1].rows))
    return layouts
