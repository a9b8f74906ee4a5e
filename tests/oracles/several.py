"""A few staggered V-shaped stators with rigid coupling, solved on a grid.

A state is the rotor's place within a jump, and each stator's whole number of jumps from it. The moving part of the
density is fed by the jumps that carry the bottom past the rotor, and is absorbed where the rotor reaches the bottom.
"""

import math

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from oracles.fokker_planck import extrapolated, potential, smooth_rate
from oracles.table import parameters


def _solve(p, cells, ahead):
    n, h = cells * p.stators, p.jump / (cells * p.stators)
    # Two stators may have a flat bottom, along which the rotor can fall far behind the one that has just jumped.
    behind = math.ceil(p.cutoff + 1.5) + 6 * (p.stators == 2)
    # A stator is known by its place in the queue, so the pattern repeats after one N-th of a jump.
    shape = cells, *[behind + ahead] * p.stators
    place, *jumps = np.indices(shape).reshape(len(shape), -1)
    x = place + cells * np.arange(p.stators)[:, None] + n * (np.array(jumps) - behind)

    def to_bottom(x):
        braking = math.ceil(p.stators * p.stator_torque / (p.stator_torque + p.braking_torque) - 1e-9)
        return np.sort(-x, axis=0)[braking - 1]

    def is_likely(x):
        """The rotor does not climb far past its bottom, which may be flat as far as the next stator."""
        uphill = np.sort(x, axis=0)[-math.floor(p.stators * p.stator_torque / (p.stator_torque + p.braking_torque)) - 1]
        return (uphill < n) & ((x >= -behind * n) & (x < ahead * n)).all(axis=0)

    number, x = np.cumsum(is_likely(x)) - 1, x[:, is_likely(x)]

    def moves(target, rate):
        inside = is_likely(target)
        queued = np.take_along_axis(target, np.argsort(target % n, axis=0), axis=0)[:, inside]
        arrives = number[np.ravel_multi_index((queued[0] % cells, *(queued // n + behind)), shape)]
        return sparse.csr_matrix((rate[inside], (arrives, np.flatnonzero(inside))), (x.shape[1],) * 2)

    def energy(x):
        return (potential(p, x * h).sum(axis=0) - p.external_torque * x[0] * h) / p.kt

    hop = p.kt / (p.rotor_drag + p.load) / h**2
    sliding = sum(moves(x + way, hop / special.exprel(energy(x + way) - energy(x))) for way in (1, -1))
    releasing = other = 0
    for stator in range(p.stators):
        after = x - n * (np.arange(p.stators) == stator)[:, None]
        rate = (smooth_rate(p, (x[stator] - 0.01) * h) + smooth_rate(p, (x[stator] + 0.01) * h)) / 2
        rate *= np.clip(x[stator] + p.cutoff * n + 0.5, 0, 1)
        # A node at the new bottom stands for places on both sides of it.
        share = (to_bottom(after) > to_bottom(x)) * np.clip(to_bottom(after) + 0.5, 0, 1)
        releasing, other = releasing + moves(after, rate * share), other + moves(after, rate * (1 - share))
    everything = sliding + releasing + other
    leaving = sparse.diags(np.asarray(everything.sum(axis=0)).ravel())

    seed = 1.0 * ((x >= -n) & (x < 0)).all(axis=0)
    mass = spsolve((leaving - everything + 1e-9 * p.k_minus * sparse.eye(len(seed))).tocsc(), seed)
    mass /= mass.sum()
    below, moving = np.flatnonzero(to_bottom(x) > 0), np.zeros(len(mass))
    moving[below] = spsolve((leaving - sliding - other).tocsr()[below][:, below].tocsc(), (releasing @ mass)[below])
    pairs = (releasing @ (mass - moving)).sum()
    speed = ((releasing + other) @ mass).sum() * p.jump / p.stators / (2 * math.pi)
    return {"speed_hz": speed, "t_wait": (1 - moving.sum()) / pairs, "t_move": moving.sum() / pairs}


def solve(ahead=14, **motor):
    p = parameters(**motor | {"coupling": "rigid"})
    cells = 10 * math.ceil(max(0.15 * p.jump * (p.braking_torque + p.stator_torque) / p.kt / p.stators**0.5, 2))
    return extrapolated(_solve(p, cells, ahead), _solve(p, 2 * cells, ahead))
