"""Checks [turnover] and [protocol], and turns a config that has them into one of ordinary runs."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import Any

from mpi_motor.config.conditions import (
    MOST_CONDITIONS,
    count_conditions,
    given_at,
    points_of,
    reached_names,
    stage_keys,
)
from mpi_motor.config.schema import CASES, STAGES, Config
from mpi_motor.config.values import checked, checked_or_formula, known_entries, plain_name, plain_value
from mpi_motor.errors import InputError
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.model.turnover import RATE_KEYS, STATE_NAMES, Stage, Turnover

SITES = MOTOR_KEYS["stators"]._replace(name="sites")
DURATION = Key("duration", "s", None, "", 1e-9, 1e9)
MOST_STAGES = 64
_SECOND_STATE = ("tightening", "loosening", "tight_unbinding")
_PROBES = [(speed, torque) for speed in (100.0, 0.0, 10.0, 400.0, -100.0) for torque in (100.0, 1.0, 10.0, 1e3, -100.0)]


def checked_turnover_keys(table: object) -> dict[str, Any]:
    return {
        name: checked(SITES, value, "[turnover]")
        if name == "sites"
        else checked_or_formula(RATE_KEYS[name], value, "[turnover]")
        for name, value in known_entries(table, ("sites", *RATE_KEYS), "[turnover]").items()
    }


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
        raise InputError(
            f"{where} stators is the turnover's to change. Leave it out; [protocol] start sets the first n."
        )
    return Stage(checked(DURATION, own["duration"], where), held, keys)


def _start(written: object) -> int | None:
    if plain_name(written) == "steady":
        return None
    try:
        return int(checked(SITES._replace(name="start", low=0), written, "[protocol]"))
    except InputError as error:
        raise InputError(f'{error} Or write start = "steady".') from None


def checked_protocol_keys(
    table: object, checked_keys: Callable[[Mapping[str, Any], str], dict[str, Any]]
) -> dict[str, Any]:
    """`checked_keys` checks a table of the motor's keys and parameters."""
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


def _check_tables(config: Config, keys: Mapping[str, Any], protocol: Mapping[str, Any]) -> None:
    if not keys:
        raise InputError("[protocol] needs a [turnover] table, with its sites, binding and unbinding. Add one.")
    wanted = ["sites", "binding", "unbinding", *(_SECOND_STATE if set(keys) & set(_SECOND_STATE) else ())]
    if missing := [name for name in wanted if name not in keys]:
        raise InputError(f"[turnover] lacks {missing[0]}. It needs {', '.join(wanted)}; a rate may be 0.")
    if "stators" in config.values:
        raise InputError("with [turnover], stators runs from 1 to sites by itself. Remove stators.")
    if taken := [name for name in config.parameter_names if name.lower() in STATE_NAMES]:
        raise InputError(f"[parameters] has {taken[0]}, which the turnover's formulas know already. Rename it.")
    if (protocol.get("start") or 0) > keys["sites"]:
        raise InputError(f"[protocol] start = {protocol['start']} is more than sites = {keys['sites']}. Lower it.")


def with_turnover(config: Config, keys: Mapping[str, Any], protocol: Mapping[str, Any]) -> Config:
    """A run for each condition, stage and n from 1 to `sites`. Parameters that no run needs are set apart."""
    _check_tables(config, keys, protocol)
    rates = {name: keys[name] for name in RATE_KEYS if name in keys}
    mechanical = reached_names(
        [*config.motor.values(), *(config.stator.formulas if config.stator else ())], config.parameters
    )
    own = {name for name in config.parameter_names if name.lower() not in mechanical}
    known = {name.lower() for name in (*config.parameter_names, *STATE_NAMES, "pi", "kT")}
    known |= {name for name, key in MOTOR_KEYS.items() if not key.choices}
    for name, rate in rates.items():
        if unknown := sorted(reached_names([rate], config.parameters) - known):
            raise InputError(
                f'[turnover] {name} = "{rate}" has an unknown name, {unknown[0]}. Define it under [parameters], '
                f"or use a key or one of {', '.join(STATE_NAMES)}."
            )
    parameters = {name: value for name, value in config.parameters.items() if name in own}
    stages = protocol.get("stages", ())
    turnover = Turnover(keys["sites"], rates, protocol.get("start"), stages, parameters, config.axes)
    axes = {name: axis for name, axis in config.axes.items() if name not in own}
    if CASES in axes:
        cases = [{name: value for name, value in case.items() if name not in own} for case in axes[CASES]]
        axes[CASES] = tuple(case for at, case in enumerate(cases) if case not in cases[:at])
    shared = {name: value for name, value in config.parameters.items() if name not in own}
    config = dataclasses.replace(config, parameters=shared, axes=axes)
    changes = [{}, *(stage_keys(stage, config) for stage in stages)]
    if len(distinct := tuple(change for at, change in enumerate(changes) if change not in changes[:at])) > 1:
        axes = axes | {STAGES: distinct}
    return dataclasses.replace(config, axes=axes | {"stators": tuple(range(1, keys["sites"] + 1))}, turnover=turnover)


def check_rates(config: Config) -> None:
    """Speed and torque are not known before the work, so only a rate that fails at all of them is refused."""
    turnover = config.turnover
    assert turnover
    if (count := count_conditions(config)) > MOST_CONDITIONS:
        raise InputError(
            f"[sweep] makes {count:,} conditions, over the limit of {MOST_CONDITIONS:,} with [turnover]. Split it."
        )
    used = reached_names(turnover.rates.values(), config.parameters | turnover.parameters)
    # An axis that no formula reaches cannot change a rate, unless another key follows from it.
    idle = {"load", "external_torque"} - used
    sweep = {name: axis[:1] if name in idle else axis for name, axis in turnover.sweep.items()}
    for condition, stage in itertools.product(points_of(sweep), [None, *turnover.stages]):
        given = given_at(config, condition, stage)
        for state in turnover.states:
            for name, _ in turnover.events(state):
                failures = []
                for speed, torque in _PROBES:
                    try:
                        turnover.rate(name, state, given, speed, torque if sum(state) else 0.0)
                        break
                    except InputError as failure:
                        failures.append(failure)
                else:
                    raise failures[0]
