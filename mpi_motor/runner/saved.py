"""Reads an unfinished job's journals: to go on with it, or to show what it has so far."""

import contextlib
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.config.comparison import has_same_runs, is_same_job
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.parallel.dispatch import Heartbeat, dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.recording.script import Script, load_script
from mpi_motor.recording.takes import chains
from mpi_motor.store.base import held_work, kept_recordings
from mpi_motor.store.reader import ResultsFile, read_file
from mpi_motor.store.workspace import Manifest, Work, Workspace, explaining_disk_errors
from mpi_motor.sweep.schedule import Schedule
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
        self.saved = Work({}, {})

    @property
    def finished(self) -> bool:
        return not self.unfinished

    def take(self) -> _Reading | None:
        return self.to_read.pop() if self.to_read else None

    def finish(self, task: _Reading, outcome: Any) -> None:
        found, read_on = outcome
        self.saved.tasks.update(found.tasks)
        self.saved.takes.update(found.takes)
        if read_on is None:
            self.unfinished -= 1
        else:
            self.to_read.append(_Reading(task.journal, read_on))


def recover(world: World, workspace: Workspace, stop: Stop, *, mend: bool = True) -> Work:
    """Read the finished tasks from the journals, for rank 0."""

    @explaining_disk_errors(workspace.folder)
    def read(task: _Reading, heartbeat: Heartbeat) -> Any:
        return workspace.read_journal(task.journal, task.start, mend=mend, heartbeat=heartbeat)

    readings = world.on_root(lambda: _Readings(workspace.journals()))
    dispatch(world, readings, read, stop)
    return readings.saved if readings else Work({}, {})


def schedule_of(
    manifest: Manifest, base: ResultsFile | None, saved: Work, heartbeat: Callable[[], None] = lambda: None
) -> Schedule:
    config = manifest.config
    held = held_work(base, config) if base else None
    return Schedule(config.grid, config.settings, saved.tasks, heartbeat, manifest.first_journal, held)


class Done(NamedTuple):
    runs: Schedule | None = None
    filmed: float = 0.0  # a share of the recording


def _share_filmed(workspace: Workspace, saved: Work) -> float:
    if not workspace.script.exists():
        return 0.0
    script = saved_script(workspace)
    filmed = sum(take.frames for chain in chains(script, saved.takes) for take in chain)
    return filmed / max(int(script.reels["frames"].sum()), 1)


def saved_script(workspace: Workspace) -> Script:
    try:
        return load_script(workspace.script)
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
        raise InputError(f"{workspace.script} is damaged. Delete it, and run the same command.") from None


def work_so_far(config: Config, workspace: Workspace, extend: bool) -> Done:
    """Say what `run` would find done, in the file that it extends or in its saved work. This changes nothing."""
    with contextlib.ExitStack() as stack:
        base = None
        if extend and workspace.output.exists():
            base = stack.enter_context(contextlib.closing(read_file(workspace.output)))
        kept = len(kept_recordings(base, config)) / len(config.conditions)
        manifest = workspace.manifest() if workspace.has_job() else None
        if manifest and has_same_runs(manifest.config, config) and manifest.base == (base.identity if base else ""):
            saved = recover(World(), workspace, Stop(), mend=False)
            filmed = _share_filmed(workspace, saved) if is_same_job(manifest.config, config) else 0.0
            return Done(schedule_of(manifest, base, saved), kept + (1 - kept) * filmed)
        return Done(Schedule(config.grid, config.settings, held=held_work(base, config)) if base else None, kept)


def summary_so_far(workspace: Workspace) -> tuple[Config, Columns]:
    """Summarise an unfinished job. This changes nothing, so it is safe while the job runs."""
    manifest = workspace.manifest()
    if manifest.base:
        raise InputError(f"{workspace.output} is missing, but the work in {workspace.folder} extends it. Restore it.")
    config, schedule = manifest.config, schedule_of(manifest, None, recover(World(), workspace, Stop(), mend=False))
    unfinished = np.array([schedule.is_open(run) for run in range(config.runs)])
    return config, summarise(config, schedule.tallies_so_far(), ~schedule.goal_met, unfinished)
