"""Rank 0's list of tasks: which are to do, longest first, and what the finished ones measured."""

import collections
import heapq
from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Settings
from mpi_motor.model.motor import Motor
from mpi_motor.sweep import rounds
from mpi_motor.sweep.tally import TALLY_SIZE
from mpi_motor.sweep.tasks import TRACE, Task
from mpi_motor.vector import LANES
from mpi_motor.wording import counted

PLACE = np.dtype([(name, np.int64) for name in ("run", "number", "journal", "offset", "pairs", "replicas")])
IN_BASE = -1  # in place of a journal's number: in the file that is being extended


class Motors(Protocol):
    """The motor of each run: a config's grid, or a list."""

    def __len__(self) -> int: ...
    def __getitem__(self, run: int, /) -> Motor: ...


class Outcome(NamedTuple):
    tally: bytes  # pickles ten times faster than an array
    journal: int = 0
    offset: int = 0
    pairs: int = 0


Saved = Mapping[tuple[int, int, float], Outcome]
"""Finished tasks, by run, number and duration."""


class Held(NamedTuple):
    """What the file that is being extended has, for each run."""

    matches: NDArray[np.int64]  # its own run, or -1
    tallies: NDArray[np.float64]
    planned: NDArray[np.float64]
    is_enough: NDArray[np.bool_]  # since the goal is the same as before
    was_capped: NDArray[np.bool_]
    first_number: int  # for further tasks of its runs
    places: NDArray[np.void]


@dataclass(slots=True)
class _Progress:
    """One run's present round. Its tasks' numbers end before `end`."""

    round: rounds.Round
    end: int
    handed_out: int
    added: int
    early: dict[int, bytes] = field(default_factory=dict)


