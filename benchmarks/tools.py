"""Times whole commands."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
OUTPUT = ROOT / "results" / "benchmarks"
Row = dict[str, Any]


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process


def timed(*arguments: object, ranks: int = 1, env: dict[str, str] | None = None) -> Usage:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, "-m", "mpi_motor", *map(str, arguments)]
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    started = time.perf_counter()
    process = subprocess.Popen(words, env=os.environ | (env or {}), **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(words)}")
    return Usage(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6)


def timed_run(config: Path, output: Path, *overrides: str, ranks: int = 1) -> Usage:
    output.unlink(missing_ok=True)
    return timed("run", config, "-o", output, *(f"--set={text}" for text in overrides), ranks=ranks)
