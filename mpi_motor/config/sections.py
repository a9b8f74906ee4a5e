"""Checks each table of a config by itself, and applies --set to them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mpi_motor.config.grid import CASES, rivals
from mpi_motor.config.protocol import checked_protocol_keys
from mpi_motor.config.recording import checked_camera_keys
from mpi_motor.config.schema import RUN_KEYS, SEED
from mpi_motor.config.states import checked_events, checked_states
from mpi_motor.config.stator import check_parameter_name, checked_parameters, checked_stator_keys
from mpi_motor.config.syntax import parse_toml
from mpi_motor.config.turnover import NAMES_IN_RATES, TURNOVER_KEYS, checked_turnover_keys
from mpi_motor.config.values import checked, checked_axis, checked_or_formula, known_entries, plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.camera import CAMERA_KEYS
from mpi_motor.model.chain import MECHANICS
from mpi_motor.model.formulas import reached_names
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import DIRECTION, MOTOR_KEYS
from mpi_motor.model.resolution import parameter_key

# In the order of checking.
_TITLES = ("parameters", "stator", "motor", "run", "turnover", "states", "events", "sweep", "protocol", "recording")
_OF_KEYS = ("parameters", "motor", "run", "sweep")  # tables in which one key may replace another
_HOMES = {
    **dict.fromkeys(CAMERA_KEYS, "under [recording]"),
    **dict.fromkeys(MOTOR_KEYS, "under [motor] or [sweep]"),
    **dict.fromkeys(RUN_KEYS, "under [run]"),
    **dict.fromkeys(("torque", "rate", "repeat"), "under [stator]"),
    **dict.fromkeys(TURNOVER_KEYS, "under [turnover]"),
    "seed": "at the top, before any [table]",
}


def _names_of_the_model(tables: Mapping[str, Any]) -> set[str]:
    of_rates = NAMES_IN_RATES if tables["turnover"] else ("n", *MECHANICS) if tables["events"] else ()
    return {*MOTOR_KEYS, "pi", "kt", *of_rates, *map(str.lower, tables["states"])}


def formula_names(tables: Mapping[str, Any]) -> set[str]:
    """Find the names that the motor and the rates read in checked tables, but for the model's own."""
    points = [point for name in ("torque", "rate") for point in tables["stator"].get(name, ())]
    rates = [*tables["turnover"].values(), *(event.get("rate") for event in tables["events"].values())]
    values = [
        *tables["motor"].values(),
        *(entry for point in points for entry in point),
        *rates,
        *tables["states"].values(),
    ]
    return reached_names(values, tables["parameters"]) - _names_of_the_model(tables)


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
    """Check one table. `tables` are those checked so far, which say what parameters there are."""
    if title in ("parameters", "stator"):
        return checked_parameters(written) if title == "parameters" else checked_stator_keys(written)
    if title == "turnover":
        return checked_turnover_keys(written)
    if title in ("states", "events"):
        return checked_states(written) if title == "states" else checked_events(written)
    if title == "recording":
        return checked_camera_keys(written, _HOMES)
    if title == "protocol":
        own = {
            name.lower(): parameter_key(name)
            for name in (*tables["parameters"], *tables["sweep"])
            if name not in (*MOTOR_KEYS, CASES)
        }
        return checked_protocol_keys(
            written,
            lambda stage, where: _checked_keys(
                stage, MOTOR_KEYS | {DIRECTION.name: DIRECTION} | own, checked, where, {}
            ),
        )
    keys, homes = dict(RUN_KEYS if title == "run" else MOTOR_KEYS), dict(_HOMES)
    declared = {name.lower(): name for name in tables["parameters"]}
    if title != "run" and DIRECTION.name not in declared:
        keys[DIRECTION.name] = DIRECTION
    homes |= dict.fromkeys(declared, "under [parameters] or [sweep]")
    if title != "sweep" or not isinstance(written, Mapping):
        return _checked_keys(written, keys, checked if title == "run" else checked_or_formula, f"[{title}]", homes)

    cases = next((_listed_cases(value) for name, value in written.items() if plain_name(name) == CASES), [])
    used = formula_names(tables) | reached_names(tables["parameters"].values(), {}) - _names_of_the_model(tables)
    names = dict.fromkeys([*written, *(name for case in cases for name in case)])
    # An axis that a formula uses needs no other declaration.
    undeclared = {plain_name(name): str(name).strip() for name in names if plain_name(name) in used}
    for lower, name in (undeclared | declared).items():
        check_parameter_name(name)
        keys[lower] = DIRECTION if lower in tables["motor"] else parameter_key(name)

    def axis(key: Key, values: object, where: str) -> tuple[Any, ...]:
        return _checked_cases(cases, keys) if key.name == CASES else checked_axis(key, values, where)

    return _checked_keys(written, keys | {CASES: parameter_key(CASES)}, axis, "[sweep]", homes)


