"""Makes a Config from a file or a mapping, with overrides, or says what is wrong with it."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from mpi_motor.config.joint import check_grid, check_names
from mpi_motor.config.recording import camera_of, check_recording, checked_camera_keys
from mpi_motor.config.schema import AMOUNTS, CASES, RUN_KEYS, SEED, Config, Settings, rivals
from mpi_motor.config.stator import check_parameter_name, checked_parameters, checked_stator_keys, written_stator
from mpi_motor.config.syntax import parse_toml
from mpi_motor.config.text import read_text
from mpi_motor.config.turnover import check_rates, checked_protocol_keys, checked_turnover_keys, with_turnover
from mpi_motor.config.values import checked, checked_axis, checked_or_formula, known_entries, plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.accuracy import refinement_for
from mpi_motor.model.camera import CAMERA_KEYS
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import CUSTOM, MOTOR_KEYS
from mpi_motor.model.resolution import TABLES, parameter_key
from mpi_motor.model.turnover import RATE_KEYS, STATE_NAMES
from mpi_motor.paths import user_path

LONGEST_TRACE = 30.0  # simulated seconds; a trace is one task, which a stop would lose
_TITLES = (
    "parameters",
    "stator",
    "motor",
    "run",
    "turnover",
    "sweep",
    "protocol",
    "recording",
)  # in the order of checking
_OF_KEYS = ("parameters", "motor", "run", "sweep")  # tables in which one key may replace another
_HOMES = {
    **dict.fromkeys(CAMERA_KEYS, "under [recording]"),
    **dict.fromkeys(MOTOR_KEYS, "under [motor] or [sweep]"),
    **dict.fromkeys(RUN_KEYS, "under [run]"),
    **dict.fromkeys(("torque", "rate", "repeat"), "under [stator]"),
    **dict.fromkeys(("sites", *RATE_KEYS), "under [turnover]"),
    "seed": "at the top, before any [table]",
}


@contextlib.contextmanager
def blaming(source: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _formula_names(tables: Mapping[str, Any]) -> set[str]:
    """The names in the formulas of checked tables, but for the model's own."""
    points = [point for name in ("torque", "rate") for point in tables["stator"].get(name, ())]
    values = [
        *tables["motor"].values(),
        *tables["parameters"].values(),
        *(entry for point in points for entry in point),
        *tables["turnover"].values(),
    ]
    known = {*MOTOR_KEYS, "pi", "kt", *(STATE_NAMES if tables["turnover"] else ())}
    return set().union(*(value.names for value in values if isinstance(value, Formula))) - known


def _checked_keys(
    written: object,
    keys: Mapping[str, Key],
    check: Callable[[Key, Any, str], Any],
    where: str,
    homes: Mapping[str, str],
) -> dict[str, Any]:
    entries = known_entries(written, keys, where, homes)
    for name in entries:
        if both := rivals(name) & set(entries) - {name}:
            raise InputError(f"{where} has {name} and {min(both)}, which set the same thing. Keep one.")
    return {keys[name].name: check(keys[name], value, where) for name, value in entries.items()}


def _listed_cases(written: Any) -> list[Mapping[str, Any]]:
    cases = written.to_dict("records") if hasattr(written, "columns") else written  # a DataFrame's rows
    if not isinstance(cases, list | tuple) or not cases or not all(isinstance(case, Mapping) for case in cases):
        raise InputError(
            "[sweep] cases must be a list of tables. Write cases = [{ load = 1, stators = 8 }, { load = 0.1 }]."
        )
    return list(cases)


def _checked_cases(cases: Iterable[Mapping[str, Any]], keys: Mapping[str, Key]) -> tuple[dict[str, Any], ...]:
    found: dict[frozenset[Any], dict[str, Any]] = {}
    for number, written in enumerate(cases, 1):
        case = _checked_keys(written, keys, checked, f"[sweep] cases, case {number}:", {})
        if frozenset(case.items()) in found:
            raise InputError(f"[sweep] cases has case {number} twice, which would repeat the same runs. Keep one.")
        found[frozenset(case.items())] = case
    return tuple(found.values())


