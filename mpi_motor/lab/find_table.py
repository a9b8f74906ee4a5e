"""Finds the table in a data file: its headers, and the rows below them."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from mpi_motor.config.values import plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.lab.cell_values import is_missing, looks_numeric
from mpi_motor.lab.formats.grid import Layout, Row, check_cell_count, refuse_uncomputed
from mpi_motor.lab.header_meanings import (
    CONTROLS,
    FIGURES,
    Header,
    is_blank,
    is_statistic,
    may_be_replicated,
    measured_in,
    observables_in,
    parse_header,
    parse_headers,
)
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
    """Say what each --column NAME=HEADER makes of its column, by HEADER."""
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
    """Give a column the meaning that --column names. Its own unit stands, unless the name has one in brackets."""
    if re.search(r"[(\[]", meaning.written):
        unit = meaning.unit
    else:  # the hz in speed_hz_se is only part of a name: an error without a unit has its value's
        unit = own.unit or (meaning.unit if meaning.part == "value" else "")
    return meaning._replace(written=own.written, unit=unit, spread=own.spread, subheader=own.subheader)


def _headers(names: Sequence[str], meanings: dict[str, Header], parameters: Collection[str]) -> list[Header] | None:
    """Work out a row of headers, or give None if a column that --column names is not among them."""
    headers = parse_headers(names, parameters)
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


class _HeaderRows(NamedTuple):
    names: list[str]
    subheaders: dict[int, str]  # by place
    rows: list[Row]  # below them
    unused_lines: list[int]


def _spanning(names: list[str], cells: list[str]) -> list[str]:
    """Repeat a measured quantity's header over the blanks to its right, where the next row divides it up."""
    names, span = list(names), ""
    for at, cell in enumerate(cells):
        if not is_blank(names[at]):
            span = names[at] if cell and may_be_replicated(parse_header(names[at]).quantity) else ""
        elif span and cell and not parse_header(cell).quantity:
            names[at] = span
        else:
            span = ""
    return names


def _with_further_header_rows(names: list[str], rows: list[Row]) -> _HeaderRows:
    """Take in Origin's units and comments, pandas's statistics and index names, and the names of replicates."""
    unused, subheaders = [], dict[int, str]()
    for _ in range(MOST_HEADER_ROWS):
        cells = rows[0].cells if rows else []
        has_only_a_label = all(map(is_missing, cells[1:] or cells)) and names[0]
        if not cells or any(map(looks_numeric, cells)) or has_only_a_label:
            break
        before, names = names, names + [""] * (len(cells) - len(names))
        cells = ["" if cell == name else cell for cell, name in zip(cells, names, strict=False)]  # merged downwards
        has_units = any(cell and unit_of(quantity, cell) for cell in cells for quantity in ("speed_hz", *CONTROLS))
        names = names if has_units else _spanning(names, cells)
        for at, cell in enumerate(cells):
            if has_units and not names[at] and at and cell == cells[at - 1]:
                continue  # a further replicate's unit
            if not names[at] or (is_statistic(cell) and not has_units):
                names[at] = f"{names[at]} {cell}".strip()
            elif has_units and (unit := cell.strip("-–[]() ")) and not parse_header(names[at]).unit:
                names[at] = f"{names[at]} ({unit})"
            elif cell and not has_units:
                subheaders[at] = cell
        if names == before and len({names[at] for at in subheaders}) == len(subheaders):
            unused.append(rows[0].line)
        rows = rows[1:]
    return _HeaderRows(names, subheaders, rows, unused)


def _has_row_names(names: Sequence[str], rows: Sequence[Row]) -> bool:
    """Tell whether the first column lacks a header, as R's write.table leaves it."""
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
    """Try each row as the header, so that title rows are passed over."""
    rows = layout.rows
    if any(wanted.isdecimal() for wanted in meanings):  # the file may have no header at all
        rows = [Row(0, [""] * max((len(row.cells) for row in rows), default=1)), *rows]
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        first = row.cells[0] if "stator" in row.cells[0].lower() else row.cells[0].lstrip("#% ")
        top = [first, *row.cells[1:]]
        named = any(same_name(name, wanted) for name in top for wanted in meanings)
        if not (named or row.line == 0 or measured_in(_headers(top, {}, parameters) or [])):
            continue
        names, subheaders, below, headings = _with_further_header_rows(top, rows[at + 1 :])
        merged = rows[at + 1 : len(rows) - len(below)]
        if row.line and any(measured_in(_headers(other.cells, {}, ()) or []) for other in merged):
            continue  # a title that mentions the speed
        if layout.delimiter and _has_row_names(names, [row for row in below if not row.cells[0].startswith("#")]):
            names, subheaders = ["", *names], {at + 1: text for at, text in subheaders.items()}
        headers = _headers(names, meanings, parameters)
        if (
            headers
            and measured_in(headers)
            and _place(headers, (*CONTROLS, *FIGURES, *observables_in(headers))) is not None
        ):
            headers = [h._replace(subheader=subheaders.get(at, h.subheader)) for at, h in enumerate(headers)]
            yield Table(layout, headers, below, headings)


def _has_numbers(table: Table) -> bool:
    def has(row: Row, quantities: Collection[str]) -> bool:
        cells = zip(row.cells, table.headers, strict=False)
        return any(h.quantity in quantities and h.part == "value" and looks_numeric(cell) for cell, h in cells)

    at_a_load = ["speed_hz", "stators"] if "stators_mean" in measured_in(table.headers) else ["speed_hz"]
    return any(
        has(row, [*FIGURES, *observables_in(table.headers)]) or (has(row, at_a_load) and has(row, CONTROLS))
        for row in table.rows
    )


def _squared(table: Table) -> Table:
    """Give every row a cell for every header."""
    width = max(at for at, header in enumerate(table.headers) if header.written) + 1
    if may_be_replicated(table.headers[width - 1].quantity):  # blank headers may follow, over replicates
        width = len(table.headers)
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
    check_cell_count(width * len(table.rows))
    headers = [*table.headers, *[Header("", part="unknown")] * width][:width]
    return table._replace(
        headers=headers, rows=[r._replace(cells=(r.cells + [""] * width)[:width]) for r in table.rows]
    )


def find_table(layouts: Iterable[Layout], columns: Iterable[str], parameters: Collection[str]) -> Table:
    """Find the one layout that holds measurements. `columns` are the values of --column."""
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


def place_of(table: Table, name: str, asker: str) -> int:
    """Find a column by its header, its meaning or its number. `asker` is the flag that names it."""
    headers = list(enumerate(table.headers))
    places = [at for at, header in headers if same_name(header.written, name)]
    places += [at for at, h in headers if (same_name(h.quantity, name) and h.part == "value") or name == str(at + 1)]
    if not places:
        known = ", ".join(repr(header.written) for header in table.headers if header.written)
        raise InputError(f"{asker}: there is no column {name!r}. Choose from {known}.")
    for row in table.rows:
        refuse_uncomputed(row.cells[places[0]], row.line, table.headers[places[0]].written)
    return places[0]
