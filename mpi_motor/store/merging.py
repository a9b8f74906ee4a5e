"""Works out which runs a pool of files has, from which files each is made, and the config that describes them."""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from mpi_motor.config.grid import CASES, rivals
from mpi_motor.config.schema import Config, Settings
from mpi_motor.config.unused import without_unread_parameters
from mpi_motor.errors import InputError
from mpi_motor.model.chain import STATES
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import DIRECTION, FIXED_DEFAULTS, MOTOR_KEYS, Motor
from mpi_motor.model.resolution import FLAGS
from mpi_motor.store.reader import ResultsFile


class Part(NamedTuple):
    """One file's run."""

    source: ResultsFile
    run: int

    @property
    def seeds(self) -> set[int]:
        return set(self.source.run_seeds(self.run))


class Merger(NamedTuple):
    config: Config
    parts: list[list[Part]]  # for each run
    repeats: int  # runs that were left out, as they repeat another file's streams


def _shared_parts(config: Config) -> dict[str, Any]:
    """Give all that pooled files must have in common, under its name in messages."""
    settings = config.settings._asdict()
    return {
        **{
            f"run.{name}": settings[name] for name in Settings._fields if name not in ("goal", "amount", "max_duration")
        },
        **{f"its [{title}]": table for title, table in config.chain.tables.items()},
        "the motors of its states": config.chain.run_axes.get(STATES),
        "its [protocol]": config.protocol,
        "its [stator]": config.stator,
        "its [parameters]": without_unread_parameters(config).sweep.parameter_names,
        **{f"the formula for {name}": v for name, v in config.sweep.fixed.items() if isinstance(v, Formula)},
    }


def _check_alike(first: ResultsFile, other: ResultsFile) -> None:
    if other.config.recording:
        raise InputError(
            f"{other.name} has a recording, which cannot be pooled. Keep the files apart, or ask one job for "
            "more [recording] motors."
        )
    ours, theirs = _shared_parts(first.config), _shared_parts(other.config)
    differing = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    if differing:
        raise InputError(
            f"{other.name} differs from {first.name} in {', '.join(differing)}. Files can be pooled only if they "
            "differ in nothing but their seeds, their amounts and the values of keys. Leave one out."
        )


def _independent(parts: list[Part]) -> list[Part]:
    """Keep the largest of the runs of one motor and seed, which share their streams. The order is kept."""
    kept: list[Part] = []
    for part in sorted(parts, key=lambda part: (-len(part.seeds), -part.source.columns["duration"][part.run])):
        used = set().union(*(other.seeds for other in kept))
        if not part.seeds & used:
            kept.append(part)
        elif not part.seeds <= used:
            raise _shared_seed(next(other for other in kept if other.seeds & part.seeds), part)
    return [part for part in parts if part in kept]


def _shared_seed(kept: Part, repeat: Part) -> InputError:
    return InputError(
        f"{kept.source.name} and {repeat.source.name} both hold seed {min(kept.seeds & repeat.seeds)}. They have the "
        "same replicas, so pooling them would shrink the error bars falsely. Leave one out."
    )


def _with_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """Fill the defaults in, so that a key which one file leaves out can be told from another's value."""
    replaced = set().union(*map(rivals, given))
    defaults = {name: value for name, value in FIXED_DEFAULTS.items() if name not in replaced}
    return {name: value for name, value in (defaults | given).items() if name not in FLAGS}


def _sweep_of(points: list[dict[str, Any]], order: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Find the keys that all points share, and axes for the others. All but a full product becomes cases."""
    names = list(dict.fromkeys([*order, *itertools.chain(*points)]))
    values = {name: list(dict.fromkeys(point.get(name) for point in points)) for name in names}
    shared = {name: found[0] for name, found in values.items() if len(found) == 1 and found[0] is not None}
    varying = {name: found for name, found in values.items() if len(found) > 1}
    if not any(None in found for found in varying.values()) and math.prod(map(len, varying.values())) == len(points):
        return shared, {name: tuple(sorted(found)) for name, found in varying.items()}
    return shared, {CASES: tuple({name: point[name] for name in varying if name in point} for point in points)}


def _with_all_conditions(configs: Sequence[Config]) -> Config:
    """Give the first config, with a sweep that also has the others' conditions."""
    first, points = configs[0], dict[Hashable, dict[str, Any]]()
    for config in configs:
        for condition in config.conditions:
            points.setdefault(condition.resolved, config.sweep.given(condition.number))
    if len(points) == len({condition.resolved for condition in first.conditions}):
        return first
    filled = [_with_defaults(point) for point in points.values()]
    for point, name in itertools.product(filled, first.chain.kinds[0]):
        point.pop(name, None)
    shared, axes = _sweep_of(filled, first.sweep.swept)
    motor = {name: value for name, value in shared.items() if name in MOTOR_KEYS or name in first.motor}
    own = [name for name in first.sweep.parameter_names if name != DIRECTION.name or first.has_own_direction]
    parameters = {name: shared.get(name, first.sweep.values[name][0]) for name in own}
    return dataclasses.replace(first, motor=motor, parameters=parameters, axes=axes)


def _least_goal(sources: Sequence[ResultsFile]) -> Settings:
    goal = sources[0].config.settings.goal
    alike = [source.config.settings for source in sources if source.config.settings.goal == goal]
    return (max if goal == "precision" else min)(alike, key=lambda settings: settings.amount)


def _parts_by_identity(sources: Sequence[ResultsFile], configs: Sequence[Config]) -> dict[Hashable, list[Part]]:
    parts, as_run = dict[Hashable, list[Part]](), dict[Motor, tuple[Motor, ResultsFile]]()
    for source, config in zip(sources, configs, strict=True):
        for run, meant in enumerate(config.grid):
            parts.setdefault(config.grid.identity(run), []).append(Part(source, run))
            motor, other = as_run.setdefault(meant, (source.motor(run), source))
            if motor != source.motor(run):
                raise InputError(
                    f"{source.name} and {other.name} give the same bead different loads, since version 1.0 had "
                    "a rougher drag near the wall. Pool only files of one version."
                )
    return parts


def _adds_a_condition(config: Config, configs: Sequence[Config]) -> bool:
    """Tell whether it has a condition that no other has, as one with other rates on the same runs may."""
    others = {condition.resolved for other in configs if other is not config for condition in other.conditions}
    return any(condition.resolved not in others for condition in config.conditions)


def merge(sources: Sequence[ResultsFile]) -> Merger:
    """Work out the pool. Runs are joined only if all their keys and parameters agree, so that each keeps its labels."""
    for source in sources:
        _check_alike(sources[0], source)
    configs = [without_unread_parameters(source.config) for source in sources]
    offered = _parts_by_identity(sources, configs)
    kept = {identity: _independent(parts) for identity, parts in offered.items()}
    config = dataclasses.replace(_with_all_conditions(configs), settings=_least_goal(sources))
    used = {part.source for parts in kept.values() for part in parts}
    for source, own in zip(sources, configs, strict=True):
        if source not in used and not _adds_a_condition(own, configs):
            repeat = Part(source, 0)
            raise _shared_seed(next(part for part in kept[own.grid.identity(0)] if part.seeds & repeat.seeds), repeat)
    repeats = sum(len({p.source for p in offered[key]} - {p.source for p in parts}) for key, parts in kept.items())
    return Merger(config, [kept[config.grid.identity(run)] for run in range(config.runs)], repeats)
