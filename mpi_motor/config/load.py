"""Makes a Config from a file or a mapping, with overrides, or says what is wrong with it."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mpi_motor.config.schema import AMOUNTS, RUN_KEYS, SEED, Config, Settings, rivals
from mpi_motor.config.syntax import parse_toml
from mpi_motor.config.text import read_text
from mpi_motor.config.values import MOST_RUNS, checked, checked_axis, known_entries, plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS, resolve
from mpi_motor.paths import user_path

LONGEST_TRACE = 30.0  # simulated seconds; a trace is one task, which a stop would lose
_TABLES = {"motor": MOTOR_KEYS, "sweep": MOTOR_KEYS, "run": RUN_KEYS}
_HOMES = {
    **dict.fromkeys(MOTOR_KEYS, "under [motor] or [sweep]"),
    **dict.fromkeys(RUN_KEYS, "under [run]"),
    "seed": "at the top, before any [table]",
}


@contextlib.contextmanager
def blaming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _checked_tables(written: Mapping[str, Any]) -> dict[str, Any]:
    top = known_entries(written, ("seed", *_TABLES), "the top level", _HOMES)
    tables: dict[str, Any] = {"seed": checked(SEED, top.get("seed", SEED.default), "")}
    for title, keys in _TABLES.items():
        where, check = f"[{title}]", checked_axis if title == "sweep" else checked
        entries = known_entries(top.get(title, {}), keys, where, _HOMES)
        tables[title] = {name: check(keys[name], value, where) for name, value in entries.items()}
        for name in entries:
            if both := rivals(name) & set(entries) - {name}:
                raise InputError(f"{where} has {name} and {min(both)}, which set the same thing. Keep one.")
    return tables


def _override(tables: dict[str, Any], assignment: str) -> None:
    """Apply table.key=value, which replaces whatever set the same thing before."""
    path, equals, text = assignment.partition("=")
    title, _, name = (plain_name(part) for part in path.rpartition("."))
    if not equals:
        raise InputError("there is no value. Write table.key=value, as in motor.k_plus=6000.")
    if not title and name != "seed":
        known = [f"{table}.{key}" for table in ("motor", "run") for key in _TABLES[table]]
        raise InputError(f"{name!r} lacks its table. {suggestion(name, known)}")
    value = parse_toml(f"{name} = {text}").get(name) if text.lstrip()[:1] in ("[", "{") else text.strip(" '\"")
    change = _checked_tables({title: {name: value}} if title else {name: value})
    if not title:
        tables["seed"] = change["seed"]
        return
    for table in _TABLES:
        replaced = rivals(name) - ({name} if table == title else set())
        tables[table] = {key: old for key, old in tables[table].items() if key not in replaced} | change[table]


def _settings(run: Mapping[str, Any]) -> Settings:
    goal = next((name for name in AMOUNTS if name in run), "revolutions")
    values: dict[str, Any] = {name: run.get(name, key.default) for name, key in RUN_KEYS.items()}
    if "trace_interval" not in run:
        if "trace_samples" in run:
            raise InputError("[run] trace_samples has no effect alone. Add trace_interval, in seconds.")
        values["trace_samples"] = 0
    elif (length := values["trace_interval"] * values["trace_samples"]) > LONGEST_TRACE:
        raise InputError(
            f"[run] trace_interval × trace_samples is {length:g} s, over the limit of {LONGEST_TRACE:g} s. Lower one."
        )
    return Settings(goal, values[goal], **{name: values[name] for name in values if name not in AMOUNTS})


def refuse_idle_keys(values: Mapping[str, tuple[Any, ...]]) -> None:
    """A key that would do nothing is more likely a mistake than a wish."""
    if "braking_torque" in values and "asymmetric" not in values.get("potential", ()):
        raise InputError('braking_torque acts only with potential = "asymmetric". Set that, or remove the key.')
    if "bead_diameter" not in values and (stray := [name for name in BEAD_KEYS if name in values]):
        raise InputError(f"{stray[0]} describes a bead, and acts only with bead_diameter. Add that, or remove it.")


def _check_grid(config: Config) -> None:
    """Everything that depends on several keys, without building the grid."""
    if config.runs > MOST_RUNS:
        sizes = " × ".join(f"{len(values)} {name}" for name, values in config.axes.items())
        raise InputError(f"[sweep] makes {config.runs:,} runs ({sizes}), over the limit of {MOST_RUNS:,}. Split it.")
    values = config.values
    refuse_idle_keys(values)
    # The one corner of the grid that is nearest to breaking a joint limit.
    resolve({name: (min if name == "wall_distance" else max)(axis) for name, axis in values.items()})


def _assemble(written: Mapping[str, Any], source: str, overrides: Iterable[str] = ()) -> Config:
    with blaming(source):
        tables = _checked_tables(written)
    for assignment in overrides:
        with blaming(f"--set {assignment}"):
            _override(tables, assignment)
    with blaming(source):
        swept = set().union(*map(rivals, tables["sweep"]))
        motor = {name: value for name, value in tables["motor"].items() if name not in swept}
        return Config(source, tables["seed"], motor, tables["sweep"], _settings(tables["run"]))


def make_config(written: Mapping[str, Any], source: str, overrides: Iterable[str] = ()) -> Config:
    config = _assemble(written, source, overrides)
    with blaming(source):
        _check_grid(config)
    return config


def _parsed(text: str, source: str) -> dict[str, Any]:
    with blaming(source):
        return parse_toml(text)


def stored_config(text: str, source: str) -> Config:
    """That of a job which has been run. It stays readable even if its motors would be refused today."""
    return _assemble(_parsed(text, source), source)


def config_from_text(text: str, source: str, overrides: Iterable[str] = ()) -> Config:
    return make_config(_parsed(text, source), source, overrides)


def load_config(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Config:
    found = user_path(path, "config")
    return config_from_text(read_text(found, "a TOML config"), str(found), overrides)


def load_draft(path: str | None, overrides: Iterable[str]) -> Config:
    """A config whose motors a table of measurements has yet to complete, so that only its single keys are checked."""
    if path is None:
        return _assemble({}, "--set", overrides)
    return _assemble(_parsed(read_text(user_path(path), "a TOML config"), path), path, overrides)
