"""Redraws the pictures that come from the shipped configs: python docs/draw.py [NAME...]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mpi_motor

DOCS = Path(__file__).parent
BLUE, VERMILION = "#0072B2", "#D55E00"
PICTURES = {  # for each config, which of its figures is kept under which name
    "electrorotation": {"torque_speed": "electrorotation", "efficiency": "efficiency", "stator": "stator"},
    "ion-motive-force": {"means": "ion-motive-force"},
    "gate": {"torque_speed": "gate"},
    "temperature": {"torque_speed": "temperature"},
    "dwell-times": {name: name for name in ("dwell_hazard", "dwell_correlations", "wait_and_move", "move_and_angle")},
    "bottoms": {"means": "bottoms"},
    "turnover": {"turnover": "turnover", "occupancy": "occupancy"},
    "two-state": {"states": "states"},
    "resurrection": {"protocol": "resurrection"},
    "recording": {"recording": "recording"},
    "filmed-switch": {"recording": "filmed-switch"},
    "stall-and-release": {"protocol": "stall-and-release"},
    "field-and-release": {"protocol": "field-and-release"},
}


def first_picture() -> Figure:
    """What a stator, a wait and a move are."""
    figure = Figure((9, 2.9), layout="constrained")
    wells, path = figure.subplots(1, 2)
    x = np.array([-1.2, 0, 1.2])
    wells.plot([-1.2, 0, 0.5], [1.2, 0, 0.5], color="0.7", linestyle="--")
    wells.plot(x + 1, abs(x), color="black")
    wells.plot(0, 0.07, "o", color=BLUE, markersize=11)
    wells.plot(0.3, 0.8, "o", color=VERMILION, markersize=11)
    arrow = {"arrowstyle": "->", "linewidth": 1.3}
    wells.annotate("", (0.9, -0.08), (0.1, -0.08), arrowprops=arrow)
    wells.annotate("", (0.95, 0.17), (0.38, 0.73), arrowprops=arrow | {"color": VERMILION})
    wells.text(-0.25, -0.1, "1. the rotor waits\nat the bottom", color=BLUE, ha="right")
    wells.text(0.5, -0.24, "2. the stator jumps", ha="center")
    wells.text(0.45, 0.95, "3. the rotor moves\nto the new bottom", color=VERMILION)
    wells.set(title="A stator is a well that jumps ahead", xlabel="rotor's angle", ylabel="energy", ylim=(-0.3, 1.3))
    wells.set(xticks=[], yticks=[], xlim=(-1.5, 2.2))

    trace = mpi_motor.simulate(stators=1, load=0.1, duration=0.01, trace_interval=2e-7, trace_samples=2500).trace()
    time, shade = 1e3 * trace["time"], {"transform": path.get_xaxis_transform(), "linewidth": 0, "step": "pre"}
    path.plot(time, trace["rotor"], color="black", linewidth=0.7)
    path.fill_between(time, 0, trace["waiting"], color=BLUE, alpha=0.15, label="waits", **shade)
    path.fill_between(time, 0, ~trace["waiting"], color=VERMILION, alpha=0.3, label="moves", **shade)
    path.set(title="One stator, simulated", xlabel="time (ms)", ylabel="rotor's angle (rad)", xlim=(0, 0.5))
    path.legend(loc="upper left", framealpha=1)
    return figure


def step_picture() -> Figure:
    """One step of three stators under load: its segments, and where it may end."""
    figure = Figure((9, 4.2), layout="constrained")
    energy, ending = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    start, x = -0.45, np.linspace(-2.4, 1.8, 841)
    potential = 0.8 * (abs(x + 1) + abs(x) + abs(x - 1)) + 0.3 * x
    nodes = np.array([-2.4, -1, start, 0, 1, 1.8])
    # The time spent at each place, on a grid. Alarms ring evenly in time, and both edges absorb.
    up, down = np.exp(-np.diff(potential) / 2), np.exp(np.diff(potential) / 2)
    leaving = np.diag(np.r_[up, 0] + np.r_[0, down] + 0.3 * 0.005**2) - np.diag(up, -1) - np.diag(down, 1)
    stay = np.r_[0, np.linalg.solve(leaving[1:-1, 1:-1], 1.0 * (abs(x[1:-1] - start) < 1e-6)), 0]
    energy.plot(x, potential, color="black")
    energy.plot(start, np.interp(start, x, potential) + 0.12, "o", color=BLUE, markersize=11)
    energy.text(start + 0.05, np.interp(start, x, potential) + 0.4, "the rotor", color=BLUE)
    for first, last, name in zip(
        nodes, nodes[1:], ["uphill 2", "uphill 1", *(f"downhill {n}" for n in "123")], strict=False
    ):
        energy.text((first + last) / 2, 5.2, name, ha="center", fontsize=9)
    for node in nodes:
        is_edge = node in nodes[[0, -1]]
        for axes in energy, ending:
            axes.axvline(node, color=VERMILION if is_edge else "0.75", linewidth=2 if is_edge else 1, zorder=0)
    ending.fill_between(x, stay, color=BLUE, alpha=0.3, linewidth=0)
    ending.text(-0.22, 0.25 * stay.max(), f"an alarm: {0.3 * 0.005**2 * stay.sum():.0%}", color=BLUE, ha="center")
    for at, chance, side in (-2.35, stay[1] * down[0], "left"), (1.75, stay[-2] * up[-1], "right"):
        ending.text(at, 0.6 * stay.max(), f"this edge: {chance:.0%}", color=VERMILION, ha=side)
    energy.set(ylabel="energy (kT)", ylim=(1.2, 5.7), title="The segments of one step, between the stators' corners")
    ending.set(xlabel="rotor's angle", ylabel="chance of ending", xticks=[], yticks=[], ylim=(0, None))
    return figure


def example_fit() -> Figure:
    return mpi_motor.fit(DOCS / "example-data.csv", "stator_torque,k_plus").figure()


def main(names: list[str]) -> None:
    others = {"wait-and-move": first_picture, "step": step_picture, "best_fit": example_fit}
    for name in names or [*others, *PICTURES]:
        if name in others:
            others[name]().savefig(DOCS / f"images/{name}.png", dpi=110)
            continue
        with tempfile.TemporaryDirectory() as folder:
            figures = mpi_motor.plot(mpi_motor.run_sweep(DOCS.parent / f"configs/{name}.toml", f"{folder}/out.h5"))
            for figure, picture in PICTURES[name].items():
                figures[figure].savefig(DOCS / f"images/{picture}.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1:])
