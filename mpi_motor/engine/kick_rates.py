"""Chooses how often the load on its hook is kicked.

A kick must be small against every length over which the odds of the load's place change: the hook's thermal width,
kT over the pull, and the way that the load goes while a stator waits to jump. Each adds a term to the rate.
"""

import math
from typing import NamedTuple

from mpi_motor.model import mean_field
from mpi_motor.model.hook import hook_stiffness
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import outline

# At refinement 1. docs/method.md says what each one is for.
KICKS_FOR_HOOK = 0.3  # in the load's relaxation time
KICKS_FOR_PULL = 0.55  # in the time that the pull takes to do kT of work on the load
KICKS_ON_THE_WAY = 15.0  # see `_for_jumps`
KICKS_IN_THE_WELL = 2.0
KICKS_FOR_QUICK_ROTOR = 0.4  # see `_for_quick_rotor`
KICKS_NEAR_STALL = 8.5
CRUISE_TRAVEL = 0.77  # the cruise's way between kicks, in kT / (stiffness × jump)
SEVERAL_STATORS = 0.25  # a factor on the kicks, since their bound on the dwells is four times as wide
LIGHT_LOAD = 0.55  # a factor on their kicks for the pull, where the load is a small part of the drag
RARE_ARRIVAL = 12.0  # -ln of its chance, past which the bias may grow as fast as a run's noise does

_LEAST_FOR_PULL = 0.5  # with fewer, a kick's drift would exceed its root mean square
_KEEPS_UP = 1.2  # the `speed_share` from which a rotor keeps up with its stators
_ROUNDED_BOTTOM = 0.13  # in jumps, by which the climb into it lengthens the way
_CRUISE_SAVES = 1.4  # the least factor in kicks, for which its further bias is accepted
_FILM_NEAR_KNEE = 4  # times as many kicks, where rare arrivals set the speed
_LONE_FILM = 1.6  # and for one stator, whose rotor feels the load's lag the most


class Kicks(NamedTuple):
    """How the load is kicked: at `rate + for_pull × pull²`, or at `cruise_rate` if that is more. See `Constants`."""

    rate: float = 0.0
    for_pull: float = 0.0
    cruise_rate: float = 0.0
    carried_pull: float = 0.0

    def mean_rate(self, motor: Motor, speed: float) -> float:
        if not self.for_pull:
            return self.cruise_rate
        pull = self.carried_pull if self.cruise_rate else motor.load * speed
        mean_square = pull**2 + motor.kt * _usual_stiffness(motor, speed)
        return max(self.rate + self.for_pull * mean_square, self.cruise_rate)


def _usual_stiffness(motor: Motor, speed: float) -> float:
    return hook_stiffness(motor, mean_field.mean_twist(motor, speed))


def stiffest_hook(motor: Motor, speed: float) -> float:
    """Give the hook's stiffness at the stiffer end of its usual range."""
    twist = mean_field.mean_twist(motor, speed)
    swing = 2 * math.sqrt(motor.kt / hook_stiffness(motor, twist))
    return max(hook_stiffness(motor, twist - swing), hook_stiffness(motor, twist + swing))


def speed_share(motor: Motor) -> float:
    """Give the speed that the torque could reach, over that of the stators' jumps; NaN where theory cannot tell."""
    stepping = outline(motor.stator).k_plus * motor.jump
    return mean_field.free_speed(motor) / max(stepping, 1e-30) if mean_field.is_trusty(motor) else math.nan


def _arrives_rarely(motor: Motor, speed: float) -> bool:
    """Tell whether arrivals are chance excursions, rather than the end of most jumps or out of reach altogether."""
    shape, stators = outline(motor.stator), motor.stators
    held_back = abs(motor.total_drag * speed - motor.external_torque)
    rounded_bottom = held_back**2 * motor.jump / (stators * shape.steepest * motor.kt) if shape.steepest else 0.0
    if speed_share(motor) >= _KEEPS_UP and rounded_bottom < 0.5:
        return False
    brakes = stators * shape.pull / max(shape.pull + shape.brake, 1e-3)  # that the rotor must pass, to arrive
    climb = (shape.pull + shape.brake) * motor.jump / stators * brakes * (brakes - 1) / 2 / motor.kt
    return not (speed_share(motor) < 0.5 and climb > 15 and motor.offsets == "staggered")


