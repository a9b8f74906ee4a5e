"""Reads an unfinished job's journals: to go on with it, or to show what it has so far."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.config.schema import Config, has_same_runs
from mpi_motor.errors import InputError
from mpi_motor.parallel.dispatch import Heartbeat, dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.store.base import held_work
from mpi_motor.store.reader import ResultsFile, read_file
from mpi_motor.store.workspace import Manifest, Workspace, explaining_disk_errors
from mpi_motor.sweep.grid import Grid
from mpi_motor.sweep.schedule import Outcome, Saved, Schedule
from mpi_motor.sweep.summary import Columns, summarise


class _Reading(NamedTuple):
    journal: int
    start: int = 0
    cost: float = 1.0


class _Readings:
    """A queue for `dispatch`, so that all ranks share the checking of what may be terabytes."""

    def __init__(self, journals: list[int]) -> None:
        self.to_read = [_Reading(number) for number in journals]
        self.unfinished = len(journals)
        self.saved: dict[tuple[int, int, float], Outcome] = {}

    @property
    def finished(self) -> bool:
        return not self.unfinished

    def take(self) -> _Reading | None:
        return self.to_read.pop() if self.to_read else None

    def finish(self, task: _Reading, outcome: Any) -> None:
        found, read_on = outcome
        self.saved |= found
        if read_on is None:
            self.unfinished -= 1
        else:
            self.to_read.append(_Reading(task.journal, read_on))


def recover(world: World, workspace: Workspace, stop: Stop, *, mend: bool = True) -> Saved:
    """The finished tasks, on rank 0."""

    @explaining_disk_errors(workspace.folder)
    def read(task: _Reading, heartbeat: Heartbeat) -> Any:
        return workspace.read_journal(task.journal, task.start, mend=mend, heartbeat=heartbeat)

    readings = world.on_root(lambda: _Readings(workspace.journals()))
    dispatch(world, readings, read, stop)
    return readings.saved if readings else {}


def schedule_of(
    manifest: Manifest, base: ResultsFile | None, saved: Saved, heartbeat: Callable[[], None] = lambda: None
) -> Schedule:
    config = manifest.config
    held = held_work(base, config) if base else None
    return Schedule(Grid(config), config.settings, saved, heartbeat, manifest.first_journal, held)


def work_so_far(config: Config, workspace: Workspace, extend: bool) -> Schedule | None:
    """What `run` would find done, in the file that it extends or in its saved work. Changes nothing."""
    with contextlib.ExitStack() as stack:
        base = None
        if extend and workspace.output.exists():
            base = stack.enter_context(contextlib.closing(read_file(workspace.output)))
        manifest = workspace.manifest() if workspace.has_job() else None
        if manifest and has_same_runs(manifest.config, config) and manifest.base == (base.identity if base else ""):
            return schedule_of(manifest, base, recover(World(), workspace, Stop(), mend=False))
        return Schedule(Grid(config), config.settings, held=held_work(base, config)) if base else None


def summary_so_far(workspace: Workspace) -> tuple[Config, Columns]:
    """Changes nothing, so it is safe while the job runs."""
    manifest = workspace.manifest()
    if manifest.base:
        raise InputError(f"{workspace.output} is missing, but the work in {workspace.folder} extends it. Restore it.")
    config, schedule = manifest.config, schedule_of(manifest, None, recover(World(), workspace, Stop(), mend=False))
    unfinished = np.array([schedule.is_open(run) for run in range(config.runs)])
    return config, summarise(config, schedule.tallies_so_far(), ~schedule.goal_met, unfinished)
