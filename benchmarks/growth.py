"""How the time grows with many cases, and with many groups in a fit: processor seconds, and those for each item."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mpi_motor
from benchmarks.tools import Row


def _cases(count: int, folder: Path) -> None:
    config = {
        "turnover": {"sites": 1, "binding": 0.1, "unbinding": "0.1 * exp(-torque / 500)"},
        "sweep": {"cases": [{"load": 0.01, "k_plus": 1e4 + at} for at in range(count)]},
        "run": {"duration": 1e-3, "dwell_log": "none"},
    }
    mpi_motor.run_sweep(config, folder / f"{count}.h5").turnover().table()


def _groups(count: int, folder: Path) -> None:
    """Each cell has a torque of its own, and all share k_plus."""
    rng, loads = np.random.default_rng(1), np.array([0.05, 0.3, 1, 3, 10])
    torques = rng.uniform(150, 250, (count, 1))
    speeds = ((2 * np.pi * (loads + 0.02) / (2 * torques)) ** 3 + 300.0**-3) ** (-1 / 3) * rng.normal(
        1, 0.03, (count, 5)
    )
    cells = {"cell": np.repeat(np.arange(count), 5), "load": np.tile(loads, count), "speed_hz": speeds.ravel()}
    mpi_motor.fit(pd.DataFrame(cells).assign(stators=2), "stator_torque:cell,k_plus", progress=False)


def measure() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _cases(1, Path(folder))  # loads the libraries and the engine
        for job, counts in (_cases, (1000, 10_000)), (_groups, (15, 30, 60, 120)):
            for count in counts:
                started = time.process_time()
                job(count, Path(folder))
                seconds = time.process_time() - started
                rows.append({"items": f"{count:,} {job.__name__[1:]}", "seconds": seconds, "each": seconds / count})
    return rows
