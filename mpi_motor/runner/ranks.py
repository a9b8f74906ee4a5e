"""A job on ranks that this process starts itself."""

import math
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from mpi_motor.config.schema import Config
from mpi_motor.errors import MotorError
from mpi_motor.parallel.spawning import run_on_ranks
from mpi_motor.parallel.stopping import Stop
from mpi_motor.runner.admission import check_places


def _file_beside(output: Path) -> IO[str]:
    """Make a temporary file that all nodes see. In a shell of salloc, even rank 0 starts on another node."""
    folder = os.path.dirname(os.path.realpath(output))
    # A read-only folder can still hold a finished job, which the ranks will then report.
    place = folder if os.access(folder, os.W_OK) else None
    return tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix=".mpi-motor-", suffix=".toml", dir=place)


def run_job_on_ranks(
    ranks: int,
    config: Config,
    output: Path,
    stop: Stop,
    time_limit: float | None,
    show: Callable[[str], None],
    *,
    overwrite: bool,
    extend: bool,
    lock: bool,
    serial_writer: bool,
) -> None:
    check_places(config, output)
    switches = {"--overwrite": overwrite, "--extend": extend, "--no-lock": not lock, "--serial-writer": serial_writer}
    flags = [flag for flag, is_on in switches.items() if is_on]
    flags += [f"--time-limit={max(time_limit, 1e-9):.9f}s"] if time_limit and time_limit < math.inf else []
    text = config.to_toml()
    with _file_beside(output) as copy:
        copy.write(re.sub(r"\nrefinement = .*", "", text) if config.chose_refinement else text)
        copy.flush()

        def show_progress(line: str) -> None:
            if not line.startswith("Warning: "):  # the caller has given those
                show(line)

        try:
            run_on_ranks(ranks, ["run", copy.name, f"--output={output}", *flags], stop, show_progress)
        except MotorError as error:
            raise type(error)(str(error).replace(copy.name, config.source)) from None
