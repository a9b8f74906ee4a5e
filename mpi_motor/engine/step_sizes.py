"""Chooses how far and how long a step may be for a motor, which sets the engine's bias and its pace."""

import functools
import math

import numpy as np

from mpi_motor.engine.constants import Constants
from mpi_motor.model import mean_field
from mpi_motor.model.hook import hook_stiffness, softplus
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import Stator, Table, corners, outline

# The approximations at refinement 1. docs/method.md says what each one costs in accuracy.
REACH = 1.5  # longest step against the hook's curvature, in thermal widths √(kT / stiffness)
WELL_REACH = 1.5  # the same where the stators' torque slopes, and it also matters just where an alarm finds the rotor
ALARM_REACH = 4.5  # in any curved potential, in lengths √(diffusion / alarm rate); few steps would go further
MOVING_ALARM_REACH = 2.2  # the same with the hook, where moves are many and run down a steep slope
GENTLE_BENDING = 0.7  # kT: the change of stiffness within a step, times the step's length squared
KICK_RELAXATION = 0.1  # share of its way to equilibrium that the load goes in a kick
KICK_TRAVEL = 0.35  # the load's mean travel between kicks, in kT / (stiffness × jump)
PLATEAU_KICK_TRAVEL = 0.16  # the same, where reaching the bottom is a rare fluctuation and so more sensitive
LONE_STATOR = 0.7  # a factor on both, and on WELL_REACH, for the tighter bound that one stator has
APPROACH = 2.0  # a step that may end at a bottom reaches back at most this many times as far
SLACK_ENERGY = 0.25  # kT: corners that are closer than this count as one
RANDOM_SLACK_ENERGY = 1.0  # the same with random offsets and no slopes, where only a few pairs are that close

LEAST_SLACK = 4  # ticks, by which rounding may part corners that coincide
_FEWEST_GENTLE = 6


@functools.lru_cache(256)
def rounded_to_ticks(table: Table, jump: int) -> Table:
    return tuple((round(x * jump) / jump, y) for x, y in table)


def on_ticks(stator: Stator, jump: int) -> Stator:
    """With its points on ticks, so that a ramp shorter than one is a step."""
    return stator._replace(torque=rounded_to_ticks(stator.torque, jump), rate=rounded_to_ticks(stator.rate, jump))


def stiffest_hook(motor: Motor, speed: float) -> float:
    """The hook's stiffness at the stiffer end of its usual range."""
    twist = mean_field.mean_twist(motor, speed)
    swing = 2 * math.sqrt(motor.kt / hook_stiffness(motor, twist))
    return max(hook_stiffness(motor, twist - swing), hook_stiffness(motor, twist + swing))


def _often_waits(motor: Motor) -> bool:
    shape = outline(motor.stator)
    outruns = mean_field.free_speed(motor) >= 1.2 * shape.k_plus * motor.jump
    return mean_field.is_trusty(motor) and outruns and not shape.steepest


def _kick_rate(motor: Motor, speed: float, stiffness: float, refinement: float) -> float:
    shape = outline(motor.stator)
    # A light load follows the rotor, so errors in its motion matter only by its share of the drag.
    relaxation = min(0.8 * min(refinement, 1), KICK_RELAXATION * (1 + motor.rotor_drag / motor.load))
    width = math.sqrt(motor.kt / stiffness)
    travel = KICK_TRAVEL if _often_waits(motor) else PLATEAU_KICK_TRAVEL
    travel *= LONE_STATOR ** (0.5 if _often_waits(motor) else 1) if motor.stators == 1 else 1
    stride = travel * width * min(max(width / motor.jump, 0.2), 0.6)
    return refinement * max(stiffness / (motor.load * relaxation), abs(speed) / stride, shape.k_minus / 2)


def _longest_step(motor: Motor, diffusion: float, kick_rate: float, hook: float) -> float:
    """In radians. `kick_rate` is zero without a hook, whose stiffness is `hook`."""
    shape = outline(motor.stator)
    in_lengths = MOVING_ALARM_REACH if kick_rate and _often_waits(motor) else ALARM_REACH
    alarm_reach = in_lengths * math.sqrt(diffusion / (motor.stators * shape.highest_rate + kick_rate))
    if not kick_rate:
        return min(motor.jump, alarm_reach) if shape.steepest else motor.jump
    hook_reach = REACH * math.sqrt(motor.kt / hook)
    return min(motor.jump, motor.hook_knee_width / 4, 1 / math.hypot(1 / hook_reach, 1 / alarm_reach))


@functools.lru_cache(256)
def crowding(torque: Table, repeat: int, stators: int, offsets: str) -> tuple[float, float, int]:
    """The least and the mean distance in jumps between all the stators' corners, and how many may coincide."""
    own = np.array([corner.x for corner in corners(torque, repeat)])
    if offsets == "random" and stators > 1:
        return 0.0, 1 / (stators * len(own)), 2
    cell = 1 if offsets == "aligned" else 1 / stators
    places = np.sort(own % cell)
    gaps = np.diff(places, append=places[0] + cell)
    gaps = gaps[gaps > LEAST_SLACK / 2**21]
    return float(gaps.min()), cell / len(gaps), stators if offsets == "aligned" else len(own) - len(gaps) + 1


