"""Speeds and jump rates of a rigid motor with any stator, from the stationary Fokker–Planck equation.

N staggered stators of period P are a diffusion on a circle with a sheet for each of their P^N states. One stator
without a period is a diffusion on a line.
"""

import itertools
import math

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from oracles.table import parameters
from oracles.tables import on_grid


def _hops(p, torque, n):
    """Scharfetter and Gummel's rates up and down across each border, given the mean torque there."""
    h = p.jump / n
    rise, hop = -(torque + p.external_torque) * h / p.kt, p.kt / (p.rotor_drag + p.load) / h**2
    return hop / special.exprel(rise), hop / special.exprel(-rise)


def solve(stator, cells_per_jump=600, **motor):
    p, n, repeat = parameters(**motor), cells_per_jump, stator.get("repeat", 0)
    assert repeat or p.stators == 1
    length = n * (repeat or 16)
    x = (np.arange(length) + 0.5) / n - (0 if repeat else 8)
    _, forward, back = on_grid(p, stator, x, 1 / n)
    border_torque = on_grid(p, stator, x + 0.5 / n, 1 / n)[0]
    sheets = list(itertools.product(range(repeat or 1), repeat=p.stators))
    cell, moves = np.arange(length), []  # each move is its kind, source, target and rate
    for number, sheet in enumerate(sheets):
        leads = [(cell - n * state - i * n // p.stators) % length for i, state in enumerate(sheet)]
        up, down = _hops(p, sum(border_torque[lead] for lead in leads), n)
        here, onward = number * length + cell, number * length + (cell + 1) % length
        inside = bool(repeat) | (cell < length - 1)
        moves += [("up", here, onward, up * inside), ("down", onward, here, down * inside)]
        for (i, lead), (kind, sense, rates) in itertools.product(
            enumerate(leads), (("forward", 1, forward), ("back", -1, back))
        ):
            if repeat:
                other = sheets.index((*sheet[:i], (sheet[i] + sense) % repeat, *sheet[i + 1 :]))
                moves.append((kind, here, other * length + cell, rates[lead]))
            else:
                moves.append((kind, here, np.clip(cell - sense * n, 0, length - 1), rates))
    source, target, rate = (np.concatenate(part) for part in list(zip(*moves, strict=True))[1:])
    size = len(sheets) * length
    flow = sparse.coo_matrix((rate, (target, source)), (size, size)).tocsc()
    # A faint leak into a uniform source makes the system regular, and keeps it sparse.
    leak = 1e-3
    density = spsolve(sparse.diags(np.asarray(flow.sum(axis=0)).ravel() + leak, format="csc") - flow, np.ones(size))
    density /= density.sum()
    flux = {kind: 0.0 for kind, *_ in moves}
    for kind, start, _, rates in moves:
        flux[kind] += density[start] @ rates
    speed = (flux["up"] - flux["down"]) * p.jump / n / (2 * math.pi)
    return {"speed_hz": speed, "forward_jumps_hz": flux["forward"], "back_jumps_hz": flux["back"]}
