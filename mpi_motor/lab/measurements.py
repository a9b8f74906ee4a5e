"""Reads a table of measured speeds, as labs save it, into the model's units."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.load import blaming
from mpi_motor.errors import InputError
from mpi_motor.lab.cells import layouts
from mpi_motor.lab.columns import Chosen, choose, doubts_about_the_rest, settled_headers
from mpi_motor.lab.conversion import Columns, Converter, is_word
from mpi_motor.lab.numbers import is_missing
from mpi_motor.lab.rows import Account, measurement_rows, selected_rows
from mpi_motor.lab.table import Table, find_table
from mpi_motor.model.doubts import doubts
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.wording import counted


class Reading(NamedTuple):
    """The flags that say how a data file is to be read."""

    decimal: str | None = None
    column: Sequence[str] = ()
    where: Sequence[str] = ()
    sheet: str | None = None


class Measurements(NamedTuple):
    source: str
    columns: Columns
    """speed_hz; one of load, bead_diameter and torque; and perhaps speed_hz_se and other keys of the motor."""
    given_torques: Columns
    """torque and torque_se, as far as the file has them."""
    lines: NDArray[np.int64]
    description: str
    warnings: tuple[str, ...]

    def without(self, unwanted: NDArray[np.bool_], reason: str) -> "Measurements":
        account = Account()
        account.leave_out(self.lines[unwanted], reason)
        if unwanted.all():
            raise InputError(f"{self.source}: no measurement is left. It {next(iter(account))}")
        return self._replace(
            columns={name: values[~unwanted] for name, values in self.columns.items()},
            given_torques={name: values[~unwanted] for name, values in self.given_torques.items()},
            lines=self.lines[~unwanted],
            warnings=(*self.warnings, *account),
        )


def _complete_rows(table: Table, chosen: Chosen, account: Account) -> Table:
    """A torque that is only shown may be missing."""
    needed = dict(chosen)
    if "speed_hz_se" in chosen or "speed_hz_sd" in chosen:
        needed = {name: at for name, at in needed.items() if not name.startswith("torque_")}
    if {"load", "bead_diameter", "bead_radius"} & set(chosen) and not {"torque_se", "torque_sd"} & set(needed):
        needed.pop("torque", None)
    for at in needed.values():
        reason = f"with no value for {table.headers[at].written!r}"
        table = account.keep(table, lambda row, at=at: is_missing(row.cells[at]), reason)  # type: ignore[misc]
    if "stators" in chosen:
        table = account.keep(
            table,
            lambda row: re.fullmatch(r"0+([.,]0*)?(e[-+]?\d+)?", row.cells[chosen["stators"]], re.I),
            "with no stators",
        )
    return table


def _with_speed_errors(data: Measurements) -> Measurements:
    columns = {name: values for name, values in data.columns.items() if name != "torque_se"}
    if "speed_hz_se" not in columns and "torque_se" in data.columns:
        with np.errstate(divide="ignore", invalid="ignore"):
            columns["speed_hz_se"] = abs(columns["speed_hz"] * data.columns["torque_se"] / columns["torque"])
        data = data._replace(description=f"{data.description} The speed has the torque's relative error.")
    if "load" in columns or "bead_diameter" in columns:
        columns.pop("torque", None)
    data = data._replace(columns=columns)
    if "speed_hz_se" not in columns:
        return data
    errors = columns["speed_hz_se"]
    if (bad := np.flatnonzero((errors <= 0) & (columns["speed_hz"] != 0))).size:
        raise InputError(
            f"{data.source}: line {data.lines[bad[0]]} has an error of {errors[bad[0]]:g}. Give an error above 0, "
            "or leave the row out with --where."
        )
    return data.without(~(np.isfinite(errors) & (errors > 0)), "with no usable error")


def read_measurements(path: Path, reading: Reading | None = None, parameters: Collection[str] = ()) -> Measurements:
    """`parameters` are the user's own, which a column may set too."""
    reading = reading or Reading()
    candidates, account = layouts(path, reading.sheet), Account()
    with blaming(path):
        everything = measurement_rows(find_table(candidates, reading.column, parameters), account)
        table = selected_rows(everything, reading.where)
        unselected = len(everything.rows) - len(table.rows)
        if table.rows:
            table = table._replace(headers=settled_headers(table))
            chosen = choose(table.headers, parameters)
            table = _complete_rows(table, chosen, account)
        if not table.rows:
            raise InputError(" It ".join(["there are no measurements below the header. Add a row for each.", *account]))
        warnings = [*account, *doubts_about_the_rest(table, chosen)]
        converter = Converter(table, chosen, reading.decimal)
        columns = converter.convert()
        keys = {name: values for name, values in columns.items() if name in MOTOR_KEYS and not is_word(name)}
        for name, values in keys.items():
            converter.check(name, values, converter.lines)
    warnings += [*converter.warnings, *doubts({name: values.tolist() for name, values in keys.items()})]
    if hidden := sum(row.hidden for row in table.rows):
        warnings.append(f"{counted(hidden, 'hidden row')} of the sheet are used too. Choose rows with --where.")
    description = f"{path}: {counted(len(table.rows), 'row')} {converter.described()}."
    description += f" --where leaves out {counted(unselected, 'row')}." if unselected else ""
    torques: Columns = {name: columns[name] for name in ("torque", "torque_se") if name in columns}
    data = Measurements(str(path), columns, torques, np.array(converter.lines), description, tuple(warnings))
    return _with_speed_errors(data)
