"""This checkout against the last release: whole commands on one rank, as processor seconds.

The two share one core at the same time, for about equally long, so that a machine whose speed drifts slows both alike.
The ratio is of simulated seconds a second, but for the last row, where both reach 0.1 % on the torque–speed grid."""

import statistics
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.motors import CORNERS, MOTORS, REVERSIBLE, V_AS_TABLE
from benchmarks.tools import ROOT, Row, one_core, timed

RELEASE, TURNS, SECONDS = "4dad544", 3, 2.0


def unpack_release(folder: Path) -> None:
    (folder / "release").mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "mpi_motor"])
    subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive, check=True)


def environment(folder: Path, old: bool) -> dict[str, str]:
    """The working directory would come first on the path."""
    return {"PYTHONPATH": str(folder / "release" if old else ROOT), "PYTHONSAFEPATH": "1"}


def _seconds(config: dict, folder: Path, old: bool) -> float:
    (path := folder / ("old.toml" if old else "new.toml")).write_text(tomli_w.dumps(config))
    arguments = "run", path, "-o", path.with_suffix(".h5"), "--overwrite"
    return timed(*arguments, env=environment(folder, old)).processor_seconds


def _side_by_side(old_config: dict, new_config: dict, folder: Path) -> np.ndarray:
    with one_core(), ThreadPoolExecutor(2) as pool:
        return np.array(list(pool.map(_seconds, (old_config, new_config), (folder, folder), (True, False))))


def _medians(turns: list[np.ndarray]) -> Row:
    old, new = np.median(turns, axis=0)
    return {"release": old, "now": new, "ratio": statistics.median(now / then for then, now in turns)}


def _paces(motor: dict, folder: Path) -> Row:
    """Start-up is taken off, as the time for a run of no length."""
    tables = {"stator": motor["stator"]} if "stator" in motor else {}
    keys = {name: value for name, value in motor.items() if name != "stator"}

    def seconds(durations: np.ndarray) -> np.ndarray:
        old, new = ({"motor": keys, "run": {"duration": duration}} | tables for duration in durations.tolist())
        return _side_by_side(old, new, folder)

    idle = np.min([seconds(np.full(2, 1e-3)) for _ in range(2)], axis=0)
    durations, took = np.full(2, 2.0), np.zeros(2)
    while took.min() < SECONDS / 2:
        took = seconds(durations) - idle
        durations *= SECONDS / np.maximum(took, SECONDS / 10)
    return _medians([durations / (seconds(durations) - idle) for _ in range(TURNS)])


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        unpack_release(folder := Path(name))
        motors = (
            MOTORS
            | CORNERS
            | REVERSIBLE
            | {"N = 4, load 1, as a table": MOTORS["N = 4, load 1"] | {"stator": V_AS_TABLE}}
        )
        rows = [{"motor": title, **_paces(motor, folder)} for title, motor in motors.items()]
        loads = {"from": 0.002, "to": 50, "points": 30, "scale": "log"}
        grid = {"sweep": {"stators": list(range(1, 9)), "load": loads}, "run": {"precision": 1e-3}}
        row = _medians([_side_by_side(grid, grid, folder) for _ in range(TURNS)])
    return [*rows, {"motor": "the grid to 0.1 % (seconds)", **row, "ratio": 1 / row["ratio"]}]
