"""Checks the [turnover] table, which is a short way to write a chain of stators that bind and unbind."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mpi_motor.config.values import checked, checked_or_formula, known_entries
from mpi_motor.errors import InputError
from mpi_motor.model.chain import MECHANICS, Indices, rate_key
from mpi_motor.model.motor import MOTOR_KEYS

CHANGES = {
    "binding": {"loose": 1},
    "unbinding": {"loose": -1},
    "tightening": {"loose": -1, "tight": 1},
    "loosening": {"loose": 1, "tight": -1},
    "tight_unbinding": {"tight": -1},
}
"""What each event does to the numbers of loose and of tight stators. With one bound state, all count as loose."""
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


def complete_turnover(keys: Mapping[str, Any], given: Collection[str]) -> dict[str, Any]:
    """Give the table in its usual order, or say what it lacks. `given` are the keys that [motor] and [sweep] set."""
    wanted = ["sites", "binding", "unbinding", *(_SECOND_STATE if set(keys) & set(_SECOND_STATE) else ())]
    if missing := [name for name in wanted if name not in keys]:
        raise InputError(f"[turnover] lacks {missing[0]}. It needs {', '.join(wanted)}; a rate may be 0.")
    if "stators" in given:
        raise InputError("with [turnover], stators runs from 1 to sites by itself. Remove stators.")
    return {name: keys[name] for name in wanted}


def stator_counts(keys: Mapping[str, Any]) -> dict[str, Indices]:
    """List the states of the stators, in order of their number, under each name that rates know."""
    sites, can_tighten = keys["sites"], "tightening" in keys
    n, tight = np.array([(n, tight) for n in range(sites + 1) for tight in range(n * can_tighten + 1)]).T
    return {"n": n, "sites": np.full_like(n, sites), "loose": n - tight, "tight": tight, "stators": n}
