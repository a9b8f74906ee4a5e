"""How much of a run to simulate next, and in how many tasks.

A run starts with a short pilot. Each later round is sized from the rounds before it, by counts alone and never
by a clock, so the tasks are the same on any number of ranks.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpi_motor.config.schema import Settings
from mpi_motor.engine import step_sizes
from mpi_motor.engine.burn_in import burn_in_time
from mpi_motor.engine.cost import step_cost, step_rate
from mpi_motor.model import mean_field
from mpi_motor.model.accuracy import allowed_noise
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import outline
from mpi_motor.records import LAP_REVOLUTIONS, NO_DWELLS
from mpi_motor.sweep.estimator import Controlled
from mpi_motor.sweep.tally import Tally, ratio, total
from mpi_motor.vector import LANES

# In nominal core-seconds.
PILOT_COST = 0.1
LONGEST_TASK = 10.0  # bounds the work that a kill can lose
SETUP_COST = 1e-3

# In one task's log, which sets a rank's memory.
USUAL_PAIRS, MOST_PAIRS = 500_000, 3_000_000
BURN_IN_SHARE = 0.05  # a log may outgrow the usual size to keep its task's burn-in under this

PILOT_JUMPS = 1000  # enough for the estimator's controls
NOISE, LONE_NOISE = 3.3e-4, 1e-4  # see Pace.noise; off the plateau, for several stators times √N, and for one
PATIENCE = 100.0  # simulated seconds after which a run that is getting nowhere gives up
STALL_SHARE = 0.1  # of the stators' own speed, to which a precision refers if the motor stands still
SLOWEST_HZ, FEWEST_DWELLS_PER_SECOND = 0.01, 1.0  # set the default cap
OUT_OF_REACH, FAR_OFF = "will fall short of the dwells asked for", "will take long for lack of dwells"
_RARE_ARRIVALS, _LONG_RUN = 100, 60.0  # jumps a dwell, and nominal core-seconds


class Pace(NamedTuple):
    """What simulating a motor costs and yields, per simulated second."""

    cost: float
    revolutions: float
    dwells: float
    unmeasured: float  # simulated seconds that each task spends on burn-in and on finishing its last dwells
    noise: float = 0.0  # a guess at the speed's relative variance, times the revolutions

    @property
    def overhead(self) -> float:
        return SETUP_COST + self.unmeasured * self.cost


class Round(NamedTuple):
    tasks: int
    duration: float  # of each task
    cost: float  # of each task
    later_cost: float  # a guess at the rounds to come


def guessed_pace(motor: Motor, settings: Settings) -> Pace:
    """Estimate a motor's pace from theory. The dwell rate is the rate of jumps, which it cannot exceed."""
    speed = abs(mean_field.mean_speed(motor))
    steps = step_rate(motor, step_sizes.tune(motor, settings.refinement, times_dwells=settings.dwell_log != NO_DWELLS))
    highest = outline(motor.stator).highest_rate
    jumps = motor.stators * (min(speed / motor.jump, highest) if mean_field.is_trusty(motor) else highest / 2)
    burn_in = LANES * burn_in_time(motor, settings.refinement)
    # All the noise that the estimator leaves comes from stators that brake.
    braking = 1 - speed / abs(mean_field.free_speed(motor)) if mean_field.is_trusty(motor) and speed else 1.0
    noise = (NOISE if motor.stators > 1 else LONE_NOISE) * min(max(4 * braking, 0.01), 1) / math.sqrt(motor.stators)
    return Pace(steps * step_cost(motor), speed / (2 * math.pi), jumps, burn_in, noise)


def measured_pace(motor: Motor, settings: Settings, tally: Tally) -> Pace:
    duration, simulated = total(tally, "duration"), total(tally, "simulated")
    if motor.offsets == "random":
        # Replicas then differ in pace, so those that run ahead are a cost that grows with the task.
        simulated = duration + total(tally, "replicas") * burn_in_time(motor, settings.refinement)
    return Pace(
        float(total(tally, "steps") / simulated * step_cost(motor)),
        float(abs(total(tally, "revolutions")) / duration),
        float(total(tally, "dwells") / duration),
        float((simulated - duration) * LANES / total(tally, "replicas")),
    )


