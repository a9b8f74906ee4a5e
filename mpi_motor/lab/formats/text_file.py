"""Splits a text file into rows of cells, in each way that it might have been saved."""

import csv
import io
import re
from collections.abc import Iterator

from mpi_motor.errors import InputError
from mpi_motor.lab.formats.grid import Layout, Row

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
# Between single spaces, a unit in brackets and a ± still belong to the word before them.
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?:\s+(?:\(.*?\)|\[.*?\]|(?:±|\+/?-)\s*\S+))*')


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


def split_rows(text: str, delimiter: str) -> list[Row]:
    """Split further rows of numbers as a layout's were."""
    return _spaced(text, False) if delimiter == " " else _delimited(text, delimiter)


def text_layouts(text: str) -> Iterator[Layout]:
    for delimiter, name in _DELIMITERS.items():
        if delimiter in text:
            yield Layout(name, delimiter, _delimited(text, delimiter))
    for wide in True, False:
        yield Layout("spaces", " ", _spaced(text, wide))
