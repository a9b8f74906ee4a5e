"""What a sweep will cost, from short probes of a sample of its runs."""

import math
import random
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_motor.config.schema import Config, Settings
from mpi_motor.engine.machine import load_kernels
from mpi_motor.model.motor import Motor
from mpi_motor.parallel.dispatch import SERVE_ONLY_FROM
from mpi_motor.runner.film_forecast import FilmCost, film_cost
from mpi_motor.runner.saved import Done
from mpi_motor.store.layout import file_size, journals_size, recording_size
from mpi_motor.sweep import rounds
from mpi_motor.sweep.schedule import Schedule
from mpi_motor.sweep.tally import TALLY_SIZE, tally_of, total
from mpi_motor.sweep.tasks import Task, perform
from mpi_motor.vector import LANES

START_UP = 0.6  # seconds, with a warm cache
WRITE_RATE = 500e6  # bytes a second
PROBE_COST, LONGEST_PROBE = 0.1, 2.0
GOOD_EFFICIENCY = 0.8


class Forecast(NamedTuple):
    core_seconds: float
    tasks: float
    dwells: float
    size: float
    longest_chain: float  # seconds of tasks that must follow one another
    longest_reel: float = 0.0  # likewise, of a recording's takes
    saved_size: float = 0.0  # of the work that the job keeps until it is done
    outlooks: tuple[tuple[str, Motor], ...] = ()  # of probed runs whose dwells are rare

    def wall_seconds(self, ranks: int) -> float:
        computing = ranks - (ranks >= SERVE_ONLY_FROM)
        shared = self.core_seconds / computing + (1 - 1 / computing) * self.longest_chain / 2
        return START_UP + max(shared, self.longest_chain + self.longest_reel) + self.size / WRITE_RATE

    @property
    def useful_ranks(self) -> int:
        """The most that still compute for GOOD_EFFICIENCY of the time before the file is written."""
        most = self.core_seconds * (1 / GOOD_EFFICIENCY - 1) / (START_UP + self.longest_chain / 2)
        return max(1, int(min(most, self.core_seconds / (GOOD_EFFICIENCY * self.longest_reel or 1e-30))))


def memory_per_rank(config: Config, cost: Forecast) -> float:
    """Estimate the bytes that the hungriest rank needs, from measured jobs. Rank 0 also keeps a list of the tasks."""
    pairs = min(cost.dwells / max(cost.tasks, 1), rounds.MOST_PAIRS) if config.settings.dwell_log == "full" else 0
    return 140e6 + 90e6 * bool(config.recording) + 36 * pairs + 4 * 8 * TALLY_SIZE * config.runs + 150 * cost.tasks


class _TooSlow(Exception):
    pass


def _projected(settings: Settings, guess: rounds.Pace, pace: rounds.Pace, need: float, slowness: float) -> Forecast:
    """Forecast one run, cut into tasks as the schedule will cut it."""
    first = rounds.pilot(settings, guess).duration
    rest = rounds.cut(settings, pace, need - first) if need > first else rounds.Round(0, 0.0, 0.0, 0.0)
    pilot_cost = pace.overhead + first * pace.cost
    trace_cost = rounds.trace_cost(settings, pace)
    return Forecast(
        core_seconds=slowness * (pilot_cost + rest.tasks * rest.cost + trace_cost),
        tasks=1 + rest.tasks,
        dwells=max(need, first) * pace.dwells,
        size=0.0,
        longest_chain=slowness * max(pilot_cost + rest.cost, trace_cost),
    )


def _guessed(motor: Motor, settings: Settings) -> Forecast:
    guess = rounds.guessed_pace(motor, settings)
    return _projected(settings, guess, guess, rounds.guessed_need(settings, guess), 1.0)


def _probed(motor: Motor, settings: Settings, seed: int) -> Forecast:
    guess = rounds.guessed_pace(motor, settings)
    duration = min(rounds.pilot(settings, guess).duration, max(PROBE_COST / guess.cost, guess.unmeasured))
    started = time.process_time()

    def heartbeat(share_done: float) -> None:
        if time.process_time() - started > LONGEST_PROBE and share_done < 1:
            raise _TooSlow(share_done)

    try:
        tally = tally_of(perform(Task(0, 0, duration, 0.0), motor, seed, settings, heartbeat).replicas)
    except _TooSlow as cut_short:
        # Theory may be far out for a stiff stator, so its cost is scaled by how far the probe got.
        foreseen = (guess.overhead + duration * guess.cost) * max(cut_short.args[0], 1e-9)
        return _projected(settings, guess, guess, rounds.guessed_need(settings, guess), LONGEST_PROBE / foreseen)
    pace = rounds.measured_pace(motor, settings, tally)
    slowness = (time.process_time() - started) / (pace.overhead + duration * pace.cost)
    need, outlook = (
        duration + rounds.measured_need(motor, settings, tally, duration)[1],
        rounds.dwells_outlook(motor, settings, tally),
    )
    return _projected(settings, guess, pace, need, slowness)._replace(outlooks=((outlook, motor),) if outlook else ())


