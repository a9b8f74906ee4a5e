"""Reads the rows of a tracker's table some at a time, so that a file of any length takes the same memory."""

import contextlib
import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpi_motor.config.text import text_in_parts
from mpi_motor.errors import InputError
from mpi_motor.lab.cell_values import decimal_mark, is_missing, looks_numeric, parse_number, split_cell
from mpi_motor.lab.formats.grid import WANTED, Layout, Row, refuse_uncomputed
from mpi_motor.lab.formats.text_file import split_rows, text_layouts
from mpi_motor.lab.formats.workbook import sheet_layouts
from mpi_motor.lab.trace_columns import REMEDY, Column, columns_in, unit_in
from mpi_motor.wording import counted

_HEAD_LINES = 2000  # among which the headers and the decimal mark are sought
_CLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d[ T])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)Z?")


class _Table(NamedTuple):
    layout: Layout
    columns: dict[str, Column]
    first_row: int  # of the data, among the layout's
    width: int


def _is_data(row: Row, columns: Iterable[Column]) -> bool:
    cells = [row.cells[own.place] if own.place < len(row.cells) else "" for own in columns]
    is_number = [looks_numeric(cell) or bool(_CLOCK.fullmatch(cell)) for cell in cells]
    return any(is_number) and all(number or is_missing(cell) for number, cell in zip(is_number, cells, strict=True))


def _numeric(columns: dict[str, Column]) -> dict[str, Column]:
    return {name: own for name, own in columns.items() if name != "motor"}


def _table_in(layout: Layout, requests: Sequence[str]) -> _Table | None:
    """Find the last row of headers above the first row of numbers. Units may stand in the rows between."""
    columns, header, rows = dict[str, Column](), 0, layout.rows[:_HEAD_LINES]
    for at, row in enumerate(rows):
        has_numbers = sum(map(looks_numeric, row.cells)) > len(row.cells) / 2
        if has_numbers and not columns and requests:  # a file without headers
            columns, header = columns_in([""] * len(row.cells), requests), at
        if columns and _is_data(row, _numeric(columns).values()):
            for between, (name, own) in itertools.product(rows[header + 1 : at + 1], columns.items()):
                unit = own.unit or unit_in(
                    name, "".join(between.cells[own.place : own.place + 1]).lstrip("-+.,0123456789")
                )
                columns[name] = own._replace(unit=unit)
            return _Table(layout, columns, at, len(rows[header].cells))
        if not has_numbers and (found := columns_in(row.cells, requests)):
            columns, header = found, at
    return None


