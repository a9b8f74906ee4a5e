"""Turns the cells of the chosen columns into numbers in the model's units."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.values import checked
from mpi_motor.errors import InputError
from mpi_motor.lab.cell_values import Cell, decimal_mark, is_missing, parse_number, split_cell
from mpi_motor.lab.find_table import Table
from mpi_motor.lab.formats.grid import refuse_uncomputed
from mpi_motor.lab.header_meanings import Header, Observable, may_be_replicated
from mpi_motor.lab.select_columns import Chosen, column_flag
from mpi_motor.lab.units import UNITS, in_model_units, unit_of
from mpi_motor.model.doubts import COLDEST_LIKELY
from mpi_motor.model.motor import MOTOR_KEYS

Columns = dict[str, NDArray[Any]]


def is_word(name: str) -> bool:
    return name in MOTOR_KEYS and bool(MOTOR_KEYS[name].choices)


def _unit(header: Header, written: str, fallback: str | None) -> str:
    if isinstance(header.quantity, Observable):
        spelt = unicodedata.normalize("NFKC", written or fallback or "").replace("−", "-").replace(" ", "").lower()
        if spelt not in header.quantity.units and not (spelt == "%" and header.part != "value"):
            known = ", ".join(filter(None, header.quantity.units))
            raise InputError(
                f"the column {header.written!r} has a unit that is not known, {written!r}. Give it {known}."
            )
        return spelt
    if header.quantity not in UNITS or (written == "%" and header.part != "value"):
        return written
    unit = unit_of(header.quantity, written) if written else fallback
    if unit is None:
        problem = f"has a unit that is not known, {written!r}" if written else "has no unit"
        units = list(UNITS[header.quantity])
        name = f"{header.quantity.removesuffix('_hz')}{'' if header.part == 'value' else ' ' + header.part}"
        raise InputError(
            f"the column {header.written!r} {problem}. Give it one of {', '.join(units)}, as in "
            f"{column_flag(f'{name} ({units[0]})', header)}."
        )
    return unit


def decimal_mark_of(table: Table, chosen: Chosen) -> str:
    places = [at for name, at in chosen.items() if not is_word(name)]
    pieces = [
        (row.line, piece) for at in places for row in table.rows for piece in split_cell(row.cells[at])[:2] if piece
    ]
    return decimal_mark(pieces, table.layout.delimiter or ",")


class Converter:
    """Converts the chosen columns of some rows, and remembers the units that it found."""

    def __init__(self, table: Table, chosen: Chosen, decimal: str) -> None:
        self.table, self.chosen = table, chosen
        self.lines = [row.line for row in table.rows]
        numeric = {name: at for name, at in chosen.items() if not is_word(name)}
        self.cells = {name: [split_cell(row.cells[at]) for row in table.rows] for name, at in numeric.items()}
        self.decimal = decimal
        self.units: dict[str, str] = {}
        self._row_units: dict[tuple[str, int], str] = {}  # by column and row, since each cell may have its own
        self.columns: Columns = {}
        self.warnings: list[str] = []

    def header(self, name: str) -> Header:
        return self.table.headers[self.chosen[name]]

    def _number(self, name: str, line: int, text: str) -> float:
        if is_missing(text):
            return math.nan
        number, header = parse_number(text, self.decimal), self.header(name)
        refuse_uncomputed(text, line, header.written)
        if number is None:
            raise InputError(
                f"line {line}: the column {header.written!r} has {text[:40]!r}, which is not a number. "
                f"Give a number, or leave the row out with --where '{self.chosen[name] + 1}!={text[:40]}'."
            )
        return number

    def _numbers(self, name: str, cells: Sequence[Cell], is_spread: bool = False) -> NDArray[np.float64]:
        header = self.header(name)
        quantity = header.quantity
        # A bare "speed" may be in Hz or rad/s, and a gap in nm or µm. The others have one usual unit.
        usual = None if quantity in ("speed_hz", "wall_gap") else next(iter(UNITS.get(quantity, [""])))
        values = []
        for row, (line, cell) in enumerate(zip(self.lines, cells, strict=True)):
            number = self._number(name, line, cell.spread if is_spread else cell.number)
            if is_spread and cell.unit == "%":
                unit = "%"
            elif not math.isnan(number):
                own = "" if cell.spread and cell.unit == "%" else cell.unit
                of_its_value = self._row_units.get((quantity, row)) if header.part != "value" else None
                unit = _unit(header, own or header.unit, of_its_value or usual)
                self.units[name] = self._row_units[name, row] = unit
            else:
                unit = ""
            # The error of a bias in % is in points, like its value.
            if unit == "%" and quantity in self.columns and self._row_units.get((quantity, row)) != "%":
                values.append(number * abs(self.columns[quantity][row]) / 100)
            elif isinstance(quantity, Observable):
                values.append(number * quantity.units.get(unit, 1.0))
            else:
                values.append(in_model_units(quantity, unit, number))
        return np.array(values)

    def _read(self, name: str) -> None:
        if is_word(name):
            words = [(row.line, row.cells[self.chosen[name]]) for row in self.table.rows]
            self.columns[name] = np.array([checked(MOTOR_KEYS[name], word, f"line {line}:") for line, word in words])
            return
        self.columns[name] = self._numbers(name, self.cells[name])
        has_spreads = any(cell.spread for cell in self.cells[name])
        if (
            has_spreads
            and (name == "load" or may_be_replicated(name))
            and not {f"{name}_se", f"{name}_sd"} & set(self.chosen)
        ):
            header = self.header(name)
            kind = "se" if name == "load" else header.spread or "se"
            self.columns[f"{name}_{kind}"] = self._numbers(name, self.cells[name], is_spread=True)
            if not header.spread and name != "load":
                self.warnings.append(
                    f"the ± in {header.written!r} is taken as a standard error. If it is the scatter between "
                    "cells, the errors of a fit are too large."
                )

    def _errors_from_deviations(self) -> None:
        counts = self.columns.pop("count", None)
        if counts is not None and (bad := np.flatnonzero((counts < 1) | (counts % 1 > 0))).size:
            raise InputError(
                f"line {self.lines[bad[0]]}: the column {self.header('count').written!r} has {counts[bad[0]]:g}, "
                "which is no count of measurements. Give a whole number from 1."
            )
        for name in list(filter(may_be_replicated, self.columns)):
            if f"{name}_sd" in self.columns:
                self.columns[f"{name}_se"] = self.columns.pop(f"{name}_sd") / (1 if counts is None else np.sqrt(counts))
                if counts is None:
                    self.warnings.append(
                        "standard deviations stand in for errors, for lack of a count. If the rows are means, the "
                        "errors of a fit are too large: name the count with --column count=HEADER."
                    )

    def convert(self) -> Columns:
        for name in sorted(self.chosen, key=lambda name: self.header(name).part != "value"):
            self._read(name)
        self._errors_from_deviations()
        if "bead_radius" in self.columns:
            self.columns["bead_diameter"] = 2 * self.columns.pop("bead_radius")
        if "wall_gap" in self.columns:
            self.columns["wall_distance"] = self.columns["bead_diameter"] / 2 + self.columns.pop("wall_gap")
        return self.columns

    def check(self, name: str, values: NDArray[Any], lines: Sequence[int]) -> None:
        stand_in = {"bead_diameter": "bead_radius", "wall_distance": "wall_gap"}.get(name, name)
        header = self.header(name if name in self.chosen else stand_in)
        unmarked = not header.unit and not any(cell.unit for cell in self.cells.get(header.quantity, ()))
        if name == "temperature" and unmarked and values.min() < COLDEST_LIKELY:
            raise InputError(
                f"the column {header.written!r} has {values.min():g}, which is too cold for kelvin. Give its unit, "
                f"with {column_flag('temperature (C)', header)} or (K)."
            )
        if (
            name in ("orbit_radius", "wall_distance")
            and unmarked
            and values.min() > 20 * max(self.columns["bead_diameter"])
        ):
            raise InputError(
                f"the column {header.written!r} has {values.min():g}, which is far for µm. Give its unit, "
                f"with {column_flag(f'{name} (nm)', header)} or (um)."
            )
        for line, value in zip(lines, values.tolist(), strict=True):
            try:
                checked(MOTOR_KEYS[name], value, f"line {line}:")
            except InputError as error:
                flag = column_flag(f"{header.quantity} (UNIT)", header)
                unit = self.units.get(header.quantity)
                hint = f" If {header.written!r} is not in {unit}, add {flag}." if unit and name != "stators" else ""
                if name == "stators" and value % 1:
                    hint = (
                        f" For a mean, give a --config with [turnover], and add {column_flag('stators_mean', header)}."
                    )
                raise InputError(f"{error}{hint}") from None

    def meanings(self) -> dict[int, str]:
        """Say what each column that is read was taken for, by its place."""

        def meaning(name: str) -> str:
            words = name.replace("_se", " error").replace("_sd", " deviation").replace("_hz", "").replace("_", " ")
            return words + (f" in {self.units[name]}" if self.units.get(name) and "stators" not in name else "")

        return {at: meaning(name) for name, at in self.chosen.items()}
