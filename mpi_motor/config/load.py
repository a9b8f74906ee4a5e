"""Makes a Config from a file or a mapping, with overrides, or says what is wrong with it."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mpi_motor.config.chain import with_runs, without_runs
from mpi_motor.config.chain_checks import check_chain
from mpi_motor.config.grid import AMOUNTS, CASES, rivals
from mpi_motor.config.joint import check_grid, check_names
from mpi_motor.config.recording import camera_of, check_recording
from mpi_motor.config.schema import RUN_KEYS, Config, Settings
from mpi_motor.config.sections import checked_tables, formula_names, override
from mpi_motor.config.stator import written_stator
from mpi_motor.config.syntax import parse_toml
from mpi_motor.config.text import read_text
from mpi_motor.config.unused import refuse_unread, unread_parameters, without_unread_parameters
from mpi_motor.errors import InputError, blaming
from mpi_motor.model.accuracy import refinement_for
from mpi_motor.model.chain import Protocol
from mpi_motor.model.motor import CUSTOM, DIRECTION, MOTOR_KEYS
from mpi_motor.model.resolution import FLAGS, NO_MIRROR, TABLES
from mpi_motor.paths import user_path

LONGEST_TRACE = 30.0  # simulated seconds; a trace is one task, which a stop would lose


def _settings(run: Mapping[str, Any]) -> Settings:
    goal = next((name for name in AMOUNTS if name in run), "revolutions")
    values: dict[str, Any] = {name: run.get(name, key.default) for name, key in RUN_KEYS.items()}
    if "trace_interval" not in run:
        if "trace_samples" in run:
            raise InputError("[run] trace_samples has no effect alone. Add trace_interval, in seconds.")
        values["trace_samples"] = 0
    elif (length := values["trace_interval"] * values["trace_samples"]) > LONGEST_TRACE:
        raise InputError(
            f"[run] trace_interval × trace_samples is {length:g} s, over the limit of {LONGEST_TRACE:g} s. "
            "Lower one, or use a [recording]."
        )
    return Settings(goal, values[goal], **{name: values[name] for name in values if name not in AMOUNTS})


def _keys_swept_everywhere(axes: Mapping[str, Any]) -> set[str]:
    """Find the keys whose value under [motor] the sweep replaces at every point."""
    swept, cases = set().union(*map(rivals, axes)), axes.get(CASES, ())
    if both := swept.intersection(name for case in cases for name in case):
        raise InputError(f"[sweep] sets {min(both)} both in cases and by an axis. Keep one.")
    return swept | (set.intersection(*(set().union(*map(rivals, case)) for case in cases)) if cases else set())


def _joined(tables: Mapping[str, Any], source: str) -> Config:
    axes, swept = tables["sweep"], _keys_swept_everywhere(tables["sweep"])
    motor = {name: value for name, value in tables["motor"].items() if name not in swept}
    if (stator := written_stator(tables["stator"])) and "potential" not in swept:
        motor.setdefault("potential", CUSTOM)
    settings = _settings(tables["run"])
    if chosen := settings.goal == "precision" and "refinement" not in tables["run"]:
        settings = settings._replace(refinement=refinement_for(settings.amount))
    protocol = Protocol(**tables["protocol"])
    is_direction_a_key = DIRECTION.name in tables["motor"] or DIRECTION.name not in {
        *map(str.lower, tables["parameters"]),
        *formula_names(tables),
    }
    if DIRECTION.name in tables["motor"] and DIRECTION.name in formula_names(tables):
        motor[DIRECTION.name] = tables["motor"][DIRECTION.name]  # even if it is swept, so that it stays the key
    config = Config(
        source,
        tables["seed"],
        motor,
        axes,
        settings,
        tables["parameters"],
        stator,
        protocol=protocol,
        chose_refinement=chosen,
        has_own_direction=not is_direction_a_key,
    )
    config = dataclasses.replace(config, chain=without_runs(tables, config.sweep, protocol))
    check_names(config)
    if config.chain.events:
        config = dataclasses.replace(config, chain=with_runs(config.chain, config.sweep, protocol))
    if tables["recording"]:
        config = dataclasses.replace(config, recording=camera_of(config, tables["recording"]))
    return config


class _Assembled(NamedTuple):
    config: Config
    overridden: set[str]  # the names that overrides set
    read_as_written: set[str]  # by formulas, before an override or an axis replaced any


def _assembled(written: Mapping[str, Any], source: str, overrides: Iterable[str]) -> _Assembled:
    with blaming(source):
        tables = checked_tables(written)
    read_as_written, overridden = formula_names(tables), set[str]()
    for assignment in overrides:
        with blaming(f"--set {assignment}"):
            overridden.update(override(tables, assignment))
    with blaming(source):
        return _Assembled(_joined(tables, source), overridden, read_as_written)


def _new_config(written: Mapping[str, Any], source: str, overrides: Iterable[str]) -> Config:
    """Refuse every parameter that is set in vain. One whose formula was replaced on purpose is dropped instead."""
    config, overridden, read_as_written = _assembled(written, source, overrides)
    never_read = [name for name in config.parameters if name.lower() not in read_as_written]
    refuse_unread(config, [*overridden, *never_read])
    config = without_unread_parameters(config)
    refuse_unread(config, unread_parameters(config))
    return config


def make_config(written: Mapping[str, Any], source: str, overrides: Iterable[str] = ()) -> Config:
    """Make the config of a new job, with every check."""
    config = _new_config(written, source, overrides)
    with blaming(source):
        check_grid(config)
        check_chain(config)
        if config.recording:
            check_recording(config)
    return config


def _parsed(text: str, source: str) -> dict[str, Any]:
    with blaming(source):
        return parse_toml(text)


def stored_config(text: str, source: str, overrides: Iterable[str] = ()) -> Config:
    """Read the config of a job that has been run. It stays readable even if it would be refused today."""
    config, overridden, _ = _assembled(_parsed(text, source), source, overrides)
    refuse_unread(config, overridden)
    return config


def config_from_text(text: str, source: str, overrides: Iterable[str] = ()) -> Config:
    return make_config(_parsed(text, source), source, overrides)


def load_config(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Config:
    found = user_path(path, "config")
    return config_from_text(read_text(found, "a TOML config"), str(found), overrides)


def load_draft(given: str | os.PathLike[str] | Mapping[str, Any] | None, overrides: Iterable[str] = ()) -> Config:
    """Read a config whose motors a table of measurements has yet to complete, so that they cannot be checked."""
    if given is None or isinstance(given, Mapping):
        return _new_config(given or {}, "config" if given else "--set", overrides)
    path = user_path(given, "config")
    return _new_config(_parsed(read_text(path, "a TOML config"), str(path)), str(path), overrides)


def as_tables(given: Mapping[str, Any]) -> dict[str, Any]:
    """Make the [motor], [parameters] and [stator] of a config, from the keys of one motor."""
    keys = {*MOTOR_KEYS, *(() if NO_MIRROR in given else [DIRECTION.name])}
    own = {name: value for name, value in given.items() if name not in (*keys, *FLAGS)}
    stator = given[TABLES].table() if TABLES in given else {}
    return {"motor": {name: given[name] for name in given if name in keys}, "parameters": own, "stator": stator}
