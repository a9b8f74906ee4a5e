"""A motor's slow states, and the events that lead from one to another: a Markov chain on top of ordinary runs.

A motor that never changes has the chain `ONE_STATE`, so that other code need not ask whether there is a chain.
"""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import FIXED_DEFAULTS
from mpi_motor.model.resolution import Values
from mpi_motor.model.stator import Floats

Indices = NDArray[np.intp]
Start = int | tuple[tuple[str, int], ...] | None
"""Where a protocol begins: a number of stators, the values of some states, or None for the steady state."""

MECHANICS = ("speed", "torque")
"""What a rate knows of its state's run: the speed in Hz, and the torque of one stator, in the motor's own sense."""
NO_RUN = -1
"""Stands for the run of a state without stators, which needs none."""
STATES = "state"
"""The axis of the runs' grid whose values are tables of the states that the mechanics feels."""


def rate_key(event: str) -> Key:
    return Key(event, "1/s", None, "", 0, 1e12)


def top_key(state: str) -> Key:
    return Key(state, "", None, "", 0, 1e6, whole=True)


class Event(NamedTuple):
    rate: float | Formula  # the whole motor's
    sources: Indices  # the states in which it can happen
    targets: Indices  # where it leads from each
    where: str  # names its rate in messages


@dataclass(frozen=True)
class Chain:
    """The states are numbered from 0. Two chains are equal if they were written alike."""

    tables: dict[str, dict[str, Any]]
    """Those of the config that describe it, by their titles."""
    names: dict[str, Indices] = field(compare=False)
    """The value in each state, for each name that the states give to formulas."""
    counters: tuple[str, ...] = field(compare=False)
    """Those of the names that tell the states apart."""
    events: dict[str, Event] = field(compare=False)
    run_axes: dict[str, tuple[Any, ...]] = field(compare=False)
    """What the states' motors differ in. Each condition has a run for every combination."""
    run_of_state: Indices = field(compare=False)
    """Counted from the condition's first run, or NO_RUN."""

    @property
    def size(self) -> int:
        return len(self.run_of_state)

    @property
    def tops(self) -> dict[str, Any]:
        """The user's own states, each with its highest value or a formula for that."""
        return self.tables.get("states", {})

    @property
    def title(self) -> str:
        return "states" if self.tops else next(iter(self.tables), "")

    @property
    def changes_stators(self) -> bool:
        """Whether it counts the stators itself. A formula for [motor] stators may change them too."""
        return "stators" in self.names

    @property
    def known_names(self) -> list[str]:
        """The names that a rate may use, beyond the keys and parameters. They are in lower case."""
        return list(dict.fromkeys([*map(str.lower, self.names), "n", *MECHANICS])) if self.events else []

    @functools.cached_property
    def formulas(self) -> list[Formula]:
        written = [*(event.rate for event in self.events.values()), *self.tops.values()]
        return [value for value in written if isinstance(value, Formula)]

    @functools.cached_property
    def kinds(self) -> list[dict[str, Any]]:
        """For each of a condition's runs, the keys and states that make its motor."""
        axes = [axis if name == STATES else [{name: value} for value in axis] for name, axis in self.run_axes.items()]
        return [{name: part[name] for part in parts for name in part} for parts in itertools.product(*axes)]

    def values_in(self, given: Mapping[str, Any], states: Indices | slice = slice(None)) -> Values:
        """Give every name its value in some states, along the last axis."""
        own: dict[str, Any] = {name: values[states] for name, values in self.names.items()}
        if not self.changes_stators:
            # No stators at all is a value that the key itself may not have.
            stators = given.get("stators", FIXED_DEFAULTS["stators"])
            count = np.rint(Values({**given, **own}).unchecked(stators)) if isinstance(stators, Formula) else stators
            own = {"stators": count, **({} if "n" in map(str.lower, own) else {"n": count}), **own}
        return Values({**given, **own})

    def in_each_state(self, name: str, given: Mapping[str, Any]) -> Floats:
        return np.asarray(self.values_in(given)[name] + np.zeros(self.size))

    def in_range(self, given: Mapping[str, Any]) -> NDArray[np.bool_]:
        """Tell which states are under the tops, which a sweep may lower."""
        within = np.ones(self.size, bool)
        for name, top in self.tops.items():
            if isinstance(top, Formula):
                within = within & (self.names[name] <= Values(given).number(top_key(name), top, "[states]"))
        return within

    def starts(self) -> Indices:
        """List the states in which a protocol may begin. Stators that have just bound are loose."""
        return np.flatnonzero(self.names["tight"] == 0) if self.changes_stators else np.arange(self.size)

    def state_at(self, start: Start) -> int:
        """Find the state that has the values of a start, and zero for all that it leaves out."""
        wanted = {"stators": start} if isinstance(start, int) else dict(start or ())
        candidates = self.starts()
        for name in ("stators",) * self.changes_stators + tuple(self.tops):
            candidates = candidates[self.names[name][candidates] == wanted.get(name, 0)]
        return int(candidates[0])

    def spoken(self, state: int) -> str:
        return ", ".join(f"{counter} = {self.names[counter][state]}" for counter in self.counters)

    def _with_mechanics(self, given: Mapping[str, Any], states: Indices, speeds: Floats, torques: Floats) -> Values:
        return self.values_in({**given, "speed": speeds[..., states], "torque": torques[..., states]}, states)

    def event_rates(self, name: str, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> Floats:
        """Give an event's rate in each of its sources, and NaN where its formula has no value that a rate may have.

        The last axis of `speeds` and `torques` is the state. Any axis before it goes through many conditions.
        """
        rate, sources, targets, _ = self.events[name]
        if isinstance(rate, Formula):
            rate = self._with_mechanics(given, sources, speeds, torques).unchecked(rate, MECHANICS)
        rates, within = np.broadcast_to(rate, (*speeds.shape[:-1], len(sources))), self.in_range(given)
        is_sound = (rates >= 0) & (rates <= rate_key(name).high)
        return np.where(within[..., sources] & within[..., targets], np.where(is_sound, rates, np.nan), 0.0)

    def refuse_rate(self, name: str, state: int, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> None:
        """Raise the error that says why an event has no rate in a state."""
        rate, _, _, where = self.events[name]
        assert isinstance(rate, Formula)
        try:
            values = self._with_mechanics(given, np.array([state]), speeds, torques)
            values.number(rate_key(where.partition(" ")[2]), rate, where.partition(" ")[0], MECHANICS)
        except InputError as error:
            raise InputError(f"with {self.spoken(state)}, {error}") from None

    def all_rates(self, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> Floats:
        """Give the rate of every transition, for the arguments of `event_rates`."""
        parts = [self.event_rates(name, given, speeds, torques) for name in self.events]
        for (name, event), rates in zip(self.events.items(), parts, strict=True):
            for place in np.argwhere(np.isnan(rates))[:1]:
                self.refuse_rate(name, event.sources[place[-1]], given, speeds, torques)
        return np.concatenate(parts, axis=-1)

    @functools.cached_property
    def transitions(self) -> "Transitions":
        parts = [
            (own.sources, own.targets, np.full(len(own.sources), at)) for at, own in enumerate(self.events.values())
        ]
        return Transitions(*map(np.concatenate, zip(*parts, strict=True)))


class Transitions(NamedTuple):
    """Every way from one state to another, event after event."""

    sources: Indices
    targets: Indices
    events: Indices  # by their places in the chain's


ONE_STATE = Chain({}, {}, (), {}, {}, run_of_state=np.zeros(1, np.intp))


class Stage(NamedTuple):
    duration: float
    held: bool  # whether the load is held still
    keys: dict[str, Any]  # the keys and parameters that it changes


class Protocol(NamedTuple):
    """What is done to the motor, one stage after another."""

    start: Start = None
    stages: tuple[Stage, ...] = ()

    def table(self) -> dict[str, Any]:
        """Give it as a user would write it."""
        if self == Protocol():
            return {}
        stages = [{"duration": s.duration, **({"held": True} if s.held else {}), **s.keys} for s in self.stages]
        start = dict(self.start) if isinstance(self.start, tuple) else self.start
        return {"start": "steady" if start is None else start, "stages": stages}
