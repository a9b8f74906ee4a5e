"""Finds the table in a data file: its headers, and the rows below them."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from mpi_motor.config.values import plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.lab.cells import Layout, Row
from mpi_motor.lab.headers import CONTROLS, FIGURES, Header, is_statistic, measured_in, parse_header
from mpi_motor.lab.numbers import is_missing, looks_numeric
from mpi_motor.lab.units import UNITS, unit_of

MOST_TITLE_ROWS, MOST_HEADER_ROWS = 1000, 4
_ROLES = ("label", "ignore")


class Table(NamedTuple):
    layout: Layout
    headers: list[Header]
    rows: list[Row]  # each with a cell for every header, unless it is a comment
    headings: list[int]  # lines of text between the header and the data, which say nothing that is used

    def is_comment(self, row: Row) -> bool:
        return row.cells[0].startswith(("#", "% ")) and self.headers[0].part != "label"


def same_name(first: str, second: str) -> bool:
    return plain_name(first) == plain_name(second)


def _renamings(assignments: Iterable[str], parameters: Collection[str]) -> dict[str, Header]:
    """What each --column NAME=HEADER makes of its column, by HEADER."""
    meanings = {}
    for assignment in assignments:
        name, _, header = (part.strip() for part in assignment.partition("="))
        if not header:
            raise InputError(f"--column {assignment} names no header. Write NAME=HEADER, as in stators=N.")
        meaning = Header(name, part=name) if name in _ROLES else parse_header(name, parameters)
        if meaning.part in ("unknown", "n") or meaning.quantity == "bead_size":
            known = [*(name for name in UNITS if name != "bead_size"), "speed_hz_se", "speed_hz_sd", "count", *_ROLES]
            raise InputError(f"--column {assignment}: {name!r} is not a column's name. {suggestion(name, known)}")
        meanings[header] = meaning
    return meanings


def _renamed(own: Header, meaning: Header) -> Header:
    """A unit in the header stands, unless the new name gives one in brackets."""
    unit = meaning.unit if re.search(r"[(\[]", meaning.written) else own.unit or meaning.unit
    return meaning._replace(written=own.written, unit=unit, spread=own.spread)


def _headers(names: Sequence[str], meanings: dict[str, Header], parameters: Collection[str]) -> list[Header] | None:
    """None if a column that --column names is not among them."""
    headers = [parse_header(name, parameters) for name in names]
    for wanted, meaning in meanings.items():
        places = [at for at, name in enumerate(names) if name.strip() == wanted]
        places = places or [at for at, name in enumerate(names) if same_name(name, wanted)]
        if not places and wanted.isdecimal() and 0 < int(wanted) <= len(names):
            places = [int(wanted) - 1]
        if not places:
            return None
        for at in places:
            headers[at] = _renamed(headers[at], meaning)._replace(written=names[at] or f"number {at + 1}")
    return headers


def _place(headers: Sequence[Header], quantities: Collection[str]) -> int | None:
    return next((at for at, h in enumerate(headers) if h.quantity in quantities and h.part == "value"), None)


def _merged(names: list[str], rows: list[Row]) -> tuple[list[str], list[Row], list[int]]:
    """Takes in further rows of headers: Origin's units and comments, or pandas's statistics and index names."""
    headings = []
    for _ in range(MOST_HEADER_ROWS):
        cells = rows[0].cells if rows else []
        if (
            not cells
            or any(looks_numeric(cell) for cell in cells)
            or (all(map(is_missing, cells[1:] or cells)) and names[0])
        ):
            break
        before, names = names, names + [""] * (len(cells) - len(names))
        units = any(cell and unit_of(quantity, cell) for cell in cells for quantity in ("speed_hz", *CONTROLS))
        for at, cell in enumerate(cells):
            if not names[at] or (is_statistic(cell) and not units):
                names[at] = f"{names[at]} {cell}".strip()
            elif units and (unit := cell.strip("-–[]() ")) and not parse_header(names[at]).unit:
                names[at] = f"{names[at]} ({unit})"
        if names == before:
            headings.append(rows[0].line)
        rows = rows[1:]
    return names, rows, headings


def _has_row_names(names: Sequence[str], rows: Sequence[Row]) -> bool:
    """R's write.table puts no header over its first column."""
    if not rows or any(len(row.cells) != len(names) + 1 or not row.cells[-1] for row in rows):
        return False
    first = [row.cells[0] for row in rows]
    counts = len(rows) > 1 and first == [str(number + 1) for number in range(len(rows))]
    return (
        counts
        or all(row.starts_quoted and "," not in row.cells[0] for row in rows)
        or not any(map(looks_numeric, first))
    )


