"""Whole fits on 2 ranks. The ratio is to the same fit under the last release, or to the table of 300 cells."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mpi_motor
from benchmarks.release import environment, unpack_release
from benchmarks.tools import ROOT, Row, timed

TABLES = (300, [2]), (5000, [2]), (5000, list(range(1, 12)))  # cells, and the numbers of stators among them


def _cells(count: int, stators: list[int], folder: Path) -> pd.DataFrame:
    """Each at a load of its own, with a scatter of 20 %."""
    rng, loads = np.random.default_rng(1), np.geomspace(0.1, 60, 20)
    sweep = {"stators": stators, "load": loads.tolist()}
    config = {"motor": {"stator_torque": 115}, "sweep": sweep, "run": {"precision": 0.003}}
    curves = mpi_motor.run_sweep(config, folder / "curves.h5", overwrite=True, progress=False).table()
    cells = pd.DataFrame({"load": np.geomspace(0.1, 60, count), "stators": rng.choice(stators, count)})
    for n, curve in curves.groupby("stators"):
        own = cells["stators"] == n
        cells.loc[own, "speed_hz"] = np.exp(np.interp(*map(np.log, (cells["load"][own], loads, curve["speed_hz"]))))
    return cells.assign(speed_hz=cells["speed_hz"] * rng.gamma(25, 1 / 25, count))


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        unpack_release(folder := Path(name))

        def seconds(data: Path, free: str, old: bool = False) -> float:
            arguments = "fit", data, "--free", free, "-o", folder / "fit", "--overwrite"
            return timed(*arguments, ranks=2, env=environment(folder, old)).seconds

        example = ROOT / "docs/example-data.csv", "stator_torque,k_plus"
        old, new = (min(seconds(*example, old) for _ in range(2)) for old in (True, False))  # the first compiles
        rows = [{"data": "configs/example-data.csv, 2 parameters", "seconds": new, "against": old}]
        for count, stators in TABLES:
            _cells(count, stators, folder).to_csv(folder / "cells.csv", index=False)
            took = seconds(folder / "cells.csv", "stator_torque")
            against = rows[1]["seconds"] if len(rows) > 1 else took
            rows.append({"data": f"{count} cells with N in {stators}", "seconds": took, "against": against})
    return [row | {"ratio": row["seconds"] / row["against"]} for row in rows]
