"""The summary as a table for people: short enough for a terminal, with no digit that the errors do not support."""

import math
import string
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.model.accuracy import bias_bounds, speed_scale
from mpi_motor.sweep.notes import NOTES, SAY_BIAS_IS_LARGER, kind_of
from mpi_motor.sweep.summary import COLUMN_UNITS, Columns, main_columns
from mpi_motor.tables import Verbatim, briefly, rounded_error

BIAS_MARK = "*: the bound on the engine's bias, which exceeds the standard error. A higher [run] refinement lowers it."
_MICROSECOND = 1e-6


class RunTable(NamedTuple):
    columns: dict[str, Any]
    units: dict[str, str]
    remarks: list[str]


def _bounds(columns: Columns, refinement: float, oldest_format: int) -> dict[str, Any]:
    coupling = columns["coupling"] if oldest_format > 2 else "hook"  # older releases had one bound for both
    is_of_version_1_0 = np.isnan(columns["forward_jumps_hz"])
    shares = bias_bounds(columns["stators"], coupling, refinement, is_of_version_1_0)
    speed = shares["speed_hz"] * speed_scale(columns)
    bounds = {name: shares[name] * columns[name] for name in ("t_wait", "t_move")}
    return bounds | {"speed_hz": speed, "torque": speed * 2 * math.pi * (columns["load"] + columns["rotor_drag"])}


def _mean_cells(values: Any, errors: Any, bounds: Any) -> list[str]:
    def cell(value: float, error: float, bound: float) -> str:
        if not math.isfinite(value):
            return "- "
        return rounded_error(value, max(error, bound)) + ("*" if bound > error else " ")

    return list(map(cell, values.tolist(), errors.tolist(), np.broadcast_to(bounds, len(values)).tolist()))


def _short_notes(notes: list[str]) -> tuple[list[str], list[str]]:
    """Give a letter for each note of each row, and the lines that explain them. A note of every row needs no letter."""
    kinds = [{kind_of(word) for word in note.split()} - set(SAY_BIAS_IS_LARGER) for note in notes]
    raised = [kind for kind in NOTES if any(kind in own for own in kinds)]
    letters = dict(
        zip((kind for kind in raised if not all(kind in own for own in kinds)), string.ascii_lowercase, strict=False)
    )
    lines = [f"{letters.get(kind, 'every run')}) {kind}: {NOTES[kind]}" for kind in raised]
    return ["".join(letter for kind, letter in letters.items() if kind in own) for own in kinds], lines


def run_table(columns: Columns, axes: list[str], refinement: float, oldest_format: int) -> RunTable:
    shown, bounds = dict[str, Any](main_columns(columns, axes)), _bounds(columns, refinement, oldest_format)
    for name in [name for name in shown if f"{name}_se" in shown]:
        unit = _MICROSECOND if COLUMN_UNITS.get(name) == "s" else 1.0
        shown[name] = Verbatim(
            _mean_cells(shown[name] / unit, shown.pop(f"{name}_se") / unit, bounds.get(name, 0) / unit)
        )
    for run in np.flatnonzero(np.isnan(columns["t_move"]) & (columns["t_move_at_least"] > 0)):
        shown["t_move"][run] = f"> {briefly(columns['t_move_at_least'][run] / _MICROSECOND, 2)} "
    loads = set(shown["load"].tolist())
    if "load" in axes and len({f"{load:.3g}" for load in loads}) == len(loads):
        shown["load"] = Verbatim(f"{load:.3g}" for load in shown["load"].tolist())
    letters, remarks = _short_notes(shown.pop("note").tolist())
    if any(letters):
        width = max(map(len, letters))
        counts = shown["dwells"].tolist()
        shown["dwells"] = Verbatim(f"{count} {own:{width}}" for count, own in zip(counts, letters, strict=True))
    if any(cell.endswith("*") for cells in shown.values() if isinstance(cells, Verbatim) for cell in cells):
        remarks.insert(0, BIAS_MARK)
    return RunTable(shown, COLUMN_UNITS | {"t_wait": "µs", "t_move": "µs", "load": ""}, remarks)
