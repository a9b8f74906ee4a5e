"""Reads a table of measurements, as labs save it, into the model's units."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_motor.errors import InputError, blaming
from mpi_motor.lab.cell_values import is_missing
from mpi_motor.lab.convert_units import Columns, Converter, decimal_mark_of, is_word
from mpi_motor.lab.find_table import Table, find_table, place_of
from mpi_motor.lab.formats.any_source import layouts
from mpi_motor.lab.formats.grid import InMemory, Row
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.lab.measurements import DRAG_ERROR, NEAR_ZERO, STALLING_DRAG, Measurements
from mpi_motor.lab.replicates import stacked
from mpi_motor.lab.select_columns import (
    Chosen,
    Vocabulary,
    choose,
    control_places,
    doubts_about_the_rest,
    empty_columns,
    measured_quantities,
    settled_headers,
)
from mpi_motor.lab.select_rows import (
    LeftOut,
    doubts_about_labels,
    group_labels,
    is_zero,
    measurement_rows,
    selected_rows,
)
from mpi_motor.model.doubts import doubts
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.wording import counted


class Reading(NamedTuple):
    """The flags that say how a data file is to be read."""

    decimal: str | None = None
    column: Sequence[str] = ()
    where: Sequence[str] = ()
    sheet: str | None = None


def _complete_rows(table: Table, chosen: Chosen, left_out: LeftOut) -> Table:
    """Keep the rows that have what they need. A torque that is only shown may be missing, as may a stall's error."""
    needed = {name: at for name, at in chosen.items() if name != "load_se"}
    if "speed_hz_se" in chosen or "speed_hz_sd" in chosen:
        needed = {name: at for name, at in needed.items() if not name.startswith("torque_")}
    if {"load", "bead_diameter", "bead_radius"} & set(chosen) and not {"torque_se", "torque_sd"} & set(needed):
        needed.pop("torque", None)
    for name, at in needed.items():

        def lacks(row: Row, at: int = at, of_speed: bool = name.startswith("speed_hz_")) -> bool:
            return is_missing(row.cells[at]) and not (of_speed and is_zero(row.cells[chosen["speed_hz"]]))

        table = left_out.keep(table, lacks, f"with no value for {table.headers[at].written!r}")
    if "stators" in chosen:
        table = left_out.keep(table, lambda row: is_zero(row.cells[chosen["stators"]]), "with no stators")
    return table


def _parts(table: Table, vocabulary: Vocabulary, left_out: LeftOut) -> Iterator[tuple[str, Table, Chosen]]:
    """Sort the rows by what they measure, what gives their load, and whether they give their number of stators."""
    values = {header.quantity: at for at, header in enumerate(table.headers) if header.part == "value"}
    places = {name: values[name] for name in measured_quantities(table.headers)}
    reason = f"with no value for {' or '.join(repr(table.headers[at].written) for at in places.values())}"
    table = left_out.keep(table, lambda row: all(is_missing(row.cells[at]) for at in places.values()), reason)
    for name, place in places.items():
        controls, kinds = control_places(table.headers, name), defaultdict(list)
        for row in (row for row in table.rows if not is_missing(row.cells[place])):
            given = (control for control, at in controls.items() if not is_missing(row.cells[at]))
            is_steady = vocabulary.stators_vary and "stators" in values and is_missing(row.cells[values["stators"]])
            kinds[next(given, next(iter(controls), "")), is_steady].append(row)
        for (control, is_steady), rows in sorted(kinds.items()):
            chosen = choose(table.headers, vocabulary, name, control)
            if is_steady:
                chosen.pop("stators", None)
            if (part := _complete_rows(table._replace(rows=rows), chosen, left_out)).rows:
                yield name, part, chosen