class TraceRows:
    """Yields the quantities of some rows at a time, as the file has them. A missing value is NaN."""

    def __init__(
        self, source: Path | pd.DataFrame, requests: Sequence[str], decimal: str | None, sheet: str | None
    ) -> None:
        self._source, self._left_out = source, list[int]()
        if isinstance(source, pd.DataFrame):
            self.columns = columns_in(list(map(str, source.columns)), requests)
        else:
            tables = (table for layout in self._layouts(source, sheet) if (table := _table_in(layout, requests)))
            self.columns = self._choose(tables, decimal)
        if not self.columns:
            asked = f" with all that --column names ({', '.join(requests)})" if requests else ""
            raise InputError(f"no column of angles, or of x and y, was found above rows of numbers{asked}. {REMEDY}")

    def _layouts(self, path: Path, sheet: str | None) -> Iterable[Layout]:
        self._is_workbook = path.is_file() and zipfile.is_zipfile(path)
        if self._is_workbook and path.suffix.lower() != ".npz":
            return sheet_layouts(path, sheet)
        if sheet is not None:
            raise InputError("this is not an .xlsx workbook. Leave out --sheet.")
        self._parts = text_in_parts(path, WANTED)
        self._first_part = next(self._parts, "")
        return text_layouts("\n".join(self._first_part.split("\n", _HEAD_LINES)[:_HEAD_LINES]))

    def _choose(self, tables: Iterator[_Table], decimal: str | None) -> dict[str, Column]:
        if not (table := next(tables, None)):
            return {}
        if self._is_workbook and (other := next(tables, None)):
            raise InputError(f"both {table.layout.form} and {other.layout.form} hold a trace. Choose one with --sheet.")
        places = [own.place for own in _numeric(table.columns).values()]
        rows = table.layout.rows[table.first_row :][:_HEAD_LINES]
        cells = ((row.line, split_cell(row.cells[at]).number) for row in rows for at in places if at < len(row.cells))
        self._table, self._decimal = table, decimal or decimal_mark(cells, table.layout.delimiter)
        return table.columns

    def _number(self, name: str, cell: str) -> float | None:
        if is_missing(cell):
            return math.nan
        if name == "time" and (clock := _CLOCK.fullmatch(cell)):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        number, spread, unit = split_cell(cell)
        is_foreign = spread or (unit and not self.columns[name].unit == unit_in(name, unit) != "")
        return None if is_foreign else parse_number(number, self._decimal)

    def _cell_by_cell(self, rows: Iterable[Row], lines_before: int = 0) -> dict[str, Any]:
        found: dict[str, list[Any]] = {name: [] for name in self.columns}
        for row in (row for row in rows if any(row.cells)):
            line, cells = lines_before + row.line, row.cells + [""] * self._table.width
            values = {name: self._number(name, cells[own.place]) for name, own in _numeric(self.columns).items()}
            if not _is_data(row, _numeric(self.columns).values()) and self._is_remark(row, values):
                self._left_out.append(line)
                continue
            if any(row.cells[self._table.width :]) and not self._is_workbook:
                raise InputError(f"line {line} has more cells than there are headers. Quote or replace decimal commas.")
            for name, own in self.columns.items():
                refuse_uncomputed(cells[own.place], line, own.header)
                if (value := values.get(name, cells[own.place])) is None:
                    raise InputError(f"line {line}: {cells[own.place][:40]!r} in {own} is no number. Mend or empty it.")
                found[name].append(value)
        return {name: np.array(values, object if name == "motor" else float) for name, values in found.items()}

    @staticmethod
    def _is_remark(row: Row, values: dict[str, float | None]) -> bool:
        """Tell a comment, a repeated header or a total from a frame with a faulty cell."""
        when = [values[name] for name in ("time", "frame") if name in values]
        has_no_time = not any(value is not None and not math.isnan(value) for value in when or values.values())
        return row.cells[0].startswith(("#", "%")) or (has_no_time and bool(when or None in values.values()))

    def _at_once(self, text: str) -> dict[str, Any] | None:
        """Read rows that hold nothing but plain numbers, a hundred times as fast."""
        delimiter = self._table.layout.delimiter
        with contextlib.suppress(ValueError, KeyError):
            kinds = {own.place: str if name == "motor" else float for name, own in self.columns.items()}
            table = pd.read_csv(
                io.StringIO(text),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                dtype=dict.fromkeys(range(self._table.width), object) | kinds,
                decimal=self._decimal,
                skipinitialspace=True,
            )
            when = [own.place for name, own in self.columns.items() if name in ("time", "frame", "motor")]
            if table.iloc[:, self._table.width :].isna().all(axis=None) and table[when].notna().all(axis=None):
                return {name: table[own.place].to_numpy() for name, own in self.columns.items()}
        return None

    def _of_table(self, table: pd.DataFrame) -> Iterator[dict[str, Any]]:
        found = {name: table.iloc[:, own.place] for name, own in self.columns.items()}
        for name, values in _numeric(self.columns).items():
            if found[name].dtype.kind not in "iuf":
                raise InputError(f"{values} holds {found[name].dtype}, and not numbers. Convert it first.")
        yield {
            name: own.to_numpy(object) if name == "motor" else own.to_numpy(float, na_value=np.nan)
            for name, own in found.items()
        }

    def __iter__(self) -> Iterator[dict[str, Any]]:
        if isinstance(self._source, pd.DataFrame):
            yield from self._of_table(self._source)
            return
        layout, first = self._table.layout, self._table.first_row
        if self._is_workbook:
            yield self._cell_by_cell(layout.rows[first:])
            return
        lines = layout.rows[first].line - 1
        for text in itertools.chain([self._first_part.split("\n", lines)[-1]], self._parts):
            yield self._at_once(text) or self._cell_by_cell(split_rows(text, layout.delimiter), lines)
            lines += text.count("\n")

    @property
    def remarks(self) -> list[str]:
        lines = self._left_out
        return [f"left out {counted(len(lines), 'row')} with no frame in it, from line {lines[0]}"] if lines else []