def _tables(layout: Layout, meanings: dict[str, Header], parameters: Collection[str]) -> Iterator[Table]:
    """Title rows are passed over."""
    rows = layout.rows
    if any(wanted.isdecimal() for wanted in meanings):  # the file may have no header at all
        rows = [Row(0, [""] * max((len(row.cells) for row in rows), default=1)), *rows]
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        first = row.cells[0] if "stator" in row.cells[0].lower() else row.cells[0].lstrip("#% ")
        top = [first, *row.cells[1:]]
        named = any(same_name(name, wanted) for name in top for wanted in meanings)
        if not (named or row.line == 0 or measured_in(_headers(top, {}, parameters) or [])):
            continue
        names, below, headings = _merged(top, rows[at + 1 :])
        merged = rows[at + 1 : len(rows) - len(below)]
        if row.line and any(measured_in(_headers(other.cells, {}, ()) or []) for other in merged):
            continue  # a title that mentions the speed
        if _has_row_names(names, [row for row in below if not row.cells[0].startswith("#")]):
            names = ["", *names]
        headers = _headers(names, meanings, parameters)
        if headers and measured_in(headers) and _place(headers, (*CONTROLS, *FIGURES)) is not None:
            yield Table(layout, headers, below, headings)


def _has_numbers(table: Table) -> bool:
    def has(row: Row, quantities: Collection[str]) -> bool:
        cells = zip(row.cells, table.headers, strict=False)
        return any(h.quantity in quantities and h.part == "value" and looks_numeric(cell) for cell, h in cells)

    at_a_load = ["speed_hz", *["stators"] * ("stators_mean" in measured_in(table.headers))]
    return any(has(row, FIGURES) or (has(row, at_a_load) and has(row, CONTROLS)) for row in table.rows)


def _squared(table: Table) -> Table:
    width = max(at for at, header in enumerate(table.headers) if header.written) + 1
    for row in (row for row in table.rows if not table.is_comment(row)):
        if any(row.cells[width:]) and table.layout.delimiter in (",", " "):
            raise InputError(
                f"line {row.line} has more cells than the header. If it has decimal commas or spaces within a cell, "
                "save the file with semicolons or tabs between the columns; otherwise give every column a header."
            )
        if table.layout.delimiter == " " and len(row.cells) < width and looks_numeric(row.cells[-1]):
            raise InputError(
                f"line {row.line} has fewer cells than the header, and spaces do not show which is missing. "
                "Write NaN there, or save the file with commas or tabs between the columns."
            )
    width = max([width, *(len(row.cells) for row in table.rows if any(row.cells[width:]))])
    headers = [*table.headers, *[Header("", part="unknown")] * width][:width]
    return table._replace(
        headers=headers, rows=[r._replace(cells=(r.cells + [""] * width)[:width]) for r in table.rows]
    )


def find_table(layouts: Iterable[Layout], columns: Iterable[str], parameters: Collection[str]) -> Table:
    """`columns` are the values of --column."""
    meanings = _renamings(columns, parameters)
    found, empty, widest = list[Table](), list[Table](), list[str]()
    for layout in layouts:
        if empty and layout.delimiter == " " != empty[0].layout.delimiter:
            break  # between spaces, an empty column would shift the others
        if table := next(_tables(layout, meanings, parameters), None):
            (found if _has_numbers(table) else empty).append(table)
        if found and layout.delimiter:
            break
        if not widest or layout.delimiter != " ":
            widest = max([widest, *(row.cells for row in layout.rows[:20])], key=len)
    if len(found) > 1:
        sheets = " and ".join(table.layout.form for table in found)
        raise InputError(f"there are measurements in {sheets}. Choose one with --sheet.")
    if found or empty:
        return _squared((found or empty)[0])
    seen = f" It has {', '.join(repr(cell[:40]) for cell in widest[:20])}." if widest else ""
    absent = [wanted for wanted in meanings if not wanted.isdecimal() and not any(same_name(c, wanted) for c in widest)]
    if absent:
        raise InputError(f"--column names {absent[0]!r}, but no column has that header.{seen}")
    raise InputError(
        f"no line names a speed column together with a torque, load or bead diameter, nor a figure such as "
        f"stall_torque.{seen} Name the columns, by header or by number, as in --column speed_hz=Rate "
        "--column 'bead_diameter (nm)=2'."
    )
