"""A protocol's course: exactly, from the master equation, and as the sample paths of single motors."""

import bisect
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.errors import InputError
from mpi_motor.model import graph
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
        rows = markov.course(shares, own.matrix, duration, points)
        shares, counts = rows[-1], range(own.stators.max() + 1 if own.chain.changes_stators else 0)
        chances = {f"p{n}": rows @ (own.stators == n) for n in counts}
        times = start + np.linspace(0, duration, points)
        yield {"stage": number, "time": times, **own.means(rows), **chances}
        start += duration


def _busiest(kinetics: Kinetics) -> float:
    """Give the most events a second that a path is likely to have. States that are hardly visited may be far busier."""
    leaving = graph.leaving(kinetics.matrix)
    return float(min(leaving.max(), 3 * leaving @ kinetics.shares) if kinetics.chain.tops else leaving.max())


def _exits(kinetics: Kinetics) -> Callable[[int], tuple[list[float], list[tuple[int, str]]]]:
    """Give a function for the ways out of a state: their running total of rates, and each one's target and event."""
    (sources, targets, events), names = kinetics.chain.transitions, list(kinetics.chain.events)
    order = np.lexsort((targets, sources))
    order = order[kinetics.rates[order] > 0]
    starts = np.searchsorted(sources[order], np.arange(kinetics.chain.size + 1))

    @functools.cache
    def exits_of(state: int) -> tuple[list[float], list[tuple[int, str]]]:
        own = order[starts[state] : starts[state + 1]]
        return np.cumsum(kinetics.rates[own]).tolist(), [(int(targets[at]), names[events[at]]) for at in own]

    return exits_of


def paths(kinetics: Kinetics, stages: Sequence[tuple[float, Kinetics]], motors: int, seed: int) -> Iterator[Step]:
    """Draw each motor's events by Gillespie's method."""
    key = int.from_bytes(hashlib.sha256(kinetics.condition.seed_of_paths.encode()).digest())
    if (most := motors * sum(duration * _busiest(own) for duration, own in stages)) > MOST_EVENTS:
        raise InputError(
            f"these paths could have {most:.2g} events, over the limit of {MOST_EVENTS:,}. Ask for fewer motors."
        )
    exits = [_exits(own) for _, own in stages]
    drawn = 0
    for motor in range(motors):
        random = np.random.default_rng([key, motor, seed])
        state, end = int(random.choice(kinetics.chain.size, p=kinetics.first_shares)), 0.0
        for number, ((duration, _), exits_of) in enumerate(zip(stages, exits, strict=True), 1):
            time, end, event = end, end + duration, "stage" if number > 1 else "start"
            while time < end:
                if (drawn := drawn + 1) > 2 * MOST_EVENTS:
                    raise InputError(f"these paths have over {MOST_EVENTS:,} events. Ask for fewer motors.")
                yield Step(motor, time, number, event, state)
                summed_rates, ways = exits_of(state)
                if not ways:
                    break
                time += random.exponential() / summed_rates[-1]
                if time < end:
                    state, event = ways[bisect.bisect_left(summed_rates, random.random() * summed_rates[-1])]
