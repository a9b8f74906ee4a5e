"""Decides, before any work, whether a job may start, must go on from saved work, or is already done."""

import contextlib
import os
from pathlib import Path

from mpi_motor.config.schema import Config, differences, is_same_job
from mpi_motor.errors import InputError
from mpi_motor.runner.forecast import forecast, size_bound
from mpi_motor.store.reader import read_file
from mpi_motor.store.workspace import Workspace, check_output, explaining_disk_errors
from mpi_motor.wording import spoken_size

LARGEST_OUTPUT = 100e12
_SMALLER = 'Ask for less in [run] or [sweep], or set [run] dwell_log = "histogram"'


def _foreign_output(config: Config, output: Path) -> str | None:
    """Why a file that is in the output's place is not this job's result. None if it is."""
    try:
        with contextlib.closing(read_file(output)) as found:
            if len(found.seeds) > 1:
                return "pools several seeds"
            return None if is_same_job(found.config, config) else f"differs in {differences(found.config, config)}"
    except InputError:
        return "is not a results file that this version can read"


def _foreign_work(config: Config, workspace: Workspace) -> str | None:
    """Why the work that is saved there cannot be gone on with. None if it can."""
    try:
        saved = workspace.saved_config()
    except InputError as error:
        return str(error)
    if is_same_job(saved, config):
        return None
    return (
        f"{workspace.folder} holds unfinished work of a config that differs from {config.source} in "
        f"{differences(saved, config)}. Restore that config, change -o, or add --overwrite to discard the work."
    )


def _is_done(config: Config, output: Path, overwrite: bool, keep_finished: bool) -> bool:
    if not output.exists() or (overwrite and not keep_finished):
        return False
    objection = _foreign_output(config, output)
    if objection and not overwrite:
        raise InputError(f"{output} exists, and {objection}. Change -o, or add --overwrite to replace it.")
    return not objection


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
    if not os.path.exists(workspace.folder) and _is_done(config, workspace.output, overwrite, keep_finished):
        return False  # without a claim, so that it holds in a read-only folder too
    claim.enter_context(workspace.claimed())
    with explaining_disk_errors(workspace.folder):
        objection = _foreign_work(config, workspace) if workspace.has_job() else None
        has_own_work = workspace.has_job() and not objection
        if _is_done(config, workspace.output, overwrite, keep_finished):  # perhaps while we waited for the claim
            if has_own_work:  # left by a kill just after the file was finished
                workspace.clear()
            return False
        if objection and not overwrite:
            raise InputError(objection)
        workspace.partial.unlink(missing_ok=True)
        if has_own_work:
            workspace.take_over()
        else:
            _check_room(config, workspace.free_bytes())
            workspace.start(config)
    return True
