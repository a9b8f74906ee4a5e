"""Start-up: seconds for a whole command, the median of five (one on a cold cache)."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.tools import Row, timed


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        config, cache = Path(folder, "tiny.toml"), {"NUMBA_CACHE_DIR": folder}
        config.write_text("[run]\nrevolutions = 1")
        tiny = "run", config, "-o", Path(folder, "tiny.h5"), "--overwrite"
        every_kind = (
            "--set=sweep.stators=[1, 2, 8, 32]",
            "--set=sweep.potential=['symmetric', 'asymmetric', 'parabolic']",
        )
        rows = [{"command": "tiny run, cold cache", "seconds": timed(*tiny, env=cache).seconds}]
        for name, arguments, ranks in (
            ("--help", ["--help"], 1),
            ("tiny run", tiny, 1),
            ("tiny run on 2 ranks", tiny, 2),
            ("tiny sweep over N and potentials", [*tiny, *every_kind], 1),
        ):
            times = [timed(*arguments, ranks=ranks, env=cache).seconds for _ in range(5)]
            rows.append({"command": name, "seconds": statistics.median(times)})
    return rows
