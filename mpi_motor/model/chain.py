"""A motor's slow states, and the events that lead from one to another: a Markov chain on top of ordinary runs.

A motor that never changes has the chain `ONE_STATE`, so that other code need not ask whether there is a chain.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key
from mpi_motor.model.resolution import Values
from mpi_motor.model.stator import Floats

Indices = NDArray[np.intp]

MECHANICS = ("speed", "torque")
"""What a rate knows of its state's run: the speed in Hz, and the torque of one stator."""
NO_RUN = -1
"""Stands for the run of a state without stators, which needs none."""


def rate_key(event: str) -> Key:
    return Key(event, "1/s", None, "", 0, 1e12)


class Event(NamedTuple):
    rate: float | Formula  # the whole motor's
    sources: Indices  # the states in which it can happen
    targets: Indices  # where it leads from each


@dataclass(frozen=True)
class Chain:
    """The states are numbered from 0. Two chains are equal if they were written alike."""

    title: str
    """That of the config's table that describes it."""
    table: dict[str, Any]
    names: dict[str, Indices] = field(compare=False)
    """The value in each state, for each name that the states give to formulas."""
    counters: tuple[str, ...] = field(compare=False)
    """Those of the names that tell the states apart, in messages."""
    events: dict[str, Event] = field(compare=False)
    run_axes: dict[str, tuple[Any, ...]] = field(compare=False)
    """The keys in which the states' motors differ. Each condition has a run for every combination."""
    run_of_state: Indices = field(compare=False)
    """Counted from the condition's first run, or NO_RUN."""
    starts: Indices = field(compare=False)
    """The state that each value of [protocol] start stands for."""

    @property
    def size(self) -> int:
        return len(self.run_of_state)

    @property
    def changes_stators(self) -> bool:
        return "stators" in self.names

    @property
    def known_names(self) -> list[str]:
        """The names that a rate may use, beyond the keys and parameters."""
        return [*self.names, *MECHANICS] if self.events else []

    @functools.cached_property
    def formulas(self) -> list[Formula]:
        return [event.rate for event in self.events.values() if isinstance(event.rate, Formula)]

    def _values_in(self, states: Indices, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> Values:
        own = {name: values[states] for name, values in self.names.items()}
        return Values({**given, **own, "speed": speeds[..., states], "torque": torques[..., states]})

    def event_rates(self, name: str, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> Floats:
        """Give an event's rate in each of its sources, and NaN where its formula has no value that a rate may have.

        The last axis of `speeds` and `torques` is the state. Any axis before it goes through many conditions.
        """
        rate, sources, _ = self.events[name]
        shape = (*speeds.shape[:-1], len(sources))
        if not isinstance(rate, Formula):
            return np.full(shape, rate)
        rates = np.broadcast_to(self._values_in(sources, given, speeds, torques).unchecked(rate, MECHANICS), shape)
        return np.where((rates >= 0) & (rates <= rate_key(name).high), rates, np.nan)

    def refuse_rate(self, name: str, state: int, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> None:
        """Raise the error that says why an event has no rate in a state."""
        rate = self.events[name].rate
        assert isinstance(rate, Formula)
        try:
            values = self._values_in(np.array([state]), given, speeds, torques)
            values.number(rate_key(name), rate, f"[{self.title}]", MECHANICS)
        except InputError as error:
            where = ", ".join(f"{counter} = {self.names[counter][state]}" for counter in self.counters)
            raise InputError(f"with {where}, {error}") from None

    def rate_matrix(self, given: Mapping[str, Any], speeds: Floats, torques: Floats) -> Floats:
        """Give the rate from each state to each other, for the arguments of `event_rates`."""
        matrix = np.zeros((*speeds.shape, self.size))
        for name, (_, sources, targets) in self.events.items():
            rates = self.event_rates(name, given, speeds, torques)
            for place in np.argwhere(np.isnan(rates))[:1]:
                self.refuse_rate(name, sources[place[-1]], given, speeds, torques)
            matrix[..., sources, targets] += rates
        return matrix


ONE_STATE = Chain("", {}, {}, (), {}, {}, run_of_state=np.zeros(1, np.intp), starts=np.zeros(1, np.intp))


class Stage(NamedTuple):
    duration: float
    held: bool  # whether the load is held still
    keys: dict[str, Any]  # the keys and parameters that it changes


class Protocol(NamedTuple):
    """What is done to the motor, one stage after another."""

    start: int | None = None  # one of the chain's starts; None for the steady state
    stages: tuple[Stage, ...] = ()

    def table(self) -> dict[str, Any]:
        """Give it as a user would write it."""
        if self == Protocol():
            return {}
        stages = [{"duration": s.duration, **({"held": True} if s.held else {}), **s.keys} for s in self.stages]
        return {"start": "steady" if self.start is None else self.start, "stages": stages}
