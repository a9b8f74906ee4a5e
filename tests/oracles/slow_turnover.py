"""A rigid motor whose stators really come and go while it turns, in tiny fixed steps."""

import math

import numba
import numpy as np

from oracles.table import parameters

FEELING_TIME = 4e-4  # s, over which a stator's bond averages the torque


@numba.njit(fastmath=True)
def _replica(rng, sites, k_on, k_off, catch, drag, torque, k_plus, k_minus, kt, jump, dt, burn_in, duration):
    """The means of n and of the speed. A stator binds just ahead of the rotor."""
    x, n, felt, turned, counted = np.zeros(sites), 0, 0.0, 0.0, 0.0
    noise, jump_hazard, change_hazard, change_rate = math.sqrt(2 * kt * dt / drag), rng.exponential(), 1.0, 0.0
    for step in range(round((burn_in + duration) / dt)):
        pull = rate = 0.0
        for i in range(n):
            pull += torque if x[i] < 0 else -torque
            rate += 0.0 if x[i] < -jump else k_plus if x[i] < 0 else k_minus
        turn, jump_hazard = pull * dt / drag + noise * rng.normal(), jump_hazard - rate * dt
        if jump_hazard < 0:
            jump_hazard, ticket = rng.exponential(), rng.random() * rate
            for i in range(n):
                ticket -= 0.0 if x[i] < -jump else k_plus if x[i] < 0 else k_minus
                if ticket <= 0:
                    x[i] -= jump
                    break
        for i in range(n):
            x[i] += turn
        felt += (pull / max(n, 1) - felt) * dt / FEELING_TIME
        if step % 32 == 0:
            change_rate = k_on * (sites - n) + n * k_off * math.exp(-felt / catch)
            change_hazard -= change_rate * 32 * dt
            if change_hazard < 0:
                change_hazard = rng.exponential()
                if rng.random() * change_rate < k_on * (sites - n):
                    x[n], n = -jump * rng.random(), n + 1
                else:
                    x[int(rng.random() * n)], n = x[n - 1], n - 1
        if step * dt >= burn_in:
            turned, counted = turned + turn, counted + n * dt
    return counted / duration, turned / (2 * math.pi * duration)


def simulate(seed, duration, step, sites, k_on, k_off, catch, replicas=16, **motor):
    p, rng, burn_in = parameters(**motor), np.random.default_rng(seed), 4 / k_on / 2 + 0.01
    numbers = p.rotor_drag + p.load, p.stator_torque, p.k_plus, p.k_minus, p.kt, p.jump
    arguments = sites, *map(float, (k_on, k_off, catch, *numbers, step, burn_in, duration / replicas))
    means = np.array([_replica(rng, *arguments) for _ in range(replicas)]).T
    pairs = [(values.mean(), values.std(ddof=1) / math.sqrt(replicas)) for values in means]
    return dict(zip(("stators_mean", "speed_hz"), pairs, strict=True))
