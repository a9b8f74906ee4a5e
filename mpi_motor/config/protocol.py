"""Checks the [protocol] table: where the motor starts, and the stages that it goes through."""

from collections.abc import Callable, Mapping
from typing import Any

from mpi_motor.config.values import checked, known_entries, plain_name, plain_value
from mpi_motor.errors import InputError
from mpi_motor.model.chain import Stage, Start, top_key
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import MOTOR_KEYS

START = MOTOR_KEYS["stators"]._replace(name="start", low=0)
DURATION = Key("duration", "s", None, "", 1e-9, 1e9)
MOST_STAGES = 64


def _stage(number: int, written: Any, checked_keys: Callable[[Mapping[str, Any], str], dict[str, Any]]) -> Stage:
    where, own = f"[protocol] stage {number}:", {plain_name(name): value for name, value in written.items()}
    if "duration" not in own:
        raise InputError(f"{where} it lacks a duration. Give one, in seconds.")
    if not isinstance(held := plain_value(own.get("held", False)), bool):
        raise InputError(f"{where} held = {held!r} is neither true nor false. Write held = true to stall the motor.")
    keys = checked_keys(
        {name: written[name] for name in written if plain_name(name) not in ("duration", "held")}, where
    )
    if "stators" in keys:
        raise InputError(f"{where} a stage cannot set stators. Leave it out; [protocol] start sets the first n.")
    return Stage(checked(DURATION, own["duration"], where), held, keys)


def _start(written: object) -> Start:
    if isinstance(written, Mapping):
        names = {str(name).strip(): value for name, value in written.items()}
        return tuple((name, checked(top_key(name), value, "[protocol] start:")) for name, value in names.items())
    if plain_name(written) == "steady":
        return None
    try:
        return int(checked(START, written, "[protocol]"))
    except InputError as error:
        raise InputError(f'{error} Or write start = "steady".') from None


def checked_protocol_keys(
    table: object, checked_keys: Callable[[Mapping[str, Any], str], dict[str, Any]]
) -> dict[str, Any]:
    """Check the table's own keys. `checked_keys` checks a table of the motor's keys and parameters."""
    entries = known_entries(table, ("start", "stages"), "[protocol]")
    if "start" in entries:
        entries["start"] = _start(entries["start"])
    if "stages" in entries:
        stages = entries["stages"]
        if not isinstance(stages, list | tuple) or not all(isinstance(stage, Mapping) for stage in stages):
            raise InputError(
                "[protocol] stages must be a list of tables. Write stages = [{ duration = 300, load = 1 }]."
            )
        if len(stages) > MOST_STAGES:
            raise InputError(f"[protocol] has {len(stages):,} stages, over the limit of {MOST_STAGES}. Leave some out.")
        entries["stages"] = tuple(_stage(number, stage, checked_keys) for number, stage in enumerate(stages, 1))
    return entries
