"""Fits the published figures, writes configs/wild-type.toml, and draws it beside them.

make wild-type, or: mpirun -n 2 python configs/wild-type/remake.py
With --draw it only draws the config as it stands.
"""

import math
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mpi4py import MPI

import mpi_motor

HERE, FOLDER = Path(__file__).parent, Path("results/wild-type")
CONFIG, E_COLI = HERE.parent / "wild-type.toml", HERE.parent / "e-coli"
FREE = (
    *("stator_torque", "k_ccw", "k_cw", "k_off", "catch"),
    *("half_chey", "switching", "pushing", "slow_to_cw", "slow_to_ccw"),
)
CLUZEL_LOAD = 0.77  # of a 0.5 µm bead
SWITCHING_ERROR = 0.2
BLUE, VERMILION = "#0072B2", "#D55E00"


def published_bias(chey):
    """Cluzel et al. 2000, by their Hill curve."""
    return 1 / (1 + (3.1 / chey) ** 10.3)


def load_at(speed):
    """Turn a speed into a load, by the published torque–speed curve. It is flat but for a tenth, then straight."""
    return np.interp(speed, [0, 150, 340], [1300, 1170, 40]) / (2 * math.pi * speed) - 0.018


def measurements() -> list[pd.DataFrame]:
    published = pd.read_csv(E_COLI / "published.csv").drop(columns="source")
    numbers = published[["load", "stators_mean"]].dropna().assign(stators_mean_se=0.6)
    counter_clockwise = published.drop(columns=["load", "stators_mean"]).dropna(how="all").assign(cw=0)
    counter_clockwise.loc[counter_clockwise["knee"].notna(), "knee"] = 150  # between the sources' 130 and 170
    clockwise = pd.DataFrame({"omega_max": [330], "omega_max_se": 33, "cw": 1})
    spreads = pd.read_csv(E_COLI / "held-back.csv", comment="#")
    spreads = spreads[["load"]].assign(
        stators_spread=13 * (spreads.least_sd + spreads.most_sd) / 2, stators_spread_se=0.3
    )
    rates = pd.read_csv(HERE / "switching.csv", comment="#")
    switching = pd.DataFrame(
        {"load": load_at(rates.speed_hz), "cw_leaving_0": rates.to_cw, "cw_leaving_1": rates.to_ccw}
    )
    switching = switching.assign(
        **{f"cw_leaving_{at}_se": SWITCHING_ERROR * switching[f"cw_leaving_{at}"] for at in "01"}
    )
    chey = np.array([2.5, 2.8, 3.1, 3.4, 3.8])
    bias = pd.DataFrame({"chey": chey, "load": CLUZEL_LOAD, "cw_mean": published_bias(chey), "cw_mean_se": 0.04})
    return [numbers, counter_clockwise, clockwise, spreads, switching, bias]


def with_values(config: str, found: mpi_motor.Fit) -> str:
    """Put each fitted value and its interval into its line of the config."""
    for name, row in found.parameters.iterrows():
        value, low, high = (float(f"{row[part]:.{3 + (part == 'value')}g}") for part in ("value", "low", "high"))
        line = f"{f'{name} = {value:g}':26}# ({low:g} to {high:g})"
        config = re.sub(rf"(?m)^{name} = .*?# \(.*?\)", line, config)
    return config


def run(name: str, **tables) -> mpi_motor.Results:
    config = tomllib.loads(CONFIG.read_text(encoding="utf-8")) | tables
    return mpi_motor.run_sweep(config, FOLDER / f"{name}.h5", overwrite=True, progress=False)


def curves_by_sense(results: mpi_motor.Results) -> pd.DataFrame:
    """Give the mean speed and torque of the motors that turn, in each sense. Stators outlast many switches."""
    shares = results.states().distribution("stators").rename(columns={"share": "weight"})
    runs = results.table().merge(shares[["load", "stators", "weight"]])
    sums = runs.assign(speed_hz=runs.speed_hz * runs.weight, torque=runs.torque * runs.weight).groupby(["cw", "load"])
    sums = sums[["speed_hz", "torque", "weight"]].sum()
    return sums[["speed_hz", "torque"]].div(sums["weight"], axis=0)


def stall_gains(loads) -> tuple[float, np.ndarray, np.ndarray]:
    """Find the length of stall that suits the measured gains best. Returns it, its gains, and those of a long one."""
    stages = [{"duration": 3000, "held": True}]
    course = run("stall", sweep={"load": list(loads.index)}, protocol={"stages": stages}).states().protocol(301)
    numbers = course.pivot(index="time", columns="load", values="stators_mean")
    gains = numbers - numbers.iloc[0]
    best = ((gains - loads["gain"]) ** 2).sum(axis=1).idxmin()
    return best, gains.loc[best].to_numpy(), gains.iloc[-1].to_numpy()


