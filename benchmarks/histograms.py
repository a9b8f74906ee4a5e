"""What `dwell_log = "histogram"` costs: its pace over that without a log, and the size of its files."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.tools import Row, timed_run
from mpi_motor.engine.replicas import simulate_batch
from mpi_motor.model.resolution import make_motor

MOTORS = {
    "N = 1, load 0.002, rigid": {"stators": 1, "load": 0.002, "coupling": "rigid"},  # the most dwells a second
    "N = 8, load 0.1, rigid": {"load": 0.1, "coupling": "rigid"},
    "N = 1, load 0.1": {"stators": 1, "load": 0.1},
    "N = 8, load 0.1": {"load": 0.1},
}
GRID = """
[motor]
stators = 1
[sweep]
load = {from = 0.01, to = 0.1, points = 100}
k_plus = {from = 3e3, to = 9e3, points = 100}
"""


def _relative_pace(keys: dict) -> float:
    def seconds(keep: str) -> float:
        started = time.process_time()
        simulate_batch(make_motor(keys), 1, 100 if keys.get("stators") == 1 else 20, keep=keep)
        return time.process_time() - started

    return statistics.median(seconds("none") / seconds("histogram") for _ in range(7))


def measure() -> list[Row]:
    rows = [{"of": f"pace: {title}", "value": _relative_pace(keys)} for title, keys in MOTORS.items()]
    with tempfile.TemporaryDirectory() as folder:
        config, output = Path(folder, "c.toml"), Path(folder, "out.h5")
        config.write_text(GRID)
        usage = timed_run(config, output, "run.dwells=3000", "run.dwell_log=histogram", ranks=2)
        rows.append({"of": "MB: 10⁴ runs of 3,000 dwells", "value": output.stat().st_size / 1e6})
        return [*rows, {"of": "seconds: those, on 2 ranks", "value": usage.seconds}]
