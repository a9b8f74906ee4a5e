"""A config's conditions: the points of the user's own grid. Without turnover, each is one run."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mpi_motor.config.schema import CASES, STAGES, Config
from mpi_motor.model.formulas import Formula
from mpi_motor.model.resolution import make_motor, value_of
from mpi_motor.model.turnover import Stage

HELD_LOAD = 300.0  # stands for a load that is held still: it turns at a hundredth of the knee's speed, or less
MOST_CONDITIONS = 10_000  # with turnover or a recording

Point = Mapping[str, Any]
"""A value on each of the user's axes."""


def _axes(config: Config) -> dict[str, tuple[Any, ...]]:
    return config.turnover.sweep if config.turnover else config.axes


def count_conditions(config: Config) -> int:
    return math.prod(map(len, _axes(config).values()))


def points_of(axes: Mapping[str, tuple[Any, ...]]) -> Iterator[Point]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def conditions(config: Config) -> list[Point]:
    """In grid order."""
    return list(points_of(_axes(config)))


def given_at(config: Config, point: Point, stage: Stage | None = None) -> dict[str, Any]:
    """All that a formula may name, but for a turnover's state."""
    of_rates = config.turnover.parameters if config.turnover else {}
    return of_rates | config.given({**point, STAGES: stage.keys if stage else {}})


def swept_values(config: Config, point: Point) -> dict[str, Any]:
    """The keys and parameters that tell a condition from the others."""
    axes, given = _axes(config), given_at(config, point)
    of_cases = dict.fromkeys(name for case in axes.get(CASES, ()) for name in case)
    return {name: value_of(name, given) for axis in axes for name in (of_cases if axis == CASES else [axis])}


def stage_keys(stage: Stage, config: Config) -> dict[str, Any]:
    """What a stage changes in the mechanics."""
    keys = {name: value for name, value in stage.keys.items() if name in config.key_units}
    if stage.held:
        keys["external_torque"] = 0.0
        keys.setdefault("load", HELD_LOAD)
        keys.pop("bead_diameter", None)
    return keys


def first_run(config: Config, point: Point, stage: Stage | None = None) -> int:
    """With turnover, that with one stator. Those with more follow it."""
    own = dict(point)
    if config.turnover:
        own |= {STAGES: stage_keys(stage, config) if stage else {}, "stators": 1}
    if CASES in own:
        own[CASES] = {name: value for name, value in own[CASES].items() if name in config.key_units}
    run = 0
    for name, axis in config.axes.items():
        run = run * len(axis) + axis.index(own[name])
    return run


def runs_of(config: Config, point: Point) -> range:
    """But for those of a protocol's stages."""
    first = first_run(config, point)
    return range(first, first + (config.turnover.sites if config.turnover else 1))


def reached_names(values: Iterable[Any], parameters: Mapping[str, Any]) -> set[str]:
    """The names that formulas use, also by way of parameters; in lower case."""
    by_name, found, waiting = {name.lower(): value for name, value in parameters.items()}, set[str](), list(values)
    while waiting:
        if isinstance(value := waiting.pop(), Formula):
            waiting += [by_name.get(name) for name in value.names - found]
            found |= value.names
    return found


def orbit_radius(config: Config, point: Point, stage: Stage | None = None) -> float:
    """In nm, and 0 if there is none."""
    radius = 1e3 * float(value_of("orbit_radius", given_at(config, point, stage) | {"stators": 1}))
    return radius if radius > 0 else 0.0


def identity(config: Config, point: Point) -> str:
    """What a condition is, wherever it stands in a grid. This keys its random streams."""
    law = config.turnover
    if not law:
        return repr((tuple(make_motor(given_at(config, point))), orbit_radius(config, point)))
    parts: list[Any] = [law.sites, law.start, {name: str(rate) for name, rate in law.rates.items()}]
    for stage in None, *law.stages:
        given = given_at(config, point, stage)
        used = reached_names(law.rates.values(), given)
        parts += [stage and (stage.duration, stage.held), orbit_radius(config, point, stage)]
        parts += [tuple(make_motor(given | {"stators": 1}))]
        parts += sorted((name.lower(), str(value)) for name, value in given.items() if name.lower() in used)
    return repr(parts)
