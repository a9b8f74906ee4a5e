"""Columns as CSV, or as a table for people."""

import csv
import math
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mpi_motor.wording import IN_ASCII

_GAP = "  "
_ROUNDING = 1e-10  # a smaller relative error is only the arithmetic's, and the value counts as exact


def labelled(labels: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """Put the swept keys before a table's own columns. A parameter that has a column's name becomes parameter_NAME."""
    return {f"parameter_{name}" if name in columns else name: value for name, value in labels.items()} | dict(columns)


def _inert(cell: Any) -> Any:
    """Mark text that looks like a formula as text, since a spreadsheet would run it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(columns: Mapping[str, Any], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    arrays = [np.asarray(values) for values in columns.values()]
    for start in range(0, len(arrays[0]) if arrays else 0, 4096):
        block = [values[start : start + 4096] for values in arrays]
        cells = [values.tolist() if values.dtype.kind in "fiu" else map(_inert, values.tolist()) for values in block]
        writer.writerows(zip(*cells, strict=True))


def save_csv(columns: Mapping[str, Any], path: Path) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        write_csv(columns, file)


def with_error(value: float, error: float) -> str:
    """Write a value and its error, rounded to two digits of the error."""
    if not (math.isfinite(value) and math.isfinite(error) and error > _ROUNDING * abs(value)):
        return f"{value:.4g}" + (" ± inf" if math.isinf(error) else "")
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -3 <= power <= 5 else power
    scale = 10.0**power
    digits = min(max(1 - math.floor(math.log10(error / scale)), 0), 9)
    text = f"{value / scale:.{digits}f} ± {error / scale:.{digits}f}"
    return f"({text})e{power}" if power else text


def briefly(value: float, digits: int) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits}g}")


def rounded_error(value: float, error: float) -> str:
    """Write a value and its error as shortly as will do: to one digit of the error, or two if it starts with 1."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return with_error(value, error)
    last = math.floor(math.log10(error / 2))
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -3 <= power <= 4 and last < 3 else power
    value, error = (round(number, -last) / 10.0**power + 0.0 for number in (value, error))
    text = f"{value:.{max(power - last, 0)}f}±{error:.{max(power - last, 0)}f}"
    return f"({text})e{power}" if power else text


class Verbatim(list[str]):
    """A column of numbers that are already written out."""


def cells_of(columns: Mapping[str, Any]) -> dict[str, list[str]]:
    """Turn columns into text for people. `x_se` is folded into `x`, or `x_bias` with a * where that is larger."""
    texts = {}
    for name, column in columns.items():
        values, (stem, _, suffix) = np.asarray(column).tolist(), name.rpartition("_")
        if f"{name}_se" in columns:
            errors, bounds = (np.asarray(columns.get(f"{name}_{part}", -1.0)) for part in ("se", "bias"))
            marks = np.where(bounds > errors, "*", " " if f"{name}_bias" in columns else "")
            shown = np.where(bounds > errors, bounds, errors).tolist()
            texts[name] = [with_error(*pair) + mark for *pair, mark in zip(values, shown, marks.tolist(), strict=True)]
        elif not (suffix in ("se", "bias") and f"{stem}_se" in columns and stem in columns):
            texts[name] = [f"{value:.5g}" if isinstance(value, float) else str(value) for value in values]
    return texts


def _blocks(widths: list[int], labels: int, room: float) -> Iterator[list[int]]:
    """Share the columns out into blocks that fit, each of which repeats the first `labels` columns."""
    block = list(range(labels))
    for column in range(labels, len(widths)):
        if len(block) > labels and sum(widths[at] for at in block) + widths[column] - len(_GAP) > room:
            yield block
            block = list(range(labels))
        block.append(column)
    yield block


def write_table(
    columns: Mapping[str, Any],
    file: TextIO,
    units: Mapping[str, str] | None = None,
    encoding: str | None = None,
    labels: int | None = None,
) -> None:
    """Write aligned plain text, in which no cell is ever cut. What the encoding lacks is spelt out before aligning.

    With a number of columns that are `labels`, a table that is too wide for the terminal comes in several blocks.
    """
    texts, encoding = [], encoding or getattr(file, "encoding", None) or "utf-8"
    for name, values in cells_of(columns).items():
        cells = [name, *([units.get(name, "")] if units else []), *values]
        cells = [cell.encode(encoding, IN_ASCII).decode(encoding) for cell in cells]
        is_text = np.asarray(columns[name]).dtype.kind in "UO" and not isinstance(columns[name], Verbatim)
        # A mark after a number hangs in the gap.
        has_marks = not is_text and all(cell.endswith((" ", "*")) for cell in values)
        cells = [f"{cell} " if has_marks and row < len(cells) - len(values) else cell for row, cell in enumerate(cells)]
        width, pad = max(map(len, cells)), str.ljust if is_text else str.rjust
        texts.append([pad(cell, width) + _GAP[has_marks:] for cell in cells])
    has_width = labels is not None and (file.isatty() or "COLUMNS" in os.environ)  # a script wants whole rows
    room = shutil.get_terminal_size().columns if has_width else math.inf
    for number, block in enumerate(_blocks([len(cells[0]) for cells in texts], labels or 0, room)):
        file.write("\n" if number else "")
        for row in zip(*(texts[at] for at in block), strict=True):
            file.write("".join(row).rstrip() + "\n")
