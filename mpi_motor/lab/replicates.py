"""Puts columns of replicates under one another, so that each value counts as a measurement of its own.

Replicates stand side by side under one header, under a repeated header, or under numbered ones.
"""

import re
import statistics
from collections import defaultdict

from mpi_motor.errors import InputError
from mpi_motor.lab.cell_values import any_number, is_missing, looks_numeric, split_cell
from mpi_motor.lab.find_table import Table
from mpi_motor.lab.formats.grid import check_cell_count
from mpi_motor.lab.header_meanings import REPLICATE, Header, is_blank, may_be_replicated, measured_in
from mpi_motor.lab.select_columns import column_flag

_Groups = dict[tuple[str, str], list[int]]
"""The places of the columns that hold the same thing, by its quantity and part."""


def _has_numbers(table: Table, at: int) -> bool:
    return any(looks_numeric(row.cells[at]) for row in table.rows)


def _are_alike(table: Table, first: int, other: int) -> bool:
    """Tell replicates from the deviations and counts that may also stand beside a value without a header."""
    pairs = [[any_number(split_cell(row.cells[at]).number) for at in (first, other)] for row in table.rows]
    ratios = [second / one for one, second in pairs if one and second is not None]
    return not ratios or 0.5 < statistics.median(ratios) < 2


def _with_headers_carried_right(table: Table) -> list[Header]:
    """Give a column of numbers without a header that of the measured column to its left."""
    headers, first = list(table.headers), None
    for at, header in enumerate(headers):
        if not (is_blank(header.written) and header.part == "unknown"):
            first = at if may_be_replicated(header.quantity) and header.part == "value" else None
        elif first is not None and _has_numbers(table, at):
            if not _are_alike(table, first, at):
                number, name = Header(str(at + 1)), headers[first].quantity
                raise InputError(
                    f"column {at + 1} has no header, and its numbers are unlike those of {headers[first].written!r}. "
                    f"Say what it holds, with {column_flag(name, number)} for replicates, "
                    f"{column_flag(f'{name}_sd', number)} or {column_flag('ignore', number)}."
                )
            headers[at] = headers[first]._replace(subheader=header.subheader)
    return headers


def _groups(table: Table) -> _Groups:
    places: _Groups = defaultdict(list)
    for at, header in enumerate(table.headers):
        if header.part in ("value", "se", "sd", "count", "n") and _has_numbers(table, at):
            places[header.quantity, header.part].append(at)
    groups = {}
    for meaning, columns in places.items():
        singles = [at for at in columns if not table.headers[at].is_mean]
        members = singles if len(singles) > 1 else columns
        # The same speed in two units is no replicate, and nor is a mean beside one value.
        kinds = {(table.headers[at].unit.casefold(), table.headers[at].is_mean) for at in members}
        units = {unit for unit, _ in kinds if unit}
        if len(members) > 1 and len(units) <= 1 and len({is_mean for _, is_mean in kinds}) == 1:
            groups[meaning] = members
    return groups


def _check_pairing(table: Table, groups: _Groups) -> None:
    names = [repr(table.headers[members[0]].written) for members in groups.values()]
    if len({len(members) for members in groups.values()}) > 1:
        raise InputError(
            f"{' and '.join(names)} have different numbers of columns, so their replicates cannot be paired. "
            "Give each measurement a row of its own."
        )
    present = {header.quantity for header in table.headers if header.part == "value"}
    of_a_point = {quantity for quantity, part in groups if part == "value"} & {"speed_hz", "torque"}
    if len(of_a_point) == 1 and "torque" in present and present.isdisjoint({"load", "bead_diameter", "bead_radius"}):
        raise InputError(
            f"{names[0]} has replicates, but a load follows only from a speed with its own torque. "
            "Add a column of loads or bead sizes, or give a torque for each speed."
        )


def _summaries(table: Table, groups: _Groups) -> list[int]:
    """Find the means, errors and counts that only sum the replicates up."""
    members = {at for places in groups.values() for at in places}
    replicated = {quantity for quantity, part in groups if part == "value"}
    return [
        at
        for at, header in enumerate(table.headers)
        if at not in members and header.part in ("value", "se", "sd", "count") and header.quantity in {*replicated, ""}
    ]


def stacked(table: Table) -> tuple[Table, list[str]]:
    """Give the table with a row for each replicate, and warnings that say what was done.

    A last column, `replicate`, says which column a row came from.
    """
    table = table._replace(headers=_with_headers_carried_right(table))
    groups = _groups(table)
    measured = [places for places in groups.values() if measured_in([table.headers[places[0]]])]
    if not measured and ("torque", "value") not in groups:
        return table, []
    _check_pairing(table, groups)
    leading = (measured or [groups["torque", "value"]])[0]
    labels = [table.headers[at].subheader or str(number) for number, at in enumerate(leading, 1)]
    summaries, headers, rows = _summaries(table, groups), list(table.headers), []
    check_cell_count(len(table.rows) * len(labels) * len(headers))
    for row in table.rows:
        filled = [n for n in range(len(labels)) if any(not is_missing(row.cells[p[n]]) for p in measured or [leading])]
        for number in filled or [0]:  # a row without any is left out later, with a word
            cells = [*row.cells, labels[number]]
            for places in groups.values():
                cells[places[0]] = row.cells[places[number]]
            rows.append(row._replace(cells=cells))
    for places in groups.values():
        unit = next((headers[at].unit for at in places if headers[at].unit), "")
        headers[places[0]] = headers[places[0]]._replace(unit=unit)
        for at in places[1:]:
            headers[at] = Header("", part="ignore")
    columns = ", ".join(str(at + 1) for at in leading)
    warnings = [
        f"columns {columns} are taken as replicates of {headers[leading[0]].written!r}, and each value as a row."
    ]
    if not all(re.fullmatch(rf"{REPLICATE}|\d+|[a-z]", label, re.IGNORECASE) for label in labels):
        warnings[0] += f" If {labels[0]!r} and {labels[1]!r} are kinds of motor, add --free KEY:replicate."
    for at in summaries:
        warnings.append(f"the column {headers[at].written!r} is not used, since the replicates themselves are.")
        headers[at] = Header(headers[at].written, part="ignore")
    return table._replace(headers=[*headers, Header("replicate", part="replicate")], rows=rows), warnings
