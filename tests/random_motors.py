"""Seeded draws from the whole range over which the accuracy is stated."""

import math

import numpy as np


def random_motor(seed):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    motor = {
        "potential": pick("symmetric", "asymmetric", "parabolic"),
        "coupling": pick("hook", "hook", "hook", "rigid"),
        "stators": pick(1, 1, 2, 2, 3, 4, 5, 8, 11, 16, 32),
        "offsets": pick(*["staggered"] * 6, "aligned", "random"),
        "load": pick(spread(0.001, 100), spread(0.1, 10)),
        "rotor_drag": pick(0.02, 0.02, 0.002),
    }
    extras = {
        "rate_ratio": pick(0.0, round(rng.uniform(0, 2), 2), round(rng.uniform(0, 1), 2)),
        "cutoff": pick(0.5, 2.0, 3.0, spread(1, 100), 100.0),
        "temperature": round(rng.uniform(270, 350)),
        "stator_torque": spread(150, 1200),
        "external_torque": round(rng.uniform(-150, 600) * motor["stators"]),
        "hook_soft": spread(200, 4000),
    }
    return motor | {name: value for name, value in extras.items() if rng.random() < 0.3}
