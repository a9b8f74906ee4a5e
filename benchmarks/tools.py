"""Times whole commands."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
OUTPUT = ROOT / "results" / "benchmarks"
Row = dict[str, Any]
# A child's peak memory starts at its parent's, so a small process stands in between.
_WATCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdin=subprocess.DEVNULL, capture_output=True, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_maxrss * 1024 / 1e6, used.ru_utime + used.ru_stime)
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    processor_seconds: float


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Hold this thread, and the threads and processes that it starts, to one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def timed(*arguments: object, ranks: int = 1, env: dict[str, str] | None = None) -> Usage:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, "-m", "mpi_motor", *map(str, arguments)]
    printed = subprocess.check_output([sys.executable, "-c", _WATCHER, *words], env=os.environ | (env or {}))
    return Usage(*map(float, printed.split()))


def timed_run(config: Path, output: Path, *overrides: str, ranks: int = 1) -> Usage:
    output.unlink(missing_ok=True)
    return timed("run", config, "-o", output, *(f"--set={text}" for text in overrides), ranks=ranks)
