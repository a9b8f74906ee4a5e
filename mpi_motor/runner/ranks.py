"""A job on ranks that this process starts itself."""

import math
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from mpi_motor.config.schema import Config
from mpi_motor.errors import MotorError
from mpi_motor.parallel.spawning import run_on_ranks
from mpi_motor.parallel.stopping import Stop
from mpi_motor.runner.admission import check_places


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
) -> None:
    check_places(config, output)
    flags = [
        flag for flag, given in {"--overwrite": overwrite, "--extend": extend, "--no-lock": not lock}.items() if given
    ]
    flags += [f"--time-limit={max(time_limit, 1e-9):.9f}s"] if time_limit and time_limit < math.inf else []
    text = config.to_toml()
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as copy:  # only rank 0 reads it, on this node
        copy.write(re.sub(r"\nrefinement = .*", "", text) if config.chose_refinement else text)
        copy.flush()

        def show_progress(line: str) -> None:
            if not line.startswith("Warning: "):  # the caller has given those
                show(line)

        try:
            run_on_ranks(ranks, ["run", copy.name, f"--output={output}", *flags], stop, show_progress)
        except MotorError as error:
            raise type(error)(str(error).replace(copy.name, config.source)) from None
