"""The public ways to simulate."""

import contextlib
import dataclasses
import io
import math
import numbers
import os
import re
import secrets
import tempfile
import warnings
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi_motor.config.load import load_config, make_config
from mpi_motor.config.schema import RUN_KEYS, Config
from mpi_motor.config.unused import warnings_about
from mpi_motor.config.values import checked, known_entries, plain_value
from mpi_motor.errors import InputError, in_python_terms
from mpi_motor.model.keys import Key
from mpi_motor.model.motor import DIRECTION, MOTOR_KEYS
from mpi_motor.parallel.stopping import Stop, parse_time
from mpi_motor.parallel.world import World
from mpi_motor.paths import user_path
from mpi_motor.results import Results, Run, as_results, open_results
from mpi_motor.runner.admission import unless_begun
from mpi_motor.runner.job import run_job
from mpi_motor.runner.ranks import run_job_on_ranks
from mpi_motor.store.reader import read_file
from mpi_motor.store.workspace import Workspace
from mpi_motor.wording import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mpi_motor.recording.view import Recording

_RANKS = Key("ranks", "", None, "", 1, 1e6, whole=True)


def _fresh_seed() -> int:
    return secrets.randbits(53)  # survives a stay in a column of floats


def _warn(config: Config) -> None:
    for warning in warnings_about(config):
        warnings.warn(warning, stacklevel=3)


def simulate(*, seed: int | None = 1, **keys: Any) -> Run:
    """Simulate one motor in this process, and return it in memory.

    `keys` are those of a config's [motor] and [run] tables, any parameters that its formulas use, and `stator`,
    `parameters` and `recording` for those tables. The result is the same as that of the same motor in a sweep with
    the same seed. The default seed is 1, so repeated calls give the same numbers; `seed=None` draws a fresh one, which
    is kept as `run.seed`.
    """
    stator, parameters = keys.pop("stator", {}), keys.pop("parameters", {})
    recording = {} if (camera := keys.pop("recording", None)) is None else {"recording": camera}
    if isinstance(parameters, Mapping):
        words = {word.lower() for word in re.findall(r"\w+", repr([stator, parameters, *keys.values()]))}
        own = [name for name in keys if name.lower() in words - {*MOTOR_KEYS, *RUN_KEYS}]
        parameters = {**parameters, **{name: keys.pop(name) for name in own}}
    given = known_entries(keys, [*MOTOR_KEYS, DIRECTION.name, *RUN_KEYS], "simulate()")
    motor = {name: value for name, value in given.items() if name not in RUN_KEYS}
    run = {name: value for name, value in given.items() if name in RUN_KEYS}
    tables = {"motor": motor, "run": run, "stator": stator, "parameters": parameters, **recording}
    config = make_config({"seed": _fresh_seed() if seed is None else seed, **tables}, "simulate()")
    _warn(config)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "run.h5"
        try:
            run_job(World(), config, output, Stop(), lock=False)
        except InputError as error:
            raise InputError(str(error).replace("change -o", "point TMPDIR at a larger disk")) from None
        return Results(read_file(io.BytesIO(output.read_bytes())))[0]


def _seconds(time_limit: object) -> float | None:
    limit = plain_value(time_limit)
    limit = limit.total_seconds() if isinstance(limit, timedelta) else limit
    if isinstance(limit, str):
        return parse_time(limit)
    if limit is not None and (not isinstance(limit, numbers.Real) or math.isnan(limit) or limit < 0):
        raise InputError(f'time_limit = {time_limit!r} is not a time. Give seconds, or text such as "5m" or "2h".')
    return None if limit is None else float(limit)


