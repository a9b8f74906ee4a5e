"""Checks the [states] and [events] tables, each by itself."""

import keyword
import re
from collections.abc import Mapping
from typing import Any

from mpi_motor.config.stator import RESERVED_NAMES
from mpi_motor.config.values import checked, checked_or_formula, known_entries
from mpi_motor.errors import InputError
from mpi_motor.model.chain import MECHANICS, STATES, rate_key, top_key
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import DIRECTION, MOTOR_KEYS

MOST_NAMES = 64  # of states, and of events
_TAKEN_BY_STATES = {*RESERVED_NAMES, *MOTOR_KEYS, *MECHANICS, DIRECTION.name, STATES, "start", "end", "stay_mean"}
_TAKEN_BY_EVENTS = {"speed", "start", "stage"}  # their columns, and the marks in a sample path
_AN_EVENT = 'Write it as to_cw = { change = { cw = 1 }, rate = "2 * k" }.'


def _named_entries(table: object, title: str, taken: set[str]) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"[{title}] must be a table. Write [{title}] on a line of its own, with name = value below.")
    if len(table) > MOST_NAMES:
        raise InputError(f"[{title}] has {len(table)} names, over the limit of {MOST_NAMES}. Remove some.")
    entries: dict[str, Any] = {}
    for name, value in ((str(written).strip(), value) for written, value in table.items()):
        if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
            raise InputError(f"[{title}] has {name[:50]!r}. Name it with up to 40 plain letters, digits and _.")
        if name.lower() in taken or name.lower().endswith("_se") or keyword.iskeyword(name):
            raise InputError(f"[{title}] has {name}, a name that is taken. Choose another, such as my_{name[:20]}_1.")
        if name.lower() in map(str.lower, entries):
            raise InputError(f"[{title}] has {name} twice, but for its letter case. Rename one.")
        entries[name] = value
    return entries


def checked_states(table: object) -> dict[str, Any]:
    """Give each state its highest value, or a formula for that."""
    entries = _named_entries(table, "states", _TAKEN_BY_STATES)
    return {name: checked_or_formula(top_key(name), top, "[states]") for name, top in entries.items()}


def _checked_event(name: str, written: object) -> dict[str, Any]:
    where = f"[events] {name}"
    if not isinstance(written, Mapping):
        raise InputError(f"{where} must be a table. {_AN_EVENT}")
    entries = known_entries(written, ("change", "rate"), where)
    if "rate" in entries:
        entries["rate"] = checked_or_formula(rate_key("rate"), entries["rate"], f"{where}:")
    if "change" in entries:
        if not isinstance(entries["change"], Mapping):
            raise InputError(f"{where}: change must be a table of states. {_AN_EVENT}")
        steps = {str(state).strip(): step for state, step in entries["change"].items()}
        entries["change"] = {
            state: checked(Key(state, "", None, "", -1e6, 1e6, whole=True), step, f"{where}: change")
            for state, step in steps.items()
        }
    return entries


def checked_events(table: object) -> dict[str, Any]:
    return {name: _checked_event(name, own) for name, own in _named_entries(table, "events", _TAKEN_BY_EVENTS).items()}


def check_complete(name: str, event: Mapping[str, Any]) -> None:
    if missing := [key for key in ("change", "rate") if key not in event]:
        raise InputError(f"[events] {name} lacks its {missing[0]}. {_AN_EVENT}")
    if not any(event["change"].values()):
        raise InputError(f"[events] {name} changes nothing. {_AN_EVENT}")
