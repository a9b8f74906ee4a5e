"""One stator with the hook, solved on a grid in two dimensions.

The rotor is at x and the load at z, both from the stator, so a jump moves both back by δ₀. The density has corners
in x, where it takes finite volumes on a graded grid. In z it is smooth, and takes differences of the eighth order.
The moving part of the density obeys the same equation below x = 0, and is absorbed there.
"""

import math
from types import SimpleNamespace

import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse.linalg import spsolve

from oracles.fokker_planck import extrapolated, potential, smooth_rate
from oracles.table import parameters

FIRST_DIFFERENCE = [1 / 280, -4 / 105, 1 / 5, -4 / 5, 0, 4 / 5, -1 / 5, 4 / 105, -1 / 280]
SECOND_DIFFERENCE = [-1 / 560, 8 / 315, -1 / 5, 8 / 5, -205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560]


def hook_torque(p, twist):
    def softplus(y):
        return np.logaddexp(0, (y - p.hook_knee) / p.hook_knee_width)

    return p.hook_soft * twist + (p.hook_stiff - p.hook_soft) * p.hook_knee_width * (softplus(twist) - softplus(0))


def _twist_and_width(p, torque):
    twist = optimize.brentq(lambda y: hook_torque(p, y) - torque, -1e3, 1e3)
    return twist, math.sqrt(p.kt * 1e-6 / (hook_torque(p, twist + 1e-6) - torque))


def _one_jump_of_nodes(p, fineness):
    """They crowd at each corner of the torque or of the rate, wherever in a jump that falls."""
    corners = [0, -p.cutoff, *([p.well_width / 2, -p.well_width / 2] if p.potential == "parabolic" else [])]
    edges = np.unique(np.round(np.r_[np.mod(corners, 1), 1], 9))
    parts = [
        start + length * np.sin(np.linspace(0, math.pi / 2, fineness * math.ceil(10 * length**0.5), False)) ** 2
        for start, length in zip(edges, np.diff(edges), strict=False)
    ]
    return np.concatenate(parts)


def grid(p, fineness, per_width):
    """The nodes, and the rates between them of all that moves but the load."""
    # The hook's torque lies between that of no motion and that of the fastest, but for its thermal swings.
    fastest = p.load * max(p.k_plus, p.k_minus) * p.jump * 1.5
    slack, soft_width = _twist_and_width(p, -p.external_torque)
    taut, stiff_width = _twist_and_width(p, min(p.stator_torque, fastest - p.external_torque))
    taut = min(taut + 5 * p.jump, _twist_and_width(p, p.stator_torque)[0])  # or after a few quick jumps
    slack, taut = min(slack, taut) - 7 * soft_width - p.jump, max(slack, taut) + 7 * soft_width
    behind = math.ceil(p.cutoff + 1.5 + 5 * stiff_width / p.jump)
    ahead = math.ceil(0.3 + 25 * p.kt / (p.braking_torque * p.jump) + p.well_width * (p.potential == "parabolic") / 2)
    nodes = _one_jump_of_nodes(p, fineness)
    x = np.add.outer(np.arange(-behind, ahead), nodes).ravel() * p.jump
    z_per_jump = math.ceil(per_width * p.jump / min(soft_width, stiff_width))
    z = np.arange(x[0] - taut, x[-1] - slack, p.jump / z_per_jump)
    twist, gaps, middles = np.subtract.outer(x, z), np.diff(x)[:, None], (x[1:] + x[:-1]) / 2
    volume = np.r_[gaps[:, 0], 0] / 2 + np.r_[0, gaps[:, 0]] / 2

    # The unknowns are the masses at the nodes, so every entry is a rate.
    wound = sum(hook_torque(p, twist[:-1] + share * gaps) * weight for share, weight in [(0, 1), (0.5, 4), (1, 1)])
    rise = (np.diff(potential(p, x))[:, None] + wound * gaps / 6) / p.kt
    hop = p.kt / p.rotor_drag / gaps
    up, down = hop / special.exprel(rise) / volume[:-1, None], hop / special.exprel(-rise) / volume[1:, None]
    none = np.zeros(len(z))
    rotor = sparse.diags(
        [up.ravel(), -np.r_[up.ravel(), none] - np.r_[none, down.ravel()], down.ravel()], [-len(z), 0, len(z)]
    )
    per_gap = smooth_rate(p, middles) * (middles > -p.cutoff * p.jump) * gaps[:, 0] / 2
    k = np.repeat((np.r_[per_gap, 0] + np.r_[0, per_gap]) / volume, len(z))
    back = sparse.kron(sparse.eye(len(x), k=len(nodes)), sparse.eye(len(z), k=z_per_jump))
    landing = (back @ sparse.diags(k)).tocsr()
    return SimpleNamespace(
        p=p,
        x=x,
        twist=twist,
        volume=volume,
        k=k,
        landing=landing,
        rotor=rotor,
        z_step=p.jump / z_per_jump,
        inside=np.flatnonzero((twist > slack) & (twist < taut)),
        zero=behind * len(nodes),
    )


def _diffusing_load(g):
    first, second = (
        sparse.kron(sparse.eye(len(g.x)), sparse.diags(weights, range(-4, 5), (g.twist.shape[1],) * 2, dtype=float))
        for weights in (FIRST_DIFFERENCE, SECOND_DIFFERENCE)
    )
    pull = sparse.diags((hook_torque(g.p, g.twist) + g.p.external_torque).ravel())
    return (g.p.kt * second / g.z_step**2 - first @ pull / g.z_step) / g.p.load


def steady_state(g, load):
    """The speed and the mean dwells, given the rates at which the load goes from node to node."""
    p, x, twist, volume, k, landing, inside, zero = g.p, g.x, g.twist, g.volume, g.k, g.landing, g.inside, g.zero
    staying, columns = (g.rotor + load - sparse.diags(k)).tocsr(), twist.shape[1]
    whole = (staying + landing)[inside][:, inside]
    # Any source gives the steady state, since it loses next to nothing. A little more loss keeps that well posed.
    steady = spsolve((1e-9 * p.k_minus * sparse.eye(len(inside)) - whole).tocsc(), _seed(p, x, twist, volume)[inside])
    mass = np.zeros(twist.size)
    mass[inside] = steady / steady.sum()
    below = inside[inside < zero * columns]
    landed = landing @ mass
    moving = spsolve(-staying[below][:, below].tocsc(), landed[below])
    # A jump ends a wait if it lands below 0. The node at 0 stands for places on both sides.
    at_zero = landed[zero * columns : (zero + 1) * columns].sum() * (x[zero] - x[zero - 1]) / 2 / volume[zero]
    pairs = landed[below].sum() - k[below] @ moving + at_zero
    speed = p.jump * (k @ mass) / (2 * math.pi)
    return {"speed_hz": speed, "t_wait": (1 - moving.sum()) / pairs, "t_move": moving.sum() / pairs}


def _seed(p, x, twist, volume):
    centre, width = _twist_and_width(p, min(p.stator_torque / 2, p.load * p.k_plus * p.jump))
    return (np.exp(-(((twist - centre) / width) ** 2) - (x[:, None] / p.jump + 0.5) ** 2) * volume[:, None]).ravel()


def solve(per_width=2.0, **motor):
    p = parameters(**motor | {"stators": 1, "coupling": "hook"})
    fineness = min(4 * math.ceil(max(p.stator_torque, p.braking_torque) / 520), 8 if p.stator_torque < 520 else 12)
    grids = grid(p, fineness, per_width), grid(p, 2 * fineness, per_width)
    return extrapolated(*(steady_state(g, _diffusing_load(g)) for g in grids))
