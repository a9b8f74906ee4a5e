"""What `plan` foresees for each shipped config on 2 ranks, over what then happens."""

import tempfile
from pathlib import Path

from benchmarks.tools import ROOT, Row, timed_run
from mpi_motor.config.load import load_config
from mpi_motor.runner.forecast import forecast


def measure() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for path in sorted(set(ROOT.glob("configs/*.toml")) - {ROOT / "configs/trillion-dwells.toml"}):
            expected, output = forecast(load_config(path)), Path(folder, "out.h5")
            seconds = timed_run(path, output, ranks=2).seconds
            ratios = {
                "time_ratio": expected.wall_seconds(2) / seconds,
                "size_ratio": expected.size / output.stat().st_size,
            }
            rows.append({"config": path.name, "seconds": seconds, **ratios})
    return rows
