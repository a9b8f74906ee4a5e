"""From a motor to the kernel's constants: every step size and the burn-in are chosen here."""

import math
from typing import NamedTuple

from mpi_motor.model import mean_field
from mpi_motor.model.hook import hook_stiffness, softplus
from mpi_motor.model.motor import Motor

# The approximations at refinement 1. docs/method.md says what each one costs in accuracy.
REACH = 1.5  # longest step against the hook's curvature, in thermal widths √(kT / stiffness)
WELL_REACH = 1.1  # the same in a parabolic bottom, where it also matters just where an alarm finds the rotor
ALARM_REACH = 4.5  # in any curved potential, in lengths √(diffusion / alarm rate); few steps would go further
KICK_RELAXATION = 0.1  # share of its way to equilibrium that the load goes in a kick
KICK_TRAVEL = 0.35  # the load's mean travel between kicks, in kT / (stiffness × jump)
PLATEAU_KICK_TRAVEL = 0.16  # the same, where reaching the bottom is a rare fluctuation and so more sensitive
APPROACH = 2.0  # a step that may end at the bottom reaches back at most this many times as far

BURN_IN_RELAXATIONS = 6
ACCURACY_CONSTANTS = (
    "REACH",
    "WELL_REACH",
    "ALARM_REACH",
    "KICK_RELAXATION",
    "KICK_TRAVEL",
    "PLATEAU_KICK_TRAVEL",
    "APPROACH",
    "BURN_IN_RELAXATIONS",
)
FURTHEST_STATOR = 1400  # in jumps; beyond any cutoff, and well inside the range of the ticks


class Constants(NamedTuple):
    """What the kernel knows. Integer lengths are in ticks, the rest in pN·nm, s and rad."""

    stators: int
    tick: float
    jump: int
    cutoff: int
    half_width: int  # of the parabolic bottom; 0 for a V
    pull: float
    brake: float
    brakes_to_balance: int
    k_plus: float
    k_minus: float
    highest_rate: float
    highest_pulling_rate: float
    kt: float
    diffusion: float
    external_torque: float
    hooked: bool
    load: float
    hook_soft: float
    hook_stiff: float
    hook_knee: float
    hook_knee_width: float
    softplus_at_rest: float
    kick_rate: float
    idle_rate: float  # alarms that do nothing but end a step
    reach: float
    longest_step: int
    approach: float
    slack: int


def _stiffest_hook(motor: Motor) -> float:
    """The hook's stiffness at the stiffer end of its usual range."""
    twist = mean_field.mean_twist(motor)
    swing = 2 * math.sqrt(motor.kt / hook_stiffness(motor, twist))
    return max(hook_stiffness(motor, twist - swing), hook_stiffness(motor, twist + swing))


def _kick_rate(motor: Motor, refinement: float) -> float:
    stiffness = _stiffest_hook(motor)
    # A light load follows the rotor, so errors in its motion matter only by its share of the drag.
    relaxation = min(0.8 * min(refinement, 1), KICK_RELAXATION * (1 + motor.rotor_drag / motor.load))
    width = math.sqrt(motor.kt / stiffness)
    rarely_waits = motor.potential == "parabolic" or mean_field.free_speed(motor) < 1.2 * motor.k_plus * motor.jump
    stride = (PLATEAU_KICK_TRAVEL if rarely_waits else KICK_TRAVEL) * width * min(max(width / motor.jump, 0.2), 0.6)
    travel = abs(mean_field.mean_speed(motor)) / stride
    return refinement * max(stiffness / (motor.load * relaxation), travel, motor.k_minus / 2)


def _longest_step(motor: Motor, diffusion: float, kick_rate: float) -> float:
    """In radians. `kick_rate` is zero without a hook."""
    alarms = motor.stators * max(motor.k_plus, motor.k_minus) + kick_rate
    alarm_reach = ALARM_REACH * math.sqrt(diffusion / alarms)
    if not kick_rate:
        return min(motor.jump, alarm_reach) if motor.potential == "parabolic" else motor.jump
    hook_reach = REACH * math.sqrt(motor.kt / _stiffest_hook(motor))
    return min(motor.jump, motor.hook_knee_width / 4, 1 / math.hypot(1 / hook_reach, 1 / alarm_reach))


