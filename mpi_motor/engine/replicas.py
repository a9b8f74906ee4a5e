"""Drives the kernel through a batch of replicas, and collects what it measured."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpi_motor.engine.collector import DwellCollector
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.machine import advance
from mpi_motor.engine.sides import Stepper
from mpi_motor.engine.start import SLICE_STEPS, Watch, open_window, started
from mpi_motor.engine.state import MARKS, SUMS, State
from mpi_motor.engine.step_sizes import tune
from mpi_motor.model.motor import Motor
from mpi_motor.records import LOGS, NO_DWELLS, REPLICA, Batch
from mpi_motor.vector import LANES

LEAST_OVERRUN_STEPS = 2_000_000
ASTRAY = 50  # jumps beyond its tables, at which a stator has lost the rotor


def _astray(motor: Motor, c: Constants, state: State) -> NDArray[np.bool_]:
    (low, high), x = motor.stator.span, (state["rotor"] - state["stators"][: motor.stators]) / c.jump
    return np.asarray(((x < low - ASTRAY) | (x > high + ASTRAY)).any(axis=0) & (not motor.stator.repeat))


def _bunching(motor: Motor, c: Constants, state: State, harmonic: int) -> NDArray[np.float64]:
    """Say how much closer together than by chance a replica's random offsets have fallen."""
    phases = 2 * math.pi * harmonic * ((state["stators"][: motor.stators] - state["stators"][0]) / c.jump)
    return np.asarray(abs(np.exp(1j * phases).sum(axis=0)) ** 2 - motor.stators)


def _totals(motor: Motor, c: Constants, state: State, dwells: DwellCollector, steps: int) -> NDArray[np.void]:
    replicas = np.zeros(LANES, REPLICA)
    times, turns = state["mark_time"], state["mark_angle"] / (2 * math.pi)
    replicas["duration"], replicas["revolutions"] = times[2] - times[0], turns[2] - turns[0]
    replicas["early_duration"], replicas["early_revolutions"] = times[1] - times[0], turns[1] - turns[0]
    replicas["dwells"], replicas["unfinished"] = dwells.counts, state["pair_open"]
    replicas["ended_moving"] = state["moving"]
    replicas["simulated"], replicas["steps"] = state["clock"], steps
    for name, sums in zip(LOGS, dwells.sums, strict=True):
        replicas[name] = sums
    for name in "laps", "lap_sum", "lap_squares":
        replicas[name] = state[name]
    replicas["burn_in"], replicas["astray"] = state["window_start"], _astray(motor, c, state)
    window = dict(zip(SUMS, state["mark_sums"][2] - state["mark_sums"][0], strict=True))
    # What the drags took, less what the stators and the field gave, is the thermal kicks' doing.
    dragged = motor.total_drag * 2 * math.pi * replicas["revolutions"]
    dragged += motor.rotor_drag * (state["mark_twist"][2] - state["mark_twist"][0])
    given = window.pop("impulse") + motor.external_torque * replicas["duration"]
    replicas["thermal_luck"] = (dragged - given) / motor.total_drag
    for name, values in window.items():
        replicas[name] = values
    replicas["twist_luck"] = state["mark_twist"][2] - state["mark_twist"][0]
    if motor.offsets == "random":
        replicas["offset_luck"] = _bunching(motor, c, state, 1) * replicas["duration"]
        replicas["half_offset_luck"] = _bunching(motor, c, state, 2) * replicas["duration"]
    return replicas


def simulate_batch(
    motor: Motor,
    stream: int,
    duration: float,
    *,
    refinement: float = 1.0,
    keep: str = "full",
    patient: bool = True,
    heartbeat: Callable[[float], None] = lambda share_done: None,
) -> Batch:
    """Measure LANES replicas for `duration` simulated seconds in all.

    `heartbeat` is called every millisecond or two. It may raise to abandon the batch, and changes no result.
    Unless `patient`, the last moves get only as many steps to end in as the batch itself took.
    """
    watch = Watch(motor, refinement, heartbeat)
    speed, state, start = started(motor, refinement, stream, watch)
    c, end = tune(motor, refinement, speed, times_dwells=keep != NO_DWELLS), start + duration / LANES
    open_window(state, start, end)
    stepper = Stepper(c)
    state["moving"] *= c.times_dwells
    dwells, last_step = DwellCollector(c, state, keep), math.inf
    while watch.steps < last_step:
        wanted = min(SLICE_STEPS, max(256, watch.steps // 4))  # a short batch must notice its end soon
        taken = stepper.advance(state, wanted)
        if taken < wanted:
            if not taken and not state["logged"].any():
                break
            dwells.drain()
        slowest = watch.note(state, taken, end)
        if last_step == math.inf and slowest > end and state["marks_passed"].min() == MARKS:
            # A move may never end, so the wait for the last pairs is capped.
            last_step = watch.steps + max(watch.steps, LEAST_OVERRUN_STEPS * patient)
    dwells.drain()
    return Batch(_totals(motor, c, state, dwells, watch.steps), dwells.logs(), dwells.packed_counts())


def record_trace(
    motor: Motor,
    stream: int,
    interval: float,
    samples: int,
    *,
    refinement: float = 1.0,
    heartbeat: Callable[[float], None] = lambda share_done: None,
) -> Batch:
    """Record one replica's time, angles and phase at the first step's end after each interval."""
    speed, state, start = started(motor, refinement, stream, Watch(motor, refinement, lambda share: heartbeat(0.0)))
    c = tune(motor, refinement, speed)
    finer = c._replace(idle_rate=c.idle_rate + 4 / interval, kick_rate=c.kick_rate + 2 * c.hooked / interval)
    trace = np.empty((4, samples))
    for sample in range(samples):
        # One step can outlast several intervals, and each sample still needs a moment of its own.
        state["pause_at"] = max(start + sample * interval, state["clock"][0] * (1 + 1e-15))
        while state["clock"][0] < state["pause_at"]:
            advance(finer if sample else c, state, SLICE_STEPS)  # burn-in needs no extra alarms
            heartbeat(sample / samples)
        if not sample:
            start = state["clock"][0]
        rotor = state["angle"][0]
        trace[:, sample] = state["clock"][0] - start, rotor, rotor - state["twist"][0], not state["was_moving"][0]
    trace[1:3] -= trace[1, 0]
    return Batch(trace=trace)