def _checked_table(title: str, written: object, tables: Mapping[str, Any]) -> dict[str, Any]:
    """`tables` are those checked so far, which say what parameters there are."""
    if title in ("parameters", "stator"):
        return checked_parameters(written) if title == "parameters" else checked_stator_keys(written)
    if title == "turnover":
        return checked_turnover_keys(written)
    if title == "recording":
        return checked_camera_keys(written, _HOMES)
    if title == "protocol":
        own = {name.lower(): parameter_key(name) for name in tables["parameters"]}
        return checked_protocol_keys(
            written, lambda stage, where: _checked_keys(stage, MOTOR_KEYS | own, checked, where, {})
        )
    keys, homes = dict(RUN_KEYS if title == "run" else MOTOR_KEYS), dict(_HOMES)
    declared = {name.lower(): name for name in tables["parameters"]}
    homes |= dict.fromkeys(declared, "under [parameters] or [sweep]")
    if title != "sweep" or not isinstance(written, Mapping):
        return _checked_keys(written, keys, checked if title == "run" else checked_or_formula, f"[{title}]", homes)

    cases = next((_listed_cases(value) for name, value in written.items() if plain_name(name) == CASES), [])
    used = _formula_names(tables)  # an axis that a formula uses needs no other declaration
    names = [*written, *(name for case in cases for name in case)]
    for lower, name in (
        {plain_name(name): str(name).strip() for name in names if plain_name(name) in used} | declared
    ).items():
        check_parameter_name(name)
        keys[lower] = parameter_key(name)

    def axis(key: Key, values: object, where: str) -> tuple[Any, ...]:
        return _checked_cases(cases, keys) if key.name == CASES else checked_axis(key, values, where)

    return _checked_keys(written, keys | {CASES: parameter_key(CASES)}, axis, "[sweep]", homes)


def _checked_tables(written: Mapping[str, Any]) -> dict[str, Any]:
    top = known_entries(written, ("seed", *_TITLES), "the top level", _HOMES)
    tables: dict[str, Any] = {"seed": checked(SEED, top.get("seed", SEED.default), "")}
    for title in _TITLES:
        tables[title] = _checked_table(title, top.get(title, {}), tables)
    if "recording" in top:  # even an empty table asks for one
        tables["recording"].setdefault("motors", CAMERA_KEYS["motors"].default)
    return tables


def _override(tables: dict[str, Any], assignment: str) -> None:
    """Apply table.key=value, which replaces whatever set the same thing before."""
    path, equals, text = assignment.partition("=")
    title, _, name = (part.strip() for part in path.rpartition("."))
    cases = tables["sweep"].get(CASES, ())
    swept = [*tables["sweep"], *(name for case in cases for name in case)]
    own = {name.lower(): name for name in [*swept, *tables["parameters"]] if name not in (*MOTOR_KEYS, CASES)}
    title, lower = plain_name(title), plain_name(name)
    if not equals:
        raise InputError("there is no value. Write table.key=value, as in motor.k_plus=6000.")
    if not title and lower != "seed":
        homes = {"motor": MOTOR_KEYS, "run": RUN_KEYS, "recording": CAMERA_KEYS, "parameters": own.values()}
        known = [f"{table}.{key}" for table, keys in homes.items() for key in keys]
        raise InputError(f"{lower!r} lacks its table. {suggestion(lower, known)}")
    value = parse_toml(f"{lower} = {text}").get(lower) if text.lstrip()[:1] in ("[", "{") else text.strip(" '\"")
    if not title:
        tables["seed"] = checked(SEED, value, "")
        return
    known_entries({title: {}}, _TITLES, "the top level", _HOMES)
    title = "parameters" if title == "motor" and lower in own else title  # a parameter is like any key
    change = _checked_table(title, {own.get(lower, name): value}, tables)
    for table in ("motor", "sweep", "run") if title in _OF_KEYS else ():
        replaced = rivals(own.get(lower, lower)) - (set(change) if table == title else set())
        tables[table] = {key: old for key, old in tables[table].items() if key not in replaced}
    if title in _OF_KEYS and any(rivals(own.get(lower, lower)).intersection(case) for case in cases):
        raise InputError(f"[sweep] cases sets {lower} too. Change it there, or replace sweep.cases.")
    tables[title] |= change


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


