"""The commands that run on every rank."""

import contextlib
import importlib
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mpi_motor.cli.preparing import config_of
from mpi_motor.errors import MotorError, Stopped
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.tables import write_table
from mpi_motor.wording import say

if TYPE_CHECKING:
    from mpi_motor.fitting.folder import Contents


@contextlib.contextmanager
def _not_resumable(command: str) -> Iterator[None]:
    try:
        yield
    except Stopped as reason:
        raise MotorError(f"{reason}. {command} keeps no work, and would start again.") from None


def run(options: Namespace, world: World, stop: Stop) -> None:
    from mpi_motor.cluster.planned import changes_since_planned
    from mpi_motor.runner.job import run_job
    from mpi_motor.runner.ranks import run_job_on_ranks

    flags = {"overwrite": options.overwrite, "extend": options.extend, "lock": not options.no_lock}
    flags["serial_writer"] = options.serial_writer
    if options.ranks and options.ranks != world.size:
        run_job_on_ranks(options.ranks, config_of(options), options.output, stop, options.time_limit, say, **flags)
        return
    config = world.share(lambda: config_of(options))
    for warning in changes_since_planned(config) if world.rank == 0 else ():
        say(f"Warning: {warning}")
    world.on_root(lambda: stop.set_deadlines(options.time_limit))
    run_job(world, config, options.output, stop, verbose=True, **flags)


def check(options: Namespace, world: World, stop: Stop) -> None:
    from mpi_motor.runner.check import check_bias

    config = world.share(lambda: config_of(options))
    with _not_resumable("check"):
        columns = check_bias(world, config, options.runs, options.precision, stop)
    world.on_root(lambda: write_table(columns, sys.stdout))
    if "BIASED" in columns["verdict"]:
        raise MotorError(f"{config.source}: a bias is past its bound. Raise [run] refinement, and check again.")


def paper(options: Namespace, world: World, stop: Stop) -> None:
    from mpi_motor.paper.sweeps import run_sweeps

    def report() -> None:
        from mpi_motor.paper.report import write_paper

        print(write_paper(options.output))

    world.on_root(lambda: stop.set_deadlines(options.time_limit))
    run_sweeps(world, options.output, stop, quick=options.quick, overwrite=options.overwrite, lock=not options.no_lock)
    world.on_root(report)


def fit(options: Namespace, world: World, stop: Stop) -> None:
    from mpi_motor.fitting.serving import Simulate, led_by_rank_0

    def lead(simulate: Simulate) -> "Contents":
        from mpi_motor.config.load import load_draft
        from mpi_motor.fitting.folder import prepare_folder
        from mpi_motor.fitting.problem import FitOptions, pose_problem
        from mpi_motor.fitting.result import Fit
        from mpi_motor.lab.read import Reading

        reading = Reading(options.decimal, options.column, options.where, options.sheet)
        free = options.free.split(",")
        chosen = FitOptions(
            free, reading, options.bounds, options.prior, options.drag_error, options.robust, options.set
        )
        problem = pose_problem(options.data, load_draft(options.config, options.set), chosen)
        say("\n".join([problem.description, *(f"Warning: {warning}" for warning in problem.warnings)]))
        prepare_folder(options.output, options.overwrite, options.data)
        print(found := Fit(problem, simulate, verbose=True), flush=True)
        return found._contents()

    # Loading the plotting library takes as long as a small search, so the last rank does that while rank 0 reads.
    if (draws := world.rank == world.size - 1) and world.rank:
        for name in (
            "mpi_motor.figures.comparison",
            "matplotlib.backends.backend_agg",
            "matplotlib.backends.backend_pdf",
        ):
            importlib.import_module(name)
    led = led_by_rank_0(world, stop, True, lead)
    contents = world.share(lambda: led)
    world.gather(lambda: contents.write(options.output) if contents and draws else None)
