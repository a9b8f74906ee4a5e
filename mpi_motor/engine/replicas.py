"""Starts a batch of replicas near their steady state, drives the kernel, and collects what it measured."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpi_motor.engine import tuning
from mpi_motor.engine.machine import advance
from mpi_motor.engine.state import MARKS, NEVER, State, blank_state
from mpi_motor.errors import MotorError
from mpi_motor.model import mean_field
from mpi_motor.model.motor import Motor
from mpi_motor.records import BIN_EDGES, LAP_REVOLUTIONS, LOGS, REPLICA, Batch, count_into_bins
from mpi_motor.vector import LANES

SLICE_STEPS = 4096  # a millisecond or two, after which the caller gets a turn
LEAST_OVERRUN_STEPS = 2_000_000
STUCK_STEPS, STUCK_SLOWDOWN = 10_000_000, 1e4  # far beyond any sound run: an error is better than a hang


def _starting_state(motor: Motor, c: tuning.Constants, stream: int, start: float, end: float) -> State:
    random = np.random.default_rng(stream)
    state = blank_state()
    state["generator"] = random.integers(-(2**31), 2**31, (4, LANES))
    if motor.offsets == "random":
        offsets = np.sort(random.integers(0, c.jump, (motor.stators, LANES)), axis=0)
    else:
        spacing = c.jump // motor.stators if motor.offsets == "staggered" else 0
        offsets = np.outer(np.arange(motor.stators) * spacing, np.ones(LANES, int))
    state["stators"][: motor.stators] = offsets
    state["bottom"] = -c.half_width  # the kernel searches forwards from here
    lead = max(c.cutoff if mean_field.on_plateau(motor) else 0, c.half_width)
    state["rotor"] = -lead - 1 - random.integers(0, c.jump // 2, LANES)
    state["moving"] = 1

    speed = mean_field.mean_speed(motor)
    state["twist"] = mean_field.mean_twist(motor) if c.hooked else 0.0
    state["cruise"] = speed
    state["direction"] = math.copysign(1, speed)
    state["expected_lap"] = 2 * math.pi * LAP_REVOLUTIONS / max(abs(speed), 1e-30)
    state["window_start"], state["window_end"] = start, end
    state["next_mark"], state["lap_goal"], state["pause_at"] = start, NEVER, NEVER
    return state


class _DwellCollector:
    """Empties the kernel's log into totals, and into full logs or histograms if they are wanted."""

    def __init__(self, keep: str) -> None:
        self.keep = keep
        self.counts = np.zeros(LANES, np.int64)
        self.sums = np.zeros((len(LOGS), LANES))
        self.histograms = np.zeros((2, len(BIN_EDGES) - 1 if keep == "histogram" else 0), np.int64)
        self.pieces: list[list[NDArray[np.float32]]] = [[] for _ in range(LANES)]

    def drain(self, state: State) -> None:
        counts = state["logged"]
        for lane in np.flatnonzero(counts):
            piece = state["log"][:, lane, : counts[lane]]
            self.sums[:, lane] += piece.sum(axis=1)
            if self.keep == "full":
                self.pieces[lane].append(piece.copy())
            elif self.keep == "histogram":
                self.histograms += [count_into_bins(times) for times in piece[:2]]
        self.counts += counts
        state["logged"] = 0

    def logs(self) -> NDArray[np.float32]:
        return np.concatenate([Batch().logs, *(piece for lane in self.pieces for piece in lane)], axis=1)


def _totals(state: State, dwells: _DwellCollector, steps: int) -> NDArray[np.void]:
    replicas = np.zeros(LANES, REPLICA)
    times, turns = state["mark_time"], state["mark_angle"] / (2 * math.pi)
    replicas["duration"], replicas["revolutions"] = times[2] - times[0], turns[2] - turns[0]
    replicas["early_duration"], replicas["early_revolutions"] = times[1] - times[0], turns[1] - turns[0]
    replicas["dwells"], replicas["unfinished"] = dwells.counts, state["pair_open"]
    replicas["simulated"], replicas["steps"] = state["clock"], steps
    for name, sums in zip(LOGS, dwells.sums, strict=True):
        replicas[name] = sums
    for name in "laps", "lap_sum", "lap_squares":
        replicas[name] = state[name]
    return replicas


def simulate_batch(
    motor: Motor,
    stream: int,
    duration: float,
    *,
    refinement: float = 1.0,
    keep: str = "full",
    heartbeat: Callable[[float], None] = lambda share_done: None,
) -> Batch:
    """Measure LANES replicas for `duration` simulated seconds in all.

    `heartbeat` is called every millisecond or two. It may raise to abandon the batch, and changes no result.
    """
    c = tuning.tune(motor, refinement)
    start = tuning.burn_in(motor, refinement)
    end = start + duration / LANES
    state = _starting_state(motor, c, stream, start, end)
    dwells = _DwellCollector(keep)
    steps, last_step, step_rate = 0, math.inf, tuning.step_rate(motor, c)
    while steps < last_step:
        taken = advance(c, state, SLICE_STEPS)
        steps += taken
        if taken < SLICE_STEPS:
            if not taken and not state["logged"].any():
                break
            dwells.drain(state)
        slowest = state["clock"].min()
        if steps > STUCK_STEPS + STUCK_SLOWDOWN * step_rate * slowest or not math.isfinite(state["clock"].sum()):
            raise MotorError(f"the engine makes no headway with {motor}. Bring its values nearer to the defaults.")
        if last_step == math.inf and slowest > end and state["marks_passed"].min() == MARKS:
            # A move may never end, so the wait for the last pairs is capped.
            last_step = steps + max(steps, LEAST_OVERRUN_STEPS)
        heartbeat(min(slowest / end, 1.0))
    dwells.drain(state)
    return Batch(_totals(state, dwells, steps), dwells.logs(), dwells.histograms)


def record_trace(
    motor: Motor,
    stream: int,
    interval: float,
    samples: int,
    *,
    refinement: float = 1.0,
    heartbeat: Callable[[float], None] = lambda share_done: None,
) -> Batch:
    """One replica's time, rotor angle, load angle and phase, at the first step's end after each interval."""
    c = tuning.tune(motor, refinement)
    finer = c._replace(idle_rate=c.idle_rate + 4 / interval, kick_rate=c.kick_rate + 2 * c.hooked / interval)
    start = tuning.burn_in(motor, refinement)
    state = _starting_state(motor, c, stream, NEVER, NEVER)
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
        trace[:, sample] = state["clock"][0] - start, rotor, rotor - state["twist"][0], not state["moving"][0]
    trace[1:3] -= trace[1, 0]
    return Batch(trace=trace)
