"""A protocol's course: exactly, from the master equation, and as the sample paths of single motors."""

import bisect
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mpi_motor.errors import InputError
from mpi_motor.states import markov
from mpi_motor.states.kinetics import Kinetics

MOST_EVENTS = 20_000_000


class Step(NamedTuple):
    """One event of a sample path, with the state that it leads to."""

    motor: int
    time: float
    stage: int  # counted from 1
    event: str
    state: int


def timed_stages(kinetics: Kinetics) -> list[tuple[float, Kinetics]]:
    """List each stage's duration and chain."""
    return [
        (stage.duration, own) for stage, own in zip(kinetics.condition.protocol.stages, kinetics.stages, strict=True)
    ]


def course(kinetics: Kinetics, points: int) -> Iterator[dict[str, Any]]:
    """For each stage, give columns of means at even times from its start to its end."""
    shares, start = kinetics.first_shares, 0.0
    for number, (duration, own) in enumerate(timed_stages(kinetics), 1):
        step = np.maximum(linalg.expm(markov.generator(own.rates) * duration / (points - 1)), 0)
        step /= step.sum(axis=1, keepdims=True)
        rows = [shares]
        for _ in range(points - 1):
            rows.append(shares := shares @ step)
        chances = {f"p{n}": column for n, column in enumerate(own.by_stators(np.array(rows)).T)}
        times = start + np.linspace(0, duration, points)
        yield {"stage": number, "time": times, **own.means(np.array(rows)), **chances}
        start += duration


def paths(kinetics: Kinetics, stages: Sequence[tuple[float, Kinetics]], motors: int, seed: int) -> Iterator[Step]:
    """Draw each motor's events by Gillespie's method."""
    key = int.from_bytes(hashlib.sha256(kinetics.condition.seed_of_paths.encode()).digest())
    if (most := motors * sum(duration * own.rates.sum(axis=1).max() for duration, own in stages)) > MOST_EVENTS:
        raise InputError(
            f"these paths could have {most:.2g} events, over the limit of {MOST_EVENTS:,}. Ask for fewer motors."
        )
    event_between = {
        pair: name
        for name, event in kinetics.chain.events.items()
        for pair in zip(event.sources.tolist(), event.targets.tolist(), strict=True)
    }
    exits = [
        [(np.flatnonzero(row).tolist(), np.cumsum(row[row > 0]).tolist()) for row in own.rates] for _, own in stages
    ]
    for motor in range(motors):
        random = np.random.default_rng([key, motor, seed])
        state, end = int(random.choice(kinetics.chain.size, p=kinetics.first_shares)), 0.0
        for number, ((duration, _), exits_of) in enumerate(zip(stages, exits, strict=True), 1):
            time, end, event = end, end + duration, "stage" if number > 1 else "start"
            while time < end:
                yield Step(motor, time, number, event, state)
                targets, summed_rates = exits_of[state]
                if not targets:
                    break
                time += random.exponential() / summed_rates[-1]
                if time < end:
                    target = targets[bisect.bisect_left(summed_rates, random.random() * summed_rates[-1])]
                    state, event = target, event_between[state, target]
