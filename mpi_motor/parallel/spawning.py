"""Starts the ranks of a job from a plain shell or a notebook, and sees them out."""

import contextlib
import ctypes
import math
import os
import selectors
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Sequence

from mpi_motor.errors import InputError, MotorError, Stopped
from mpi_motor.parallel.launcher import launch_environment, launched_ranks, missing_library_remedy
from mpi_motor.parallel.stopping import Stop

PATIENCE = 30.0  # seconds for the ranks to stop, before they are killed; their finished work is safe either way
_ERRORS = {kind.exit_status: kind for kind in (InputError, Stopped)}
_OWN_MESSAGE = "mpi-motor: "
_PR_SET_PDEATHSIG = 1


def _launcher(ranks: int) -> list[str]:
    if launched_ranks():
        raise InputError("a launcher has started this process already. Leave out --ranks, or the launcher.")
    if mpiexec := shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec"):
        return [mpiexec, "-n", str(ranks)]
    if "SLURM_JOB_ID" in os.environ and (srun := shutil.which("srun")):
        # An allocation of one task with many CPUs would otherwise have room for only one rank.
        return [srun, "--overlap", "--wait=20", "--overcommit", "--cpus-per-task=1", "-n", str(ranks)]
    raise MotorError(f"there is no mpiexec to start {ranks} ranks with. {missing_library_remedy()}")


def _stop_with_parent() -> Callable[[], object] | None:
    """Make the ranks stop even if this process is killed, as a notebook's kernel is on a restart."""
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    return (lambda: prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGUSR1))) if prctl else None


def _follow(job: subprocess.Popen[bytes], stop: Stop, show: Callable[[str], None]) -> tuple[list[str], Stopped | None]:
    """Show the job's lines until it ends, and pass a stop on. Returns them, and that stop."""
    assert job.stdout
    lines, rest, asked, give_up = list[str](), b"", None, math.inf
    with selectors.DefaultSelector() as selector:
        selector.register(job.stdout, selectors.EVENT_READ)
        while time.monotonic() < give_up:
            try:
                stop.check()
            except Stopped as reason:
                if not asked:
                    asked, give_up = reason, time.monotonic() + PATIENCE
                    job.send_signal(signal.SIGUSR1)
            if not selector.select(0.05):
                if job.poll() is not None:
                    break
                continue
            if not (chunk := os.read(job.stdout.fileno(), 65536)):
                with contextlib.suppress(subprocess.TimeoutExpired):
                    job.wait(PATIENCE)
                break
            *whole, rest = (rest + chunk).split(b"\n")
            for line in (line.decode(errors="replace") for line in whole):
                lines.append(line)
                if not any(earlier.startswith(_OWN_MESSAGE) for earlier in lines[-200:]):
                    show(line)
    return lines, asked


def run_on_ranks(ranks: int, arguments: Sequence[str], stop: Stop, show: Callable[[str], None]) -> None:
    """Run `mpi-motor ARGUMENTS` under a launcher, and raise what it would have raised here."""
    command = [*_launcher(ranks), sys.executable, "-P", "-m", "mpi_motor", *arguments]
    home = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    env = launch_environment() | {"PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), home]))}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    # In a session of its own, a terminal's Ctrl-C reaches only this process, which asks for an orderly stop.
    with subprocess.Popen(command, env=env, start_new_session=True, preexec_fn=_stop_with_parent(), **pipes) as job:  # type: ignore[call-overload]
        try:
            lines, asked = _follow(job, stop, show)
        finally:
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
    if job.returncode == 0:
        return
    own = next((at for at, line in enumerate(lines) if line.startswith(_OWN_MESSAGE)), None)
    if asked and job.returncode != InputError.exit_status:
        raise Stopped(f"{asked}. Finished work is kept: run the same command to go on.")
    if own is not None and job.returncode in _ERRORS:
        raise _ERRORS[job.returncode](lines[own].removeprefix(_OWN_MESSAGE))
    said = "\n".join(lines[-20:] if own is None else lines[own:]).removeprefix(_OWN_MESSAGE)
    raise MotorError(f"{command[0]} ended with status {job.returncode}. Finished work is kept. It said:\n{said}")