def checked_tables(written: Mapping[str, Any]) -> dict[str, Any]:
    """Check the seed and every table. One that is left out is empty."""
    top = known_entries(written, ("seed", *_TITLES), "the top level", _HOMES)
    tables: dict[str, Any] = {"seed": checked(SEED, top.get("seed", SEED.default), "")}
    for title in _TITLES:
        tables[title] = _checked_table(title, top.get(title, {}), tables)
    if "recording" in top:  # even an empty table asks for one
        tables["recording"].setdefault("motors", CAMERA_KEYS["motors"].default)
    return tables


def _override_chain(tables: dict[str, Any], path: str, value: Any) -> None:
    """Apply states.NAME=TOP, events.NAME={…}, or events.NAME.rate=RATE, for which events.NAME=RATE is short."""
    title, name, *rest = (part.strip() for part in path.split("."))
    table = tables[title := plain_name(title)]
    name = next((own for own in table if own.lower() == name.lower()), name)
    if title == "events" and (rest or not isinstance(value, Mapping)):
        if name not in table:
            raise InputError(f"there is no event called {name}. {suggestion(name, table)}")
        value = table[name] | {plain_name(".".join(rest) or "rate"): value}
    table |= _checked_table(title, {name if title == "events" else ".".join([name, *rest]): value}, tables)


def override(tables: dict[str, Any], assignment: str) -> list[str]:
    """Apply table.key=value, which replaces whatever set the same thing before. Returns the names that it set."""
    path, equals, text = assignment.partition("=")
    title, _, name = (part.strip() for part in path.rpartition("."))
    cases = tables["sweep"].get(CASES, ())
    swept = [*tables["sweep"], *(name for case in cases for name in case)]
    own = {name.lower(): name for name in [*swept, *tables["parameters"]] if name not in (*MOTOR_KEYS, CASES)}
    if DIRECTION.name not in {*map(str.lower, tables["parameters"]), *formula_names(tables)}:
        own.pop(DIRECTION.name, None)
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
        return []
    if title.partition(".")[0] in ("states", "events"):
        _override_chain(tables, path, value)
        return []
    known_entries({title: {}}, _TITLES, "the top level", _HOMES)
    title = "parameters" if title == "motor" and lower in own else title  # a parameter is like any key
    change = _checked_table(title, {own.get(lower, name): value}, tables)
    for table in ("motor", "sweep", "run") if title in _OF_KEYS else ():
        replaced = rivals(own.get(lower, lower)) - (set(change) if table == title else set())
        tables[table] = {key: old for key, old in tables[table].items() if key not in replaced}
    if title in _OF_KEYS and any(rivals(own.get(lower, lower)).intersection(case) for case in cases):
        raise InputError(f"[sweep] cases sets {lower} too. Change it there, or replace sweep.cases.")
    tables[title] |= change
    return list(change) if title in _OF_KEYS else []
