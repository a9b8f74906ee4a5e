"""Makes docs/example-data.csv with the slow simulator: python tests/synthetic_data.py > docs/example-data.csv"""

import math

import numpy as np
from oracles import slow_motor

TRUTH = {"stator_torque": 420.0, "k_plus": 8000.0}
STATORS, NOISE = 4, 0.03
LOADS = np.geomspace(0.05, 20, 12).round(3)


def exact_speeds(duration):
    """Burn-in covers the hook's winding, which is slow at high load."""
    return np.array(
        [
            slow_motor.simulate(seed, duration, 2e-8, 2, 3e-3 + 3e-3 * load, stators=STATORS, load=load, **TRUTH)[
                "speed_hz"
            ]
            for seed, load in enumerate(LOADS)
        ]
    )


def as_csv(speeds, seed):
    measured = speeds * (1 + NOISE * np.random.default_rng(seed).normal(size=len(speeds)))
    lines = [
        "SYNTHETIC DATA: simulated and not measured",
        f"Made with stator_torque = {TRUTH['stator_torque']:g} and k_plus = {TRUTH['k_plus']:g} and {NOISE:.0%} noise",
        "speed_hz,torque,stators,speed_hz_se",
    ]
    for speed, exact, load in zip(measured, speeds, LOADS, strict=True):
        lines.append(f"{speed:.2f},{2 * math.pi * speed * (load + 0.02):.1f},{STATORS},{NOISE * exact:.2f}")
    return "\n".join(lines)


if __name__ == "__main__":
    print(as_csv(exact_speeds(2.0), seed=0))
