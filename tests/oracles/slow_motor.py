"""A plain simulator: tiny fixed steps, in double precision, with a Brownian-bridge test for reaching the bottom."""

import collections
import math

import numba
import numpy as np

from oracles.table import parameters

_NUMBERS = (
    "rounded hooked load rotor_drag stator_torque braking_torque k_plus k_minus cutoff kt external_torque jump "
    "well_width hook_soft hook_stiff hook_knee hook_knee_width"
)
Numbers = collections.namedtuple("Numbers", _NUMBERS)


@numba.njit(inline="always")
def _torque(p, stators, angle):
    total = 0.0
    for stator in stators:
        x = angle - stator
        if p.rounded and abs(x) < p.well_width * p.jump / 2:
            total -= 2 * p.stator_torque * x / (p.well_width * p.jump)
        else:
            total += p.stator_torque if x < 0 else -p.braking_torque
    return total


@numba.njit
def _rate(p, x):
    if x < -p.cutoff * p.jump:
        return 0.0
    if p.rounded:
        return p.k_plus + (p.k_minus - p.k_plus) / (1 + math.exp(-x / (p.well_width * p.jump)))
    return p.k_plus if x < 0 else p.k_minus


@numba.njit
def _spring(p, y):
    bend = np.logaddexp(0.0, (y - p.hook_knee) / p.hook_knee_width)
    return p.hook_soft * y + p.hook_knee_width * (p.hook_stiff - p.hook_soft) * bend


@numba.njit
def _bottom(p, stators):
    low, high = stators.min() - p.well_width * p.jump, stators.max() + p.well_width * p.jump
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if _torque(p, stators, middle) <= 1e-7 else (middle, high)
    return high


@numba.njit(fastmath=True)
def _replica(p, stators, twist, dt, burn_in, duration, rng):
    drag = p.rotor_drag if p.hooked else p.rotor_drag + p.load
    variance, at_rest = 2 * p.kt * dt / drag, _spring(p, 0.0)
    offers = len(stators) * max(p.k_plus, p.k_minus)
    rotor = stators.min() - p.well_width * p.jump
    load, bottom, next_offer = rotor - twist, _bottom(p, stators), rng.exponential() / offers
    time = since = wait = first = turned = 0.0
    moving, counted = True, False
    waits, moves = [0.0][:0], [0.0][:0]
    while time < burn_in + duration or (counted and time < burn_in + 3 * duration):
        torque = _torque(p, stators, rotor)
        if p.hooked:
            spring = _spring(p, rotor - load) - at_rest
            load += (spring + p.external_torque) * dt / p.load + math.sqrt(2 * p.kt * dt / p.load) * rng.normal()
        else:
            spring, load = -p.external_torque, rotor
        before = rotor
        rotor += (torque - spring) * dt / drag + math.sqrt(variance) * rng.normal()
        time += dt
        gap = 2 * (bottom - before) * (bottom - rotor) / variance
        if moving and (rotor >= bottom or (gap < 20 and rng.random() < math.exp(-gap))):
            arrival = time - dt / 2
            if counted:
                waits.append(wait)
                moves.append(max(arrival - since, 0.0))
            moving, since, counted = False, arrival, burn_in <= time < burn_in + duration
        while time >= next_offer:
            next_offer += rng.exponential() / offers
            which = int(rng.random() * len(stators))
            if rng.random() * offers < len(stators) * _rate(p, rotor - stators[which]):
                stators[which] += p.jump
                old, bottom = bottom, _bottom(p, stators)
                if not moving and bottom > old + 1e-9 and rotor < bottom:
                    moving, wait, since = True, time - since, time
        if time <= burn_in:
            first = load
        elif time <= burn_in + duration:
            turned = load - first
    return turned, np.array(waits), np.array(moves)


def _twist(p, numbers, speed):
    low, high = -1e3, 1e3
    for _ in range(50):
        middle = (low + high) / 2
        too_far = _spring(numbers, middle) - _spring(numbers, 0.0) > p.load * speed - p.external_torque
        low, high = (low, middle) if too_far else (middle, high)
    return low


def relaxation_in_the_well(**motor):
    """Seconds; steps must be far shorter."""
    p = parameters(**motor)
    drag = p.rotor_drag if p.coupling == "hook" else p.rotor_drag + p.load
    steepest = max(p.braking_torque, p.stator_torque) * (p.stators if p.offsets == "aligned" else 1)
    return drag * p.kt / steepest**2


def simulate(seed, duration, step, replicas=16, burn_in=3e-3, **motor):
    """Means with their errors, and the logs. `burn_in` must cover the motor's memory."""
    p, rng = parameters(**motor), np.random.default_rng(seed)
    flags = {"rounded": p.potential == "parabolic", "hooked": p.coupling == "hook"}
    numbers = Numbers(**{name: float((vars(p) | flags)[name]) for name in Numbers._fields})
    pulled = (p.stators * p.stator_torque + p.external_torque) / (p.rotor_drag + p.load)
    twist, runs = _twist(p, numbers, min(pulled, p.k_plus * p.jump)), []
    for _ in range(replicas):
        shares = {"staggered": np.arange(p.stators) / p.stators, "aligned": np.zeros(p.stators)}
        stators = p.jump * shares.get(p.offsets, rng.random(p.stators))
        runs.append(_replica(numbers, stators, twist, step, burn_in, duration / replicas, rng))
    speeds = np.array([run[0] for run in runs]) / (2 * math.pi * duration / replicas)
    found = {"speed_hz": speeds.mean(), "speed_hz_se": speeds.std(ddof=1) / math.sqrt(replicas)}
    counts = np.array([len(run[1]) for run in runs])
    for column, name, log in (1, "t_wait", "waiting"), (2, "t_move", "moving"):
        found[log] = np.concatenate([run[column] for run in runs])
        if counts.sum():
            sums = np.array([run[column].sum() for run in runs])
            found[name] = sums.sum() / counts.sum()
            found[f"{name}_se"] = (sums - found[name] * counts).std(ddof=1) * math.sqrt(replicas) / counts.sum()
    return found