def cap(settings: Settings) -> float:
    """Give the most simulated seconds that a run may take."""
    if settings.goal == "duration":
        return min(settings.amount, settings.max_duration or math.inf)
    default = {
        "revolutions": settings.amount / SLOWEST_HZ,
        "dwells": settings.amount / FEWEST_DWELLS_PER_SECOND,
        "precision": settings.amount**-2,
    }
    return settings.max_duration or max(PATIENCE, default[settings.goal])


def guessed_need(settings: Settings, pace: Pace) -> float:
    """Estimate the simulated seconds that the goal may take, before anything is measured."""
    revolutions = {"revolutions": settings.amount, "precision": pace.noise * settings.amount**-2}
    if settings.goal in revolutions:
        need = 1.1 * revolutions[settings.goal] / max(pace.revolutions, 1e-9)
    else:
        need = settings.amount if settings.goal == "duration" else 1.1 * settings.amount / max(pace.dwells, 1e-9)
    return min(need, cap(settings))


def _speed_scale_at_stall(motor: Motor) -> float:
    """Give the speed in Hz of which a `precision` is a share, for a motor that cannot be told from a stalled one."""
    own = abs(mean_field.mean_speed(motor._replace(jump_energy=None, external_torque=0.0))) / (2 * math.pi)
    is_in_equilibrium = motor.jump_energy == 0 and not motor.external_torque  # its speed is then exactly zero
    return own if is_in_equilibrium else STALL_SHARE * own


@functools.lru_cache(1)  # planning a round asks several times
def _controlled_speed(tally: bytes) -> tuple[float, float]:
    speed, error = Controlled(np.frombuffer(tally)[np.newaxis], ["revolutions"]).ratio("revolutions")
    return speed[0], error[0]


def _share_done(motor: Motor, settings: Settings, tally: Tally) -> tuple[float, float]:
    """Say how much of the goal is met, and the relative error of the rate at which it is being met."""
    counted = "dwells" if settings.goal == "dwells" else "revolutions"
    is_precision = settings.goal == "precision"
    rate, error = _controlled_speed(tally.tobytes()) if is_precision else ratio(tally, counted, "duration")
    if not rate:
        return 0.0, math.inf
    relative_error = float(abs(error / rate))
    if not is_precision:
        return float(abs(total(tally, counted)) / settings.amount), relative_error
    scale = float(abs(rate))
    if relative_error > 1 / 3 and not settings.max_duration:  # no time would give a share of zero
        scale = max(scale, _speed_scale_at_stall(motor))
    return (
        allowed_noise(settings.amount, settings.refinement) * scale / max(float(error), 1e-30 * scale)
    ) ** 2, relative_error


def goal_met(motor: Motor, settings: Settings, tally: Tally, planned: float) -> bool:
    if settings.goal == "duration":
        return planned >= settings.amount * (1 - 1e-9)
    return _share_done(motor, settings, tally)[0] >= 1


def measured_need(motor: Motor, settings: Settings, tally: Tally, planned: float) -> tuple[float, float]:
    """Give the simulated seconds for the next round, and in all from now on. Both are 0 if the run is over."""
    room = cap(settings) - planned
    if room <= 1e-9 * planned or goal_met(motor, settings, tally, planned):
        return 0.0, 0.0
    if settings.goal == "duration":
        return room, room
    share, error = _share_done(motor, settings, tally)
    limit = cap(settings)
    if not settings.max_duration and (error > 1 / 3 or share * (1 - 3 * error) * limit < planned):
        limit = PATIENCE  # not clearly on course to finish under the cap
        if planned >= PATIENCE * (1 - 1e-9):
            return 0.0, 0.0
    # An error from few replicas is itself uncertain, and another round would cost another burn-in.
    margin = (
        0.03 + 1.5 / math.sqrt(total(tally, "replicas"))
        if settings.goal == "precision"
        else min(0.002 + 2 * error, 0.1)
    )
    needed = min(planned / share * (1 + margin), limit) if share else limit
    # An uncertain rate could overshoot by far, so the run then grows by stages.
    return (needed if error < 0.05 else min(needed, 16 * planned)) - planned, needed - planned


