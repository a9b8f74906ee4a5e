"""Fits published.csv, writes configs/e-coli.toml and its picture, and tests it on figures which the fit never saw.

make e-coli, or: mpirun -n 2 python configs/e-coli/remake.py
"""

import tomllib
from pathlib import Path

import pandas as pd
from mpi4py import MPI

import mpi_motor

HERE, FOLDER = Path(__file__).parent, Path("results/e-coli")
FREE = "stator_torque", "k_minus", "rate_ratio", "k_off", "catch"
HELD_LOAD = 300.0  # as in a protocol's stall

CONFIG = """\
# E. coli at room temperature, with stator turnover. `make e-coli` writes this file, from the folder e-coli.
#     mpirun -n 2 mpi-motor run configs/e-coli.toml -o e-coli.h5
#     mpi-motor summary e-coli.h5 --turnover
#
# It is fitted to:
# - a stall torque of about 1,300 pN nm, and about 330 Hz without load: the abstract of doi 10.1007/s11340-009-9290-1;
# - a knee near 170 Hz: SECOND-HAND;
# - stator numbers from Franco-Oñate et al. 2025 (doi 10.1038/s41598-025-14570-3), at drags from Nord et al. 2017
#   (doi 10.1073/pnas.1716007114): SECOND-HAND, and not checked against the papers. Their pairing is ours.
# 95 % intervals stand in brackets. docs/e-coli.md says where this motor misses.

seed = 1

[parameters]
k_on = 0.003                # 1/s, for each free site. Not fitted: it sets the time scale, which is yours to choose
{k_off} 1/s, for a stator that bears no torque. Scale it with k_on
{catch} pN nm, the torque that makes that e times less

[motor]
{stator_torque} pN nm
{k_minus} 1/s
{rate_ratio}

[turnover]
sites = 13
binding = "k_on * (sites - n)"
unbinding = "n * k_off * exp(-torque / catch)"

[sweep]
load = {{ from = 0.01, to = 30, points = 15, scale = "log" }}

[run]
precision = 0.002
dwell_log = "none"
"""


def config_of(found: mpi_motor.Fit) -> str:
    lines = {}
    for name, row in found.parameters.iterrows():
        value, low, high = (
            float(f"{row[part]:.{digits}g}") for part, digits in (("value", 4), ("low", 3), ("high", 3))
        )
        lines[name] = f"{f'{name} = {value:g}':28}# ({low:g} to {high:g})"
    return CONFIG.format(**lines)


def held_back(config: str) -> tuple[pd.DataFrame, pd.Series]:
    """The gains in a stall and the deviations beside the model's, and its speed without load for each N."""
    measured = pd.read_csv(HERE / "held-back.csv", comment="#", index_col="load")
    sweep = {"load": [0.0, *measured.index, HELD_LOAD]}
    results = mpi_motor.run_sweep(tomllib.loads(config) | {"sweep": sweep}, FOLDER / "held-back.h5", overwrite=True)
    steady = results.turnover().table().set_index("load")
    gains = steady["stators_mean"][HELD_LOAD] - steady["stators_mean"]
    table = measured.assign(model_gain=gains, model_sd=steady["stators_sd"] / 13, model_mean=steady["stators_mean"])
    return table, results.select(load=0.0).table().set_index("stators")["speed_hz"]


def main() -> None:
    # The paper's stator jumps no faster while it pulls than while it brakes.
    bounds = {"rate_ratio": (None, 1.0)}
    found = mpi_motor.fit(
        HERE / "published.csv", FREE, config=HERE / "start.toml", bounds=bounds, column={"ignore": "source"}
    )
    config = config_of(found)
    if MPI.COMM_WORLD.rank == 0:
        found.save(FOLDER, overwrite=True)
        (HERE.parent / "e-coli.toml").write_text(config, encoding="utf-8")
        found.figure().savefig(HERE.parent.parent / "docs/images/e-coli.png", dpi=110)
    MPI.COMM_WORLD.barrier()
    table, speeds = held_back(config)
    if MPI.COMM_WORLD.rank == 0:
        fitted = found.residuals[["quantity", "load", "measured", "error", "model"]]
        print(found, fitted.round(2), "Held back:", table.round(2), "Without load:", speeds.round(1), sep="\n\n")


if __name__ == "__main__":
    main()
