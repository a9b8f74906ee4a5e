"""Checks the [turnover] table, and makes the chain that it stands for."""

from collections.abc import Collection, Mapping
from typing import Any

from mpi_motor.config.values import checked, checked_or_formula, known_entries
from mpi_motor.errors import InputError
from mpi_motor.model.chain import MECHANICS, ONE_STATE, Chain, Protocol, rate_key
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.model.turnover import CHANGES, turnover_chain

SITES = MOTOR_KEYS["stators"]._replace(name="sites")
TURNOVER_KEYS = ("sites", *CHANGES)
NAMES_IN_RATES = ("n", "sites", "loose", "tight", *MECHANICS)
_SECOND_STATE = ("tightening", "loosening", "tight_unbinding")


def checked_turnover_keys(table: object) -> dict[str, Any]:
    keys = known_entries(table, TURNOVER_KEYS, "[turnover]")
    for name, value in keys.items():
        if name == "sites":
            keys[name] = checked(SITES, value, "[turnover]")
        else:
            keys[name] = checked_or_formula(rate_key(name), value, "[turnover]")
    return keys


def chain_of(keys: Mapping[str, Any], protocol: Protocol, given: Collection[str]) -> Chain:
    """Make the chain from the table's checked keys. `given` are the keys that [motor] and [sweep] set."""
    if not keys:
        if protocol != Protocol():
            raise InputError("[protocol] needs a [turnover] table, with its sites, binding and unbinding. Add one.")
        return ONE_STATE
    wanted = ["sites", "binding", "unbinding", *(_SECOND_STATE if set(keys) & set(_SECOND_STATE) else ())]
    if missing := [name for name in wanted if name not in keys]:
        raise InputError(f"[turnover] lacks {missing[0]}. It needs {', '.join(wanted)}; a rate may be 0.")
    if "stators" in given:
        raise InputError("with [turnover], stators runs from 1 to sites by itself. Remove stators.")
    if (protocol.start or 0) > keys["sites"]:
        raise InputError(f"[protocol] start = {protocol.start} is more than sites = {keys['sites']}. Lower it.")
    return turnover_chain(keys)
