"""One stator whose load moves in kicks, solved on the grid of `hooked`. This gives the kicks' bias without noise."""

import numpy as np
from scipy import sparse

from oracles import hooked
from oracles.table import parameters

REACH = 6  # nodes on each side, through which a polynomial interpolates
OFFSETS = np.arange(-REACH, REACH + 1)
POWERS_TO_NODES = np.linalg.inv(np.vander(OFFSETS / REACH, increasing=True))


def _rates(g, centres, weights):
    """From each node inside the grid, to the nodes around the one that lies `centres` further along z."""
    columns = g.twist.shape[1]
    sources = np.broadcast_to(g.inside[:, None], weights.shape)
    targets = sources + centres[:, None] + OFFSETS
    kept = (targets >= 0) & (targets // columns == sources // columns)
    return sparse.csr_matrix((weights[kept], (targets[kept], sources[kept])), (g.twist.size,) * 2)


def _kicking(g, rate, move):
    centres = np.where(abs(move) < g.z_step, 0, np.round(move / g.z_step)).astype(int)
    landing = np.vander((move / g.z_step - centres) / REACH, len(OFFSETS), increasing=True) @ POWERS_TO_NODES
    return _rates(g, centres, rate[:, None] * landing) - _rates(g, 0 * centres, np.outer(rate, OFFSETS == 0))


def bias(kicks, **motor):
    """`kicks(speed, pull, stiffness)` lists the load's moves, as rates and lengths, for arrays of hook states."""
    p = parameters(**motor | {"stators": 1, "coupling": "hook"})
    g = hooked.grid(p, 2, 2.5)
    twist, unit = g.twist.ravel()[g.inside], g.z_step * REACH
    pull = hooked.hook_torque(p, twist) + p.external_torque
    stiffness = (hooked.hook_torque(p, twist + 1e-5) - hooked.hook_torque(p, twist - 1e-5)) / 2e-5
    diffusing = (np.outer(pull / unit, POWERS_TO_NODES[1]) + 2 * p.kt / unit**2 * POWERS_TO_NODES[2]) / p.load
    exact = hooked.steady_state(g, _rates(g, np.zeros(len(pull), int), diffusing))
    speed = 2 * np.pi * exact["speed_hz"]
    found = hooked.steady_state(g, sum(_kicking(g, rate, move) for rate, move in kicks(speed, pull, stiffness)))
    jumps_per_arrival = (exact["t_wait"] + exact["t_move"]) * speed / p.jump
    return {name: found[name] / exact[name] - 1 for name in exact}, jumps_per_arrival
