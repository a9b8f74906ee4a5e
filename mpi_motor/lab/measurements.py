"""Reads a table of measured speeds, as spreadsheets save it, into the model's units."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.load import blaming
from mpi_motor.config.text import read_text
from mpi_motor.config.values import checked
from mpi_motor.errors import InputError
from mpi_motor.lab.headers import UNITS, Header, parse_header, scale_of, unit_of
from mpi_motor.lab.numbers import decimal_mark, parse_number
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.wording import counted

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_CONTROLS = ("load", "bead_diameter", "bead_radius", "torque", "bead_size")  # in order of preference
_Rows = list[tuple[int, list[str]]]


class Measurements(NamedTuple):
    source: str
    columns: dict[str, NDArray[np.float64]]
    """speed_hz; one of load, bead_diameter and torque; and perhaps speed_hz_se and other [motor] keys."""
    description: str


def _rows(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read ({error}). Look for an unclosed quote.") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _find_table(text: str) -> tuple[str, list[str], _Rows]:
    """The delimiter, the header, and the rows below it. Title rows are passed over."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for position, (_, cells) in enumerate(rows):
            cells = [cells[0].removeprefix("# "), *cells[1:]] if "stator" not in cells[0].lower() else cells
            found = {header.quantity for header in map(parse_header, cells) if header and not header.is_error}
            if "speed_hz" in found and found.intersection(_CONTROLS):
                return delimiter, cells, [row for row in rows[position + 1 :] if not row[1][0].startswith("# ")]
    raise InputError(
        "no line names a speed column together with a torque, load or bead diameter. Add a header such as "
        "speed_hz,torque or Speed (Hz);Bead diameter (um), with commas, semicolons or tabs between the columns."
    )


def _with_units_row(names: list[str], rows: _Rows) -> tuple[list[Header | None], _Rows]:
    """Some programs put the units in a row of their own."""
    headers = [parse_header(name) for name in names]
    below = (rows[0][1] if rows else []) + [""] * len(names)
    speed = next(at for at, header in enumerate(headers) if header and header.quantity == "speed_hz")
    if not below[speed] or not unit_of("speed_hz", below[speed]):
        return headers, rows
    return [
        h and h._replace(unit=unit.strip("-–[]() ") or h.unit) for h, unit in zip(headers, below, strict=False)
    ], rows[1:]


def _choose(headers: list[Header | None]) -> dict[str, tuple[int, Header]]:
    """The columns to read, by their names here. A torque beside a load is the same measurement again."""
    present = {header.quantity for header in headers if header and not header.is_error}
    control = next(name for name in _CONTROLS if name in present)
    chosen: dict[str, tuple[int, Header]] = {}
    for position, header in enumerate(headers):
        if header is None:
            continue
        if not header.quantity:
            if "torque" in present and not unit_of("speed_hz", header.unit):
                raise InputError(
                    f"the column {header.written!r} could be the speed's error or the torque's. Say which."
                )
            header = header._replace(quantity="speed_hz")
        name = header.quantity + "_se" * header.is_error
        if name in chosen:
            raise InputError(
                f"the columns {chosen[name][1].written!r} and {header.written!r} are both {name}. Keep one."
            )
        chosen[name] = position, header
    if control == "bead_size":
        written = chosen[control][1].written
        raise InputError(
            f"the column {written!r} could be a diameter or a radius. Call it bead diameter or bead radius."
        )
    wanted = {"speed_hz", "speed_hz_se", "stators", "external_torque", control}
    wanted |= {"viscosity"} if control.startswith("bead") else set()
    wanted |= {"torque", "torque_se"} if "torque_se" in chosen and "speed_hz_se" not in chosen else set()
    return {name: column for name, column in chosen.items() if name in wanted}


def _cells(rows: _Rows, names: list[str], chosen: dict[str, tuple[int, Header]]) -> dict[str, list[tuple[int, str]]]:
    cells: dict[str, list[tuple[int, str]]] = {name: [] for name in chosen}
    width = max(position for position, name in enumerate(names) if name) + 1
    for line, row in rows:
        if any(row[width:]):
            raise InputError(
                f"line {line} has more cells than the header. If it has decimal commas, save the file with "
                "semicolons or tabs between the columns; otherwise give every column a header."
            )
        row = row + [""] * width
        if any(row[position] for position, _ in chosen.values()):
            for name, (position, _) in chosen.items():
                cells[name].append((line, row[position]))
    if not cells["speed_hz"]:
        raise InputError("there are no measurements below the header. Add a row for each.")
    return cells


