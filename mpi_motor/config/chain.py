"""Makes the chain that [turnover], [states] and [events] describe together, and finds which motors it needs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mpi_motor.config.conditions import MOST_CONDITIONS, changes_in
from mpi_motor.config.grid import TABLE_AXES, Grid, changed
from mpi_motor.config.states import check_complete
from mpi_motor.config.turnover import CHANGES, NAMES_IN_RATES, complete_turnover, stator_counts
from mpi_motor.config.values import suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.chain import NO_RUN, ONE_STATE, STATES, Chain, Event, Indices, Protocol, top_key
from mpi_motor.model.formulas import Formula, reached_names
from mpi_motor.model.motor import DIRECTION, MOTOR_KEYS
from mpi_motor.model.resolution import TABLES, Values, motor_formulas

MOST_STATES = 200_000
MOST_ACROSS = 5000  # states for each value of the longest range, which sets the solver's memory
MOST_MOTORS = 2000  # of one condition

_Names = dict[str, Indices]


def _givens(sweep: Grid, formulas: list[Any], protocol: Protocol) -> Iterator[dict[str, Any]]:
    """Go through the conditions and stages in which these formulas may have different values."""
    read = reached_names(formulas, sweep.fixed)
    follows_a_key = not read.isdisjoint(MOTOR_KEYS)  # which may itself follow from any other
    axes = [name for name in sweep.axes if follows_a_key or name in TABLE_AXES or name.lower() in read]
    if (count := math.prod(len(sweep.axes[name]) for name in axes)) > MOST_CONDITIONS:
        raise InputError(f"[sweep] makes {count:,} conditions, over the limit of {MOST_CONDITIONS:,}. Split it.")
    for point in sweep.points_along(axes):
        for stage in None, *protocol.stages:
            yield changed(sweep.given_at(point), stage.keys if stage else {}) | changes_in(stage)


def _highest(name: str, tops: Mapping[str, Any], sweep: Grid, protocol: Protocol) -> int:
    if not isinstance(top := tops[name], Formula):
        return int(top)
    read, known = reached_names([top], sweep.fixed), {own.lower() for own in (*sweep.values, *MOTOR_KEYS, "pi", "kt")}
    if unknown := sorted(read - known):
        raise InputError(
            f'[states] {name} = "{top}" has {unknown[0]}, which is no parameter. Give it under [parameters].'
        )
    if staged := [key for stage in protocol.stages for key in stage.keys if key.lower() in read]:
        raise InputError(f"[protocol] changes {staged[0]}, and so the top of the state {name}. Sweep it instead.")
    return int(max(Values(given).number(top_key(name), top, "[states]") for given in _givens(sweep, [top], Protocol())))


def _all_states(counts: _Names, highest: Mapping[str, int]) -> _Names:
    """List every combination of the stators' state and the user's own, with the last changing fastest."""
    shape = len(counts["n"]) if counts else 1, *(top + 1 for top in highest.values())
    sizes = " × ".join(
        f"{size} of {name}" for name, size in zip(("[turnover]", *highest), shape, strict=True) if size > 1
    )
    if math.prod(shape) > MOST_STATES:
        raise InputError(
            f"[states] makes {math.prod(shape):,} states ({sizes}), over the limit of {MOST_STATES:,}. Lower a top."
        )
    if (across := math.prod(shape) // max(shape)) > MOST_ACROSS:
        raise InputError(
            f"[states] makes {across:,} states for each value of its longest range ({sizes}), over the limit of "
            f"{MOST_ACROSS:,}. Count like units in one state, and not each in its own."
        )
    of_stators, *own = np.indices(shape).reshape(len(shape), -1)
    return {name: values[of_stators] for name, values in counts.items()} | dict(zip(highest, own, strict=True))


def _spelt_change(event: str, change: Mapping[str, int], changeable: list[str]) -> dict[str, int]:
    spelt = {name.lower(): name for name in changeable}
    spelt |= {"n": "loose", "stators": "loose"} if "loose" in changeable else {}
    for name in change:
        if name.lower() not in spelt:
            hint = suggestion(name.lower(), changeable) if changeable else "Declare it under [states]."
            raise InputError(f"[events] {event} changes {name}, which is an unknown state. {hint}")
    if len({spelt[name.lower()] for name in change}) < len(change):
        raise InputError(f"[events] {event} changes one state twice. Name each once.")
    return {spelt[name.lower()]: step for name, step in change.items()}


def _event(names: _Names, counters: list[str], change: Mapping[str, int], rate: Any, where: str) -> Event:
    """Find where a change leads from each state in which it stays within the ranges."""
    here = np.array([names[name] for name in counters])
    there, shape = here + np.array([[change.get(name, 0)] for name in counters]), here.max(axis=1) + 1
    number_of = np.full(shape, -1)
    number_of[*here] = np.arange(here.shape[1])
    sources = np.flatnonzero(((there >= 0) & (there < shape[:, np.newaxis])).all(axis=0))
    targets = number_of[*there[:, sources]]
    return Event(rate, sources[targets >= 0], targets[targets >= 0], where)


def _events(tables: Mapping[str, Any], names: _Names) -> dict[str, Event]:
    turnover, events = tables.get("turnover", {}), {}
    counters = [*(["loose", "tight"] if turnover else []), *tables.get("states", {})]
    for name in (name for name in CHANGES if name in turnover):
        events[name] = _event(names, counters, CHANGES[name], turnover[name], f"[turnover] {name}")
    for name, written in tables.get("events", {}).items():
        check_complete(name, written)
        if name.lower() in events:
            raise InputError(f"[events] has {name}, which [turnover] has already. Rename it.")
        change = _spelt_change(name, written["change"], counters)
        events[name] = _event(names, counters, change, written["rate"], f"[events] {name}: rate")
        if not len(events[name].sources):
            raise InputError(
                f"[events] {name} can never happen, since its change is longer than the range. Raise the top."
            )
    return events


def _fingerprints(given: Mapping[str, Any], states: _Names, lower: set[str]) -> Iterator[Any]:
    """Yield, for some states, each number of the motor that depends on them."""
    values = Values({**given, **states})

    def is_felt(value: Any) -> bool:
        return not reached_names([value], given).isdisjoint(lower)

    for name in (name for name in MOTOR_KEYS if name != "external_torque" and is_felt(given.get(name))):
        yield values.unchecked(given[name])
    yield from map(values.unchecked, filter(is_felt, given[TABLES].formulas if TABLES in given else ()))
    if is_felt(given.get("external_torque")) or is_felt(given.get(DIRECTION.name)):
        yield values["external_torque"] * values.sense  # a mirror image is the same run, unless a field tells


def _distinct_motors(chain: Chain, sweep: Grid, protocol: Protocol, merge: bool) -> tuple[tuple[Any, ...], Indices]:
    """Find the states that stand for each distinct motor, and which of them each state has, or NO_RUN."""
    formulas = motor_formulas(sweep.fixed)
    felt = [name for name in chain.tops if name.lower() in reached_names(formulas, sweep.fixed)]
    if not felt:
        return (), np.zeros(chain.size, np.intp)
    combinations, of_state = np.unique([chain.names[name] for name in felt], axis=1, return_inverse=True)
    states, lower = dict(zip(felt, combinations, strict=True)), {name.lower() for name in felt}
    counts = [{"stators": count} for count in chain.run_axes.get("stators", ())] or [{}]
    kinds, is_empty = np.arange(combinations.shape[1]) * (not merge), np.ones(combinations.shape[1], bool)
    relevant = [own for own in formulas if not reached_names([own], sweep.fixed).isdisjoint(lower)]
    for given in _givens(sweep, [*relevant, Formula("external_torque")], protocol):
        for count in counts:
            numbers = [
                kinds,
                *(np.nan_to_num(own + 0.0 * kinds) for own in _fingerprints(given | count, states, lower)),
            ]
            kinds = np.unique(numbers, axis=1, return_inverse=True)[1].reshape(-1)
        stators = given.get("stators")
        is_empty &= isinstance(stators, Formula) and Values(given | states).unchecked(stators) == 0
    firsts = np.sort(np.unique(kinds, return_index=True)[1])
    if not len(firsts := firsts[~is_empty[firsts]]):
        raise InputError("[motor] stators is 0 in every state. Give some state a stator.")
    run_of_kind = np.full(kinds.max() + 1, NO_RUN)
    run_of_kind[kinds[firsts]] = np.arange(len(firsts))
    tables = tuple({name: int(values[first]) for name, values in states.items()} for first in firsts)
    return tables, run_of_kind[kinds][of_state.reshape(-1)]


def with_runs(chain: Chain, sweep: Grid, protocol: Protocol, *, merge: bool = True) -> Chain:
    """Work out the runs that a chain's states need. Unless told not to `merge`, equal motors share a run."""
    sites = chain.tables.get("turnover", {}).get("sites", 0)
    of_stators = {"stators": tuple(range(1, sites + 1))} if sites else {}
    bare = Chain(chain.tables, chain.names, chain.counters, chain.events, of_stators, chain.run_of_state)
    tables, runs = _distinct_motors(bare, sweep, protocol, merge)
    if (count := len(tables) * max(sites, 1)) > MOST_MOTORS:
        raise InputError(
            f"the states make {count:,} different motors, over the limit of {MOST_MOTORS:,}. "
            "Let [motor] depend on fewer of them, or in coarser steps."
        )
    if sites:
        runs = np.where(chain.names["n"] > 0, runs * sites + chain.names["n"] - 1, NO_RUN)
    axes = ({STATES: tables} if tables else {}) | of_stators
    return Chain(chain.tables, chain.names, chain.counters, chain.events, axes, runs)


