"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Protocol

from mpi_motor.wording import say, spoken_time

FIRST_LINE, LONGEST_SILENCE = 5.0, 300.0


class Tasks(Protocol):
    """What the progress line needs to know of a schedule."""

    cost_done: float
    cost_left: float

    @property
    def standing(self) -> str: ...


class _Gauge:
    def __init__(self, schedule: Tasks) -> None:
        self.schedule, self.resumed_at = schedule, schedule.cost_done
        self.started = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def share(self) -> float:
        return self.schedule.cost_done / (self.schedule.cost_done + self.schedule.cost_left)

    def __str__(self) -> str:
        schedule, done = self.schedule, self.schedule.cost_done - self.resumed_at
        left = f", about {spoken_time(max(schedule.cost_left, 0.0) * self.elapsed / done)} left" if done else ""
        return f"{math.floor(100 * self.share):3} %, {schedule.standing}{left}"


@contextlib.contextmanager
def reporting(schedule: Tasks) -> Iterator[Callable[[], None]]:
    """Show progress. This yields a function to call often. It does nothing until an update is due."""
    gauge = _Gauge(schedule)
    with contextlib.ExitStack() as stack:
        bar = None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            # No thread of its own: a rank has one core.
            columns = BarColumn(), "{task.description}"
            bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True)
            stack.enter_context(bar).add_task("", total=1.0)
        due = 0.0 if bar else FIRST_LINE

        def report() -> None:
            nonlocal due
            if gauge.elapsed < due:
                return
            if bar:
                bar.update(bar.task_ids[0], completed=gauge.share, description=str(gauge), refresh=True)
            else:
                say(str(gauge))
            due = gauge.elapsed + (0.25 if bar else min(max(gauge.elapsed / 2, FIRST_LINE), LONGEST_SILENCE))

        yield report