def _agreed_job(world: World, config: Any, output: Any, **options: Any) -> tuple[Config, Path]:
    """Find the config and the output on which all ranks agree.

    Every rank reads its own arguments, since a rank that meant another job must not be handed this one's data.
    """
    wants_fresh_seed = isinstance(config, Mapping) and "seed" in config and config["seed"] is None

    def own_arguments() -> dict[str, Any]:
        # Only rank 0 reads a config's file: it may change, or be on that node alone.
        if isinstance(config, Mapping):
            tables = {**config, "seed": 0} if wants_fresh_seed else config
            meaning = unless_begun(lambda: make_config(tables, "config"), user_path(output, "output")).to_toml()
        else:
            meaning = os.path.realpath(user_path(config, "config"))
        return {
            "config": (meaning, wants_fresh_seed),
            "output": os.path.realpath(user_path(output, "output")),
            **options,
        }

    everyones = world.gather(own_arguments)

    def first_rank_s_config() -> Config:
        for rank, theirs in enumerate(everyones):
            if differing := [name for name in theirs if theirs[name] != everyones[0][name]]:
                raise InputError(
                    f"run_sweep: ranks 0 and {rank} differ in {' and '.join(differing)}. The ranks share one sweep, "
                    "so pass the same arguments on all. For a sweep of its own on each rank, pass comm=MPI.COMM_SELF."
                )
        if not isinstance(config, Mapping):
            return load_config(config)
        if not wants_fresh_seed:
            return make_config(config, "config")
        fresh, workspace = make_config({**config, "seed": _fresh_seed()}, "config"), Workspace(user_path(output))
        with contextlib.suppress(InputError):  # a stopped job goes on with the seed that it drew
            return dataclasses.replace(fresh, seed=workspace.saved_config().seed)
        if options["extend"] and workspace.output.exists():
            with contextlib.closing(read_file(workspace.output)) as base:
                return dataclasses.replace(fresh, seed=base.config.seed)
        return fresh

    path = user_path(output)
    return world.share(lambda: unless_begun(first_rank_s_config, path)), path


def run_sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    time_limit: float | str | timedelta | None = None,
    progress: bool | None = None,
    extend: bool = False,
    ranks: int | None = None,
    lock: bool = True,
    serial_writer: bool = False,
    comm: Any = None,
) -> Results:
    """Do what `mpi-motor run` does, and open the results.

    `config` is a TOML file's path, or a mapping of the same shape, in which `"seed": None` draws a fresh seed.
    `time_limit` is in seconds, or text such as "5m". Raises `Stopped` if the job ends early; the same call then
    goes on with it. `lock=False` is for file systems without locks. `extend=True` keeps what `output` holds, and
    computes only what the config adds. `ranks` starts so many ranks from this process, and then `progress` is shown
    unless it is False; an interrupt stops them with their work kept. `serial_writer=True` lets rank 0 alone write.

    Every rank of `comm`, an mpi4py communicator, must make the same call. By default those are all the ranks.
    """
    with in_python_terms(), Stop().catching_signals() as stop, World.joined(comm, stop.shielded) as world:
        flags = {"overwrite": bool(overwrite), "extend": bool(extend), "lock": bool(lock)}
        flags["serial_writer"] = bool(serial_writer)
        job, path = _agreed_job(world, config, output, ranks=ranks, **flags)
        if world.rank == 0:
            _warn(job)
        if ranks is not None and checked(_RANKS, ranks, "run_sweep:") != world.size:
            show = say if progress is not False else lambda line: None
            run_job_on_ranks(int(ranks), job, path, stop, _seconds(time_limit), show, **flags)
        else:
            world.on_root(lambda: stop.set_deadlines(_seconds(time_limit)))
            run_job(world, job, path, stop, verbose=bool(ranks if progress is None else progress), **flags)
        try:
            return open_results(path)
        finally:
            world.meet()  # or a quick rank's next call might replace the file before a slow one has opened it


def plot(
    source: "Results | Run | Recording | list[Recording] | str | os.PathLike[str] | Mapping[str, Any]",
) -> dict[str, "Figure"]:
    """Draw what `mpi-motor plot` does, as matplotlib figures by name: results, a run, or a config's stator.

    A recording, or a list of them, is drawn in one figure.
    """
    from mpi_motor.figures.recording import draw_together
    from mpi_motor.figures.stators import draw_stators
    from mpi_motor.figures.suite import draw_results
    from mpi_motor.recording.view import Recording

    if isinstance(source, Mapping):
        sheets = [draw_stators(make_config(source, "config").grid)]
    elif isinstance(source, Recording | list | tuple):
        recordings = [source] if isinstance(source, Recording) else source
        if not recordings or not all(isinstance(own, Recording) for own in recordings):
            raise InputError("plot takes a list only of recordings. Draw other things one at a time.")
        sheets = [draw_together("recording", [(own, None) for own in recordings])]
    elif isinstance(source, Results | Run):
        sheets = list(draw_results(as_results(source) if isinstance(source, Run) else source))
    elif user_path(source).suffix.lower() == ".toml":
        sheets = [draw_stators(load_config(source).grid)]
    else:
        with open_results(source) as results:
            sheets = list(draw_results(results))
    return {sheet.name: sheet.figure for sheet in sheets}
