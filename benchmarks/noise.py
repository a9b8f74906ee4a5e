"""What the estimator gains: the variance of angle over time, over that of the reported speed, on random motors.

Each motor is run at many all but equal temperatures, whose scatter checks the stated error.
A gain counts up to 1,000."""

import statistics
import tempfile
from pathlib import Path

import h5py
import numpy as np

import mpi_motor
from benchmarks.tools import Row
from tests.random_motors import random_motor

SEEDS, REPEATS, SECONDS, MOST_GAIN = range(7000, 7020), 20, 4.0, 1000


def _row(seed: int, output: Path) -> Row:
    motor = random_motor(seed)
    temperatures = motor.pop("temperature", 295.85) + 1e-7 * np.arange(REPEATS)
    config = {"motor": motor, "sweep": {"temperature": temperatures.tolist()}, "run": {"duration": SECONDS}}
    with mpi_motor.run_sweep(config, output, overwrite=True, progress=False) as results:
        table = results.table()
    with h5py.File(output) as file:
        turns, times = file["replicas/revolutions"][:], file["replicas/duration"][:]
    plain = np.sum((turns - times * turns.sum() / times.sum()) ** 2) / times.sum() ** 2 * REPEATS
    stated = np.mean(table["speed_hz_se"] ** 2)
    named = {name: motor[name] for name in ("potential", "coupling", "stators", "offsets", "load")}
    return named | {
        "gain": min(plain / stated, MOST_GAIN),
        "scatter_over_stated": table["speed_hz"].std() / stated**0.5,
    }


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rows = [_row(seed, Path(folder, "out.h5")) for seed in SEEDS]
    gains = [row["gain"] for row in rows]
    return [
        *rows,
        {"potential": "geometric mean", "gain": statistics.geometric_mean(gains)},
        {"potential": "least", "gain": min(gains)},
    ]
