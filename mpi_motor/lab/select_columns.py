"""Decides which columns of a table are read, and as what. Where a wrong guess would change a fit, it asks."""

import difflib
import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from itertools import filterfalse
from typing import NamedTuple

from mpi_motor.config.values import plain_name
from mpi_motor.errors import InputError
from mpi_motor.lab.cell_values import is_missing, looks_numeric
from mpi_motor.lab.find_table import Table
from mpi_motor.lab.header_meanings import CONTROLS, FIGURES, MEASURED, Header, is_measured, measured_in, observables_in
from mpi_motor.lab.units import unit_of
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS
from mpi_motor.wording import listed

Chosen = dict[str, int]
"""The place of each column that is read, by its name here: a quantity, one with _se or _sd, or count."""

_OF_A_BEAD = {*BEAD_KEYS, "bead_radius", "wall_gap"}
_HINTS = {
    "stators": r"stator|mot ?[ab]",
    "temperature": r"(?<![a-z])temp|°|celsius|kelvin",
    "external_torque": r"field|external|applied",
    "viscosity": r"visc",
    "orbit_radius": r"orbit|radius|eccentr|^r(?![a-z])",
    "wall_distance": r"wall|height|dist|gap|surface|^[hz](?![a-z])",
    "stub_drag": r"stub|filament",
}
_NAMES_ONE_ROW = (
    r"((cell|motor|bead|sample|trial|run|rep(licate)?|file|row|trace|unnamed)\W*)?(id|no|nr|num(ber)?|name|#|\d*)\.?"
    r"|index|notes?|comments?|remarks?"
)


class Vocabulary(NamedTuple):
    """What a config adds to the meaning of columns."""

    parameters: Collection[str] = ()  # the user's own and the states, which a column may set; and any Observables
    read_names: Collection[str] = ()  # by formulas, which makes a bead's keys matter even beside a load
    stators_vary: bool = False  # a mean number of stators is then a measurement, and no setting


def column_flag(name: str, header: Header) -> str:
    return f"--column {shlex.quote(f'{name}={header.written}')}"


def _values(table: Table, at: int) -> set[str]:
    """Collect a column's values. Among labels, such as Na and none, only a blank is missing."""
    cells = {row.cells[at] for row in table.rows} - {""}
    present = {cell for cell in cells if not is_missing(cell)}
    return present if table.headers[at].quantity or all(map(looks_numeric, present)) else cells


def _meaning_of_n(header: Header, headers: Sequence[Header]) -> Header:
    """Decide what a column N counts: stators to one lab, and cells to another."""
    others = [other for other in headers if other is not header]
    capital = header.written.strip().startswith("N")
    pair = any(other.part == "n" and other.written.strip().startswith("N") != capital for other in others)
    counted = any(other.part == "count" for other in others)
    deviations = any("sd" in (other.part, other.spread) for other in headers)
    means = deviations or any(other.is_mean for other in headers)
    if any(other.quantity == "stators" for other in others) or (not capital and (pair or (deviations and not counted))):
        return header._replace(part="count")
    if capital and (pair or counted or not means):
        return header._replace(quantity="stators", part="value")
    raise InputError(
        f"the column {header.written!r} could count stators or measurements. "
        f"Say which, with {column_flag('stators', header)} or {column_flag('count', header)}."
    )


def _owner_of_error(header: Header, headers: Sequence[Header]) -> Header:
    values = {other.quantity for other in headers if other.part == "value"}
    owners = [name for name in (*MEASURED, *observables_in(headers), "torque") if name in values]
    if "speed_hz" in owners and unit_of("speed_hz", header.unit):
        owners = ["speed_hz"]
    if len(owners) > 1:
        if all(any((other.quantity, other.part) == (name, "se") for other in headers) for name in owners):
            return header._replace(part="ignore")  # as a table of curves has a column called sigma
        flags = (column_flag(f"{quantity}_{header.part}", header) for quantity in owners)
        first, second = (name.removesuffix("_hz").replace("_", " ") for name in owners[:2])
        raise InputError(
            f"the column {header.written!r} could be the {first}'s error or the {second}'s. "
            f"Say which: {' or '.join(flags)}."
        )
    return header._replace(quantity=owners[0])


def _with_mean_stators(headers: Sequence[Header]) -> list[Header]:
    if "stators_mean" not in measured_in(headers):
        return list(headers)
    return [
        header._replace(quantity="stators_mean")
        if header.quantity == "stators" and (header.is_mean or header.part != "value")
        else header
        for header in headers
    ]


def measured_quantities(headers: Sequence[Header]) -> list[str]:
    present = {header.quantity for header in headers if header.part == "value"}
    usual = [name for name in MEASURED if name in present and (name in FIGURES or present.intersection(CONTROLS))]
    if observables_in(headers) and "speed_hz" in present and not present.intersection(CONTROLS):
        raise InputError(
            "a speed alone gives no load to measure the states at. Add a column of loads, beads or torques."
        )
    return [*usual, *dict.fromkeys(observables_in(headers))]


def empty_columns(table: Table) -> Iterator[str]:
    """Warn of a key's column without a value. A summary's CSV has nan where a key does not apply."""
    for at, header in enumerate(table.headers):
        if header.quantity in MOTOR_KEYS and not _values(table, at) and table.rows[0].cells[at] != "nan":
            yield f"the column {header.written!r} has no value in any row, and is not used."