def dwells_outlook(motor: Motor, settings: Settings, tally: Tally) -> str:
    """Say whether a `dwells` goal is OUT_OF_REACH or FAR_OFF, as far as a run's first tasks show; else nothing."""
    dwells, duration = total(tally, "dwells"), total(tally, "duration")
    if settings.goal != "dwells" or dwells >= settings.amount or not duration:
        return ""
    needed = settings.amount * duration / dwells if dwells else math.inf
    if needed > cap(settings):
        return OUT_OF_REACH
    is_rare = total(tally, "forward_jumps") > _RARE_ARRIVALS * dwells
    return FAR_OFF if is_rare and needed * measured_pace(motor, settings, tally).cost > _LONG_RUN else ""


def _longest_duration(settings: Settings, pace: Pace) -> float:
    longest = max(LONGEST_TASK - pace.overhead, LONGEST_TASK / 2) / pace.cost
    if settings.dwell_log != "full" or not pace.dwells:
        return longest
    wanted = max(USUAL_PAIRS / pace.dwells, pace.unmeasured / BURN_IN_SHARE)
    return min(longest, wanted, MOST_PAIRS / pace.dwells)


def _shortest_duration(pace: Pace) -> float:
    """Give a task's shortest duration: long enough for each replica to time two laps, unless that is costly."""
    duration = 2.3 * LANES * LAP_REVOLUTIONS / max(pace.revolutions, 1e-9)
    return duration if duration * pace.cost < LONGEST_TASK / 5 else 0.0


def pilot(settings: Settings, pace: Pace) -> Round:
    need = guessed_need(settings, pace)
    duration = max(PILOT_COST / pace.cost, 2 * pace.unmeasured, _shortest_duration(pace))
    if settings.goal == "precision":
        least = max(pace.unmeasured / 4, PILOT_JUMPS / max(pace.dwells, 1.0))
        duration = min(max(need, least), max(PILOT_COST / pace.cost, 2 * pace.unmeasured), cap(settings))
    elif need < 2 * duration:
        duration = min(max(need, pace.unmeasured / 4), cap(settings))
    duration = min(duration, _longest_duration(settings, pace))
    return Round(1, duration, pace.overhead + duration * pace.cost, max(need - duration, 0.0) * pace.cost)


def cut(settings: Settings, pace: Pace, duration: float, later: float = 0.0) -> Round:
    """Cut a round into tasks.

    Short tasks fill many ranks, but each pays for a burn-in. The geometric mean keeps both losses small.
    """
    balanced = max(math.sqrt(duration * pace.cost * pace.overhead), 10 * pace.overhead) / pace.cost
    tasks = max(
        math.floor(duration / max(balanced, _shortest_duration(pace))),
        math.ceil(duration / _longest_duration(settings, pace)),
    )
    return Round(tasks, duration / tasks, pace.overhead + duration / tasks * pace.cost, later * pace.cost)


def trace_cost(settings: Settings, pace: Pace) -> float:
    """Estimate a trace's cost. A trace keeps one replica, but all the lanes run."""
    if not settings.trace_interval:
        return 0.0
    return pace.overhead + settings.trace_samples * (LANES * settings.trace_interval * pace.cost + 4e-5)


def next_round(motor: Motor, settings: Settings, tally: Tally, planned: float) -> Round | None:
    """Plan a run's next round, if it needs one.

    `planned` is the simulated time of the rounds so far, and `tally` what they measured.
    """
    if not planned:
        return pilot(settings, guessed_pace(motor, settings))
    now, in_all = measured_need(motor, settings, tally, planned)
    return cut(settings, measured_pace(motor, settings, tally), now, in_all - now) if now else None
