"""Works out which runs a pool of files has, from which files each is made, and the config that describes them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from mpi_motor.config.schema import CASES, Config, Settings, rivals
from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import FIXED_DEFAULTS, MOTOR_KEYS, Motor
from mpi_motor.model.resolution import TABLES
from mpi_motor.store.reader import ResultsFile
from mpi_motor.sweep.grid import Grid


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


def _check_alike(first: ResultsFile, other: ResultsFile) -> None:
    ours, theirs = first.config, other.config
    names = [name for name in Settings._fields if name not in ("goal", "amount", "max_duration")]
    differing = [f"run.{name}" for name in names if getattr(ours.settings, name) != getattr(theirs.settings, name)]
    differing += ["its [turnover]"] * (ours.turnover != theirs.turnover)
    differing += ["its [stator]"] * (ours.stator != theirs.stator)
    differing += ["its [parameters]"] * (ours.parameter_names != theirs.parameter_names)
    formulas = [{name: v for name, v in config.fixed.items() if isinstance(v, Formula)} for config in (ours, theirs)]
    differing += [f"the formula for {name}" for name, _ in formulas[0].items() ^ formulas[1].items()][:1]
    if differing:
        raise InputError(
            f"{other.name} differs from {first.name} in {', '.join(differing)}. Files can be pooled only if they "
            "differ in nothing but their seeds, their amounts and the values of keys. Leave one out."
        )


def _independent(parts: list[Part]) -> list[Part]:
    """Runs of one motor and seed share their streams, so only the largest counts. Their order is kept."""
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


def _given(part: Part) -> dict[str, Any]:
    """With the defaults, so that a key which one file leaves out can be told from another's value."""
    given = Grid(part.source.config).given(part.run)
    replaced = set().union(*map(rivals, given))
    defaults = {name: value for name, value in FIXED_DEFAULTS.items() if name not in replaced}
    return {name: value for name, value in (defaults | given).items() if name != TABLES}


def _sweep_of(points: list[dict[str, Any]], order: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any], list[int]]:
    """The keys that all points share, the axes, and the points in grid order. All but a full product is cases."""
    names = list(dict.fromkeys([*order, *itertools.chain(*points)]))
    values = {name: list(dict.fromkeys(point.get(name) for point in points)) for name in names}
    shared = {name: found[0] for name, found in values.items() if len(found) == 1 and found[0] is not None}
    varying = {name: found for name, found in values.items() if len(found) > 1}
    if not any(None in found for found in varying.values()) and math.prod(map(len, varying.values())) == len(points):
        ranked = sorted(range(len(points)), key=lambda at: [points[at][name] for name in varying])
        return shared, {name: tuple(sorted(found)) for name, found in varying.items()}, ranked
    cases = tuple({name: point[name] for name in varying if name in point} for point in points)
    return shared, {CASES: cases}, list(range(len(points)))


def merge(sources: Sequence[ResultsFile]) -> Merger:
    first, by_motor, loads = sources[0], dict[Motor, list[Part]](), dict[Motor, ResultsFile]()
    for source in sources:
        if source.config.recording:
            raise InputError(
                f"{source.name} has a recording, which cannot be pooled. Keep the files apart, or ask one job for "
                "more [recording] motors."
            )
        _check_alike(first, source)
        for run, meant in enumerate(Grid(source.config)):
            motor = source.motor(run)
            by_motor.setdefault(motor, []).append(Part(source, run))
            if meant in loads and by_motor[motor][0].source is source is not loads[meant]:
                raise InputError(
                    f"{source.name} and {loads[meant].name} give the same bead different loads, since version 1.0 had "
                    "a rougher drag near the wall. Pool only files of one version."
                )
            loads.setdefault(meant, source)
    groups = {motor: _independent(parts) for motor, parts in by_motor.items()}
    for source in sources:  # one that adds nothing is a mistake
        if not any(part.source is source for parts in groups.values() for part in parts):
            repeat = Part(source, 0)
            raise _shared_seed(next(part for part in groups[source.motor(0)] if part.seeds & repeat.seeds), repeat)
    repeats = sum(len({p.source for p in by_motor[motor]} - {p.source for p in kept}) for motor, kept in groups.items())

    same_goal = [s.config.settings for s in sources if s.config.settings.goal == first.config.settings.goal]
    least = (max if first.config.settings.goal == "precision" else min)(same_goal, key=lambda settings: settings.amount)
    config = dataclasses.replace(first.config, settings=least)
    own = [groups[first.motor(run)] for run in range(config.runs)]
    if len(groups) == len({id(parts) for parts in own}):
        return Merger(config, own, repeats)
    if config.turnover:
        raise InputError(
            f"{first.name} has turnover, and pools only with files of the same grid. Use run --extend to add to it."
        )
    parts = list(groups.values())
    shared, axes, order = _sweep_of([_given(group[0]) for group in parts], first.config.swept)
    motor_keys = {name: value for name, value in shared.items() if name in MOTOR_KEYS}
    parameters = {name: shared.get(name, config.values[name][0]) for name in config.parameter_names}
    config = dataclasses.replace(config, motor=motor_keys, parameters=parameters, axes=axes)
    return Merger(config, [parts[at] for at in order], repeats)
