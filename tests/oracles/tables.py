"""A stator's tables, read off on a fine grid. x is in jumps."""

import numpy as np


def value(table, repeat, x):
    points, values = np.array(table, float).T
    return np.interp(points[0] + (x - points[0]) % repeat if repeat else x, points, values)


def on_grid(p, stator, x, cell):
    """Means over the cells centred on x: the torque, the forward rate and the back rate."""
    repeat, fine = stator.get("repeat", 0), 20
    inner = (x[0] - cell / 2) + (np.arange(round((len(x) + 1 / cell) * fine)) + 0.5) * cell / fine
    torque, rate = (value(stator[name], repeat, inner) for name in ("torque", "rate"))
    energy = -(np.cumsum(torque) - torque / 2) * cell / fine * p.jump
    own, jump = len(x) * fine, round(fine / cell)
    back = np.zeros(own)
    if hasattr(p, "ion_motive_force"):
        spent = getattr(p, "ions_per_jump", 1) * 1.602176634e-19 * p.ion_motive_force * 1e-3 * 1e21
        back = rate[jump:] * np.exp((energy[:own] - energy[jump:] - spent) / p.kt)
    return [values[:own].reshape(-1, fine).mean(axis=1) for values in (torque, rate, back)]
