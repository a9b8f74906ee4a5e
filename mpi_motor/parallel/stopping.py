"""When to stop early: on a signal, at the user's time limit, or shortly before SLURM's."""

import contextlib
import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from typing import Any

from mpi_motor.errors import InputError, Stopped

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
SLURM_MARGIN = 30.0
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def parse_time(text: str) -> float:
    """Read seconds from SLURM's forms (where a bare number is minutes) or a number with s, m, h or d."""
    written = text.strip().lower()
    if written in ("unlimited", "infinite"):
        return math.inf
    if found := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([smhd])", written):
        seconds = float(found[1]) * _UNITS[found[2]]
    elif found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", written):
        parts = [float(part) for part in found[2].split(":")]
        units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
        seconds = 86400 * float(found[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
    else:
        raise InputError(f"{text!r} is not a time. Write 90s, 5m, 2h, or as for SLURM: 30, 23:50:00 or 2-12:00:00.")
    return seconds or math.inf  # zero means no limit, as it does to SLURM


def slurm_seconds_left() -> float:
    job, end = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_JOB_END_TIME", "")
    if not job.isdecimal():
        return math.inf
    if end.isdecimal() and int(end) > time.time():  # an end in the past has since been extended
        return int(end) - time.time()
    try:
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
        lines = subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout.splitlines()
        # Asked for the last task of an array, squeue lists all the others too.
        return next(parse_time(line.split()[1]) for line in lines if line.split()[0] == job)
    except (OSError, subprocess.SubprocessError, InputError, StopIteration, IndexError):
        return math.inf


class Stop:
    """Signals count on every rank. Deadlines are set on rank 0 only, so that there is one clock."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self._due, self._reason = math.inf, ""

    def _at(self, due: float, reason: str) -> None:
        if due < self._due:
            self._due, self._reason = due, reason

    def set_deadlines(self, time_limit: float | None) -> None:
        self._at(self.started + (time_limit or math.inf), "at the time limit")
        left = slurm_seconds_left()
        if left < math.inf:
            self._at(time.monotonic() + left - min(SLURM_MARGIN, left / 4), "before SLURM's time limit")

    def check(self, grace: float = 0.0) -> None:
        if time.monotonic() >= self._due + grace:
            raise Stopped(f"stopped {self._reason}")

    def catch_signals(self) -> dict[signal.Signals, Any]:
        """Make the signals ask for a stop. Returns the handlers that were there before."""

        def note(number: int, frame: object) -> None:
            self._at(time.monotonic(), f"by {signal.Signals(number).name}")

        allowed = threading.current_thread() is threading.main_thread()
        return {number: signal.signal(number, note) for number in SIGNALS if allowed}

    @contextlib.contextmanager
    def shielded(self) -> Iterator[None]:
        """Keep our handlers while MPI starts.

        MPICH's relatives then put in their own handler, which takes USR1 for a rank's death.
        """
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        try:
            yield
        finally:
            self.catch_signals()
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator["Stop"]:
        before = self.catch_signals()
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
