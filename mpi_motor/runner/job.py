"""One sweep from start to finish: claim the output, take up saved work, compute, write the file."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from mpi_motor.config.schema import Config
from mpi_motor.engine.machine import load_kernels
from mpi_motor.errors import InputError, Stopped, blaming
from mpi_motor.parallel.dispatch import Heartbeat, dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.recording.assembly import Assembly, FrameWriter, plan_assembly
from mpi_motor.recording.cutting import write_script
from mpi_motor.recording.script import Script
from mpi_motor.recording.takes import FilmSchedule, TakeTask, perform_take
from mpi_motor.runner.admission import IfPresent, admit
from mpi_motor.runner.progress import reporting
from mpi_motor.runner.saved import recover, saved_script, schedule_of
from mpi_motor.store.base import kept_recordings
from mpi_motor.store.journal import Journal, SavedTake
from mpi_motor.store.reader import ResultsFile, read_file
from mpi_motor.store.workspace import Manifest, Work, Workspace, explaining_disk_errors
from mpi_motor.store.writer import STOP_GRACE, write_results
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.summary import Columns, summarise
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import Task, perform
from mpi_motor.wording import counted, say, spoken_time


@dataclass
class _Job:
    """The work of one start, as one rank sees it."""

    world: World
    workspace: Workspace
    manifest: Manifest
    base: ResultsFile | None
    stop: Stop
    verbose: bool

    def __post_init__(self) -> None:
        self.config, self.disk = self.manifest.config, explaining_disk_errors(self.workspace.folder)

    def _work_through(
        self, schedule: Schedule | FilmSchedule | None, work: Callable[[Journal, Any, Heartbeat], Any]
    ) -> None:
        """Do every task of a schedule, which only rank 0 has, and keep the results in the journals."""
        journals: list[Journal] = []
        with contextlib.ExitStack() as stack:
            own = self.workspace.open_journal(self.manifest.first_journal + self.world.rank)
            self.world.gather(self.disk(lambda: journals.append(stack.enter_context(own))))
            report = stack.enter_context(reporting(schedule)) if schedule and self.verbose else lambda: None
            dispatch(self.world, schedule, self.disk(functools.partial(work, journals[0])), self.stop, report)
            # On a network file system, another node sees a journal whole only once it is closed.
            self.world.gather(self.disk(stack.close))

    def measure(self, saved: Work) -> Schedule | None:
        config, grid = self.config, self.config.grid

        def work(journal: Journal, task: Task, heartbeat: Heartbeat) -> Outcome:
            batch = perform(task, grid[task.run], config.seed, config.settings, heartbeat)
            offset = journal.append(task, batch)
            return Outcome(tally_of(batch.replicas).tobytes(), journal.number, offset, batch.logs.shape[1])

        schedule = self.world.on_root(lambda: schedule_of(self.manifest, self.base, saved, self.stop.check))
        # Now, since rank 0 could serve no one while it compiled.
        self.world.gather(lambda: load_kernels(grid.kinds(), counting=config.settings.dwell_log == "histogram"))
        self._work_through(schedule, work)
        return schedule

    def _columns(self, schedule: Schedule) -> Columns:
        return summarise(self.config, schedule.tallies, ~schedule.goal_met)

    def _script(self, schedule: Schedule) -> Script:
        """Load or make the recording's script.

        It is kept on disk, since the saved takes make sense only with the script that they were filmed to.
        """
        if self.workspace.script.exists():
            return saved_script(self.workspace)
        config, kept = self.config, kept_recordings(self.base, self.config)
        with _keeping_runs(), blaming(config.source):
            wanted = (number for number in range(len(config.conditions)) if number not in kept)
            script = write_script(config, lambda: self._columns(schedule), wanted, self.stop.check)
        self.workspace.save_whole(self.workspace.script, script.save)
        return script

    def film(self, schedule: Schedule | None, saved: Work) -> Assembly:
        """Film after the runs, since the rates of slow states depend on their speeds and torques."""

        @self.disk
        def begin() -> FilmSchedule:
            assert schedule
            return FilmSchedule(self.config, self._script(schedule), saved.takes, self.workspace.state_after)

        def work(journal: Journal, task: TakeTask, heartbeat: Heartbeat) -> tuple[SavedTake, bytes]:
            take = perform_take(task, self.config, heartbeat)
            return journal.append_take(task.reel, task.begins_in, take), take.carried

        @self.disk
        def assembly() -> Assembly:
            assert filming
            return plan_assembly(self.workspace, filming.script, filming.takes, kept_recordings(self.base, self.config))

        filming = self.world.on_root(begin)
        motors = self.world.share(lambda: filming.kinds() if filming else [])
        self.world.gather(lambda: load_kernels(motors, filming=True))
        self._work_through(filming, work)
        return self.world.share(assembly)

    def finish(self, saved: Work, overwrite: bool) -> None:
        schedule = self.measure(saved)
        assembly = self.film(schedule, saved) if self.config.recording else None

        def add_recording(file: h5py.File, rank: int, ranks: int) -> None:
            if assembly:
                frames = FrameWriter(self.config, assembly, file, lambda: self.stop.check(STOP_GRACE))
                frames.write_share(self.workspace, self.base, rank, ranks)
                if schedule:
                    frames.write_drawn_from(lambda: self._columns(schedule), self.base)

        write_results(
            self.world, self.workspace, self.manifest, self.base, schedule, self.stop, overwrite, add_recording
        )
        own = self.manifest.first_journal + self.world.rank  # thousands of files would take rank 0 long to delete
        self.world.gather(self.disk(lambda: self.workspace.journal_path(own).unlink(missing_ok=True)))
        self.world.on_root(self.disk(self.workspace.clear))


@contextlib.contextmanager
def _keeping_runs() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} The runs are kept: mend the config, and run the same command.") from None


def _opened_base(
    world: World, workspace: Workspace, manifest: Manifest, stack: contextlib.ExitStack
) -> ResultsFile | None:
    """Open the file that is being extended, on every rank."""
    opened: list[ResultsFile] = []

    def open_base() -> None:
        opened.append(stack.enter_context(contextlib.closing(read_file(workspace.output))))
        if opened[0].identity != manifest.base:
            raise InputError(f"{workspace.output} has been replaced while it was being extended. Restore it.")

    if manifest.base:
        world.gather(open_base)
    return opened[0] if opened else None


def _check_rates(config: Config, output: Path) -> None:
    """Refuse a rate that fails at the speeds and torques that are now known."""
    if not config.chain.formulas:
        return
    from mpi_motor.states.kinetics import Kinetics  # scipy takes a while to load

    with contextlib.closing(read_file(output)) as finished, _keeping_runs():
        for condition in config.conditions:
            with condition.blamed(config.source):
                kinetics = Kinetics(condition, finished.columns)
                for own in kinetics, *kinetics.stages:
                    _ = own.rates


def run_job(
    world: World,
    config: Config,
    output: Path,
    stop: Stop,
    *,
    overwrite: bool = False,
    keep_finished: bool = False,
    extend: bool = False,
    lock: bool = True,
    serial_writer: bool = False,
    verbose: bool = False,
) -> None:
    """Run a sweep to its end, or to a stop. Every rank calls this, and whatever it raises, it raises on every rank."""
    started = time.monotonic()
    tell = say if verbose and world.rank == 0 else lambda line: None
    workspace = world.share(lambda: Workspace(output, lock=lock, serial_writer=serial_writer))
    try:
        with contextlib.ExitStack() as claim:
            if not world.share(lambda: admit(config, workspace, claim, IfPresent(overwrite, keep_finished, extend))):
                remedy = "" if keep_finished or extend else " Add --overwrite to compute it again."
                tell(f"{output} is already finished.{remedy}")
                world.on_root(lambda: _check_rates(config, output))
                return
            manifest = world.share(workspace.manifest)
            base = _opened_base(world, workspace, manifest, claim)
            saved = recover(world, workspace, stop)
            kept = f", keeping the {base.config.runs:,} that it has" if base else ""
            resumed = f", going on from {counted(saved.size, 'saved task')}" if saved.size else ""
            tell(f"{output}: {counted(config.runs, 'run')} on {counted(world.size, 'rank')}{kept}{resumed}")
            _Job(world, workspace, manifest, base, stop, verbose).finish(saved, overwrite)
    except Stopped as reason:
        raise Stopped(
            f"{reason}. Finished work is kept in {workspace.folder}: run the same command to go on."
        ) from None
    world.meet()  # rank 0 has let go of the claim
    tell(f"{output} is finished, after {spoken_time(time.monotonic() - started)}.")
    world.on_root(lambda: _check_rates(config, output))
