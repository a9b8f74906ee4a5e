"""One stator with rigid coupling, solved on a grid.

With x = θ − S, the density drifts, diffuses, and jumps back by δ₀ at the rate k(x). One unit of probability a
second is fed in at x = 0 as "waiting", turns into "moving" at a jump that lands below 0, and leaves on reaching
x = 0 again. The two densities' integrals are then the mean waiting and moving times.
"""

import math

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from oracles.table import parameters


def potential(p, x):
    v_shaped = np.where(x < 0, -p.stator_torque * x, p.braking_torque * x)
    if p.potential != "parabolic":
        return v_shaped
    width = p.well_width * p.jump
    return np.where(abs(x) < width / 2, p.stator_torque * x**2 / width, v_shaped - p.stator_torque * width / 4)


def smooth_rate(p, x):
    """The jump rate but for the cutoff."""
    braking = special.expit(x / (p.well_width * p.jump)) if p.potential == "parabolic" else x > 0
    return p.k_plus + (p.k_minus - p.k_plus) * braking


def _rate(p, x, h):
    """Averaged over each cell, since it has steps."""
    rate = (smooth_rate(p, x - h / 100) + smooth_rate(p, x + h / 100)) / 2
    return rate * np.clip((x + p.cutoff * p.jump) / h + 0.5, 0, 1)


def extrapolated(coarse, fine):
    """From two grids whose errors go with the square of their spacings, which are as two to one."""
    return {name: (4 * fine[name] - coarse[name]) / 3 for name in fine}


def solve(cells_per_jump=3000, **motor):
    p = parameters(**motor, stators=1, coupling="rigid")
    n, h = cells_per_jump, p.jump / cells_per_jump
    zero = math.ceil(p.cutoff + 4) * n
    x = (np.arange(zero + 4 * n) - zero) * h
    rise = np.diff(potential(p, x) - p.external_torque * x) / p.kt
    hop = p.kt / (p.rotor_drag + p.load) / h**2
    up, down = hop / special.exprel(rise), hop / special.exprel(-rise)  # Scharfetter and Gummel
    k = _rate(p, x, h)
    leaving = sparse.diags([-up, np.r_[up, 0] + np.r_[0, down] + k, -down], [-1, 0, 1], format="csc")

    def landing(share):
        return sparse.diags((k * share)[n:], n, format="csc")

    lands_below = np.arange(len(x)) < zero + n
    waiting = spsolve(leaving - landing(~lands_below), 1.0 * (np.arange(len(x)) == zero))
    moving = spsolve((leaving - landing(1.0))[:zero, :zero], (landing(lands_below) @ waiting)[:zero])
    jumps = k @ waiting + k[:zero] @ moving
    speed = p.jump * jumps / (waiting.sum() + moving.sum())
    return {"speed_hz": speed / (2 * math.pi), "t_wait": waiting.sum(), "t_move": moving.sum()}
