"""A SIMULATION of many ranks: the real scheduler, replayed on task costs that were measured here.

The job is the full torque–speed grid without logs, sized to take about an hour on 1,024 ranks. Efficiency counts
start-up, rank 0's serving, the idle end and the serial writer as losses; not the network or a shared disk."""

import heapq
import random
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

from benchmarks.tools import ROOT, Row
from mpi_motor.config.load import load_config, make_config
from mpi_motor.config.schema import Config
from mpi_motor.parallel.dispatch import ASK_AHEAD, SERVE_ONLY_FROM, take_bundle
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import NAP, World
from mpi_motor.records import REPLICA_UNITS
from mpi_motor.runner import job
from mpi_motor.runner.forecast import START_UP
from mpi_motor.sweep import rounds
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import Task, perform

JITTER = 0.15  # of each task's time, between nodes and moments


class MeasuredRun:
    """One real task, from which a task of any length gets its totals and its time."""

    def __init__(self, config: Config, run: int) -> None:
        motor = config.grid[run]
        self.duration = 0.08 / rounds.guessed_pace(motor, config.settings).cost
        started = time.process_time()
        self.replicas = perform(
            Task(run, 0, self.duration, 0.0), motor, 1, config.settings, lambda share: None
        ).replicas
        self.simulated = self.replicas["simulated"].sum()
        self.cost = (time.process_time() - started) / self.simulated
        self.speed = self.replicas["revolutions"].sum() / self.duration
        self.outcomes: dict[float, Outcome] = {}

    def seconds(self, duration: float) -> float:
        return float((self.simulated - self.duration + duration) * self.cost)

    def outcome(self, duration: float) -> Outcome:
        if duration not in self.outcomes:
            replicas = self.replicas.copy()
            for name in REPLICA_UNITS:
                longer = self.seconds(duration) / self.seconds(self.duration)
                replicas[name] *= longer if name in ("simulated", "steps") else duration / self.duration
            self.outcomes[duration] = Outcome(tally_of(replicas).tobytes())
        return self.outcomes[duration]


def _writing_cost() -> float:
    """Seconds a task, for the serial writer."""
    config = make_config(
        {"sweep": {"k_plus": list(range(1000, 3000))}, "run": {"duration": 1e-3, "dwell_log": "none"}},
        "",
        ["motor.stators=1"],
    )
    write, times = job.write_results, []

    def timed_write(*arguments: object) -> None:
        started = time.perf_counter()
        write(*arguments)
        times.append(time.perf_counter() - started)

    job.write_results = timed_write
    with tempfile.TemporaryDirectory() as folder:
        job.run_job(World(), config, Path(folder, "out.h5"), Stop())
    job.write_results = write
    return times[0] / config.runs


def _replay(config: Config, runs: list[MeasuredRun], ranks: int, serving: float, writing: float) -> Row:
    assert ranks >= SERVE_ONLY_FROM
    schedule, rng = Schedule(config.grid, config.settings), random.Random(1)
    events: list[tuple[float, int, list[Task]]] = [(START_UP, rank, []) for rank in range(1, ranks)]
    busy_until, free = [0.0] * ranks, deque[int]()
    now = work = 0.0
    tasks = 0
    while not schedule.finished:
        arrival, rank, done = heapq.heappop(events)  # a request for work, or a bundle's results
        now = max(now, arrival) + serving / 2
        for task in done:
            schedule.finish(task, runs[task.run].outcome(task.duration))
        if not done:
            free.append(rank)
        while free and (bundle := take_bundle(schedule)):
            rank = free.popleft()
            seconds = sum(runs[task.run].seconds(task.duration) for task in bundle) * rng.lognormvariate(0, JITTER)
            busy_until[rank] = max(now + NAP, busy_until[rank]) + seconds
            heapq.heappush(events, (max(now, busy_until[rank] - ASK_AHEAD), rank, []))
            heapq.heappush(events, (busy_until[rank], rank, bundle))
            work, tasks = work + seconds, tasks + len(bundle)
    wall = now + tasks * writing
    return {
        "ranks": ranks,
        "tasks": tasks,
        "minutes": wall / 60,
        "efficiency": work / ranks / wall,
        "before_writing": work / ranks / now,
        "serving_us": 1e6 * serving,
        "writing_us": 1e6 * writing,
    }


def measure() -> list[Row]:
    serving = float(
        subprocess.check_output(["mpirun", "-n", "2", sys.executable, "-m", "benchmarks.serving"], cwd=ROOT)
    )
    writing, path = _writing_cost(), ROOT / "configs/torque-speed.toml"
    config = load_config(path, ["run.dwell_log=none"])
    runs = [MeasuredRun(config, run) for run in range(config.runs)]
    revolutions = 0.92 * 1024 * 3600 / sum(run.cost / run.speed for run in runs)
    config = load_config(path, ["run.dwell_log=none", f"run.revolutions={revolutions}"])
    return [_replay(config, runs, ranks, serving, writing) for ranks in (128, 1024, 16384)]
