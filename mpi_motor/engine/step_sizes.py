"""Chooses how far and how long a step may be for a motor, which sets the engine's bias and its pace."""

import functools
import math

import numpy as np

from mpi_motor.engine import kick_rates
from mpi_motor.engine.constants import SLACK, Constants
from mpi_motor.model import mean_field
from mpi_motor.model.hook import softplus
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import Stator, Table, corners, outline

# The approximations at refinement 1. docs/method.md says what each one costs in accuracy.
REACH = 1.5  # longest segment against the hook's curvature, in thermal widths √(kT / stiffness)
LONE_REACH = 1.0  # the same for one stator off the plateau
WELL_REACH = 1.05  # the same where the stators' torque slopes
ALARM_REACH = 4.5  # in any curved potential, in lengths √(diffusion / alarm rate); few steps would go further
GENTLE_BENDING = 0.7  # kT: the change of stiffness within a step, times the step's length squared
SEVERAL_WELL_REACH = 1.9  # and for several with the hook, which have a looser bound
SLIDE_STEEPNESS = 5.0  # γ × jump, under which the time for one stator's whole move in one step is too rough
APPROACH = 2.0  # a step that may end at a bottom reaches back at most this many times as far

_FEWEST_GENTLE = 6


@functools.lru_cache(256)
def rounded_to_ticks(table: Table, jump: int) -> Table:
    return tuple((round(x * jump) / jump, y) for x, y in table)


def on_ticks(stator: Stator, jump: int) -> Stator:
    """Move a stator's points onto ticks, so that a ramp shorter than one is a step."""
    return stator._replace(torque=rounded_to_ticks(stator.torque, jump), rate=rounded_to_ticks(stator.rate, jump))


def _longest_segment(motor: Motor, diffusion: float, kick_rate: float, hook: float) -> float:
    """Give a segment's greatest length in radians. `kick_rate` is zero without a hook, whose stiffness is `hook`."""
    shape = outline(motor.stator)
    alarm_reach = ALARM_REACH * math.sqrt(diffusion / (motor.stators * shape.highest_rate + kick_rate))
    if not kick_rate:
        return min(motor.jump, alarm_reach) if shape.steepest else motor.jump
    # A lone rotor that outruns its hook makes rare long moves, which feel the curvature most.
    widths = LONE_REACH if motor.stators == 1 and not kick_rates.speed_share(motor) < 0.5 else REACH
    hook_reach = widths * math.sqrt(motor.kt / hook)
    return min(motor.jump, motor.hook_knee_width / 4, 1 / math.hypot(1 / hook_reach, 1 / alarm_reach))


@functools.lru_cache(256)
def crowding(torque: Table, repeat: int, stators: int, offsets: str) -> tuple[float, float, int]:
    """Give the least and the mean distance in jumps between all the stators' corners, and how many may coincide."""
    own = np.array([corner.x for corner in corners(torque, repeat)])
    if offsets == "random" and stators > 1:
        return 0.0, 1 / (stators * len(own)), 2
    cell = 1 if offsets == "aligned" else 1 / stators
    places = np.sort(own % cell)
    gaps = np.diff(places, append=places[0] + cell)
    gaps = gaps[gaps > SLACK / 2**21]
    return float(gaps.min()), cell / len(gaps), stators if offsets == "aligned" else len(own) - len(gaps) + 1


@functools.lru_cache(256)
def _gentle_corners(torque: Table, repeat: int, stators: int, bending: float) -> tuple[float, float]:
    """Give the bend under which a segment may pass a corner, and how long it may then be, in jumps.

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


def _moving_rate(motor: Motor, diffusion: float) -> float:
    """Give the idle alarms that cut a lone stator's gentle slide into steps whose durations are nearly exact."""
    tilt = (outline(motor.stator).pull + motor.external_torque) / (2 * motor.kt)
    return diffusion * max((SLIDE_STEEPNESS / motor.jump) ** 2 - tilt**2, 0.0)


