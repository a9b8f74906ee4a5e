"""How stators come and go: the states of a motor, and the rates between them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key
from mpi_motor.model.resolution import worked_out

EVENTS = {
    "binding": (1, 0),
    "unbinding": (-1, 0),
    "tightening": (-1, 1),
    "loosening": (1, -1),
    "tight_unbinding": (0, -1),
}
"""What each does to the numbers of loose and of tight stators. With one bound state, all count as loose."""
RATE_KEYS = {name: Key(name, "1/s", None, "", 0, 1e12) for name in EVENTS}
STATE_NAMES = ("n", "sites", "loose", "tight", "speed", "torque")
"""What a rate's formula knows beyond the keys and parameters."""

State = tuple[int, int]


class Stage(NamedTuple):
    duration: float
    held: bool  # whether the load is held still
    keys: dict[str, Any]


class Turnover(NamedTuple):
    """The [turnover] and [protocol] tables, with what they alone use of [parameters] and [sweep]."""

    sites: int
    rates: dict[str, float | Formula]
    start: int | None  # the number of stators; None for the steady state
    stages: tuple[Stage, ...]
    parameters: dict[str, Any]
    sweep: dict[str, tuple[Any, ...]]  # every axis of the conditions

    @property
    def has_two_states(self) -> bool:
        return "tightening" in self.rates

    @property
    def states(self) -> list[State]:
        """In order of n."""
        return [(n - tight, tight) for n in range(self.sites + 1) for tight in range(n * self.has_two_states + 1)]

    def events(self, state: State) -> Iterator[tuple[str, State]]:
        """Those that can happen in a state, and where each leads."""
        for name in self.rates:
            loose, tight = (count + change for count, change in zip(state, EVENTS[name], strict=True))
            if min(loose, tight) >= 0 and loose + tight <= self.sites:
                yield name, (loose, tight)

    def rate(self, name: str, state: State, given: Mapping[str, Any], speed: float, torque: float) -> float:
        """`torque` is per stator, and `speed` in Hz."""
        rate, (loose, tight) = self.rates[name], state
        if not isinstance(rate, Formula):
            return rate
        known = dict(zip(STATE_NAMES, (loose + tight, self.sites, loose, tight, speed, torque), strict=True))
        try:
            return float(worked_out(RATE_KEYS[name], rate, {**given, **known, "stators": loose + tight}, "[turnover]"))
        except InputError as error:
            bound = f" ({loose} loose, {tight} tight)" * self.has_two_states
            raise InputError(f"with n = {loose + tight}{bound}, {error}") from None
