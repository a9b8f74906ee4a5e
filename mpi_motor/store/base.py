"""The finished file that an extension starts from: which of its runs are which, and their data piece by piece."""

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config, Settings
from mpi_motor.errors import InputError
from mpi_motor.records import LOGS, TRACE_UNITS, Batch
from mpi_motor.store.reader import ResultsFile
from mpi_motor.sweep.schedule import IN_BASE, PLACE, Held
from mpi_motor.sweep.tally import TALLY_SIZE, total
from mpi_motor.sweep.tasks import TRACE

PIECE = 2**20  # pairs that are copied at a time
NUMBERS_PER_EXTENSION = 2**32  # of tasks; each extension has its own, and so streams that were never used
_TOTALS = TRACE - 1  # a place's number; those of its log's pieces come before
_MAY_GROW = ("goal", "amount", "max_duration")


def check_settings(base: ResultsFile, config: Config) -> None:
    said = f"{config.source} cannot extend {base.name}"
    if config.seed not in base.seeds:
        raise InputError(f"{said}, whose seed is {base.seeds[0]}. Use that, or change -o and `pool` the two files.")
    for name in (name for name in Settings._fields if name not in _MAY_GROW):
        if (old := getattr(base.config.settings, name)) != (new := getattr(config.settings, name)):
            why = ", as its precision needs" if name == "refinement" and config.chose_refinement else ""
            remedy = f"Set [run] {name} = {old!r}" if old else f"Leave {name} out"
            raise InputError(f"{said}: the file has {name} = {old}, and the config {new}{why}. {remedy}, or change -o.")


def kept_recordings(base: ResultsFile | None, config: Config) -> dict[int, int]:
    """Find the config's conditions that the base has filmed, with their numbers there.

    A config that would drop any is refused.
    """
    if not (base and base.config.recording):
        return {}
    old = {condition.identity: condition.number for condition in base.config.conditions}
    new = [condition.identity for condition in config.conditions] if config.recording else []
    if (base.config.recording, base.config.has_orbit) != (config.recording, config.has_orbit) or old.keys() - new:
        raise InputError(
            f"{config.source} would drop the recordings in {base.name}, and --extend drops no data. Keep [recording], "
            "the orbit, the rates and the old conditions as they were, or change -o."
        )
    return {at: old[name] for at, name in enumerate(new) if name in old}


def matching_runs(base: ResultsFile, config: Config) -> NDArray[np.int64]:
    """Find the base's run of the same motor for each of the config's, or -1. A config that lacks one is refused."""
    check_settings(base, config)
    old = [base.motor(run) for run in range(base.config.runs)]
    run_of = {motor: run for run, motor in enumerate(old)}
    matches = np.array([run_of.get(motor, -1) for motor in config.grid], np.int64)
    if len(run_of) < len(old):  # one motor under several labels, which may hold different data in a pool
        labelled = {base.config.grid.identity(run): run for run in range(len(old))}
        for run in np.flatnonzero(matches >= 0).tolist():
            matches[run] = labelled.get(config.grid.identity(run), matches[run])
    kept = {old[run] for run in matches[matches >= 0]}
    if lost := [run for run, motor in enumerate(old) if motor not in kept]:
        names = [name for name in (*base.config.grid.swept, "stators", "load") if name in base.columns]
        where = ", ".join(f"{name} = {base.columns[name][lost[0]]}" for name in dict.fromkeys(names))
        cause = "Keep every old value on its axis, and give each new axis its old value too"
        if old[lost[0]] != base.config.grid[lost[0]]:
            cause = "Version 1.0 gave its beads a rougher drag, which no config gives now; start a new file"
        raise InputError(
            f"{config.source} lacks {len(lost):,} of the runs in {base.name}, such as that with {where}, and --extend "
            f"drops no data. {cause}, or change -o."
        )
    return matches


def _places(base: ResultsFile, run: int, old: int) -> list[tuple[int, ...]]:
    first, last = base.dwell_offsets[old : old + 2]
    starts = range(first, last, PIECE)
    places: list[tuple[int, ...]] = [
        (run, _TOTALS - len(starts) + piece, IN_BASE, start, min(PIECE, last - start), 0)
        for piece, start in enumerate(starts)
    ]
    places.append((run, _TOTALS, IN_BASE, old, 0, base.columns["replicas"][old]))
    if base.config.settings.trace_samples:
        places.append((run, TRACE, IN_BASE, old, 0, 0))
    return places


def held_work(base: ResultsFile, config: Config) -> Held:
    matches = matching_runs(base, config)
    tallies, places, kept = np.zeros((len(matches), TALLY_SIZE)), [], matches >= 0
    for run in np.flatnonzero(kept)[np.argsort(matches[kept], kind="stable")]:
        tallies[run] = base.tally(matches[run])
        places += _places(base, run, matches[run])
    old, new = base.config.settings, config.settings
    capped = kept & (np.char.find(base.columns["note"], "capped") >= 0)[matches]
    planned = total(tallies, "duration").copy()
    if old.goal == "duration":  # a window ends on a step, so a little more or less than that was measured
        planned = np.where(kept & ~capped & (planned < 1.1 * old.amount), old.amount, planned)
    unchanged = all(getattr(old, name) == getattr(new, name) for name in _MAY_GROW) and not base.has_uneven_runs
    first_number = (base.extensions + 1) * NUMBERS_PER_EXTENSION
    return Held(matches, tallies, planned, kept & unchanged, capped, first_number, np.array(places, PLACE))


def read_place(base: ResultsFile, number: int, offset: int, pairs: int) -> Batch:
    if number == TRACE:
        return Batch(trace=np.array([base.dataset(f"trace/{name}")[offset] for name in TRACE_UNITS]))
    if number == _TOTALS:
        if base.config.settings.dwell_log == "full":
            return Batch(base.replicas(offset))
        return Batch(counts=base.packed_counts(offset) if base.is_binned else b"")
    logs = np.empty((len(LOGS), pairs), np.float32)
    for name, row in zip(LOGS, logs, strict=True):
        base.dataset(f"dwell/{name}").read_direct(row, np.s_[offset : offset + pairs])
    return Batch(logs=logs)
