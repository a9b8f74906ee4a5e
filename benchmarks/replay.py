"""A SIMULATION of many ranks: the real scheduler, replayed on task costs that were measured here.

The job is the full torque–speed grid with histograms, sized to take about an hour on 1,024 ranks. Efficiency counts
as losses the start, rank 0's serving, the idle end and the final write. The file system is assumed to answer
LOOKUPS_A_SECOND requests for files, and the RANKS_PER_NODE ranks of a node to share their answers about imports.
`uncached` is the efficiency if they share nothing. The network's delays and the disk's bandwidth are not modelled."""

import heapq
import math
import random
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

from benchmarks.tools import ROOT, Row
from mpi_motor import dwell_counts
from mpi_motor.config.load import load_config, make_config
from mpi_motor.config.schema import Config
from mpi_motor.engine.replicas import simulate_batch
from mpi_motor.model.resolution import make_motor
from mpi_motor.parallel.dispatch import ASK_AHEAD, SERVE_ONLY_FROM, take_bundle
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import NAP, World
from mpi_motor.records import REPLICA_UNITS
from mpi_motor.runner import job
from mpi_motor.runner.forecast import START_UP
from mpi_motor.store.gathering import TASKS_PER_BUNDLE
from mpi_motor.sweep import rounds
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import Task, perform

JITTER = 0.15  # of each task's time, between nodes and moments
LOOKUPS_A_SECOND, RANKS_PER_NODE = 50_000, 128
LOOKUPS_AT_START = 700  # by a rank other than 0, as strace counts them
LOOKUPS_PER_JOURNAL = 4  # to make, lock, close and delete it


class Costs(NamedTuple):
    """Seconds, as measured here."""

    serving: float  # rank 0's, for a task
    adding: float  # any rank's, for a task's histograms
    writing: float  # rank 0's, for a run


class Replay(NamedTuple):
    seconds: float  # from the first task to the last
    work: float
    tasks_of_runs: list[int]


class MeasuredRun:
    """One real task, from which a task of any length gets its totals and its time."""

    def __init__(self, config: Config, run: int) -> None:
        motor = config.grid[run]
        self.duration = 0.15 / rounds.guessed_pace(motor, config.settings).cost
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
    tables = {"sweep": {"k_plus": list(range(1000, 1500))}, "run": {"duration": 0.1, "dwell_log": "histogram"}}
    config = make_config(tables, "", ["motor.stators=1"])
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


def measured_costs() -> Costs:
    command = "mpirun", "-n", "2", sys.executable, "-m", "benchmarks.serving"
    packed = simulate_batch(make_motor({"load": 0.1}), 1, 30.0, keep="histogram").counts
    started = time.perf_counter()
    dwell_counts.added([packed] * 100)
    adding = (time.perf_counter() - started) / 100
    return Costs(float(subprocess.check_output(command, cwd=ROOT)), adding, _writing_cost())


def final_write(tasks_of_runs: list[int], ranks: int, costs: Costs, *, shared_disk: bool = True) -> float:
    """Give the seconds in which the ranks add up their bundles, and rank 0 adds those and writes each run."""
    tasks, bundles = sum(tasks_of_runs), sum(math.ceil(own / TASKS_PER_BUNDLE) for own in tasks_of_runs)
    longest = min(max(tasks_of_runs), TASKS_PER_BUNDLE)
    by_ranks = max(costs.adding * max(tasks / ranks, longest), shared_disk * tasks / LOOKUPS_A_SECOND)
    return by_ranks + bundles * costs.adding + len(tasks_of_runs) * costs.writing


def replay(config: Config, runs: list[MeasuredRun], ranks: int, costs: Costs) -> Replay:
    """Hand the tasks out as rank 0 does where it only serves."""
    schedule, rng = Schedule(config.grid, config.settings), random.Random(1)
    events: list[tuple[float, int, list[Task]]] = [(0.0, rank, []) for rank in range(1, ranks)]
    busy_until, free, tasks_of_runs = [0.0] * ranks, deque[int](), [0] * config.runs
    now = work = 0.0
    while not schedule.finished:
        arrival, rank, done = heapq.heappop(events)  # a request for work, or a bundle's results
        now = max(now, arrival) + costs.serving / 2
        for task in done:
            schedule.finish(task, runs[task.run].outcome(task.duration))
            tasks_of_runs[task.run] += 1
        if not done:
            free.append(rank)
        while free and (bundle := take_bundle(schedule)):
            rank = free.popleft()
            seconds = sum(runs[task.run].seconds(task.duration) for task in bundle) * rng.lognormvariate(0, JITTER)
            busy_until[rank] = max(now + NAP, busy_until[rank]) + seconds
            heapq.heappush(events, (max(now, busy_until[rank] - ASK_AHEAD), rank, []))
            heapq.heappush(events, (busy_until[rank], rank, bundle))
            work += seconds
    return Replay(now, work, tasks_of_runs)


def _row(config: Config, runs: list[MeasuredRun], ranks: int, costs: Costs) -> Row:
    assert ranks >= SERVE_ONLY_FROM
    computing, work, tasks_of_runs = replay(config, runs, ranks, costs)
    importing = LOOKUPS_AT_START * ranks / RANKS_PER_NODE / LOOKUPS_A_SECOND
    start = START_UP + importing + LOOKUPS_PER_JOURNAL * ranks / LOOKUPS_A_SECOND
    wall = start + computing + (writing := final_write(tasks_of_runs, ranks, costs))
    return {
        **{"ranks": ranks, "tasks": sum(tasks_of_runs), "minutes": wall / 60, "start_s": start, "write_s": writing},
        **{"efficiency": work / ranks / wall, "uncached": work / ranks / (wall + importing * (RANKS_PER_NODE - 1))},
        **{f"{name}_us": 1e6 * cost for name, cost in costs._asdict().items()},
    }


def measure() -> list[Row]:
    costs, path = measured_costs(), ROOT / "configs/torque-speed.toml"
    config = load_config(path, ["run.dwell_log=histogram"])
    runs = [MeasuredRun(config, run) for run in range(config.runs)]
    revolutions = 0.92 * 1024 * 3600 / sum(run.cost / run.speed for run in runs)
    config = load_config(path, ["run.dwell_log=histogram", f"run.revolutions={revolutions}"])
    return [_row(config, runs, ranks, costs) for ranks in (128, 1024, 16384)]
