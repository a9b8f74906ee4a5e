"""Measures the bias of a config's step sizes, against finer ones."""

import random

import numpy as np

from mpi_motor.config.schema import RUN_KEYS, Config, Settings
from mpi_motor.model.accuracy import bias_bounds, speed_scale
from mpi_motor.model.resolution import resolve
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.measure import measure
from mpi_motor.sweep.notes import FEW_DWELLS
from mpi_motor.sweep.summary import Columns
from mpi_motor.tables import labelled

FINER = 4
LONGEST = 2000.0  # simulated seconds


def verdict(difference: float, error: float, bound: float) -> str:
    if not np.isfinite(difference + error):
        return "not measured"
    if abs(difference) > bound + 3 * error:
        return "BIASED"
    return "within bound" if abs(difference) + 2 * error <= bound else "no bias seen"


def check_bias(world: World, config: Config, runs: int, precision: float, stop: Stop) -> Columns:
    """Give a row for each sampled run and quantity. The two settings use independent streams."""
    grid = config.grid
    sample = sorted(random.Random(config.seed).sample(range(len(grid)), min(runs, len(grid))))
    own = Settings("precision", precision, LONGEST, config.settings.refinement)
    finer = own._replace(refinement=min(FINER * own.refinement, RUN_KEYS["refinement"].high))
    coarse, fine = (
        measure(world, [grid[run] for run in sample], settings, config.seed + shift, stop)
        for shift, settings in enumerate((own, finer))
    )
    rows = []
    for index, run in enumerate(sample):
        for name, bound in bias_bounds(grid[run].stators, grid[run].coupling, own.refinement).items():
            with np.errstate(divide="ignore", invalid="ignore"):
                difference = coarse[name][index] / fine[name][index] - 1
                error = np.hypot(coarse[f"{name}_se"], fine[f"{name}_se"])[index] / abs(fine[name][index])
                if name == "speed_hz":
                    keys = {"stators": grid[run].stators, "jump": grid[run].jump}
                    bound = bound * speed_scale(fine | keys)[index] / abs(fine[name][index])
            if name != "speed_hz" and min(coarse["dwells"][index], fine["dwells"][index]) < FEW_DWELLS:
                difference = error = np.nan
            found = {"bias_percent": 100 * difference, "bias_percent_se": 100 * error, "bound_percent": 100 * bound}
            resolved = resolve(grid.given(run))
            where = {name: resolved[name] for name in grid.swept}
            rows.append(labelled(where, {"quantity": name, **found, "verdict": verdict(difference, error, bound)}))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
