"""Starts a batch of replicas, and brings them to their steady state."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpi_motor.engine import cost, step_sizes
from mpi_motor.engine.burn_in import burn_in_time
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.sides import Stepper
from mpi_motor.engine.state import BACK, FORWARD, NEVER, State, blank_state
from mpi_motor.engine.tables import fill_tables
from mpi_motor.errors import MotorError
from mpi_motor.model import mean_field
from mpi_motor.model.hook import hook_stiffness
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import Floats, outline
from mpi_motor.records import LAP_REVOLUTIONS
from mpi_motor.vector import LANES

SLICE_STEPS = 4096  # a millisecond or two, after which the caller gets a turn
STUCK_STEPS, STUCK_SLOWDOWN = 10_000_000, 1e4  # far beyond any sound run: an error is better than a hang
MIXING_JUMPS, MOST_MIXING_JUMPS = 12, 400  # of each stator in a burn-in, per square of its tables' length
MIXING_STEPS = 200_000  # after which stators that hardly jump are no longer waited for
_SETTLING_STEPS = 256


class Watch:
    """Counts a batch's steps, gives the caller its turns, and ends a batch that gets nowhere."""

    def __init__(self, motor: Motor, refinement: float, heartbeat: Callable[[float], None]) -> None:
        self.motor, self.heartbeat, self.steps = motor, heartbeat, 0
        self.tuned = step_sizes.tune(motor, refinement)
        self._step_rate, self._began = cost.step_rate(motor, self.tuned), 0.0

    def expect(self, c: Constants, further_steps: float) -> None:
        """Note that the batch will run with these constants, and take so many further steps a second."""
        self._step_rate = cost.step_rate(self.motor, c) + further_steps

    def restart(self, state: State) -> None:
        self.steps, self._began = 0, float(state["clock"].min())

    def note(self, state: State, taken: int, end: float, busy: NDArray[np.bool_] | slice = slice(None)) -> float:
        """Count some steps, and return the clock of the slowest replica that is `busy`."""
        self.steps += taken
        slowest = float(state["clock"][busy].min())
        stuck = self.steps > STUCK_STEPS + STUCK_SLOWDOWN * self._step_rate * (slowest - self._began)
        if stuck or not math.isfinite(state["clock"].sum()):
            raise MotorError(
                f"the engine makes no headway with {self.motor.stators} stators at load {self.motor.load:g}: "
                f"{self.steps:,} steps cover {slowest:.2g} s. Make the stator less stiff, or its rates lower."
            )
        self.heartbeat(min((slowest - self._began) / max(end - self._began, 1e-30), 1.0))
        return slowest


def _expect_speed(state: State, speed: float) -> None:
    state["direction"] = math.copysign(1, speed)
    state["expected_lap"] = 2 * math.pi * LAP_REVOLUTIONS / max(abs(speed), 1e-30)


def _well(motor: Motor, c: Constants, origin: float) -> int:
    return round((outline(motor.stator).bottom - origin) * c.jump)


def stators_and_rotor(
    motor: Motor, c: Constants, origin: float, random: np.random.Generator, count: int, offsets: Floats | None = None
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Draw their angles for `count` replicas, near the steady state. Random offsets may be given, in jumps."""
    if motor.offsets != "random":
        spacing = c.jump // motor.stators if motor.offsets == "staggered" else 0
        stators = np.outer(np.arange(motor.stators) * spacing, np.ones(count, int))
    elif offsets is None:
        stators = np.sort(random.integers(0, c.jump, (motor.stators, count)), axis=0)
    else:
        stators = np.sort((offsets * c.jump).astype(int), axis=0)
    well, shape = _well(motor, c, origin), outline(motor.stator)
    if shape.is_faithful and mean_field.on_plateau(motor):
        # The stators soon catch up to their cutoff, and the rotor is then anywhere along a jump alike.
        return stators, well - round(shape.cutoff * c.jump) + random.integers(0, c.jump, count)
    return stators, well - 1 - random.integers(0, c.jump // 2, count)


def fresh_state(motor: Motor, c: Constants, stream: int, offsets: Floats | None = None) -> State:
    """Make a state near the mean field's steady one, with the measuring window not yet set."""
    random, state = np.random.default_rng(stream), blank_state()
    origin = fill_tables(state, c, motor.stator, motor.jump_energy)
    state["generator"] = random.integers(-(2**31), 2**31, (4, LANES))
    state["stators"][: motor.stators], state["rotor"] = stators_and_rotor(motor, c, origin, random, LANES, offsets)
    well = _well(motor, c, origin)
    state["brakes_from"] = (well % c.period or c.period // 2) if c.period else well
    state["moving"] = c.times_dwells

    speed = mean_field.mean_speed(motor)
    if c.hooked:
        twist = mean_field.mean_twist(motor, speed)
        stiffness = hook_stiffness(motor, twist)
        state["twist"], state["swing"] = random.normal(twist, math.sqrt(c.kt / stiffness), LANES), c.kt * stiffness
    state["cruise"] = speed - c.carried_pull / c.load if c.cruise_rate else 0.0
    _expect_speed(state, speed)
    open_window(state, NEVER, NEVER)
    state["lap_goal"], state["pause_at"] = NEVER, NEVER
    return state


def open_window(state: State, start: float, end: float) -> None:
    state["window_start"], state["window_end"], state["next_mark"] = start, end, start


def _settle(motor: Motor, refinement: float, state: State, watch: Watch) -> float:
    """Burn in by stages, each tuned to the speed of the last, until the load has relaxed and the stators have mixed."""
    first_guess = burn_in_time(motor, refinement)
    c, goal = watch.tuned, first_guess / 4
    low, high = motor.stator.span
    jumps_wanted = min(MIXING_JUMPS * max(high - low, 2) ** 2, MOST_MIXING_JUMPS) * motor.stators * LANES
    while True:
        time, angle = state["clock"].sum(), (state["angle"] - state["twist"]).sum()
        stepper = Stepper(c)
        while watch.note(state, stepper.advance(state, _SETTLING_STEPS), max(goal, first_guess) * 1.2) < goal:
            pass
        speed = float(((state["angle"] - state["twist"]).sum() - angle) / (state["clock"].sum() - time))
        c = step_sizes.tune(motor, refinement, speed)
        _expect_speed(state, speed)
        jumps = (state["earlier"] + state["recent"])[[FORWARD, BACK]].sum()
        needed = burn_in_time(motor, refinement, speed)
        if goal >= needed and (jumps >= jumps_wanted or watch.steps > MIXING_STEPS):
            return speed
        goal = min(2 * goal, needed) if goal < 0.8 * needed else 1.3 * goal


def started(
    motor: Motor, refinement: float, stream: int, watch: Watch, offsets: Floats | None = None
) -> tuple[float, State, float]:
    """Start a batch. Returns the speed to tune for, the state, and the time from which it may be measured."""
    state = fresh_state(motor, watch.tuned, stream, offsets)
    if mean_field.is_trusty(motor):
        return mean_field.mean_speed(motor), state, burn_in_time(motor, refinement)
    speed = _settle(motor, refinement, state, watch)
    return speed, state, float(state["clock"].max()) * (1 + 1e-9)
