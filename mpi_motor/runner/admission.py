"""Decides, before any work, whether a job may start, must go on from saved work, or is already done."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mpi_motor.config.comparison import differences, has_same_runs, is_same_job
from mpi_motor.config.schema import Config
from mpi_motor.config.unused import UnreadName, unread_parameters
from mpi_motor.errors import InputError
from mpi_motor.runner.forecast import forecast_runs, size_bound
from mpi_motor.store.base import kept_recordings, matching_runs
from mpi_motor.store.layout import recording_size
from mpi_motor.store.reader import read_file
from mpi_motor.store.workspace import Workspace, check_output, explaining_disk_errors
from mpi_motor.wording import spoken_size

LARGEST_OUTPUT = 100e12
_UNREADABLE = "is not a results file that this version can read"
_SMALLER = 'Ask for less in [run] or [sweep], or set [run] dwell_log = "histogram"'


class IfPresent(NamedTuple):
    """What to do about a file that is there already."""

    overwrite: bool = False  # replace what would be refused, and this job's own finished file
    keep_finished: bool = False  # but not that one
    extend: bool = False


def _foreign_output(config: Config, output: Path, extend: bool) -> str | None:
    """Say why a file that is in the output's place is not this job's result. None if it is."""
    try:
        with contextlib.closing(read_file(output)) as found:
            if found.has_uneven_runs:
                return "pools runs of different amounts"
            if len(found.seeds) > 1 and not extend:
                return "pools several seeds"
            return None if is_same_job(found.config, config) else f"differs in {differences(found.config, config)}"
    except InputError:
        if extend:
            raise
        return _UNREADABLE


def _foreign_work(config: Config, workspace: Workspace, base: str) -> str | None:
    """Say why the work that is saved there cannot be gone on with. None if it can."""
    try:
        saved = workspace.manifest()
    except InputError as error:
        return str(error)
    # Until filming begins, the rates and the recording may still change.
    if not (is_same_job if workspace.script.exists() else has_same_runs)(saved.config, config):
        return (
            f"{workspace.folder} holds unfinished work of a config that differs from {config.source} in "
            f"{differences(saved.config, config)}. Restore that config and finish it (--extend can then add to it), "
            "change -o, or add --overwrite to discard the work."
        )
    if saved.base != base:
        meant = f"extends another {workspace.output.name}" if saved.base else f"is to replace {workspace.output.name}"
        return (
            f"{workspace.folder} holds unfinished work that {meant}. Restore that file and run the command that began "
            "the work, or add --overwrite to discard it."
        )
    return None


def _is_done(config: Config, output: Path, if_present: IfPresent) -> bool:
    if not output.exists() or (if_present.overwrite and not (if_present.keep_finished or if_present.extend)):
        return False
    objection = _foreign_output(config, output, if_present.extend)
    if objection and not (if_present.overwrite or if_present.extend):
        keeping = "" if objection == _UNREADABLE else " To keep its data and compute only the rest, add --extend."
        raise InputError(f"{output} exists, and {objection}. Change -o, or add --overwrite to replace it.{keeping}")
    return not objection


def _base_to_extend(config: Config, output: Path) -> str:
    with contextlib.closing(read_file(output)) as base:
        matching_runs(base, config)
        kept_recordings(base, config)
        return base.identity


def check_size(config: Config, size: float, saved_size: float = 0.0, free: float = float("inf")) -> None:
    remedy = "Lower [recording] frame_rate, duration or motors" if 2 * recording_size(config) > size else _SMALLER
    said = f"{config.source}: the results would take about {spoken_size(size)}"
    if size > LARGEST_OUTPUT:
        raise InputError(f"{said}, over the limit of {spoken_size(LARGEST_OUTPUT)}. {remedy}.")
    if size + saved_size > free:
        raise InputError(
            f"{said}, and {spoken_size(saved_size)} more while the job runs, but the disk has "
            f"{spoken_size(free)} free. {remedy}, or change -o."
        )


def _check_room(config: Config, free: float) -> None:
    film = recording_size(config)
    check_size(config, film, film, free)
    if size_bound(config) > min(free, LARGEST_OUTPUT):  # the bound costs nothing, but can be far too high
        runs = forecast_runs(config, probes=6)
        check_size(config, runs.size + film, runs.saved_size + film, free)


def _has_every_run(config: Config, output: Path) -> bool:
    """Tell whether the file lacks only the config's new rates, or its recording."""
    if (config.chain.events or config.recording) and output.exists():
        with contextlib.suppress(InputError), contextlib.closing(read_file(output)) as found:
            old = found.config
            return not old.recording and has_same_runs(old, config) and not is_same_job(old, config)
    return False


def unless_begun(load: Callable[[], Config], output: Path) -> Config:
    """Load a config. One with a parameter that nothing reads is refused, unless this output already holds its job."""
    try:
        return load()
    except UnreadName as refusal:
        workspace, config = Workspace(output), refusal.config
        assert config
        with contextlib.suppress(InputError):
            if workspace.has_job():
                begun = workspace.saved_config()
            else:
                with contextlib.closing(read_file(output)) as finished:
                    begun = finished.config
            if is_same_job(begun, config) and {*unread_parameters(config)} <= {*unread_parameters(begun)}:
                return config
        raise


def check_places(config: Config, output: Path) -> None:
    check_output(Path(os.path.realpath(output)))
    if os.path.realpath(config.source) == os.path.realpath(output):
        raise InputError(f"{config.source} is the config itself. Give -o another name, such as results.h5.")


def admit(config: Config, workspace: Workspace, claim: contextlib.ExitStack, if_present: IfPresent) -> bool:
    """Claim the output and prepare its workspace. False if there is nothing to do."""
    output = workspace.output
    check_places(config, output)
    if _has_every_run(config, output):
        if_present = if_present._replace(extend=True)
    if not os.path.exists(workspace.folder) and _is_done(config, output, if_present):
        return False  # without a claim, so that it holds in a read-only folder too
    claim.enter_context(workspace.claimed())
    with explaining_disk_errors(workspace.folder):
        if _is_done(config, output, if_present):  # perhaps while we waited for the claim
            with contextlib.suppress(InputError):
                if is_same_job(workspace.saved_config(), config):  # left by a kill just after the file was finished
                    workspace.clear()
            return False
        base = _base_to_extend(config, output) if if_present.extend and output.exists() else ""
        objection = _foreign_work(config, workspace, base) if workspace.has_job() else None
        if objection and not if_present.overwrite:
            raise InputError(objection)
        workspace.partial.unlink(missing_ok=True)
        if workspace.has_job() and not objection:
            workspace.take_over(config)
        else:
            # The file that is extended is copied once, but is never in a journal.
            _check_room(config, workspace.free_bytes() + (output.stat().st_size if base else 0))
            workspace.start(config, base)
    return True
