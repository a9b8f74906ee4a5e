"""Columns as CSV, or as a table for people."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mpi_motor.wording import IN_ASCII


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
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.4g}" + (" ± inf" if math.isinf(error) else "")
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -2 <= power <= 5 else power
    scale = 10.0**power
    digits = min(max(1 - math.floor(math.log10(error / scale)), 0), 9)
    text = f"{value / scale:.{digits}f} ± {error / scale:.{digits}f}"
    return f"({text})e{power}" if power else text


def cells_of(columns: Mapping[str, Any]) -> dict[str, list[str]]:
    """Turn columns into text for people, with each column `x_se` folded into `x`."""
    texts = {}
    for name, column in columns.items():
        values = np.asarray(column).tolist()
        if f"{name}_se" in columns:
            texts[name] = list(map(with_error, values, np.asarray(columns[f"{name}_se"]).tolist()))
        elif not (name.endswith("_se") and name[:-3] in columns):
            texts[name] = [f"{value:.5g}" if isinstance(value, float) else str(value) for value in values]
    return texts


def write_table(
    columns: Mapping[str, Any], file: TextIO, units: Mapping[str, str] | None = None, encoding: str | None = None
) -> None:
    """Write aligned plain text, which is never cut to fit. What the encoding lacks is spelt out before aligning."""
    texts, encoding = [], encoding or getattr(file, "encoding", None) or "utf-8"
    for name, values in cells_of(columns).items():
        cells = [name, *([units.get(name, "")] if units else []), *values]
        cells = [cell.encode(encoding, IN_ASCII).decode(encoding) for cell in cells]
        width, pad = max(map(len, cells)), str.ljust if np.asarray(columns[name]).dtype.kind in "UO" else str.rjust
        texts.append([pad(cell, width) for cell in cells])
    for row in zip(*texts, strict=True):
        file.write("  ".join(row).rstrip() + "\n")
