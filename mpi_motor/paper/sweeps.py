"""Runs the sweeps in configs/, each into a results file of its own."""

from pathlib import Path

from mpi_motor.config.load import load_config
from mpi_motor.config.schema import Config
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.job import run_job
from mpi_motor.store.workspace import make_folder

CONFIGS = {path.stem: path for path in sorted(Path(__file__).with_name("configs").glob("*.toml"))}
QUICK_SHARE, QUICK_REFINEMENT = 0.05, 0.5


def data_path(folder: Path, name: str) -> Path:
    return folder / "data" / f"{name}.h5"


def paper_config(name: str, *, quick: bool) -> Config:
    config = load_config(CONFIGS[name])
    if not quick:
        return config
    loads = config.axes.get("load", ())
    fewer_loads = [f"sweep.load={[*loads[:-2:2], loads[-1]]}"] if len(loads) > 20 else []
    less = f"run.{config.settings.goal}={QUICK_SHARE * config.settings.amount:g}"
    return load_config(CONFIGS[name], [less, f"run.refinement={QUICK_REFINEMENT}", *fewer_loads])


def run_sweeps(world: World, folder: Path, stop: Stop, *, quick: bool, overwrite: bool, lock: bool) -> None:
    world.on_root(lambda: make_folder(data_path(folder, "").parent))
    for name in CONFIGS:
        config, output = paper_config(name, quick=quick), data_path(folder, name)
        # Sweeps that are already as wanted stay, or a stopped job with --overwrite could never finish.
        run_job(world, config, output, stop, overwrite=overwrite, keep_finished=True, lock=lock, verbose=True)