def tune(motor: Motor, refinement: float) -> Constants:
    """Work per simulated second grows about in proportion to `refinement`, and the bias falls at least so."""
    jump = 2 * motor.stators * (2**19 // motor.stators)  # staggered stators and half jumps fall on ticks
    tick = motor.jump / jump
    rounded = motor.potential == "parabolic"
    # The drag of a load this light is all that the rotor can notice of it.
    hooked = motor.coupling == "hook" and motor.load > 2e-3 * motor.rotor_drag / refinement
    diffusion = motor.kt / (motor.rotor_drag if hooked else motor.total_drag)
    drop = motor.stator_torque + motor.braking_torque
    rate_at_rim = motor.k_plus + (motor.k_minus - motor.k_plus) / (1 + math.exp(0.5))
    kick_rate = _kick_rate(motor, refinement) if hooked else 0.0
    shortening = math.sqrt(max(refinement, 0.5))  # further out, the series in the curvature would fail
    longest = _longest_step(motor, diffusion, kick_rate / refinement) / shortening
    # Corners that nearly coincide would trap the walk in tiny steps between them.
    slack = min(0.25 * motor.kt / drop, 0.02 * motor.jump / motor.stators) / refinement
    return Constants(
        stators=motor.stators,
        tick=tick,
        jump=jump,
        cutoff=round(motor.cutoff * jump),
        half_width=round(motor.well_width * jump / 2) if rounded else 0,
        pull=motor.stator_torque,
        brake=motor.braking_torque,
        brakes_to_balance=math.ceil(motor.stators * motor.stator_torque / drop - 1e-9),
        k_plus=motor.k_plus,
        k_minus=motor.k_minus,
        highest_rate=max(motor.k_plus, motor.k_minus),
        highest_pulling_rate=max(motor.k_plus, rate_at_rim if rounded else 0.0, 1e-3 * motor.k_minus),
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
        idle_rate=diffusion,  # keeps the step's formulas away from 0/0 where nothing else rings
        reach=WELL_REACH / shortening,
        longest_step=max(round(longest / tick), 16),
        approach=1 + (APPROACH - 1) / refinement,
        slack=round(slack / tick) if rounded or motor.offsets == "random" else 0,
    )


def burn_in(motor: Motor, refinement: float) -> float:
    """Simulated seconds that each replica runs before it is measured."""
    return (BURN_IN_RELAXATIONS + math.log(refinement)) * mean_field.relaxation_time(motor)


def step_rate(motor: Motor, c: Constants) -> float:
    """Roughly, and rather too high: steps per simulated second."""
    speed = mean_field.mean_speed(motor)
    among_wells = speed > 0.5 * motor.k_plus * motor.jump or motor.cutoff < 0.5 + c.half_width / c.jump
    width = c.longest_step * c.tick
    trapped = 1.0
    if among_wells and motor.offsets != "aligned":
        width = min(width, motor.jump / motor.stators / (1 if motor.offsets == "staggered" else 2))
    if among_wells and c.half_width:
        stiffness = 0.6 * motor.stators * motor.stator_torque / (c.half_width * c.tick)
        width = min(width, c.reach * math.sqrt(motor.kt / stiffness))
    if not c.half_width and not mean_field.on_plateau(motor):
        trapped = 1 / (1 + (0.3 * motor.stator_torque * width / motor.kt) ** 2)
    alarms = motor.stators * (c.highest_rate if among_wells else c.highest_pulling_rate) + c.kick_rate + c.idle_rate
    rate = 1.7 * alarms + trapped * 2 * c.diffusion / width**2 + abs(speed) / width
    # A batch is as slow as the replica whose corners lie closest together.
    return rate * (4 if among_wells and motor.offsets == "random" and motor.stators > 1 and not c.half_width else 1)


def step_cost(motor: Motor) -> float:
    """Nominal core-seconds for a step of one replica."""
    return 1e-9 * (11 + motor.stators * (0.8 if motor.potential == "parabolic" else 0.4))