def draw() -> Figure:
    results, held_back = run("curve"), pd.read_csv(E_COLI / "held-back.csv", comment="#", index_col="load")
    steady, chey = results.states().table(), np.linspace(2, 4.5, 26)
    curves = curves_by_sense(results)
    biases = run("bias", sweep={"load": [CLUZEL_LOAD], "chey": chey.tolist()}).states().table()
    seconds, gains, long_gains = stall_gains(held_back)
    figure = Figure((11, 6.4), layout="constrained")
    bias, switching, curve, number, spread, gain = figure.subplots(2, 3).flat
    dots = {"linestyle": "none", "marker": "o", "markerfacecolor": "white"}

    bias.plot(chey, biases["cw_mean"], color="black", label="model")
    bias.plot(chey[::2], published_bias(chey[::2]), color="black", label="published Hill curve", **dots)
    bias.set(xlabel="CheY-P (µM)", ylabel="CW bias")

    rates, stays = pd.read_csv(HERE / "switching.csv", comment="#"), results.states().distribution("cw")
    for cw, name, colour in (0, "to_cw", BLUE), (1, "to_ccw", VERMILION):
        model = 1 / stays.query(f"cw == {cw}")["stay_mean"]
        switching.plot(
            curves.loc[0, "speed_hz"],
            model,
            color=colour,
            label=name.replace("_", " ").replace("c", "C").replace("w", "W"),
        )
        switching.errorbar(rates.speed_hz, rates[name], SWITCHING_ERROR * rates[name], color=colour, **dots)
        curve.plot(curves.loc[cw, "speed_hz"], curves.loc[cw, "torque"], color=colour, label=("CCW", "CW")[cw])
    switching.set(xlabel="CCW speed (Hz)", ylabel="switching rate (1/s)", yscale="log")
    curve.errorbar(
        [0, 150, 330], [1300, 1170, 0], [130, 0, 0], [0, 25, 33], color=BLUE, label="stall, knee, top", **dots
    )
    curve.plot([0, 330], [1300, 0], color=VERMILION, linestyle=":", label="published CW: about straight")
    curve.set(xlabel="speed (Hz)", ylabel="torque (pN nm)")

    numbers = pd.read_csv(E_COLI / "published.csv").dropna(subset="stators_mean")
    number.plot(steady["load"], steady["stators_mean"], color="black")
    number.plot(numbers["load"], numbers["stators_mean"], color="black", **dots)
    spread.plot(steady["load"], steady["stators_sd"], color="black")
    spread.plot(held_back.index, 13 * held_back[["least_sd", "most_sd"]], color="black", **dots)
    gain.plot(held_back.index, gains, color="black", label=f"a stall of {seconds:g} s")
    gain.plot(held_back.index, long_gains, color="0.6", label="an endless one")
    gain.plot(held_back.index, held_back["gain"], color="black", **dots)
    for panel, title in (number, "mean stators"), (spread, "their deviation"), (gain, "stators gained in a stall"):
        panel.set(xlabel="load (pN nm s/rad)", ylabel=title, xscale="log")
    spread.set_ylim(0)
    for panel in bias, switching, curve, gain:
        panel.legend(frameon=False, fontsize=8, loc="upper right" if panel is curve else "best")
    curve.set_ylim(0, 1800)
    if MPI.COMM_WORLD.rank == 0:
        print(f"A stall of {seconds:g} s gains {gains.round(1)}, and an endless one {long_gains.round(1)}.")
        print(curves.round(), steady[["load", "cw_mean", "stators_mean", "stators_sd"]].round(3), sep="\n")
    return figure


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    if "--draw" not in sys.argv:
        start = tomllib.loads(CONFIG.read_text(encoding="utf-8"))
        bounds = dict.fromkeys(("slow_to_cw", "slow_to_ccw"), (None, 1.0))
        found = mpi_motor.fit(measurements(), FREE, config=start | {"run": {}}, bounds=bounds)
        if MPI.COMM_WORLD.rank == 0:
            CONFIG.write_text(with_values(CONFIG.read_text(encoding="utf-8"), found), encoding="utf-8")
            print(found, found.residuals[["quantity", "load", "measured", "error", "model"]].round(2).to_string())
        MPI.COMM_WORLD.barrier()
    figure = draw()
    if MPI.COMM_WORLD.rank == 0:
        figure.savefig(HERE.parent.parent / "docs/images/wild-type.png", dpi=100)


if __name__ == "__main__":
    main()