def _assemble(written: Mapping[str, Any], source: str, overrides: Iterable[str] = ()) -> Config:
    with blaming(source):
        tables = _checked_tables(written)
    for assignment in overrides:
        with blaming(f"--set {assignment}"):
            _override(tables, assignment)
    with blaming(source):
        swept = set().union(*map(rivals, tables["sweep"]))
        cases = [set().union(*map(rivals, case)) for case in tables["sweep"].get(CASES, ())]
        if both := swept.intersection(name for case in tables["sweep"].get(CASES, ()) for name in case):
            raise InputError(f"[sweep] sets {min(both)} both in cases and by an axis. Keep one.")
        swept |= set.intersection(*cases) if cases else set()
        motor = {name: value for name, value in tables["motor"].items() if name not in swept}
        if (stator := written_stator(tables["stator"])) and "potential" not in swept:
            motor.setdefault("potential", CUSTOM)
        settings = _settings(tables["run"])
        if chosen := settings.goal == "precision" and "refinement" not in tables["run"]:
            settings = settings._replace(refinement=refinement_for(settings.amount))
        axes, parameters = tables["sweep"], tables["parameters"]
        config = Config(source, tables["seed"], motor, axes, settings, parameters, stator, chose_refinement=chosen)
        if tables["turnover"] or tables["protocol"]:
            config = with_turnover(config, tables["turnover"], tables["protocol"])
        if tables["recording"]:
            config = dataclasses.replace(config, recording=camera_of(config, tables["recording"]))
        check_names(config)
    return config


def make_config(written: Mapping[str, Any], source: str, overrides: Iterable[str] = ()) -> Config:
    config = _assemble(written, source, overrides)
    with blaming(source):
        check_grid(config)
        if config.turnover:
            check_rates(config)
        if config.recording:
            check_recording(config)
    return config


def _parsed(text: str, source: str) -> dict[str, Any]:
    with blaming(source):
        return parse_toml(text)


def stored_config(text: str, source: str, overrides: Iterable[str] = ()) -> Config:
    """That of a job which has been run. It stays readable even if its motors would be refused today."""
    return _assemble(_parsed(text, source), source, overrides)


def config_from_text(text: str, source: str, overrides: Iterable[str] = ()) -> Config:
    return make_config(_parsed(text, source), source, overrides)


def load_config(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Config:
    found = user_path(path, "config")
    return config_from_text(read_text(found, "a TOML config"), str(found), overrides)


def load_draft(given: str | os.PathLike[str] | Mapping[str, Any] | None, overrides: Iterable[str] = ()) -> Config:
    """A config whose motors a table of measurements has yet to complete, so that only its single keys are checked."""
    if given is None or isinstance(given, Mapping):
        return _assemble(given or {}, "config" if given else "--set", overrides)
    path = user_path(given, "config")
    return _assemble(_parsed(read_text(path, "a TOML config"), str(path)), str(path), overrides)


def as_tables(given: Mapping[str, Any]) -> dict[str, Any]:
    """The [motor], [parameters] and [stator] of a config, from the keys of one motor."""
    own = {name: value for name, value in given.items() if name not in MOTOR_KEYS}
    stator = own.pop(TABLES).table() if TABLES in own else {}
    return {"motor": {name: given[name] for name in given if name in MOTOR_KEYS}, "parameters": own, "stator": stator}
