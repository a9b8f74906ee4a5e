"""Simulates a list of motors for their summary alone, with no files."""

import contextlib
from collections.abc import Sequence

import numpy as np

from mpi_motor.config.schema import Settings
from mpi_motor.engine.machine import load_kernels
from mpi_motor.model.motor import Motor
from mpi_motor.parallel.dispatch import LARGEST_BUNDLE, Heartbeat, dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.records import NO_DWELLS
from mpi_motor.runner.progress import reporting
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.summary import Columns, estimates
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import Task, perform


def measure(
    world: World,
    motors: Sequence[Motor],
    settings: Settings,
    seed: int,
    stop: Stop,
    *,
    verbose: bool = False,
    dwells: bool = True,
) -> Columns:
    """Measure some motors. Every rank calls this with the same ones, and gets the result."""
    settings = settings._replace(dwell_log="none" if dwells else NO_DWELLS, trace_interval=None, trace_samples=0)

    def work(task: Task, heartbeat: Heartbeat) -> Outcome:
        return Outcome(tally_of(perform(task, motors[task.run], seed, settings, heartbeat).replicas).tobytes())

    def columns() -> Columns:
        assert schedule
        names = "rotor_drag", "load", "external_torque"
        keys = {name: np.array([getattr(motor, name) for motor in motors]) for name in names}
        return estimates(schedule.tallies, keys, np.array([motor.jump_energy for motor in motors], float))

    schedule = world.on_root(lambda: Schedule(motors, settings))
    world.gather(lambda: load_kernels(motors))
    with reporting(schedule) if schedule and verbose else contextlib.nullcontext(lambda: None) as report:
        # Of a few motors, one bundle would give all to one rank.
        dispatch(world, schedule, work, stop, report, min(1 + len(motors) // (16 * world.size), LARGEST_BUNDLE))
    return world.share(columns)