def settled_headers(table: Table, vocabulary: Vocabulary) -> list[Header]:
    """Fill in the meanings that depend on other columns. A column with no values counts as absent."""
    headers = list(table.headers)
    for at, header in enumerate(headers):
        if not _values(table, at):
            headers[at] = Header(header.written, part="ignore")
    if vocabulary.stators_vary:
        headers = _with_mean_stators(headers)
    elif measured_in(headers) == {"stators_mean"}:
        raise InputError("it has only mean numbers of stators. Those need a fit, and a --config with [turnover].")
    if not measured_quantities(headers):
        raise InputError("there are no measurements below the header: a needed column is empty. Fill it in.")

    def settled(header: Header) -> Header:
        if header.part == "n":
            return _meaning_of_n(header, headers)
        return _owner_of_error(header, headers) if header.part in ("se", "sd") and not header.quantity else header

    return list(map(settled, headers))


def control_places(headers: Sequence[Header], measured: str) -> dict[str, int]:
    """Find the columns that can give a row's load, in order of preference. A curve's figures need none."""
    places = {header.quantity: at for at, header in enumerate(headers) if header.part == "value"}
    return {} if measured in FIGURES else {name: places[name] for name in CONTROLS if name in places}


def _wanted(headers: Sequence[Header], vocabulary: Vocabulary, measured: str, control: str) -> set[str]:
    present = {header.quantity for header in headers if header.part == "value"}
    if control == "torque" and "speed_hz" not in present:
        raise InputError("a torque gives no load without its speed. Add a column of speeds, loads or bead sizes.")
    if control == "bead_size":
        size = next(header for header in headers if header.quantity == control)
        flags = " or ".join(column_flag(name, size) for name in ("bead_diameter", "bead_radius"))
        raise InputError(f"the column {size.written!r} could be a diameter or a radius. Say which: {flags}.")
    settings = {*MOTOR_KEYS, *filterfalse(is_measured, vocabulary.parameters), "wall_gap"} - {*CONTROLS}
    if not control.startswith("bead"):
        settings -= _OF_A_BEAD - {*vocabulary.read_names}
    if control == "load" and "bead_diameter" in vocabulary.read_names:
        settings.add("bead_diameter")
    for first, second in ("k_plus", "rate_ratio"), ("wall_distance", "wall_gap"):
        if first in present:
            settings.discard(second)
    if measured == "stators_mean":
        settings.discard("stators")
    wanted = settings | {measured, f"{measured}_se", f"{measured}_sd", "count"}
    if measured == "speed_hz" and "torque" in present:
        wanted |= {"torque", "torque_se", "torque_sd"}
    return wanted | {"load": {"load", "load_se"}, "torque": {"torque", "speed_hz"}, "": set()}.get(control, {control})


def choose(headers: Sequence[Header], vocabulary: Vocabulary, measured: str, control: str) -> Chosen:
    """Choose the columns for rows that measure one of MEASURED, and whose load is given by one of CONTROLS.

    A torque beside a load is the same measurement again, and is read only to be shown.
    """
    wanted = _wanted(headers, vocabulary, measured, control)
    chosen: Chosen = {}
    for at, header in enumerate(headers):
        name = header.quantity if header.part == "value" else f"{header.quantity}_{header.part}".lstrip("_")
        if name in chosen:
            raise InputError(
                f"the columns {headers[chosen[name]].written!r} and {header.written!r} are both {name}. "
                f"Keep one, or add --column ignore={at + 1}."
            )
        if name in wanted:
            chosen[name] = at
    for name in measured, "torque":
        if f"{name}_se" in chosen:
            chosen.pop(f"{name}_sd", None)
    if not any(headers[at].part == "sd" or headers[at].spread == "sd" for name, at in chosen.items()):
        chosen.pop("count", None)
    return chosen


def _near_miss(header: Header, present: Collection[str]) -> str | None:
    """Give the key that an unknown header may mean."""
    name, with_bead = header.written.casefold(), "bead_diameter" in present
    hinted = [key for key, hint in _HINTS.items() if re.search(hint, name)]
    hinted += difflib.get_close_matches(plain_name(name), MOTOR_KEYS, 1, 0.85)
    return next((key for key in hinted if key not in present and (with_bead or key not in _OF_A_BEAD)), None)


def _counts_rows(values: Collection[str]) -> bool:
    """Tell an index from measurements that lack a header."""
    return all(value.isdecimal() or not looks_numeric(value) for value in values)


def doubts_about_the_rest(table: Table, chosen: Chosen) -> Iterator[str]:
    """Refuse a column that looks like one of the motor's keys, and warn of one that may hide several groups."""
    stand_ins = {"bead_radius": "bead_diameter", "wall_gap": "wall_distance"}
    present, lines = {stand_ins.get(name, name) for name in chosen}, len({row.line for row in table.rows})
    for at, header in enumerate(table.headers):
        if at in chosen.values() or header.part not in ("unknown", "label"):
            continue
        values = sorted(_values(table, at))
        is_numeric = header.part == "unknown" and values and all(map(looks_numeric, values))
        if is_numeric and (key := _near_miss(header, present)):
            raise InputError(
                f"the column {header.written!r} is not understood, but may be {key}, which would change the "
                f"result. Add {column_flag(key, header)} or {column_flag('ignore', header)}."
            )
        names_rows = re.fullmatch(_NAMES_ONE_ROW, header.written.casefold().replace("_", " "))
        if len(values) > 1 and not (names_rows and (header.written or (len(values) == lines and _counts_rows(values)))):
            some = listed([value[:20] for value in values[:5]], 4)
            name = header.written or str(at + 1)
            yield (
                f"the column {name!r} has {len(values)} values ({some}), but its rows are all taken as one kind of "
                f"motor. Choose some with --where {shlex.quote(f'{name}={values[0][:40]}')}, or give each its own "
                f"value of a parameter with --free {shlex.quote(f'KEY:{name}')}."
            )
