"""Two ranks against one, whole commands, in alternating trials.

The ceiling is what this machine gives two separate one-rank jobs that run at the same time."""

import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.tools import ROOT, Row, timed_run

TRIALS = 3
GRID = ROOT / "configs/torque-speed.toml"
JOBS = {"full grid": (), "one large run": ("motor.stators=4", "motor.load=1", "run.duration=4000")}


def _compare(name: str, folder: Path) -> Row:
    def seconds(output: str, ranks: int = 1) -> float:
        return timed_run(GRID, folder / output, *JOBS[name], ranks=ranks).seconds

    one, two = zip(*((seconds("a.h5"), seconds("a.h5", 2)) for _ in range(TRIALS)), strict=True)
    with ThreadPoolExecutor(2) as pool:
        side_by_side = statistics.mean(pool.map(seconds, ("a.h5", "b.h5")))
    ratios = sorted(a / b for a, b in zip(one, two, strict=True))
    return {
        "job": name,
        "one_rank_s": statistics.median(one),
        "two_ranks_s": statistics.median(two),
        "speed_up": statistics.median(ratios),
        "trials": " ".join(f"{ratio:.2f}" for ratio in ratios),
        "ceiling": 2 * statistics.median(one) / side_by_side,
    }


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        timed_run(GRID, Path(folder, "warm.h5"), "sweep.load=[1]", "run.revolutions=1")
        return [_compare(name, Path(folder)) for name in JOBS]
