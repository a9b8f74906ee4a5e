"""Splits a data file into rows of cells, in each way that it might have been saved."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mpi_motor.config.text import LARGEST_FILE, read_text
from mpi_motor.errors import InputError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
# Between single spaces, a unit in brackets and a ± still belong to the word before them.
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?:\s+(?:\(.*?\)|\[.*?\]|(?:±|\+/?-)\s*\S+))*')
_WANTED = "a CSV, TSV or .xlsx file, as a spreadsheet saves it"
MOST_CELLS = 5_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]
    starts_quoted: bool = False
    hidden: bool = False


class Text(NamedTuple):
    """A table that is in no file."""

    name: str
    content: str

    def __str__(self) -> str:
        return self.name


class Layout(NamedTuple):
    """One way to see the file."""

    form: str  # in words
    delimiter: str  # a space for any run of blanks, and empty for a workbook's sheet
    rows: list[Row]


def _delimited(text: str, delimiter: str) -> list[Row]:
    lines = text.split("\n")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, first = [], 1
    try:
        for cells in reader:
            if reader.line_num > first + 1 and all(
                lines[at].count(delimiter) >= max(len(cells) - 1, 1) for at in (first, first + 1)
            ):
                raise InputError(f"line {first} has a quote that swallows the rows below it. Close or remove it.")
            rows.append(Row(first, [cell.strip() for cell in cells], lines[first - 1].startswith('"')))
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first} cannot be read ({error}). Look for an unclosed quote.") from None
    return rows


def _spaced(text: str, wide: bool) -> list[Row]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        mark, rest = re.fullmatch(r"\s*([#%]?)\s*(.*?)\s*", line).groups()  # type: ignore[union-attr]
        cells = [cell.strip('"') for cell in (re.split(r"\s\s+|\t", rest) if wide else _SPACED_CELL.findall(rest))]
        rows.append(Row(number, [f"{mark} {cells[0]}".strip(), *cells[1:]] if cells else [], rest.startswith('"')))
    return rows


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, float | int) and "%" in cell.number_format:
        return f"{100 * cell.value:.12g}%"
    return "" if cell.value is None else " ".join(str(cell.value).replace("−", "-").split())


def _sheet_rows(sheet: Any) -> list[Row]:
    if sheet.max_row * sheet.max_column > MOST_CELLS:
        raise InputError(f"the sheet {sheet.title!r} spans over {MOST_CELLS:,} cells. Copy the table to a new file.")
    grid = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
    for merged in sheet.merged_cells.ranges:  # a label that spans several rows holds for each
        for row in grid[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = grid[merged.min_row - 1][merged.min_col - 1]
    return [Row(line, cells, hidden=sheet.row_dimensions[line].hidden) for line, cells in enumerate(grid, 1)]


def _sheets(path: Path, wanted: str | None) -> Iterator[Layout]:
    import openpyxl

    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > LARGEST_FILE:
                raise InputError(f"the workbook unpacks to over {LARGEST_FILE >> 20} MB. Copy the table to a new file.")
            sheets = openpyxl.load_workbook(file, data_only=True).worksheets
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever a damaged or foreign archive makes its parsers raise
        raise InputError(f"this is not a text file, nor a sound .xlsx workbook. Give {_WANTED}.") from None
    chosen = [sheet for sheet in sheets if wanted is None or sheet.title.casefold() == wanted.casefold()]
    if not chosen:
        raise InputError(f"there is no sheet {wanted!r}. Choose from {', '.join(repr(s.title) for s in sheets)}.")
    return (Layout(f"the sheet {sheet.title!r}", "", _sheet_rows(sheet)) for sheet in chosen)


def _text_layouts(text: str) -> Iterator[Layout]:
    for delimiter, name in _DELIMITERS.items():
        if delimiter in text:
            yield Layout(name, delimiter, _delimited(text, delimiter))
    for wide in True, False:
        yield Layout("spaces", " ", _spaced(text, wide))


def _is_archive(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path)


def layouts(path: Path | Text, sheet: str | None) -> Iterator[Layout]:
    """The likeliest first, without their empty rows. Only a message about the file's content lacks its name."""
    if isinstance(path, Text):
        return iter([Layout("commas", ",", [row for row in _delimited(path.content, ",") if any(row.cells)])])
    text = None if _is_archive(path) else read_text(path, _WANTED)

    def each() -> Iterator[Layout]:
        if text is not None and sheet is not None:
            raise InputError("this is not an .xlsx workbook. Leave out --sheet.")
        for layout in _sheets(path, sheet) if text is None else _text_layouts(text):
            yield layout._replace(rows=[row for row in layout.rows if any(row.cells)])

    return each()
