"""Checks names and values against their declared keys."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mpi_motor.config.syntax import DECIMAL_COMMA
from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key

MOST_RUNS = 1_000_000
_POINTS = Key("points", "", None, "", 1, MOST_RUNS, whole=True)
_SCALE = Key("scale", "", None, "", choices=("linear", "log"))


def plain_name(name: object) -> str:
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


def suggestion(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."


def known_entries(
    table: object, known: Collection[str], where: str, elsewhere: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Give the table with plain names. `elsewhere` says where the keys of other tables belong."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table. Write {where} on a line of its own, with key = value below it.")
    entries: dict[str, Any] = {}
    for written, value in table.items():
        name = plain_name(written)
        if name not in known:
            home = (elsewhere or {}).get(name)
            remedy = f"It belongs {home}." if home else suggestion(name, known)
            raise InputError(f"{where} has an unknown key, {written!r}. {remedy}")
        if name in entries:
            raise InputError(f"{where} has {name} twice. Keep one.")
        entries[name] = value
    return entries


def plain_value(value: Any) -> Any:
    """Give Python's own number, text or list in place of numpy's, pandas's or xarray's. A 0-d array gives a number."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def _number(value: object) -> float | int | None:
    if isinstance(value, str):
        for kind in int, float:
            try:
                return kind(value)
            except ValueError:
                continue
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def checked(key: Key, value: object, where: str) -> Any:
    """Give the value as a choice, an int or a float, whichever the key takes."""
    value = plain_value(value)
    said = f"{where} {key.name} = {reprlib.repr(value)}".strip()
    if isinstance(value, list | tuple | Mapping):
        raise InputError(f"{said} must be one value. Only the motor's keys take several, under [sweep].")
    if key.choices:
        if plain_name(value) not in key.choices:
            raise InputError(f"{said} is not known. {suggestion(plain_name(value), key.choices)}")
        return plain_name(value)
    number = _number(value)
    remedy = f"Give {'a whole number' if key.whole else 'a number'} from {key.allowed} {key.unit}".strip() + "."
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise InputError(f"{said} has a comma, which could be a decimal comma or mark thousands. {DECIMAL_COMMA}")
    if number is None or number != number:
        raise InputError(f"{said} is not a number. {remedy}")
    if not key.low <= number <= key.high:
        raise InputError(f"{said} is out of range. {remedy}")
    if key.whole and number != int(number):
        raise InputError(f"{said} is not whole. {remedy}")
    return int(number) if key.whole else float(number) + 0.0  # -0.0 would key another stream


def checked_or_formula(key: Key, value: object, where: str) -> Any:
    """Check a value as `checked` does, but take text that is no number as a Formula."""
    value = plain_value(value)
    if (
        key.choices
        or not isinstance(value, str)
        or _number(value) is not None
        or re.fullmatch(r"[^(]*\d,\d[^(]*", value)
    ):
        return checked(key, value, where)
    try:
        return Formula(value)
    except InputError as error:
        raise InputError(f"{where} {key.name} = {reprlib.repr(value)}: {error}") from None


def _spaced(key: Key, table: Mapping[str, Any], where: str) -> list[float]:
    where = f"{where} {key.name}"
    entries = known_entries(table, ("from", "to", "points", "scale"), where)
    if key.choices:
        raise InputError(f"{where} cannot be a range. List some of {key.allowed}.")
    if missing := [name for name in ("from", "to", "points") if name not in entries]:
        raise InputError(f'{where} lacks {missing[0]}. Write {{ from = 1, to = 8, points = 4, scale = "log" }}.')
    first, last = (checked(key._replace(name=end), entries[end], f"{where}:") for end in ("from", "to"))
    points = checked(_POINTS, entries["points"], f"{where}:")
    logarithmic = checked(_SCALE, entries.get("scale", "linear"), f"{where}:") == "log"
    if logarithmic and min(first, last) <= 0:
        raise InputError(f'{where} has a log scale, so from and to must be above 0. Or use scale = "linear".')
    if points == 1 and first != last:
        raise InputError(f"{where} cannot span {first:g} to {last:g} with points = 1. Give more points, or a list.")
    shares = [index / max(points - 1, 1) for index in range(points)]
    if logarithmic:
        values = [first * (last / first) ** share for share in shares]
    else:
        values = [first + (last - first) * share for share in shares]
        values = [0.0 if math.isclose(first - value, first, rel_tol=1e-13) else value for value in values]
    # Rounded, so that a range's 0.1 is the same run as a listed 0.1, on every machine.
    inner = [float(f"{value:.12g}") for value in values[1:-1]]
    return [first, *inner, last][:points]


def checked_axis(key: Key, written: object, where: str) -> tuple[Any, ...]:
    """Give the values of a sweep's axis, from a list, a range or a single value."""
    written = plain_value(written)
    if isinstance(written, Mapping):
        written = _spaced(key, written, where)
    listed = written if isinstance(written, Iterable) and not isinstance(written, str) else [written]
    values: dict[Any, None] = {}
    for entry in listed:
        value = checked(key, entry, where)
        if value in values:
            raise InputError(f"{where} {key.name} has {value} twice, which would repeat the same run. Keep one.")
        values[value] = None
    if not values:
        raise InputError(f"{where} {key.name} is empty. List at least one value, or remove the axis.")
    return tuple(values)
