"""Simulated seconds a second: the whole command at its defaults, against the textbook numba loop at 10 ns a step.

The command's time includes start-up, burn-in and writing every dwell. 10 ns is about what the loop needs to get
the moving times right without being tuned to each motor. In the slow corners the loop is the symmetric one, whose
pace does not depend on the drag or the offsets."""

import statistics
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.motors import CORNERS, MOTORS, REVERSIBLE, case_of
from benchmarks.rivals import in_numba, tables_in_numba
from benchmarks.tools import Row, timed_run
from mpi_motor.config.load import make_config

STEP, SECONDS = 1e-8, 10.0


def _row(given: dict[str, Any], folder: Path) -> Row:
    tables = {"motor": {name: given[name] for name in given if name != "stator"}, "stator": given.get("stator", {})}
    (config := folder / "motor.toml").write_text(tomli_w.dumps(tables))
    timed_run(config, folder / "out.h5", "run.duration=0.1")
    duration, seconds = 0.0, 0.0
    while seconds < 0.7 * SECONDS:
        duration = duration * min(SECONDS / seconds, 30) if duration else 10.0
        seconds = timed_run(config, folder / "out.h5", f"run.duration={duration}").seconds
    motor = make_config(tables, "").grid[0]
    if "stator" in given:
        loop = tables_in_numba.pace(motor, STEP)
    else:
        loop = STEP / in_numba.run(case_of(motor), STEP, 0, 1_000_000).seconds
    return {"mpi-motor": duration / seconds, "textbook": loop, "ratio": duration / seconds / loop}


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rows = [{"motor": name, **_row(given, Path(folder))} for name, given in (MOTORS | CORNERS | REVERSIBLE).items()]
    means = [
        {"motor": title, **{name: statistics.geometric_mean(row[name] for row in some) for name in list(rows[0])[1:]}}
        for title, some in (("geometric mean of the first six", rows[: len(MOTORS)]), ("of all", rows))
    ]
    return [*rows, *means]
