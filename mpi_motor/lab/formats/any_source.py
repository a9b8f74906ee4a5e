"""Tells the kinds of data file apart."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from mpi_motor.config.text import read_text
from mpi_motor.errors import InputError
from mpi_motor.lab.formats.grid import WANTED, InMemory, Layout
from mpi_motor.lab.formats.text_file import text_layouts
from mpi_motor.lab.formats.workbook import sheet_layouts


def layouts(source: Path | InMemory, sheet: str | None) -> Iterator[Layout]:
    """Give the ways to split a source into cells, the likeliest first, without their empty rows.

    A file that cannot be opened is refused at once. Its content is refused only on iterating, without its name.
    """
    is_workbook = isinstance(source, Path) and source.is_file() and zipfile.is_zipfile(source)
    text = read_text(source, WANTED) if isinstance(source, Path) and not is_workbook else ""

    def each() -> Iterator[Layout]:
        if sheet is not None and not is_workbook:
            raise InputError("this is not an .xlsx workbook. Leave out --sheet.")
        if isinstance(source, InMemory):
            yield Layout("memory", "", source.rows)
        else:
            yield from sheet_layouts(source, sheet) if is_workbook else text_layouts(text)

    return (layout._replace(rows=[row for row in layout.rows if any(row.cells)]) for layout in each())
