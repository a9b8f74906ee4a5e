"""Reads a table of measurements, as labs save it, into the model's units."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.load import blaming
from mpi_motor.errors import InputError
from mpi_motor.lab.cells import Row, Text, layouts
from mpi_motor.lab.columns import Chosen, choose, doubts_about_the_rest, measured_quantities, settled_headers
from mpi_motor.lab.conversion import Columns, Converter, decimal_mark_of, is_word
from mpi_motor.lab.headers import FIGURES, MEASURED
from mpi_motor.lab.numbers import is_missing
from mpi_motor.lab.rows import Account, group_labels, is_zero, measurement_rows, place_of, selected_rows
from mpi_motor.lab.table import Table, find_table
from mpi_motor.model.doubts import doubts
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.wording import counted

NEAR_ZERO = 0.03  # of the largest value: as far as noise, or digitising a figure, may take one past zero
STALLING_DRAG = 1000.0  # pN nm s/rad; a hundred times a tethered cell's
DRAG_ERROR = "drag error"
_NO_SETTINGS = {name + part for name in (*MEASURED, "torque") for part in ("", "_se")}


class Reading(NamedTuple):
    """The flags that say how a data file is to be read."""

    decimal: str | None = None
    column: Sequence[str] = ()
    where: Sequence[str] = ()
    sheet: str | None = None


class Measurements(NamedTuple):
    """Some rows of a table, which measure one quantity."""

    source: str
    quantity: str
    """One of MEASURED."""
    columns: Columns
    """The quantity, perhaps with its _se; but for FIGURES, one of load, bead_diameter and torque; and other keys."""
    beside: Columns
    """As far as the file has them: torque and torque_se as given, and the load's relative DRAG_ERROR."""
    groups: Columns
    """The labels in each column that makes groups."""
    lines: NDArray[np.int64]
    description: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def settings(self) -> Columns:
        """The columns that set a key or a parameter."""
        return {name: values for name, values in self.columns.items() if name not in _NO_SETTINGS}

    def only(self, rows: NDArray[np.bool_]) -> "Measurements":
        parts = self.columns, self.beside, self.groups
        columns, beside, groups = ({name: values[rows] for name, values in part.items()} for part in parts)
        return self._replace(columns=columns, beside=beside, groups=groups, lines=self.lines[rows])

    def without(self, unwanted: NDArray[np.bool_], reason: str) -> "Measurements":
        account = Account()
        account.leave_out(self.lines[unwanted], reason)
        if unwanted.all():
            raise InputError(f"{self.source}: no measurement is left. It {next(iter(account))}")
        return self.only(~unwanted).warned(*account)

    def warned(self, *warnings: str) -> "Measurements":
        return self._replace(warnings=(*self.warnings, *warnings))


def _complete_rows(table: Table, chosen: Chosen, account: Account) -> Table:
    """A torque that is only shown may be missing, and so may the error of a stall's speed."""
    needed = {name: at for name, at in chosen.items() if name != "load_se"}
    if "speed_hz_se" in chosen or "speed_hz_sd" in chosen:
        needed = {name: at for name, at in needed.items() if not name.startswith("torque_")}
    if {"load", "bead_diameter", "bead_radius"} & set(chosen) and not {"torque_se", "torque_sd"} & set(needed):
        needed.pop("torque", None)
    for name, at in needed.items():

        def lacks(row: Row, at: int = at, of_speed: bool = name.startswith("speed_hz_")) -> bool:
            return is_missing(row.cells[at]) and not (of_speed and is_zero(row.cells[chosen["speed_hz"]]))

        table = account.keep(table, lacks, f"with no value for {table.headers[at].written!r}")
    if "stators" in chosen:
        table = account.keep(table, lambda row: is_zero(row.cells[chosen["stators"]]), "with no stators")
    return table


def _parts(
    table: Table, parameters: Collection[str], turnover: bool, account: Account
) -> Iterator[tuple[str, Table, Chosen]]:
    """The rows and the columns for each quantity. Under turnover, rows that lack their stators make a part too."""
    chosen = {name: choose(table.headers, parameters, name) for name in measured_quantities(table.headers)}
    places = [own[name] for name, own in chosen.items()]
    reason = f"with no value for {' or '.join(repr(table.headers[at].written) for at in places)}"
    table = account.keep(table, lambda row: all(is_missing(row.cells[at]) for at in places), reason)
    for (name, own), place in zip(chosen.items(), places, strict=True):
        rows = [row for row in table.rows if not is_missing(row.cells[place])]
        splits = [(rows, own)]
        if turnover and "stators" in own:
            known = {row.line for row in rows if not is_missing(row.cells[own["stators"]])}
            splits = [([row for row in rows if row.line in known], own)]
            splits += [
                ([row for row in rows if row.line not in known], {k: v for k, v in own.items() if k != "stators"})
            ]
        for some, columns in splits:
            if (part := _complete_rows(table._replace(rows=some), columns, account)).rows:
                yield name, part, columns


def _converted(source: str, quantity: str, converter: Converter, groups: dict[str, int]) -> Measurements:
    columns = converter.convert()
    keys = {name: values for name, values in columns.items() if name in MOTOR_KEYS and not is_word(name)}
    for name, values in keys.items():
        converter.check(name, values, converter.lines)
    beside: Columns = {name: columns[name] for name in ("torque", "torque_se") if name in columns}
    if "load_se" in columns:
        beside[DRAG_ERROR] = abs(np.nan_to_num(columns.pop("load_se"))) / np.maximum(columns["load"], 1e-30)
    if quantity != "speed_hz" and (bad := np.flatnonzero(columns[quantity] < 1e-30 * (quantity in FIGURES))).size:
        raise InputError(
            f"line {converter.lines[bad[0]]}: {quantity} must be above 0. Give its size, or leave it blank."
        )
    labels = {name: np.array(group_labels(converter.table, at)) for name, at in groups.items()}
    warnings = *converter.warnings, *doubts({name: values.tolist() for name, values in keys.items()})
    return Measurements(source, quantity, columns, beside, labels, np.array(converter.lines), "", warnings)


