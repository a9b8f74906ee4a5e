"""A plain simulator of any stator: tiny fixed steps, with bottoms found by scanning a fine grid after each jump."""

import collections
import math

import numba
import numpy as np

from oracles.table import parameters
from oracles.tables import on_grid

CELLS, HALF_RANGE, NONE = 1200, 12, 10**9  # a jump; jumps of a table without a period
_NUMBERS = (
    "hooked middle periodic load rotor_drag kt external_torque jump hook_soft hook_stiff hook_knee hook_knee_width"
)
Numbers = collections.namedtuple("Numbers", _NUMBERS)


@numba.njit(inline="always")
def _at(p, values, x):
    return values[x % len(values)] if p.periodic else values[min(max(x + HALF_RANGE * CELLS, 0), len(values) - 1)]


@numba.njit
def _summed(p, torque, stators, cell):
    total = 0.0
    for stator in stators:
        total += _at(p, torque, cell - stator)
    return total if abs(total) > 1e-6 else 0.0


@numba.njit
def _bottoms(p, torque, stators, rotor):
    """The nearest behind and ahead, and the rotor's own. A bottom is the border at which a cell starts."""
    start, found = math.floor(rotor), [float(-NONE), float(NONE)]
    for sense in -1, 1:
        for distance in range(len(torque) if p.periodic else 5 * CELLS):
            border = start + (distance + 1 if sense > 0 else -distance)
            if _summed(p, torque, stators, border - 1) > 0 >= _summed(p, torque, stators, border):
                flat = 0
                while p.middle and flat < len(torque) and _summed(p, torque, stators, border + flat) == 0:
                    flat += 1
                found[(sense + 1) // 2] = border + flat / 2
                break
    behind, ahead = found
    own = ahead if _summed(p, torque, stators, start) > 0 else behind
    return (-NONE, behind, own) if behind > rotor else (behind, ahead, own)


@numba.njit
def _spring(p, y):
    bend = np.logaddexp(0.0, (y - p.hook_knee) / p.hook_knee_width)
    return p.hook_soft * y + p.hook_knee_width * (p.hook_stiff - p.hook_soft) * bend


@numba.njit(fastmath=True)
def _replica(p, torque, forward, back, stators, dt, burn_in, duration, rng):
    """The rotor is in cells, and the load in radians."""
    drag, h = p.rotor_drag if p.hooked else p.rotor_drag + p.load, p.jump / CELLS
    variance, at_rest = 2 * p.kt * dt / drag / h**2, _spring(p, 0.0)
    rotor, time, since, wait, origin, hazard = -100.5, 0.0, 0.0, 0.0, 0.0, rng.exponential()
    load, moving, counted, totals = rotor * h, True, False, np.zeros(3)
    behind, ahead, _ = _bottoms(p, torque, stators, rotor)
    dwells = [(0.0, 0.0, 0.0)][:0]
    while time < burn_in + duration or (counted and time < burn_in + 3 * duration):
        cell, pull, rate, before, load_before = math.floor(rotor), 0.0, 0.0, rotor, load
        for stator in stators:
            pull += _at(p, torque, cell - stator)
            rate += _at(p, forward, cell - stator) + _at(p, back, cell - stator)
        spring = _spring(p, rotor * h - load) - at_rest if p.hooked else -p.external_torque
        time, hazard, measuring = time + dt, hazard - rate * dt, burn_in < time <= burn_in + duration
        if hazard < 0:
            hazard, ticket, old = rng.exponential(), rng.random() * rate, _bottoms(p, torque, stators, rotor)[2]
            for choice in range(2 * len(stators)):
                which, sense = choice // 2, 1 - 2 * (choice % 2)
                ticket -= _at(p, forward if sense > 0 else back, cell - stators[which])
                if ticket <= 0:
                    break
            stators[which] += sense * CELLS
            totals[1 + choice % 2] += measuring
            behind, ahead, new = _bottoms(p, torque, stators, rotor)
            if not moving and sense * (new - old) > 0 and sense * (new - rotor) > 0:
                moving, wait, since, origin = True, time - dt - since, time - dt, rotor
            pull = _summed(p, torque, stators, cell)
        rotor += (pull - spring) * dt / drag / h + math.sqrt(variance) * rng.normal()
        if p.hooked:
            load += (spring + p.external_torque) * dt / p.load + math.sqrt(2 * p.kt * dt / p.load) * rng.normal()
        else:
            load = rotor * h
        totals[0] += measuring * (load - load_before)
        for bottom in behind, ahead:
            gap = 2 * (bottom - before) * (bottom - rotor) / variance  # a Brownian bridge may have touched it
            if moving and (gap <= 0 or (gap < 20 and rng.random() < math.exp(-gap))):
                if counted:
                    dwells.append((wait, time - dt / 2 - since, (bottom - origin) * h))
                moving, since, counted = False, time - dt / 2, measuring
    return totals, dwells


def simulate(stator, seed, duration, step, replicas=16, burn_in=3e-3, **motor):
    """Means with their errors. `burn_in` must cover the motor's memory."""
    p, rng, repeat = parameters(**motor), np.random.default_rng(seed), stator.get("repeat", 0)
    flags = {"hooked": p.coupling == "hook", "middle": motor.get("bottom") == "middle", "periodic": repeat}
    numbers = Numbers(**{name: float((vars(p) | flags)[name]) for name in Numbers._fields})
    x = (np.arange(CELLS * (repeat or 2 * HALF_RANGE)) + 0.5) / CELLS - (0 if repeat else HALF_RANGE)
    tables, rates, sums = on_grid(p, stator, x, 1 / CELLS), [], []
    for _ in range(replicas):
        stators = np.arange(p.stators) * CELLS // p.stators * (p.offsets == "staggered")
        totals, dwells = _replica(numbers, *tables, stators, step, burn_in, duration / replicas, rng)
        rates.append(totals * [1 / (2 * math.pi), 1, 1] / (duration / replicas))
        sums.append([len(dwells), *np.reshape(dwells, (-1, 3)).sum(axis=0)])
    found, (counts, *sums) = {}, np.transpose(sums)
    for name, values in zip(("speed_hz", "forward_jumps_hz", "back_jumps_hz"), np.transpose(rates), strict=True):
        found[name], found[f"{name}_se"] = values.mean(), values.std(ddof=1) / math.sqrt(replicas)
    for name, own in zip(("t_wait", "t_move", "move_angle"), sums, strict=True) if counts.sum() else ():
        found[name] = own.sum() / counts.sum()
        found[f"{name}_se"] = (own - found[name] * counts).std(ddof=1) * math.sqrt(replicas) / counts.sum()
    return found | {"dwells": counts.sum()}
