"""A task is one batch of replicas of one run, or the run's trace."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

from mpi_motor.config.schema import Settings
from mpi_motor.model.motor import Motor
from mpi_motor.records import Batch

TRACE = -1  # in place of a task's number


class Task(NamedTuple):
    run: int
    number: int  # within the run
    duration: float  # simulated seconds to measure
    cost: float  # estimated core-seconds


def stream(seed: int, motor: Motor, number: int) -> int:
    """Give a task's random stream. It depends on what is simulated, and not on the rank or the place in the grid."""
    return int.from_bytes(hashlib.sha256(repr((seed, tuple(motor), number)).encode()).digest())


def perform(task: Task, motor: Motor, seed: int, settings: Settings, heartbeat: Callable[[float], None]) -> Batch:
    from mpi_motor.engine import replicas  # only computing needs LLVM, which takes a while to load

    key, refinement = stream(seed, motor, task.number), settings.refinement
    if task.number == TRACE and settings.trace_interval:
        interval, samples = settings.trace_interval, settings.trace_samples
        return replicas.record_trace(motor, key, interval, samples, refinement=refinement, heartbeat=heartbeat)
    keep, patient = settings.dwell_log, settings.goal != "precision"
    return replicas.simulate_batch(
        motor, key, task.duration, refinement=refinement, keep=keep, patient=patient, heartbeat=heartbeat
    )
