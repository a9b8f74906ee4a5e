"""A protocol's course: exactly, from the master equation, and as the paths of single motors."""

import bisect
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.conditions import identity
from mpi_motor.errors import InputError
from mpi_motor.model.turnover import EVENTS, Stage
from mpi_motor.turnover import chain
from mpi_motor.turnover.condition import Condition

MOST_EVENTS = 20_000_000
_EVENT_OF = {change: name for name, change in EVENTS.items()}


class Event(NamedTuple):
    """With the state that it leads to."""

    motor: int
    time: float
    stage: int
    event: str
    stators: int
    tight: int
    speed_hz: float
    torque: float


def _first_shares(condition: Condition) -> Floats:
    return condition.shares if condition.law.start is None else np.eye(len(condition.states))[condition.start]


def course(condition: Condition, points: int) -> Iterator[dict[str, Any]]:
    """For each stage, columns at even times from its start to its end."""
    shares, start = _first_shares(condition), 0.0
    for number, stage in enumerate(condition.law.stages, 1):
        own, rows = condition.at_stage(stage), [shares]
        step = np.maximum(linalg.expm(chain.generator(own.rates) * stage.duration / (points - 1)), 0)
        step /= step.sum(axis=1, keepdims=True)
        for _ in range(points - 1):
            rows.append(shares := shares @ step)
        chances, times = own.by_count(np.array(rows)), start + np.linspace(0, stage.duration, points)
        yield {"stage": number, "time": times, **own.means(chances), **{f"p{n}": p for n, p in enumerate(chances.T)}}
        start += stage.duration


def paths(condition: Condition, protocol: Sequence[Stage], motors: int, seed: int) -> Iterator[Event]:
    """By Gillespie's method."""
    stages = [(stage.duration, condition.at_stage(stage)) for stage in protocol]
    key = int.from_bytes(hashlib.sha256(identity(condition.config, condition.point).encode()).digest())
    if (most := motors * sum(duration * own.rates.sum(axis=1).max() for duration, own in stages)) > MOST_EVENTS:
        raise InputError(
            f"these paths could have {most:.2g} events, over the limit of {MOST_EVENTS:,}. Ask for fewer motors."
        )
    ways = [
        [(np.flatnonzero(row).tolist(), np.cumsum(row[row > 0]).tolist()) for row in own.rates] for _, own in stages
    ]
    for motor in range(motors):
        random = np.random.default_rng([key, motor, seed])
        state, end = int(random.choice(len(condition.states), p=_first_shares(condition))), 0.0
        for number, ((duration, own), way) in enumerate(zip(stages, ways, strict=True), 1):
            time, end, event = end, end + duration, "stage" if number > 1 else "start"
            while time < end:
                n, (loose, tight), (targets, totals) = own.counts[state], own.states[state], way[state]
                yield Event(motor, time, number, event, int(n), tight, own.mechanics.speed[n], own.mechanics.torque[n])
                time += random.exponential() / totals[-1] if totals else duration
                if totals and time < end:
                    state = targets[bisect.bisect_left(totals, random.random() * totals[-1])]
                    event = _EVENT_OF[own.states[state][0] - loose, own.states[state][1] - tight]