class Schedule:
    def __init__(
        self,
        motors: Motors,
        settings: Settings,
        saved: Saved | None = None,
        heartbeat: Callable[[], None] = lambda: None,
        first_journal: int = 0,
        held: Held | None = None,
    ) -> None:
        """Start from any saved work.

        Saved tasks in journals before `first_journal` are another build's, which cut its runs differently.
        """
        self.motors, self.settings, self._saved = motors, settings, saved or {}
        self.held = held
        self.tallies = held.tallies if held else np.zeros((len(motors), TALLY_SIZE))
        self.planned = held.planned if held else np.zeros(len(motors))
        self.goal_met = np.zeros(len(motors), bool)
        self.cost_done = self.cost_left = 0.0
        self._places = array("q", held.places.tobytes() if held else b"")
        self._open: dict[int, _Progress] = {}
        self._queue: list[tuple[bool, float, int]] = []
        self._traces: list[Task] = []
        self._traces_left = 0
        self._outlooks: dict[int, str] = {}
        first_numbers = self._inherit(first_journal)
        for run in range(len(motors)):
            heartbeat()
            if held and held.is_enough[run]:
                self.goal_met[run] = not held.was_capped[run]
            elif held and held.matches[run] >= 0:
                self._start_round(run, first_numbers.get(run, held.first_number))
            else:
                self._start_round(run, first_numbers.get(run, 0))
                if settings.trace_interval:
                    self._add_trace(run, settings.trace_interval)

    @property
    def finished(self) -> bool:
        return not self._open and not self._traces_left

    @property
    def runs_done(self) -> int:
        return len(self.motors) - len(self._open)

    @property
    def standing(self) -> str:
        doubts = collections.Counter(filter(None, self._outlooks.values()))
        warnings = "".join(f" ({count:,} {outlook})" for outlook, count in sorted(doubts.items()))
        return f"{self.runs_done:,} of {counted(len(self.motors), 'run')} done{warnings}"

    def is_open(self, run: int) -> bool:
        return run in self._open

    def take(self) -> Task | None:
        """Give the next task, or None until more have finished."""
        if self._traces:
            return self._traces.pop()
        if not self._queue:
            return None
        run = self._queue[0][2]
        progress = self._open[run]
        task = Task(run, progress.handed_out, progress.round.duration, progress.round.cost)
        progress.handed_out += 1
        if not self._skip_saved(run, progress):
            heapq.heappop(self._queue)
        return task

    def finish(self, task: Task, outcome: Outcome) -> None:
        self._note(task, outcome)
        if task.number == TRACE:
            self._traces_left -= 1
            return
        progress = self._open[task.run]
        progress.early[task.number] = outcome.tally
        if self._add_in_order(task.run, progress):
            self._start_round(task.run, progress.end)

    def places(self) -> NDArray[np.void]:
        """Say where every finished task is kept, in order of run and number."""
        places = np.frombuffer(self._places, PLACE)
        return places[np.lexsort((places["number"], places["run"]))]

    def tallies_so_far(self) -> NDArray[np.float64]:
        """Give the tallies, with the tasks that wait for an earlier one to finish."""
        tallies = self.tallies.copy()
        for run, progress in self._open.items():
            tallies[run] += sum(np.frombuffer(tally) for tally in progress.early.values())
        return tallies

    def _note(self, task: Task, outcome: Outcome) -> None:
        self._places.extend(
            (task.run, task.number, outcome.journal, outcome.offset, outcome.pairs, LANES * (task.number != TRACE))
        )
        self.cost_done += task.cost
        self.cost_left -= task.cost

    def _inherit(self, first_journal: int) -> dict[int, int]:
        """Count them all as a round that is over. Returns the number from which each run goes on."""
        inherited = (key for key, outcome in self._saved.items() if outcome.journal < first_journal and key[1] != TRACE)
        first_numbers = {}
        for run, number, duration in sorted(inherited):
            self._note(Task(run, number, duration, 0.0), outcome := self._saved[run, number, duration])
            self.tallies[run] += np.frombuffer(outcome.tally)
            self.planned[run] += duration
            first_numbers[run] = number + 1
        return first_numbers

    def _add_trace(self, run: int, interval: float) -> None:
        pace = rounds.guessed_pace(self.motors[run], self.settings)
        task = Task(run, TRACE, interval * self.settings.trace_samples, rounds.trace_cost(self.settings, pace))
        self.cost_left += task.cost
        if task[:3] in self._saved:
            self._note(task, self._saved[task[:3]])
        else:
            self._traces.append(task)
            self._traces_left += 1

    def _add_in_order(self, run: int, progress: _Progress) -> bool:
        """Add finished tasks to the tally by number, since rounding depends on the order. True if the round is over."""
        while progress.added in progress.early:
            self.tallies[run] += np.frombuffer(progress.early.pop(progress.added))
            progress.added += 1
        if progress.added < progress.end:
            return False
        self.planned[run] += progress.round.tasks * progress.round.duration
        self.cost_left -= progress.round.later_cost
        del self._open[run]
        return True

    def _skip_saved(self, run: int, progress: _Progress) -> bool:
        """Pass over saved tasks, and tell whether the round has one left to hand out."""
        while progress.handed_out < progress.end:
            if (run, progress.handed_out, progress.round.duration) not in self._saved:
                return True
            progress.handed_out += 1
        return False

    def _start_round(self, run: int, first: int) -> None:
        motor, tally = self.motors[run], self.tallies[run]
        while plan := rounds.next_round(motor, self.settings, tally, float(self.planned[run])):
            if self.settings.goal == "dwells":
                self._outlooks[run] = rounds.dwells_outlook(motor, self.settings, tally)
            progress = self._open[run] = _Progress(plan, first + plan.tasks, first, first)
            self.cost_left += plan.tasks * plan.cost + plan.later_cost
            for number in range(first, progress.end) if self._saved else ():
                if outcome := self._saved.get((run, number, plan.duration)):
                    self._note(Task(run, number, plan.duration, plan.cost), outcome)
                    progress.early[number] = outcome.tally
            if not self._add_in_order(run, progress):
                self._skip_saved(run, progress)
                # A round that others must wait for goes before all those that end a run.
                heapq.heappush(self._queue, (not plan.later_cost, -plan.cost - plan.later_cost, run))
                return
            first = progress.end
        self.goal_met[run] = rounds.goal_met(motor, self.settings, tally, float(self.planned[run]))
        if self.goal_met[run]:
            self._outlooks.pop(run, None)
