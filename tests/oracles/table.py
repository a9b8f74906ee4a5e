"""The model's constants, typed in again from Table S1."""

import math
from types import SimpleNamespace


def parameters(**given):
    delta = 2 * math.pi / 26
    p = {
        "potential": "symmetric",
        "coupling": "hook",
        "stators": 8,
        "offsets": "staggered",
        "load": 1.0,
        "rotor_drag": 0.02,
        "stator_torque": 505.0,
        "k_plus": 12000.0,
        "k_minus": 24000.0,
        "cutoff": 1.0,
        "temperature": 295.85,
        "external_torque": 0.0,
        "jump": delta / 2,
        "well_width": 1.0,
        "hook_soft": 400.0,
        "hook_stiff": 4000.0,
        "hook_knee": 2 * math.pi / 3,
        "hook_knee_width": 2 * math.pi / 7,
    }
    if given.get("potential") == "asymmetric":
        barrier = 15 * 4.0847
        p |= {"stator_torque": barrier / (0.95 * delta), "braking_torque": barrier / (0.05 * delta)}
        p |= {"k_plus": 10000.0, "k_minus": 200000.0}
    p |= given
    p.setdefault("braking_torque", p["stator_torque"])
    if "rate_ratio" in p:
        p["k_plus"] = p["rate_ratio"] * p["k_minus"]
    return SimpleNamespace(kt=1.380649e-23 * p["temperature"] * 1e21, **p)
