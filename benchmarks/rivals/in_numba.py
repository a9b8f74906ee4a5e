"""The textbook loop."""

import math
import time
from typing import Any

import numba
import numpy as np

from benchmarks.rivals import AT_REST, JUMP, K_MINUS, K_PLUS, KNEE, KT, SOFT, STIFF, TORQUE, WIDTH, Case, Sample

REPLICAS = 16


@numba.njit(inline="always")
def _count_to(lead: Any, limit: float) -> int:
    count = 0
    for x in lead:
        count += x <= limit
    return count


@numba.njit(fastmath=True)
def _replica(
    rng: Any, n: int, load: float, hooked: bool, twist: float, drag: float, dt: float, burn_in: int, steps: int
) -> tuple[float, float, float]:
    lead = JUMP * (np.arange(n) + 0.5) / n  # of each stator over the rotor
    balance, variance = (n + 1) // 2, 2 * KT * dt / drag
    noise, load_noise = math.sqrt(variance), math.sqrt(2 * KT * dt / load)
    hazard, moving, turned, moved, arrivals = rng.exponential(), True, 0.0, 0.0, 0.0
    for step in range(burn_in + steps):
        if step == burn_in:
            turned = moved = arrivals = 0.0
        behind, ready, gap = 0, 0, 1e9
        for x in lead:
            behind += x <= 0
            ready += x <= JUMP
            gap = min(gap, x if x > 0 else 1e9)
        spring = 0.0
        if hooked:
            spring = SOFT * twist + WIDTH * (STIFF - SOFT) * (math.log1p(math.exp((twist - KNEE) / WIDTH)) - AT_REST)
        turn = (TORQUE * (n - 2 * behind) - spring) * dt / drag + noise * rng.standard_normal()
        if hooked:
            twist += turn - spring * dt / load - load_noise * rng.standard_normal()
        rate = K_MINUS * behind + K_PLUS * (ready - behind)
        hazard -= rate * dt
        jumper = -1
        if hazard < 0 and rate > 0:
            hazard += rng.exponential()
            lot = rng.random() * rate
            while lot >= 0 and jumper < n - 1:
                jumper += 1
                lot -= K_MINUS if lead[jumper] <= 0 else K_PLUS if lead[jumper] <= JUMP else 0.0
        turned, moved, passed = turned + turn, moved + moving, 0
        for i in range(n):
            lead[i] -= turn
            passed += lead[i] <= 0
        barrier = 2 * gap * (gap - turn) / variance
        if moving and (
            passed >= balance or (behind == balance - 1 and barrier < 20 and rng.random() < math.exp(-barrier))
        ):
            moving, arrivals = False, arrivals + 1
        if jumper >= 0:
            rank = _count_to(lead, lead[jumper])
            lead[jumper] += JUMP
            moving |= rank <= balance and _count_to(lead, 0.0) < balance
    return turned, moved, arrivals


def run(case: Case, dt: float, burn_in: int, steps: int) -> Sample:
    rng = np.random.default_rng(1)
    _replica(rng, *case, case.drag, dt, 0, 1)
    started = time.perf_counter()
    totals = np.array([_replica(rng, *case, case.drag, dt, burn_in, steps) for _ in range(REPLICAS)])
    return Sample(totals, steps, (time.perf_counter() - started) / (REPLICAS * (burn_in + steps)))