def _value(name: str, header: Header, line: int, cell: str, decimal: str, scale: float) -> float:
    number = parse_number(cell, decimal)
    if number is None:
        found = f"{cell!r}, which is not a number" if cell else "nothing"
        raise InputError(f"line {line}: the column {header.written!r} has {found}. Give a number, or remove the row.")
    if header.is_error and number <= 0:
        raise InputError(f"line {line}: the column {header.written!r} has {cell}. Give an error above 0.")
    value = number * scale
    return float(checked(MOTOR_KEYS[name], value, f"line {line}:")) if name in MOTOR_KEYS else value


def _convert(
    chosen: dict[str, tuple[int, Header]], cells: dict[str, list[tuple[int, str]]], decimal: str
) -> tuple[dict[str, NDArray[np.float64]], list[str]]:
    columns: dict[str, NDArray[np.float64]] = {}
    units: dict[str, str] = {}
    notes = []
    for name, (_, header) in sorted(chosen.items(), key=lambda column: column[1][1].is_error):
        quantity, key = header.quantity, name.replace("bead_radius", "bead_diameter")
        if header.is_error and quantity not in columns:
            continue
        # A bare "speed" may be in Hz or rad/s. The other quantities have one usual unit.
        usual = units.get(quantity, "" if quantity == "speed_hz" else next(iter(UNITS[quantity])))
        units[name], scale = ("%", 0.01) if header.is_error and header.unit == "%" else scale_of(header, usual)
        scale *= 2 if name == "bead_radius" else 1
        columns[key] = np.array([_value(key, header, *cell, decimal, scale) for cell in cells[name]])
        if units[name] == "%":
            columns[key] *= abs(columns[quantity])
        meaning = name.replace("_se", " error").replace("_hz", "").replace("_", " ")
        notes.append(f"{header.written!r} is {meaning}" + (f" in {units[name]}" if name != "stators" else ""))
    return columns, notes


def _read(text: str, decimal: str | None) -> tuple[dict[str, NDArray[np.float64]], str]:
    delimiter, names, rows = _find_table(text)
    headers, rows = _with_units_row(names, rows)
    filled = {position for _, row in rows for position, cell in enumerate(row) if cell}
    empty = {at for at, header in enumerate(headers) if header and header.is_error and at not in filled}
    chosen = _choose([None if at in empty else header for at, header in enumerate(headers)])
    cells = _cells(rows, names, chosen)
    decimal = decimal or decimal_mark((cell for column in cells.values() for cell in column), delimiter)
    columns, notes = _convert(chosen, cells, decimal)
    if "torque_se" in columns:
        with np.errstate(divide="ignore", invalid="ignore"):
            columns["speed_hz_se"] = abs(columns["speed_hz"] * columns.pop("torque_se") / columns["torque"])
        notes.append("the speed has the torque's relative error")
    if "load" in columns or "bead_diameter" in columns:
        columns.pop("torque", None)
    for position, (line, _) in enumerate(cells["speed_hz"]):
        if "speed_hz_se" in columns and not 0 < columns["speed_hz_se"][position] < np.inf:
            raise InputError(
                f"line {line}: a relative error means nothing at zero. Give speed_hz_se, or remove the row."
            )
        if "torque" in columns and not columns["speed_hz"][position]:
            raise InputError(f"line {line}: a torque at zero speed gives no load. Remove the row, or give loads.")
    used = {position for position, _ in chosen.values()}
    if unused := [repr(name) for position, name in enumerate(names) if name and position not in used]:
        notes.append(f"not used: {', '.join(unused)}")
    form = f"{_DELIMITERS[delimiter]} and decimal {'points' if decimal == '.' else 'commas'}"
    return columns, f"{counted(len(cells['speed_hz']), 'row')} with {form}; {'; '.join(notes)}."


def read_measurements(path: Path, decimal: str | None = None) -> Measurements:
    text = read_text(path, "a CSV or TSV file, as a spreadsheet exports it")
    with blaming(path):
        columns, description = _read(text, decimal)
    return Measurements(str(path), columns, f"{path}: {description}")