def _check_start(protocol: Protocol, chain: Chain) -> None:
    start = {"stators": protocol.start} if isinstance(protocol.start, int) else dict(protocol.start or ())
    tops = {name: int(chain.names[name].max()) for name in (*["stators"] * chain.changes_stators, *chain.tops)}
    for name, value in start.items():
        if name not in tops:
            example = ", ".join(f"{own} = 0" for own in tops)
            raise InputError(f"[protocol] start sets {name}, which is not a state here. Write start = {{ {example} }}.")
        if value > tops[name]:
            limit = f"sites = {tops[name]}" if name == "stators" else f"the top of {name}, {tops[name]}"
            raise InputError(f"[protocol] start = {value} is more than {limit}. Lower it.")


def without_runs(written: Mapping[str, Any], sweep: Grid, protocol: Protocol) -> Chain:
    """Make the states and the events from the config's checked tables. `with_runs` completes the chain."""
    tables = {title: dict(written[title]) for title in ("turnover", "states", "events") if written[title]}
    if not tables:
        if protocol != Protocol():
            raise InputError("[protocol] needs a [turnover] table, or [states] and [events]. Add them.")
        return ONE_STATE
    counts, tops = {}, tables.get("states", {})
    if "turnover" in tables:
        tables["turnover"] = complete_turnover(tables["turnover"], sweep.values)
        counts = stator_counts(tables["turnover"])
    if tops and "events" not in tables:
        raise InputError("[states] never change without an [events] table. Add one, with a change and a rate for each.")
    if tops and STATES in sweep.axes:
        raise InputError(f"[sweep] has {STATES}, a name that [states] takes for itself. Rename it.")
    taken = {name.lower() for name in (*sweep.parameter_names, *(NAMES_IN_RATES if counts else ()))}
    if twice := [name for name in tops if name.lower() in taken]:
        raise InputError(f"[states] has {twice[0]}, which formulas know already, in any letter case. Rename it.")
    names = _all_states(counts, {name: _highest(name, tops, sweep, protocol) for name in tops})
    of_stators = ("n", "loose", "tight") if "tightening" in tables.get("turnover", ()) else ("n",) * bool(counts)
    events = _events(tables, names)
    chain = Chain(tables, names, (*of_stators, *tops), events, {}, np.zeros(len(next(iter(names.values()))), np.intp))
    _check_start(protocol, chain)
    return chain
