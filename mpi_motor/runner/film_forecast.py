"""What a recording will cost, from the scripts of a few of its conditions and short takes of their reels."""

import dataclasses
import itertools
import random
import time
from typing import NamedTuple

import numpy as np

from mpi_motor.config.schema import Config, Settings
from mpi_motor.engine.machine import load_kernels
from mpi_motor.errors import blaming
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.recording.cutting import write_script
from mpi_motor.recording.takes import Reels, perform_take
from mpi_motor.runner.measure import measure
from mpi_motor.sweep.summary import Columns
from mpi_motor.vector import LANES

CONDITIONS, MOTORS, PROBES = 6, 8 * LANES, 8
PROBE_COST = 0.1


class FilmCost(NamedTuple):
    core_seconds: float = 0.0
    takes: float = 0.0
    longest_reel: float = 0.0  # seconds of takes that must follow one another


def _rough_columns(config: Config, chosen: list[int]) -> Columns:
    """Measure roughly the runs that the chosen conditions' sample paths need. The others are left at zero."""
    grid, conditions = config.grid, [config.conditions[number] for number in chosen]
    runs = sorted({run for condition in conditions for own in (condition, *condition.stages) for run in own.runs})
    motors = [grid[run] for run in runs]
    found = measure(World(), motors, Settings("precision", 0.03, max_duration=10.0), config.seed, Stop(), dwells=False)
    found |= {name: np.array([getattr(m, name) for m in motors]) for name in ("load", "rotor_drag", "external_torque")}
    columns = {name: np.zeros(config.runs) for name in found}
    for name, values in found.items():
        columns[name][runs] = values
    return columns | {"note": np.full(config.runs, "")}


def _timed(config: Config, reels: Reels, reel: int) -> tuple[float, float]:
    """Time the burn-in, and one frame."""
    carried, times = b"", [time.process_time()]
    for first, frames in (0, 1), (1, reels.frames_per_take(reel, PROBE_COST)):
        task = reels.task(reel, first, frames, carried)
        carried = perform_take(task, config, lambda share_done: None).carried
        times.append(time.process_time())
    return times[1] - times[0], (times[2] - times[1]) / task.shoot.frames


def film_cost(config: Config) -> FilmCost:
    if not config.recording:
        return FilmCost()
    count, camera = len(config.conditions), config.recording
    chosen = sorted(random.Random(0).sample(range(count), min(count, CONDITIONS)))
    fewer = dataclasses.replace(config, recording=camera._replace(motors=min(camera.motors, MOTORS)))
    with blaming(config.source):
        script = write_script(fewer, lambda: _rough_columns(config, chosen), chosen)
    if not len(script.reels):
        return FilmCost()
    reels = Reels(config, script)
    load_kernels(reels.motors, filming=True)
    frames, nominal = script.reels["frames"], reels.costs
    # Each probe stands for an equal share of the nominal cost.
    costs = np.cumsum(frames * nominal)
    probed = np.searchsorted(costs, costs[-1] * (np.arange(PROBES) + 0.5) / PROBES).tolist()
    timed = []
    for at, repeats in itertools.groupby(probed):
        burn_in, per_frame = _timed(config, reels, at)
        timed += [(burn_in, per_frame / nominal[at]) for _ in repeats]
    burn_in, slowness = np.mean(timed, axis=0)
    seconds, scale = burn_in + slowness * nominal * frames, count / len(chosen) * max(camera.motors / MOTORS, 1)
    takes = np.ceil(frames / [reels.frames_per_take(reel) for reel in range(len(frames))]).sum()
    return FilmCost(scale * seconds.sum(), scale * takes, seconds.max())
