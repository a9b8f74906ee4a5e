"""Works out what to ask SLURM for, from a config's forecast."""

import math
import os
import re
import sysconfig
from pathlib import Path
from typing import NamedTuple

from mpi_motor.cluster.planned import fingerprint
from mpi_motor.cluster.script import Request
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.runner.admission import check_size
from mpi_motor.runner.forecast import forecast
from mpi_motor.runner.saved import work_so_far
from mpi_motor.store.workspace import Workspace, check_output

RANKS_PER_NODE = 32
SAFETY = 2.0  # a compute node, full of ranks, may well be slower than the machine that made the forecast
SPARE_SECONDS = 300.0  # for compiling, and for the warning signal


class JobOptions(NamedTuple):
    """The arguments of `mpi-motor job`."""

    config: str
    set: list[str]
    output: Path | None
    extend: bool
    kind: str | None
    launcher: str | None
    ranks: int | None
    nodes: int
    seeds: int | None
    max_time: float
    partition: str | None
    account: str | None


def _directives(options: JobOptions) -> tuple[str, ...]:
    names = {flag: name for flag, name in (("partition", options.partition), ("account", options.account)) if name}
    for flag, name in names.items():
        if not re.fullmatch(r"[\w.,@:+-]+", name):
            raise InputError(f"--{flag} {name!r} is not a SLURM name. Use letters, digits and . , _ - @ : + only.")
    return tuple(f"--{flag}={name}" for flag, name in names.items())


def _check(options: JobOptions) -> None:
    if options.kind == "one-node" and options.nodes > 1:
        raise InputError(f"--kind one-node cannot have --nodes {options.nodes}. Leave one of them out.")
    if options.seeds and options.kind not in (None, "array"):
        raise InputError(f"--seeds makes a job array, not --kind {options.kind}. Leave one of them out.")
    if options.ranks and options.ranks < options.nodes:
        raise InputError(
            f"--ranks {options.ranks} cannot fill --nodes {options.nodes}. It counts the ranks of all nodes."
        )
    if options.max_time < SPARE_SECONDS:
        raise InputError("--max-time is too short for a job to get anywhere. Give at least 5m.")


def request_for(config: Config, options: JobOptions) -> tuple[Request, float]:
    """Give the request, and the wall time expected."""
    _check(options)
    if config.recording and (options.seeds or options.kind == "array"):
        raise InputError(
            f"{config.source} has a recording, which an array cannot pool. Raise [recording] motors instead."
        )
    directives = _directives(options)
    output = Path(os.path.abspath(options.output or f"{Path(options.config).stem}.h5"))
    check_output(output)
    cost = forecast(config, done=work_so_far(config, Workspace(output), options.extend))
    check_size(config, cost.size)
    ranks = options.ranks or max(min(cost.useful_ranks, RANKS_PER_NODE * options.nodes), options.nodes)
    wanted = SAFETY * cost.wall_seconds(ranks) + SPARE_SECONDS
    if options.kind or options.seeds:
        kind = options.kind or "array"
    elif wanted > options.max_time:
        kind = "requeue"
    else:
        kind = "many-nodes" if options.nodes > 1 else "one-node"
    request = Request(
        kind=kind,
        config=os.path.abspath(options.config),
        output=str(output),
        overrides=tuple(options.set),
        extend=options.extend,
        nodes=options.nodes,
        ranks=ranks,
        seconds=60.0 * math.floor(min(wanted + 60, options.max_time) / 60),
        first_seed=config.seed,
        seeds=options.seeds or Request._field_defaults["seeds"],
        launcher=options.launcher,
        programs=sysconfig.get_path("scripts"),
        directives=directives,
        planned=fingerprint(config),
    )
    return request, cost.wall_seconds(ranks)
