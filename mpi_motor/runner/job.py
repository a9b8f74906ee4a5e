"""One sweep from start to finish: claim the output, take up saved work, compute, write the file."""

import contextlib
import time
from pathlib import Path

from mpi_motor.config.schema import Config
from mpi_motor.engine.machine import load_kernels
from mpi_motor.errors import InputError, Stopped
from mpi_motor.parallel.dispatch import Heartbeat, dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.admission import Wishes, admit
from mpi_motor.runner.progress import reporting
from mpi_motor.runner.saved import recover, schedule_of
from mpi_motor.store.journal import Journal
from mpi_motor.store.reader import ResultsFile, read_file
from mpi_motor.store.workspace import Manifest, Workspace, explaining_disk_errors
from mpi_motor.store.writer import write_results
from mpi_motor.sweep.grid import Grid
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import Task, perform
from mpi_motor.wording import counted, say, spoken_time


def _compute(
    world: World, manifest: Manifest, workspace: Workspace, schedule: Schedule | None, stop: Stop, verbose: bool
) -> None:
    config, own_journal = manifest.config, manifest.first_journal + world.rank
    grid, disk = Grid(config), explaining_disk_errors(workspace.folder)
    journal: Journal | None = None

    with contextlib.ExitStack() as stack:

        @disk
        def open_journal() -> None:
            nonlocal journal
            journal = stack.enter_context(workspace.open_journal(own_journal))

        @disk
        def work(task: Task, heartbeat: Heartbeat) -> Outcome:
            assert journal
            batch = perform(task, grid[task.run], config.seed, config.settings, heartbeat)
            offset = journal.append(task, batch)
            return Outcome(tally_of(batch.replicas).tobytes(), own_journal, offset, batch.logs.shape[1])

        world.gather(open_journal)
        world.gather(lambda: load_kernels(grid.kinds()))  # rank 0 could serve no one while it compiled
        report = stack.enter_context(reporting(schedule)) if schedule and verbose else lambda: None
        dispatch(world, schedule, work, stop, report)
        # On a network file system, another node sees a journal whole only once it is closed.
        world.gather(disk(stack.close))


def _opened_base(
    world: World, workspace: Workspace, manifest: Manifest, stack: contextlib.ExitStack
) -> ResultsFile | None:
    """The file that is being extended, on every rank."""
    opened: list[ResultsFile] = []

    def open_base() -> None:
        opened.append(stack.enter_context(contextlib.closing(read_file(workspace.output))))
        if opened[0].identity != manifest.base:
            raise InputError(f"{workspace.output} has been replaced while it was being extended. Restore it.")

    if manifest.base:
        world.gather(open_base)
    return opened[0] if opened else None


def _check_turnover(config: Config, output: Path) -> None:
    if not config.turnover:
        return
    from mpi_motor.turnover.tables import check_rates_of_runs

    with contextlib.closing(read_file(output)) as finished:
        try:
            check_rates_of_runs(config, finished.columns)
        except InputError as error:
            raise InputError(f"{error} The runs are kept: mend the formula, and run the same command.") from None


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
    verbose: bool = False,
) -> None:
    """Called on every rank. Whatever it raises, it raises on every rank."""
    started = time.monotonic()
    tell = say if verbose and world.rank == 0 else lambda line: None
    workspace = world.share(lambda: Workspace(output, lock=lock))
    try:
        with contextlib.ExitStack() as claim:
            if not world.share(lambda: admit(config, workspace, claim, Wishes(overwrite, keep_finished, extend))):
                tell(
                    f"{output} is already finished."
                    + " Add --overwrite to compute it again." * (not keep_finished and not extend)
                )
                world.on_root(lambda: _check_turnover(config, output))
                return
            manifest = world.share(workspace.manifest)
            base = _opened_base(world, workspace, manifest, claim)
            saved = recover(world, workspace, stop)
            kept = f", keeping the {base.config.runs:,} that it has" if base else ""
            resumed = f", going on from {counted(len(saved), 'saved task')}" if saved else ""
            tell(f"{output}: {counted(config.runs, 'run')} on {counted(world.size, 'rank')}{kept}{resumed}")
            schedule = world.on_root(lambda: schedule_of(manifest, base, saved, stop.check))
            _compute(world, manifest, workspace, schedule, stop, verbose)
            write_results(world, workspace, manifest, base, schedule, stop, overwrite)
            world.on_root(explaining_disk_errors(workspace.folder)(workspace.clear))
    except Stopped as reason:
        raise Stopped(
            f"{reason}. Finished work is kept in {workspace.folder}: run the same command to go on."
        ) from None
    world.meet()  # rank 0 has let go of the claim
    tell(f"{output} is finished, after {spoken_time(time.monotonic() - started)}.")
    world.on_root(lambda: _check_turnover(config, output))