def _first_segments(motor: Motor, diffusion: float, kick_rate: float, spacing: float) -> tuple[int, int]:
    """Guess the best segments downhill and uphill, from how many corners the rotor crosses between alarms."""
    alarms = kick_rate + motor.stators * outline(motor.stator).highest_rate
    crossings = diffusion / (spacing * motor.jump) ** 2 / alarms
    return (2, 1) if crossings < 2 or motor.stators == 1 else (3, 2)


def needs_any_stator(motor: Motor) -> bool:
    return not motor.stator.is_v or motor.jump_energy is not None or motor.bottom != "edge"


def tune(
    motor: Motor, refinement: float, speed: float | None = None, *, filming: bool = False, times_dwells: bool = True
) -> Constants:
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
    hook = kick_rates.stiffest_hook(motor, speed) if hooked else 0.0
    if not hooked:
        kicks = kick_rates.Kicks()
    elif filming:
        kicks = kick_rates.under_camera(motor, speed, refinement)
    else:
        kicks = kick_rates.choose(motor, speed, refinement, times_dwells=times_dwells)
    kick_rate = kicks.mean_rate(motor, speed)
    shortening = math.sqrt(max(refinement, 0.5))  # further out, the series in the curvature would fail
    longest = _longest_segment(motor, diffusion, kick_rate / refinement, hook) / shortening
    steepest = max(abs(corner.slope) for corner in corners(torque, repeat)) / motor.jump
    idle_rate = diffusion  # keeps the step's formulas away from 0/0 where nothing else rings
    if not hooked and steepest:  # the controls sample a sloping torque at the alarms
        idle_rate += 0.1 * shape.highest_rate
    if not hooked and not steepest:
        # Every step then ends in the right place, and the duration of one that an alarm ends is the most exact.
        sliding = diffusion * (shape.pull / (2 * motor.kt)) ** 2
        longest, idle_rate = motor.jump, idle_rate + max(refinement - 1, 0) * 0.25 * sliding

    _, spacing, together = crowding(torque, repeat, motor.stators, motor.offsets)
    bending = GENTLE_BENDING * motor.kt / motor.jump / refinement
    sharp_bend, gentle_segment = _gentle_corners(torque, repeat, motor.stators, bending)
    no_torque = 2e-6 * motor.stators * max(abs(shape.pull), abs(shape.brake), 1e-3)
    downhill, uphill = _first_segments(motor, diffusion, kick_rate, spacing)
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
        no_torque=no_torque,
        largest_drop=together * max(-corner.step for corner in corners(torque, repeat)),
        steepest=motor.stators * steepest,
        sharp_bend=sharp_bend / motor.jump if gentle_segment > 2 * spacing else 0.0,
        gentle_segment=round(gentle_segment * jump),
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
        kick_rate=kicks.rate,
        kicks_for_pull=kicks.for_pull,
        cruise_rate=kicks.cruise_rate,
        carried_pull=kicks.carried_pull,
        idle_rate=idle_rate,
        moving_rate=0.0 if hooked or steepest or motor.stators > 1 else _moving_rate(motor, diffusion),
        active_rate=shape.k_plus if shape.k_plus > 0.02 * shape.highest_rate else max(shape.highest_rate / 4, 1.0),
        reach=(SEVERAL_WELL_REACH if motor.stators > 1 and motor.coupling == "hook" else WELL_REACH) / shortening,
        has_curvature=hooked or steepest > 0,
        longest_segment=max(round(longest / tick), 16),
        longest_side=round(min(motor.hook_knee_width / 4 if hooked else math.inf, 3 * motor.jump) / tick),
        approach=1 + (APPROACH - 1) / refinement,
        brakes_at_bottom=math.ceil((motor.stators * shape.pull - no_torque) / max(shape.pull + shape.brake, 1e-3)),
        times_dwells=times_dwells and not filming,
        downhill_segments=downhill,
        uphill_segments=uphill,
    )
