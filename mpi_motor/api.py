"""The public ways to simulate."""

import io
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi_motor.config.load import load_config, make_config
from mpi_motor.config.schema import RUN_KEYS
from mpi_motor.config.values import known_entries
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.results import Results, Run, open_results
from mpi_motor.runner.job import run_job
from mpi_motor.store.reader import read_file


def simulate(*, seed: int = 1, **keys: float | str) -> Run:
    """Simulate one motor in this process, and return it in memory.

    `keys` are those of a config's [motor] and [run] tables. The result is the same as that of the same motor in
    a sweep with the same seed.
    """
    given = known_entries(keys, [*MOTOR_KEYS, *RUN_KEYS], "simulate()")
    motor = {name: value for name, value in given.items() if name in MOTOR_KEYS}
    run = {name: value for name, value in given.items() if name in RUN_KEYS}
    config = make_config({"seed": seed, "motor": motor, "run": run}, "simulate()")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "run.h5"
        run_job(World(), config, output, Stop(), lock=False)
        return Results(read_file(io.BytesIO(output.read_bytes())))[0]


def run_sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
) -> Results:
    """Do what `mpi-motor run` does, and open the results. Under mpirun, call it on every rank.

    `config` is a TOML file's path, or a mapping of the same shape. `time_limit` is in seconds. Raises `Stopped`
    if the job ends early; the same call then goes on with it.
    """
    with Stop().catching_signals() as stop:
        world = World.join()
        world.on_root(lambda: stop.set_deadlines(time_limit))
        checked = world.share(
            lambda: make_config(config, "config") if isinstance(config, Mapping) else load_config(config)
        )
        run_job(world, checked, Path(output), stop, overwrite=overwrite, verbose=progress)
    return open_results(output)
