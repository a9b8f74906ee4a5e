"""Writes what a fit found."""

import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpi_motor.config.load import as_tables, make_config
from mpi_motor.config.schema import Config, Settings
from mpi_motor.errors import InputError
from mpi_motor.lab.least_squares import LOOSE, FitResult
from mpi_motor.lab.problem import Problem
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.measure import measure
from mpi_motor.store.workspace import make_folder
from mpi_motor.sweep.grid import Grid
from mpi_motor.sweep.summary import Columns
from mpi_motor.tables import save_csv, write_table

ENTANGLED, POOR_FIT = 0.98, 0.001


def prepare_folder(folder: Path, overwrite: bool, data: Path) -> None:
    make_folder(folder)
    written = [folder / f"{name}.csv" for name in ("fit", "correlations", "goodness", "residuals", "best_fit")]
    if any(path.exists() and path.samefile(data) for path in written):
        raise InputError(f"the fit would write over {data}. Change -o.")
    if not overwrite and (taken := [path for path in (*written, folder / "best_fit.toml") if path.exists()]):
        raise InputError(f"{taken[0]} exists. Change -o, or add --overwrite to replace that fit.")


def _varying_keys(problem: Problem) -> list[str]:
    """The columns that make the rows different motors, beyond what the curves of the best fit show."""
    shown = ("stators", "load", "external_torque", "speed_hz", "speed_hz_se", "torque", *BEAD_KEYS)
    return [name for name in problem.data.columns if name not in shown and name not in problem.fixed]


def best_config(problem: Problem, result: FitResult) -> Config:
    """The best fit's torque–speed curves, for the data's numbers of stators and a little beyond its range."""
    motors = problem.motors(result.values)
    loads, torques = [motor.load for motor in motors], [motor.external_torque for motor in motors]
    table = {name: value for name, value in problem.table(result.values).items() if name not in BEAD_KEYS}
    table |= {name: problem.data.columns[name][0].item() for name in _varying_keys(problem)}
    sweep: dict[str, Any] = {"stators": sorted({motor.stators for motor in motors})}
    run: dict[str, Any] = {"revolutions": 500, "dwell_log": "none"}
    if min(torques) < max(torques):
        table["load"], run = float(np.median(loads)), {"duration": 10, "dwell_log": "none"}
        sweep["external_torque"] = {"from": min(torques), "to": max(torques), "points": 30}
    else:
        table["external_torque"] = torques[0]
        if "bead_diameter" in problem.data.columns and not set(BEAD_KEYS[1:]).intersection(problem.data.columns):
            table |= {name: value for name, value in problem.table(result.values).items() if name in BEAD_KEYS}
            sizes = problem.data.columns["bead_diameter"]
            sweep["bead_diameter"] = {"from": min(sizes.min(), 0.03), "to": sizes.max(), "points": 30, "scale": "log"}
        else:
            sweep["load"] = {"from": 0.002, "to": max(50.0, *loads), "points": 30, "scale": "log"}
    return make_config({"seed": problem.seed, **as_tables(table), "sweep": sweep, "run": run}, "the best fit")


def simulate_curves(world: World, problem: Problem, result: FitResult, stop: Stop) -> Columns:
    motors = world.share(lambda: list(Grid(best_config(problem, result))))
    columns = measure(world, motors, Settings("precision", 3e-3, max_duration=30.0), problem.seed, stop)
    return columns | {
        name: np.array([getattr(m, name) for m in motors]) for name in ("stators", "load", "external_torque")
    }


def warnings(problem: Problem, result: FitResult) -> Iterator[str]:
    names = list(problem.start)
    yield from problem.data.warnings
    if varying := _varying_keys(problem):
        yield f"the rows differ in {', '.join(varying)}. The fit uses each row's own; its curves show the first row's."
    for index, name in enumerate(names):
        if not result.errors[index] < LOOSE * abs(result.values[index]):
            yield f"the data cannot fix {name}: its value here means little. Hold it fixed, or add other loads."
        elif result.at_limit[index]:
            yield f"{name} ended at the edge of the search. Start nearer, with --set motor.{name}=VALUE."
        for other in range(index):
            if abs(correlation := result.correlations[index, other]) > ENTANGLED:
                yield f"the data fixes only a combination of {names[other]} and {name} (correlation {correlation:.3f})."
    if not result.converged:
        yield "the search did not settle. Start again from best_fit.toml, with --config, or free fewer parameters."
    if result.p_value < POOR_FIT:
        yield "the model misses the data by more than their errors, so the parameters' errors are too small."


def _goodness(problem: Problem, result: FitResult) -> tuple[dict[str, float], str]:
    measured = problem.data.columns["speed_hz"]
    moving = measured != 0
    scatter = math.sqrt(np.mean((result.speeds[moving] / measured[moving] - 1) ** 2)) if moving.any() else math.nan
    numbers = {"chi_squared": result.chi_squared, "degrees_of_freedom": result.degrees_of_freedom}
    numbers |= {"p_value": result.p_value, "rms_relative_residual": scatter}
    test = (
        f"χ² = {result.chi_squared:.1f} for {result.degrees_of_freedom} degrees of freedom (p = {result.p_value:.2g})"
    )
    if math.isnan(result.chi_squared):
        test = "The data has no errors: they are taken from this scatter, which leaves no test of the fit"
    return numbers, f"Speeds differ from the fit by {scatter:.1%} (rms). {test}."


def write_fit(folder: Path, problem: Problem, result: FitResult, curves: Columns) -> str:
    """Returns the report."""
    import pandas as pd

    from mpi_motor.lab.overlay import compared, draw_comparison

    def save(name: str, columns: Mapping[str, Any]) -> None:
        save_csv(columns, folder / f"{name}.csv")

    names = list(problem.start)
    points = compared(problem.data, problem.motors(result.values), result.speeds, result.speed_errors)
    goodness, sentence = _goodness(problem, result)
    save("fit", {"parameter": names, "value": result.values, "se": result.errors})
    save("correlations", {"parameter": names, **dict(zip(names, result.correlations, strict=True))})
    save("goodness", {name: [value] for name, value in goodness.items()})
    save("residuals", dict(points.items()))
    (folder / "best_fit.toml").write_text(best_config(problem, result).to_toml(), encoding="utf-8")
    draw_comparison("best_fit", pd.DataFrame(curves), points).save(folder)

    report = io.StringIO()
    units = [MOTOR_KEYS[name].unit if name in MOTOR_KEYS else "" for name in names]
    write_table({"parameter": names, "value": result.values, "value_se": result.errors, "unit": units}, report)
    text = "\n".join([report.getvalue(), sentence, *(f"Warning: {line}" for line in warnings(problem, result))])
    (folder / "report.txt").write_text(f"{problem.data.description}\n\n{text}\n", encoding="utf-8", errors="replace")
    return text
