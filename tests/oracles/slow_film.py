"""The plain simulator under a camera: tiny fixed steps, of which a whole number make a frame."""

import math

import numba
import numpy as np

from oracles.slow_motor import Numbers, _rate, _spring, _torque, _twist
from oracles.table import parameters


@numba.njit(fastmath=True)
def _frames(p, stators, twist, dt, skipped, frames, steps, exposed, rng):
    drag, at_rest = p.rotor_drag if p.hooked else p.rotor_drag + p.load, _spring(p, 0.0)
    offers, rotor = len(stators) * max(p.k_plus, p.k_minus), stators.min() - p.jump / 2
    load, until_offer = rotor - twist, rng.exponential() / offers
    angles, places = np.zeros(frames), np.zeros(frames, np.complex128)
    for step in range(-skipped, frames * steps):
        if step >= 0 and step % steps <= exposed:  # by the trapezoidal rule
            weight = 1.0 if not exposed else (0.5 if step % steps in (0, exposed) else 1.0) / exposed
            angles[step // steps] += weight * load
            places[step // steps] += weight * np.exp(1j * load)
        if step > 0 and exposed == steps and step % steps == 0:
            angles[step // steps - 1] += 0.5 * load / exposed
            places[step // steps - 1] += 0.5 * np.exp(1j * load) / exposed
        spring = _spring(p, rotor - load) - at_rest if p.hooked else -p.external_torque
        rotor += (_torque(p, stators, rotor) - spring) * dt / drag + math.sqrt(2 * p.kt * dt / drag) * rng.normal()
        if p.hooked:
            load += (spring + p.external_torque) * dt / p.load + math.sqrt(2 * p.kt * dt / p.load) * rng.normal()
        else:
            load = rotor
        until_offer -= dt
        while until_offer < 0:
            until_offer += rng.exponential() / offers
            which = int(rng.random() * len(stators))
            if rng.random() * offers < len(stators) * _rate(p, rotor - stators[which]):
                stators[which] += p.jump
    return angles[:-1], places[:-1]


def _setting(motor):
    p = parameters(**motor)
    flags = {"rounded": p.potential == "parabolic", "hooked": p.coupling == "hook"}
    numbers = Numbers(**{name: float((vars(p) | flags)[name]) for name in Numbers._fields})
    return p, numbers, _twist(p, numbers, min(p.stators * p.stator_torque / (p.rotor_drag + p.load), p.k_plus * p.jump))


def film(seed, frame_rate, frames, exposure, step, motors=8, burn_in=0.01, **motor):
    """The exposures' means of the angle and of exp(i × angle), with a row for each motor."""
    (p, numbers, twist), rng = _setting(motor), np.random.default_rng(seed)
    steps = 2 * math.ceil(0.5 / (frame_rate * step))
    dt, stators = 1 / (frame_rate * steps), p.jump * np.arange(p.stators) / p.stators
    shape = round(burn_in / dt), frames + 1, steps, round(exposure * steps)
    return map(
        np.array, zip(*(_frames(numbers, stators.copy(), twist, dt, *shape, rng) for _ in range(motors)), strict=True)
    )


@numba.njit(fastmath=True)
def _turns_after_reversals(p, stators, twist, dt, steps, count, rng):
    """All in the motor's own sense, in which a reversal turns the hook's torque round, and leaves the stators be."""
    at_rest, offers = _spring(p, 0.0), len(stators) * max(p.k_plus, p.k_minus)
    rotor, until_offer = stators.min() - p.jump / 2, rng.exponential() / offers
    load, turns = rotor - twist, np.zeros((count + 1, len(steps)))
    for reversal in range(count + 1):
        start, mark = load, 0
        for step in range(1, steps[-1] + 1):
            spring = _spring(p, rotor - load) - at_rest
            rotor += (_torque(p, stators, rotor) - spring) * dt / p.rotor_drag
            rotor += math.sqrt(2 * p.kt * dt / p.rotor_drag) * rng.normal()
            load += spring * dt / p.load + math.sqrt(2 * p.kt * dt / p.load) * rng.normal()
            until_offer -= dt
            while until_offer < 0:
                until_offer += rng.exponential() / offers
                which = int(rng.random() * len(stators))
                if rng.random() * offers < len(stators) * _rate(p, rotor - stators[which]):
                    stators[which] += p.jump
            if step == steps[mark]:
                turns[reversal, mark], mark = load - start, min(mark + 1, len(steps) - 1)
        low, high, wanted = -100.0, 100.0, at_rest - (_spring(p, rotor - load) - at_rest)
        for _ in range(50):
            low, high = (low, (low + high) / 2) if _spring(p, (low + high) / 2) > wanted else ((low + high) / 2, high)
        load = rotor - low
    return turns[1:]


def turns_after_reversals(seed, times, step, count, **motor):
    """The load's turn in the new sense, with a row for each reversal. The next comes at the last of the times."""
    p, numbers, twist = _setting(motor)
    steps, stators = np.rint(np.divide(times, step)).astype(int), p.jump * np.arange(p.stators) / p.stators
    return _turns_after_reversals(numbers, stators, twist, step, steps, count, np.random.default_rng(seed))
