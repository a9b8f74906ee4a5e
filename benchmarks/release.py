"""This checkout against the last release, in turns: whole commands on one rank, as processor seconds.

The ratio is of simulated seconds a second, but for the last row, where both reach 0.1 % on the torque–speed grid."""

import statistics
import subprocess
import tempfile
from pathlib import Path

import tomli_w

from benchmarks.motors import CORNERS, MOTORS, REVERSIBLE, V_AS_TABLE
from benchmarks.tools import ROOT, Row, timed

RELEASE, TURNS, SECONDS = "4dad544", 3, 4.0


def unpack_release(folder: Path) -> None:
    (folder / "release").mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "mpi_motor"])
    subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive, check=True)


def environment(folder: Path, old: bool) -> dict[str, str]:
    """The working directory would come first on the path."""
    return {"PYTHONPATH": str(folder / "release" if old else ROOT), "PYTHONSAFEPATH": "1"}


def _seconds(config: dict, folder: Path, old: bool) -> float:
    (folder / "c.toml").write_text(tomli_w.dumps(config))
    arguments = "run", folder / "c.toml", "-o", folder / "out.h5", "--overwrite"
    return timed(*arguments, env=environment(folder, old)).processor_seconds


def _paces(motor: dict, folder: Path) -> Row:
    """Start-up is taken off, as the time for a run of no length."""
    tables = {"stator": motor["stator"]} if "stator" in motor else {}
    keys = {name: value for name, value in motor.items() if name != "stator"}

    def seconds(duration: float, old: bool) -> float:
        return _seconds({"motor": keys, "run": {"duration": duration}} | tables, folder, old)

    idle = {old: min(seconds(1e-3, old) for _ in range(2)) for old in (True, False)}
    duration = 4.0
    while (took := seconds(duration, True) - idle[True]) < SECONDS / 2:
        duration *= min(SECONDS / max(took, 0.01), 10)
    turns = [[duration / (seconds(duration, old) - idle[old]) for old in (True, False)] for _ in range(TURNS)]
    old, new = (statistics.median(paces) for paces in zip(*turns, strict=True))
    return {"release": old, "now": new, "ratio": statistics.median(now / then for then, now in turns)}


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
        old, new = (_seconds(grid, folder, old) for old in (True, False))
    return [*rows, {"motor": "the grid to 0.1 % (seconds)", "release": old, "now": new, "ratio": old / new}]
