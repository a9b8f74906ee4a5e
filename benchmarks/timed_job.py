"""Run under mpirun with the arguments of `mpi-motor`: prints the seconds that rank 0 spends on the final write."""

import sys
import time
from typing import Any

from mpi_motor.cli import main as entry
from mpi_motor.parallel.imports import share_imports


def _share_and_time(world: Any, *names: str) -> None:
    share_imports(world, *names)
    from mpi_motor.runner import job

    write = job.write_results

    def timed_write(*arguments: Any) -> None:
        started = time.perf_counter()
        write(*arguments)
        if not world.rank:
            print(time.perf_counter() - started)

    job.write_results = timed_write


entry.share_imports = _share_and_time
sys.exit(entry.main())