def _stalls_apart(data: Measurements) -> Iterator[Measurements]:
    """A torque at zero speed gives no load, but is a measurement of the stall torque."""
    columns = data.columns
    if data.quantity != "speed_hz" or "torque" not in columns or {"load", "bead_diameter"} & set(columns):
        yield data
        return
    speeds, torques = columns["speed_hz"] * (1 if columns["speed_hz"].sum() >= 0 else -1), abs(columns["torque"])
    stalled = (speeds >= -NEAR_ZERO * abs(speeds).max()) & (speeds < torques / (2 * math.pi * STALLING_DRAG))
    stalled &= (torques > NEAR_ZERO * torques.max()) & (columns.get("external_torque", 0.0) == 0)
    if not stalled.all():
        yield data.only(~stalled)
    if stalled.any():
        stalls = data.only(stalled)
        errors = stalls.beside.get("torque_se", np.zeros(1))
        given = {"stall_torque_se": errors} if (errors > 0).all() else {}
        yield stalls._replace(
            quantity="stall_torque", columns=stalls.settings | {"stall_torque": torques[stalled]} | given
        )


def _with_usable_errors(data: Measurements) -> Measurements:
    columns = {name: values for name, values in data.columns.items() if name != "torque_se"}
    if "speed_hz_se" not in columns and "torque_se" in data.columns:
        with np.errstate(divide="ignore", invalid="ignore"):
            columns["speed_hz_se"] = abs(columns["speed_hz"] * data.columns["torque_se"] / columns["torque"])
        data = data._replace(description=f"{data.description} The speed has the torque's relative error.")
    if "load" in columns or "bead_diameter" in columns:
        columns.pop("torque", None)
    data = data._replace(columns=columns)
    if (errors := columns.get(f"{data.quantity}_se")) is None:
        return data
    if (bad := np.flatnonzero((errors <= 0) & (columns[data.quantity] != 0))).size:
        raise InputError(
            f"{data.source}: line {data.lines[bad[0]]} has an error of {errors[bad[0]]:g}. Give an error above 0, "
            "or leave the row out with --where."
        )
    return data.without(~(np.isfinite(errors) & (errors > 0)), "with no usable error")


def _described(table: Table, meanings: dict[int, str], decimal: str) -> str:
    notes = [f"{table.headers[at].written!r} is {meaning}" for at, meaning in meanings.items()]
    others = [header.written for at, header in enumerate(table.headers) if header.written and at not in meanings]
    notes += [f"not used: {', '.join(map(repr, others))}"] if others else []
    layout, marks = table.layout, f"decimal {'points' if decimal == '.' else 'commas'}"
    return f"{f'with {layout.form} and {marks}' if layout.delimiter else f'in {layout.form}'}; {'; '.join(notes)}"


def read_measurements(
    path: Path | Text,
    reading: Reading | None = None,
    parameters: Collection[str] = (),
    groups: Collection[str] = (),
    *,
    turnover: bool = False,
    most_rows: float = math.inf,
) -> list[Measurements]:
    """One for each kind of row, in the order of MEASURED.

    `parameters` are the user's own, which a column may set too, and `groups` name the columns that make groups.
    """
    reading = reading or Reading()
    candidates, account = layouts(path, reading.sheet), Account()
    with blaming(path):
        if (count := len((table := find_table(candidates, reading.column, parameters)).rows)) > most_rows:
            raise InputError(f"its {count:,} rows are over the limit of {most_rows:,}. Average some, or split it.")
        everything = measurement_rows(table, account)
        table, parts = selected_rows(everything, reading.where), []
        unselected = len(everything.rows) - len(table.rows)
        places = {name: place_of(table, name, "--free") for name in groups}
        for at in places.values():
            reason = f"with no value for {table.headers[at].written!r}"
            table = account.keep(table, lambda row, at=at: is_missing(row.cells[at]), reason)  # type: ignore[misc]
        if table.rows:
            table = table._replace(headers=settled_headers(table, turnover))
            parts = list(_parts(table, parameters, turnover, account))
        if not parts:
            raise InputError(" It ".join(["there are no measurements below the header. Add a row for each.", *account]))
        lines = {row.line for _, part, _ in parts for row in part.rows}
        table = table._replace(rows=[row for row in table.rows if row.line in lines])
        used = {name: at for *_, chosen in parts for name, at in chosen.items()}
        warnings = [
            *account,
            *doubts_about_the_rest(table, {f"group {name}": at for name, at in places.items()} | used),
        ]
        decimal = reading.decimal or decimal_mark_of(table, used)
        converters = [(quantity, Converter(part, chosen, decimal)) for quantity, part, chosen in parts]
        found = [_converted(str(path), quantity, converter, places) for quantity, converter in converters]
    if hidden := sum(row.hidden for row in table.rows):
        warnings.append(f"{counted(hidden, 'hidden row')} of the sheet are used too. Choose rows with --where.")
    meanings = {at: meaning for _, converter in converters for at, meaning in converter.meanings().items()}
    meanings |= {at: "the group" for at in places.values() if at not in meanings}
    description = f"{path}: {counted(len(table.rows), 'row')} {_described(table, meanings, decimal)}."
    description += f" --where leaves out {counted(unselected, 'row')}." if unselected else ""
    found = [data._replace(description=description, warnings=(*warnings, *data.warnings)) for data in found]
    return [_with_usable_errors(part) for data in found for part in _stalls_apart(data)]
