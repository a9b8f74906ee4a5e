"""The textbook loop for a periodic stator with back steps, which looks its torque and rates up on a fine grid."""

import math
import time
from typing import Any

import numba
import numpy as np

from benchmarks.rivals import AT_REST, JUMP, KNEE, KT, SOFT, STIFF, WIDTH
from mpi_motor.figures.stators import back_rate
from mpi_motor.model.motor import Motor

CELLS = 2048  # in a jump


@numba.njit(fastmath=True)
def _loop(rng: Any, table: Any, n: int, load: float, rotor_drag: float, field: float, dt: float, steps: int) -> float:
    """`rotor_drag` is zero for a rigid motor. It keeps no count of dwells."""
    drag, span = rotor_drag or load, len(table) / CELLS
    noise, load_noise = math.sqrt(2 * KT * dt / drag), math.sqrt(2 * KT * dt / load)
    x, twist, turned, hazard = np.arange(n) / n, 0.0, 0.0, rng.exponential()
    for _ in range(steps):
        torque = rate = 0.0
        for i in range(n):
            row = table[int(x[i] * CELLS)]
            torque, rate = torque + row[0], rate + row[1] + row[2]
        spring = -field
        if rotor_drag:
            spring = SOFT * twist + WIDTH * (STIFF - SOFT) * (math.log1p(math.exp((twist - KNEE) / WIDTH)) - AT_REST)
        turn = (torque - spring) * dt / drag + noise * rng.standard_normal()
        if rotor_drag:
            twist += turn - (spring + field) * dt / load - load_noise * rng.standard_normal()
        hazard, turned = hazard - rate * dt, turned + turn
        if hazard < 0:
            hazard, lot = rng.exponential(), rng.random() * rate
            for choice in range(2 * n):
                lot -= table[int(x[choice // 2] * CELLS), 1 + choice % 2]
                if lot <= 0:
                    x[choice // 2] += 1 if choice % 2 else -1
                    break
        for i in range(n):
            x[i] += turn * (1 / JUMP)
            x[i] = min(x[i] + (span if x[i] < 0 else -span if x[i] >= span else 0.0), span - 1e-9)
    return turned


def pace(motor: Motor, dt: float, steps: int = 10_000_000) -> float:
    """Simulated seconds a second, compilation left out."""
    period = motor.stator.repeat or 8
    x = ((np.arange(period * CELLS) + 0.5) / CELLS + period / 2) % period - period / 2
    table = np.c_[motor.stator.torque_at(x), motor.stator.rate_at(x), back_rate(motor, x)]
    drags = (motor.load, motor.rotor_drag) if motor.coupling == "hook" else (motor.total_drag, 0.0)
    arguments = np.random.default_rng(1), table, motor.stators, *drags, motor.external_torque, dt
    _loop(*arguments, 1)
    started = time.perf_counter()
    _loop(*arguments, steps)
    return steps * dt / (time.perf_counter() - started)
