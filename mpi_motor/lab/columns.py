"""Decides which columns of a table are read, and as what. Where a wrong guess would change a fit, it asks."""

import difflib
import re
import shlex
from collections.abc import Collection, Iterator, Sequence

from mpi_motor.config.values import plain_name
from mpi_motor.errors import InputError
from mpi_motor.lab.headers import CONTROLS, FIGURES, MEASURED, Header, measured_in
from mpi_motor.lab.numbers import is_missing, looks_numeric
from mpi_motor.lab.table import Table
from mpi_motor.lab.units import unit_of
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS, RIVAL_KEYS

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


def column_flag(name: str, header: Header) -> str:
    return f"--column {shlex.quote(f'{name}={header.written}')}"


def _values(table: Table, at: int) -> set[str]:
    return {row.cells[at] for row in table.rows if not is_missing(row.cells[at])}


def _meaning_of_n(header: Header, headers: Sequence[Header]) -> Header:
    """N is the number of stators to one lab, and of cells to another."""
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
    owners = [name for name in (*MEASURED, "torque") if name in values]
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
    """Under turnover, a mean number of stators is a measurement, and no setting."""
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
    return [name for name in MEASURED if name in present and (name in FIGURES or present.intersection(CONTROLS))]


def settled_headers(table: Table, turnover: bool) -> list[Header]:
    """With those that depend on their neighbours filled in. A column with no values counts as absent."""
    headers = list(table.headers)
    for at, header in enumerate(headers):
        if not _values(table, at):
            headers[at] = Header(header.written, part="ignore")
    if not turnover and measured_in(headers) == {"stators_mean"}:
        raise InputError("it has only mean numbers of stators. Those need a fit, and a --config with [turnover].")
    headers = _with_mean_stators(headers) if turnover else headers
    if not measured_quantities(headers):
        raise InputError("there are no measurements below the header: a needed column is empty. Fill it in.")

    def settled(header: Header) -> Header:
        if header.part == "n":
            return _meaning_of_n(header, headers)
        return _owner_of_error(header, headers) if header.part in ("se", "sd") and not header.quantity else header

    return list(map(settled, headers))


def choose(headers: Sequence[Header], parameters: Collection[str], measured: str) -> Chosen:
    """Those for one of MEASURED. A torque beside a load is the same measurement again, and is read only to be shown."""
    present = {header.quantity for header in headers if header.part == "value"}
    control = "" if measured in FIGURES else next(name for name in CONTROLS if name in present)
    if control == "torque" and "speed_hz" not in present:
        raise InputError("a torque gives no load without its speed. Add a column of speeds, loads or bead sizes.")
    if control == "bead_size":
        size = next(header for header in headers if header.quantity == control)
        flags = " or ".join(column_flag(name, size) for name in ("bead_diameter", "bead_radius"))
        raise InputError(f"the column {size.written!r} could be a diameter or a radius. Say which: {flags}.")
    wanted = {*MOTOR_KEYS, *parameters, "wall_gap"} - {*CONTROLS, *(() if control.startswith("bead") else _OF_A_BEAD)}
    wanted -= {second for first, second in (*RIVAL_KEYS, ("wall_distance", "wall_gap")) if first in present}
    wanted -= {"stators"} if measured == "stators_mean" else set()
    with_errors = {measured, *({"torque"} & present if measured == "speed_hz" else ()), *({"load"} & {control})}
    wanted |= {control, "count", *(name + part for name in with_errors for part in ("", "_se", "_sd"))} - {
        "",
        "load_sd",
    }
    wanted |= {"speed_hz"} if control == "torque" else set()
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
    if not any(name.endswith("_sd") or headers[at].spread == "sd" for name, at in chosen.items()):
        chosen.pop("count", None)
    return chosen


def _near_miss(header: Header, present: Collection[str]) -> str | None:
    """The key that an unknown header may mean."""
    name, with_bead = header.written.casefold(), "bead_diameter" in present
    hinted = [key for key, hint in _HINTS.items() if re.search(hint, name)]
    hinted += difflib.get_close_matches(plain_name(name), MOTOR_KEYS, 1, 0.85)
    return next((key for key in hinted if key not in present and (with_bead or key not in _OF_A_BEAD)), None)


def doubts_about_the_rest(table: Table, chosen: Chosen) -> Iterator[str]:
    """Refuses a column that looks like one of the motor's keys, and warns of one that may hide several groups."""
    stand_ins = {"bead_radius": "bead_diameter", "wall_gap": "wall_distance"}
    present = {stand_ins.get(name, name) for name in chosen}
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
        if len(values) > 1 and not (names_rows and (header.written or len(values) == len(table.rows))):
            listed = ", ".join(value[:20] for value in values[:4]) + ", …" * (len(values) > 4)
            name = header.written or str(at + 1)
            yield (
                f"the column {name!r} has {len(values)} values ({listed}), but its rows are all taken as one kind of "
                f"motor. Choose some with --where {shlex.quote(f'{name}={values[0][:40]}')}, or give each its own "
                f"value of a parameter with --free {shlex.quote(f'KEY:{name}')}."
            )
