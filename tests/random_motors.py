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


def is_on_a_grid(motor):
    """The oracles' grids reach a few jumps from the stator, and need a motor that keeps up with it."""
    pull = motor.get("stator_torque", 250) * motor["stators"]
    return motor.get("cutoff", 1) <= 3 and abs(motor.get("external_torque", 0)) < 0.4 * pull and motor["load"] < 20


def random_stator(seed):
    """Tables of steps and slopes, or of a smooth curve, and a motor that the Fokker–Planck oracle can solve."""
    rng = np.random.default_rng(seed)
    repeat = int(rng.choice([0, 2, 2, 3]))
    low, high = (-1.5, repeat - 1.5) if repeat else (-1.0, 1.0)

    def points(count, values):
        x = np.sort([low, high, *rng.choice(np.arange(low + 0.05, high - 0.01, 0.05), count, replace=False)])
        x = np.repeat(x.round(2), [1, *rng.integers(1, 3, count), 1])
        return np.c_[x, values(len(x))]

    torque = points(rng.integers(1, 5), lambda count: rng.uniform(-500, 500, count))
    if rng.random() < 0.25:
        phase = np.linspace(0, 2 * math.pi, 64)
        waves = rng.uniform(150, 400) * np.sin(phase) + rng.uniform(0, 150) * np.sin(2 * phase + rng.uniform(0, 6))
        torque = np.c_[np.linspace(low, high, 64), waves]
    rate = points(rng.integers(2, 5), lambda count: rng.uniform(5e3, 8e4, count) * (rng.random(count) < 0.7))
    if repeat:
        torque[:, 1] -= np.sum(np.diff(torque[:, 0]) * (torque[1:, 1] + torque[:-1, 1]) / 2) / repeat
    else:  # ends that keep the stator with the rotor
        torque[[0, -1], 1], rate[[0, -1], 1] = (300, -500), (0, 4e4)
    motor = {
        "coupling": "rigid",
        "stators": int(rng.integers(1, 4)) if repeat else 1,
        "load": float(f"{math.exp(rng.uniform(-4, 1)):.3g}"),
        "external_torque": round(rng.uniform(-200, 200)) * int(rng.random() < 0.4),
    }
    motor |= {"ion_motive_force": round(rng.uniform(50, 250))} if rng.random() < 0.6 else {}
    return motor, {"torque": torque.tolist(), "rate": rate.tolist()} | ({"repeat": repeat} if repeat else {})
