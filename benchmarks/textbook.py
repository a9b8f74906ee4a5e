"""Simulated seconds a second: the whole command at its defaults, against the textbook numba loop at 10 ns a step.

The command's time includes start-up, burn-in and writing every dwell. 10 ns is about what the loop needs to get
the moving times right without being tuned to each motor."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.motors import MOTORS, case_of
from benchmarks.rivals import in_numba
from benchmarks.tools import Row, timed_run
from mpi_motor.model.resolution import make_motor

STEP, SECONDS = 1e-8, 15.0


def measure() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        config, output = Path(folder, "empty.toml"), Path(folder, "out.h5")
        config.touch()
        timed_run(config, output, "run.duration=0.1")
        for title, given in MOTORS.items():
            duration, seconds = 0.0, 0.0
            while seconds < 0.7 * SECONDS:
                duration = duration * min(SECONDS / seconds, 30) if duration else 100.0
                keys = (f"motor.{name}={value}" for name, value in given.items())
                seconds = timed_run(config, output, *keys, f"run.duration={duration}").seconds
            loop = STEP / in_numba.run(case_of(make_motor(given)), STEP, 0, 2_000_000).seconds
            rows.append(
                {"motor": title, "mpi-motor": duration / seconds, "textbook": loop, "ratio": duration / seconds / loop}
            )
    means = {name: statistics.geometric_mean(row[name] for row in rows) for name in ("mpi-motor", "textbook", "ratio")}
    return [*rows, {"motor": "geometric mean", **means}]