def _sample(runs: Sequence[int], most: int) -> list[int]:
    return sorted(random.Random(0).sample(runs, min(most, len(runs))))


def _shares_left(config: Config, done: Schedule | None) -> dict[int, float] | None:
    """Give the share that is left of each unfinished run, or None if nothing is done."""
    if done is None:
        return None
    tallies, shares = done.tallies_so_far(), {}
    for run in filter(done.is_open, range(config.runs)):
        measured = float(total(tallies[run], "duration"))
        need = rounds.measured_need(config.grid[run], config.settings, tallies[run], measured)[1] if measured else 1.0
        shares[run] = need / (need + measured)
    return shares


def size_bound(config: Config) -> float:
    """Estimate the room that the file and the saved work take, from theory alone, and rather too high."""
    grid = config.grid
    runs = [_guessed(grid[run], config.settings) for run in _sample(range(config.runs), 200)]
    tasks, dwells = (config.runs * np.mean([getattr(run, name) for run in runs]) for name in ("tasks", "dwells"))
    amounts = config.settings, config.runs, 2 * tasks, 1.5 * dwells
    return file_size(*amounts) + journals_size(*amounts) + 2 * recording_size(config)


def forecast_runs(config: Config, probes: int = 48, done: Schedule | None = None) -> Forecast:
    """Forecast the runs from a sample of them. Costly runs are probed more often, and weighted less."""
    shares, held = _shares_left(config, done), done.tallies_so_far().sum(axis=0) if done else np.zeros(TALLY_SIZE)
    open_runs = range(config.runs) if shares is None else list(shares)
    held_tasks, held_dwells = total(held, "replicas") / LANES, total(held, "dwells")
    if not open_runs:
        return Forecast(0.0, 0, held_dwells, file_size(config.settings, config.runs, held_tasks, held_dwells), 0.0)
    grid = config.grid
    load_kernels(grid.kinds(), counting=config.settings.dwell_log == "histogram")  # or a probe would pay for it
    sample = _sample(open_runs, 5000)
    motors = [grid[run] for run in sample]
    weights = np.ones(len(motors))
    if len(motors) > probes:
        costs = np.array([_guessed(motor, config.settings).core_seconds for motor in motors])
        chances = probes * (0.6 * costs / costs.sum() + 0.4 / len(motors))
        order = np.argsort(costs)
        picks = order[np.searchsorted(np.cumsum(chances[order]), np.arange(probes) + 0.5)]
        weights = np.bincount(picks, minlength=len(motors)) / chances
    chosen = np.flatnonzero(weights)
    runs = [_probed(motors[index], config.settings, config.seed) for index in chosen]
    weights *= [1.0 if shares is None else shares[run] for run in sample]
    cost, tasks, dwells = map(
        float, len(open_runs) / len(motors) * weights[chosen] @ np.array([run[:3] for run in runs])
    )
    saved_size = journals_size(config.settings, len(open_runs), tasks, dwells)
    cost += saved_size / WRITE_RATE
    size = file_size(config.settings, config.runs, held_tasks + tasks, held_dwells + dwells)
    chain, outlooks = max(run.longest_chain for run in runs), tuple(own for run in runs for own in run.outlooks)
    return Forecast(cost, math.ceil(tasks), held_dwells + dwells, size, chain, 0.0, saved_size, outlooks)


def forecast(config: Config, done: Done | None = None) -> Forecast:
    """Forecast what is left to do, and the whole file's size."""
    done = done or Done()
    runs, size, left = forecast_runs(config, done=done.runs), recording_size(config), 1 - done.filmed
    film = film_cost(config) if left else FilmCost()
    return runs._replace(
        core_seconds=runs.core_seconds + left * (film.core_seconds + size / WRITE_RATE),
        tasks=runs.tasks + math.ceil(left * film.takes),
        size=runs.size + size,
        saved_size=runs.saved_size + size,
        longest_reel=min(film.longest_reel, left * film.core_seconds),
    )