def _for_jumps(motor: Motor, speed: float, times_dwells: bool) -> float:
    """Give the kicks a second that resolve the load's way towards a stator which is about to jump.

    Where stators jump at the rate k, the odds that the load goes a way x without that fall as exp(-λx), with
    Dλ² + vλ = k. The hook blurs them, so λ counts only up to a limit. Kicks at the rate r then err by D²λ⁴/6r in each
    second of that way. Lengths here are in thermal widths of the hook, and times in the load's relaxation times.
    """
    shape, stiffness = outline(motor.stator), _usual_stiffness(motor, speed)
    width, relaxation = math.sqrt(motor.kt / stiffness), stiffness / motor.load
    way = (shape.cutoff + (_ROUNDED_BOTTOM if shape.steepest else 0.0)) * motor.jump / width  # to the bottom
    drift = abs(speed) / (width * relaxation) + 1e-9

    def steepness(jump_rate: float, limit: float) -> float:
        rate = jump_rate / relaxation
        return min(2 * rate / (drift + math.sqrt(drift**2 + 4 * rate)), limit)

    def error(steepness: float) -> float:
        return steepness**4 / (2 * steepness + drift)

    keeps_up = mean_field.free_speed(motor) >= _KEEPS_UP * shape.k_plus * motor.jump
    waiting = 1 if keeps_up else motor.stators  # that are held at their cutoff together
    on_the_way = steepness(waiting * shape.k_plus, way + 0.2) if times_dwells else 0.0
    rarity = on_the_way * (way - on_the_way / 2)
    for_arrivals = KICKS_ON_THE_WAY * (1 + way**2) * error(on_the_way) * math.exp(min(RARE_ARRIVAL - rarity, 0) / 2)
    return relaxation * max(for_arrivals, KICKS_IN_THE_WELL * error(steepness(shape.k_minus, 3.3)))


def _for_quick_rotor(motor: Motor, speed: float) -> float:
    """Give the kicks a second for a rotor that follows each one long before a stator can jump.

    It needs many more if the hook is wound to within two thermal widths of stall, where it must wait for a kick.
    """
    shape, stiffness = outline(motor.stator), _usual_stiffness(motor, speed)
    quickness = min(stiffness / (motor.rotor_drag * motor.stators * shape.k_minus), 1000)
    spare_torque = max(motor.stators * shape.pull + motor.external_torque - motor.load * speed, 0.0)
    to_stall = spare_torque / math.sqrt(motor.kt * stiffness)
    kicks = KICKS_FOR_QUICK_ROTOR + KICKS_NEAR_STALL / (1 + (to_stall / 2) ** 4)
    return kicks * math.pow(quickness, 0.4) * stiffness / motor.load


def _for_cruise(motor: Motor, speed: float) -> float:
    """Give the kicks a second at which the load's lag behind its cruise does no harm."""
    width = math.sqrt(motor.kt / stiffest_hook(motor, speed))
    stride = CRUISE_TRAVEL * width * min(max(width / motor.jump, 0.2), 0.6)
    return max(abs(speed) / stride, 0.3 * outline(motor.stator).k_minus)


def choose(motor: Motor, speed: float, refinement: float, *, times_dwells: bool) -> Kicks:
    """Choose the kicks for a motor that turns at `speed` rad/s. It cruises if that is safe, and saves kicks."""
    is_lone = motor.stators == 1
    winding = max(1 / motor.stators, SEVERAL_STATORS)  # the more stators there are, the less one jump winds the hook
    for_hook = refinement * winding * KICKS_FOR_HOOK * stiffest_hook(motor, speed) / motor.load
    for_pull = max(refinement * KICKS_FOR_PULL, _LEAST_FOR_PULL) / (motor.kt * motor.load)
    if not is_lone and motor.load < motor.rotor_drag / 4:
        for_pull *= LIGHT_LOAD
    for_arrivals = _for_jumps(motor, speed, times_dwells) + _for_quick_rotor(motor, speed)
    for_arrivals *= refinement * (1.0 if is_lone else SEVERAL_STATORS)
    for_arrivals *= motor.load / motor.total_drag  # a rotor hardly feels the kicks of a much lighter load
    plain = Kicks(for_hook + for_arrivals, for_pull)
    cruise_rate = max(refinement * _for_cruise(motor, speed), Kicks(for_hook, for_pull).mean_rate(motor, 0.0))
    if is_lone or _arrives_rarely(motor, speed) or plain.mean_rate(motor, speed) < _CRUISE_SAVES * cruise_rate:
        return plain
    # Those kicks have room for some of the pull, beside its thermal swings, and the cruise takes only the rest.
    room = math.sqrt((cruise_rate - for_hook) / for_pull) - math.sqrt(motor.kt * stiffest_hook(motor, speed))
    carried = math.copysign(min(max(room, 0.0), abs(motor.load * speed)), speed)
    return Kicks(for_hook, for_pull, cruise_rate, carried)


def under_camera(motor: Motor, speed: float, refinement: float) -> Kicks:
    """Choose the least kicks for a filmed load. The camera needs them at a constant rate, and may ask for more."""
    care = (_FILM_NEAR_KNEE if _arrives_rarely(motor, speed) else 1) * (_LONE_FILM if motor.stators == 1 else 1)
    return Kicks(cruise_rate=refinement * care * _for_cruise(motor, speed))