def _converted(source: str, quantity: str, converter: Converter, groups: dict[str, int]) -> Measurements:
    columns = converter.convert()
    keys = {name: values for name, values in columns.items() if name in MOTOR_KEYS and not is_word(name)}
    for name, values in keys.items():
        converter.check(name, values, converter.lines)
    beside: Columns = {name: columns[name] for name in ("torque", "torque_se") if name in columns}
    if "load_se" in columns:
        beside[DRAG_ERROR] = abs(np.nan_to_num(columns.pop("load_se"))) / np.maximum(columns["load"], 1e-30)
    is_impossible = columns[quantity] <= 0 if quantity in FIGURES else columns[quantity] < 0
    if quantity != "speed_hz" and (bad := np.flatnonzero(is_impossible)).size:
        raise InputError(
            f"line {converter.lines[bad[0]]}: {quantity} must be above 0. Give its size, or leave it blank."
        )
    labels = {name: np.array(group_labels(converter.table, at)) for name, at in groups.items()}
    warnings = *converter.warnings, *doubts({name: values.tolist() for name, values in keys.items()})
    return Measurements(source, quantity, columns, beside, labels, np.array(converter.lines), "", warnings)


def _stalls_apart(data: Measurements) -> Iterator[Measurements]:
    """Set apart the torques at zero speed, which give no load, but measure the stall torque."""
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
    others = [
        header.written
        for at, header in enumerate(table.headers)
        if header.written and at not in meanings and header.part != "replicate"
    ]
    notes += [f"not used: {', '.join(map(repr, others))}"] if others else []
    layout, marks = table.layout, f"decimal {'points' if decimal == '.' else 'commas'}"
    return f"{f'with {layout.form} and {marks}' if layout.delimiter else f'in {layout.form}'}; {'; '.join(notes)}"


def _with_labels(table: Table, places: Collection[int], left_out: LeftOut) -> Table:
    """Keep the rows that belong to a group. Outside a key's column any text is a label, even NA or a dash."""
    for at in places:

        def lacks(row: Row, at: int = at, is_a_key: bool = bool(table.headers[at].quantity)) -> bool:
            return is_missing(row.cells[at]) if is_a_key else not row.cells[at]

        table = left_out.keep(table, lacks, f"with no value for {table.headers[at].written!r}")
    return table


def _check_length(table: Table, most_rows: float) -> Table:
    if len(table.rows) > most_rows:
        raise InputError(
            f"its {len(table.rows):,} rows are over the limit of {most_rows:,}. Average some, or split it."
        )
    return table


def read_measurements(
    path: Path | InMemory,
    reading: Reading | None = None,
    vocabulary: Vocabulary | None = None,
    groups: Collection[str] = (),
    most_rows: float = math.inf,
) -> list[Measurements]:
    """Read a table into one `Measurements` for each kind of row. `groups` name the columns that make groups."""
    reading, vocabulary = reading or Reading(), vocabulary or Vocabulary()
    candidates, left_out = layouts(path, reading.sheet), LeftOut()
    with blaming(path):
        table = _check_length(find_table(candidates, reading.column, vocabulary.parameters), most_rows)
        everything, warnings = stacked(measurement_rows(table, left_out))
        table, parts = selected_rows(_check_length(everything, most_rows), reading.where), []
        unselected = len(everything.rows) - len(table.rows)
        places = {name: place_of(table, name, "--free") for name in groups}
        if (table := _with_labels(table, places.values(), left_out)).rows:
            warnings += empty_columns(table)
            table = table._replace(headers=settled_headers(table, vocabulary))
            parts = list(_parts(table, vocabulary, left_out))
        if not parts:
            raise InputError(
                " It ".join(["there are no measurements below the header. Add a row for each.", *left_out])
            )
        rows_used = {id(row) for _, part, _ in parts for row in part.rows}
        table = table._replace(rows=[row for row in table.rows if id(row) in rows_used])
        used = {name: at for *_, chosen in parts for name, at in chosen.items()}
        warnings += [*left_out, *(doubt for at in places.values() for doubt in doubts_about_labels(table, at))]
        warnings += doubts_about_the_rest(table, {f"group {name}": at for name, at in places.items()} | used)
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
