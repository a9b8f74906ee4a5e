"""The scaling model against real jobs on more ranks than there are cores: one grid with histograms, in seconds.

The model is that of `replay`, with the ranks' work shared out over this machine's cores. It does not know what idle
ranks cost each other when they share a core."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py

from benchmarks.replay import Costs, MeasuredRun, final_write, measured_costs, replay
from benchmarks.tools import ROOT, Row, timed
from mpi_motor.config.load import load_config

CONFIG = '[sweep]\nstators = [1, 8]\nload = [0.01, 0.1]\n[run]\ndwells = 3e7\ndwell_log = "histogram"'


def _row(folder: Path, ranks: int, runs: list[MeasuredRun], costs: Costs, start_up: float) -> Row:
    cores, output = min(ranks, os.cpu_count() or 1), folder / "out.h5"
    command = "mpirun", "-n", str(ranks), sys.executable, "-m", "benchmarks.timed_job", "run", folder / "c.toml"
    started = time.perf_counter()
    writing = float(
        subprocess.check_output([*command, "-o", output, "--overwrite"], cwd=ROOT, stderr=subprocess.DEVNULL)
    )
    wall = time.perf_counter() - started
    with h5py.File(output) as file:
        tasks = int(file["runs/replicas"][:].sum()) // 32
    model = replay(load_config(folder / "c.toml"), runs, max(ranks, 3), costs)
    model_writing = final_write(model.tasks_of_runs, cores, costs, shared_disk=False)
    model_wall = (ranks * start_up + model.work) / cores + model_writing
    return {
        **{"ranks": ranks, "tasks": tasks, "model_tasks": sum(model.tasks_of_runs)},
        **{"writing": writing, "model_writing": model_writing, "wall": wall, "model_wall": model_wall},
    }


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        (config := Path(name, "c.toml")).write_text(CONFIG)
        tiny = "run", config, "-o", Path(name, "out.h5"), "--overwrite", "--set=run.dwells=1"
        start_up = min(timed(*tiny, ranks=2).processor_seconds for _ in range(2)) / 2
        runs = [MeasuredRun(load_config(config), run) for run in range(4)]
        costs = measured_costs()
        return [_row(Path(name), ranks, runs, costs, start_up) for ranks in (2, 8, 32, 128)]
