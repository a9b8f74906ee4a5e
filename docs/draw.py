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
    "bottoms": {"means": "bottoms"},
    "turnover": {"turnover": "turnover", "occupancy": "occupancy"},
    "resurrection": {"protocol": "resurrection"},
    "recording": {"recording": "recording"},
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


def example_fit() -> Figure:
    return mpi_motor.fit(DOCS / "example-data.csv", "stator_torque,k_plus").figure()


def main(names: list[str]) -> None:
    others = {"wait-and-move": first_picture, "best_fit": example_fit}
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