@functools.lru_cache(256)
def _gentle_corners(torque: Table, repeat: int, stators: int, bending: float) -> tuple[float, float]:
    """The bend under which a step may pass a corner, and how long such a step may be. Lengths are in jumps.

    `bending` is the most that the change of slope within a step, times its length squared, may be.
    """
    kinks = np.array([(corner.x, abs(corner.bend)) for corner in corners(torque, repeat) if not corner.step])
    if len(kinks) < _FEWEST_GENTLE:
        return 0.0, 0.0
    sharp_bend = 4 * float(np.quantile(kinks[:, 1], 0.75))
    x, bends = kinks[kinks[:, 1] < sharp_bend].T
    total, length = np.r_[0, np.cumsum(bends)], 1.0
    while stators * (total[np.searchsorted(x, x + length)] - total[:-1]).max() * length**2 > bending:
        length *= 0.9
    return sharp_bend, length


def needs_any_stator(motor: Motor) -> bool:
    return not motor.stator.is_v or motor.jump_energy is not None or motor.bottom != "edge"


def tune(motor: Motor, refinement: float, speed: float | None = None, *, filming: bool = False) -> Constants:
    """Work per simulated second grows about in proportion to `refinement`, and the bias falls at least so.

    `speed` is in rad/s, if it has been measured.
    """
    speed = mean_field.mean_speed(motor) if speed is None else speed
    jump = 2 * motor.stators * (2**19 // motor.stators)  # staggered stators and half jumps fall on ticks
    tick, shape, repeat = motor.jump / jump, outline(motor.stator), motor.stator.repeat
    torque = rounded_to_ticks(motor.stator.torque, jump)
    # The drag of a load this light is all that the rotor can notice of it.
    hooked = motor.coupling == "hook" and (filming or motor.load > 2e-3 * motor.rotor_drag / refinement)
    diffusion = motor.kt / (motor.rotor_drag if hooked else motor.total_drag)
    hook = stiffest_hook(motor, speed) if hooked else 0.0
    kick_rate = _kick_rate(motor, speed, hook, refinement) if hooked else 0.0
    shortening = math.sqrt(max(refinement, 0.5))  # further out, the series in the curvature would fail
    longest = _longest_step(motor, diffusion, kick_rate / refinement, hook) / shortening
    steepest = max(abs(corner.slope) for corner in corners(torque, repeat)) / motor.jump
    idle_rate = diffusion  # keeps the step's formulas away from 0/0 where nothing else rings
    if not hooked and not steepest:
        # Every step then ends in the right place, and the duration of one that an alarm ends is the most exact.
        sliding = diffusion * (shape.pull / (2 * motor.kt)) ** 2
        longest, idle_rate = motor.jump, idle_rate + max(refinement - 1, 0) * 0.25 * sliding

    # Corners that nearly coincide would trap the walk in tiny steps between them.
    closest, spacing, together = crowding(torque, repeat, motor.stators, motor.offsets)
    drop = max(shape.pull + shape.brake, 1e-3) * (motor.stators if motor.offsets == "aligned" else 1)
    energy = RANDOM_SLACK_ENERGY if motor.offsets == "random" and motor.stators > 1 and not steepest else SLACK_ENERGY
    slack = energy * min(motor.kt / drop, 0.25 * motor.jump / motor.stators) / shortening
    bending = GENTLE_BENDING * motor.kt / motor.jump / refinement
    sharp_bend, gentle_step = _gentle_corners(torque, repeat, motor.stators, bending)
    return Constants(
        any_stator=needs_any_stator(motor),
        stators=motor.stators,
        tick=tick,
        jump=jump,
        period=repeat * jump,
        horizon=repeat * jump or 2**30 - 1,
        curved=steepest > 0,
        reversible=motor.jump_energy is not None,
        middle=motor.bottom == "middle",
        no_torque=2e-6 * motor.stators * max(abs(shape.pull), abs(shape.brake), 1e-3),
        largest_drop=together * max(-corner.step for corner in corners(torque, repeat)),
        steepest=motor.stators * steepest,
        sharp_bend=sharp_bend / motor.jump if gentle_step > 2 * spacing else 0.0,
        gentle_step=round(gentle_step * jump),
        kt=motor.kt,
        diffusion=diffusion,
        external_torque=motor.external_torque,
        hooked=hooked,
        load=motor.load,
        hook_soft=motor.hook_soft,
        hook_stiff=motor.hook_stiff,
        hook_knee=motor.hook_knee,
        hook_knee_width=motor.hook_knee_width,
        softplus_at_rest=softplus(-motor.hook_knee / motor.hook_knee_width),
        kick_rate=kick_rate,
        idle_rate=idle_rate,
        reach=WELL_REACH * (LONE_STATOR if motor.stators == 1 else 1) / shortening,
        longest_step=max(round(longest / tick), 16),
        approach=1 + (APPROACH - 1) / refinement,
        slack=max(round(slack / tick), LEAST_SLACK) if closest * motor.jump < slack else LEAST_SLACK,
    )
