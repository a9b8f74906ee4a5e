"""Decides, before any work, whether a job may start, must go on from saved work, or is already done."""

import contextlib
import os
from collections.abc import Callable

from mpi_motor.config.schema import Config, differences
from mpi_motor.errors import InputError
from mpi_motor.runner.forecast import forecast, size_bound
from mpi_motor.store.reader import read_file
from mpi_motor.store.workspace import Workspace, check_output, explaining_disk_errors
from mpi_motor.wording import spoken_size

LARGEST_OUTPUT = 100e12
_SMALLER = 'Ask for less in [run] or [sweep], or set [run] dwell_log = "histogram"'


def _is_finished(config: Config, workspace: Workspace) -> bool:
    """Whether the output is this job's result. Any other file there is refused."""
    if not workspace.output.exists():
        return False
    try:
        with contextlib.closing(read_file(workspace.output)) as found:
            if found.config.to_toml() == config.to_toml() and found.seeds == [config.seed]:
                return True
            pooled = len(found.seeds) > 1
            what = "pools several seeds" if pooled else f"differs in {differences(found.config, config)}"
    except InputError:
        what = "is not a results file that this version can read"
    raise InputError(f"{workspace.output} exists, and {what}. Change -o, or add --overwrite to replace it.")


def _can_go_on(config: Config, workspace: Workspace) -> bool:
    """Whether there is saved work of this job. That of any other is refused."""
    if not workspace.has_job():
        return False
    saved = workspace.saved_config()
    if saved.to_toml() != config.to_toml():
        raise InputError(
            f"{workspace.folder} holds unfinished work of a config that differs from {config.source} in "
            f"{differences(saved, config)}. Restore that config, change -o, or add --overwrite to discard the work."
        )
    return True


def _unless_refused(question: Callable[[Config, Workspace], bool], config: Config, workspace: Workspace) -> bool:
    try:
        return question(config, workspace)
    except InputError:
        return False


def _is_done(config: Config, workspace: Workspace, overwrite: bool, keep_finished: bool) -> bool:
    if overwrite:
        return keep_finished and _unless_refused(_is_finished, config, workspace)
    return _is_finished(config, workspace)


def check_size(config: Config, size: float, free: float = float("inf")) -> None:
    said = f"{config.source}: the results would take about {spoken_size(size)}"
    if size > LARGEST_OUTPUT:
        raise InputError(f"{said}, over the limit of {spoken_size(LARGEST_OUTPUT)}. {_SMALLER}.")
    if 2 * size > free:
        raise InputError(
            f"{said}, and as much again while the job runs, but the disk has {spoken_size(free)} free. "
            f"{_SMALLER}, or change -o."
        )


def _check_room(config: Config, free: float) -> None:
    if size_bound(config) > min(free / 2, LARGEST_OUTPUT):  # the bound costs nothing, but can be far too high
        check_size(config, forecast(config, probes=6).size, free)


def admit(
    config: Config, workspace: Workspace, claim: contextlib.ExitStack, overwrite: bool, keep_finished: bool
) -> bool:
    """Claim the output and prepare its workspace. False if there is nothing to do.

    `overwrite` replaces what would be refused, and also this job's own finished file unless `keep_finished`.
    """
    check_output(workspace.output)
    if os.path.realpath(config.source) == str(workspace.output):
        raise InputError(f"{config.source} is the config itself. Give -o another name, such as results.h5.")
    if _is_done(config, workspace, overwrite, keep_finished) and not os.path.exists(workspace.folder):
        return False
    claim.enter_context(workspace.claimed())
    with explaining_disk_errors(workspace.folder):
        if _is_done(config, workspace, overwrite, keep_finished):  # a job may have finished while we waited
            if _unless_refused(_can_go_on, config, workspace):  # left by a kill just after the file was finished
                workspace.clear()
            return False
        workspace.partial.unlink(missing_ok=True)
        going_on = _unless_refused(_can_go_on, config, workspace) if overwrite else _can_go_on(config, workspace)
        if not going_on:
            _check_room(config, workspace.free_bytes())
            workspace.start(config)
    return True
