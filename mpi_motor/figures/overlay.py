"""Measurements over simulated curves, with residuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from mpi_motor.analysis.curves import curve_axes, distinct_points, independent_axes
from mpi_motor.analysis.propagation import Floats
from mpi_motor.errors import InputError
from mpi_motor.figures.comparison import draw_comparison
from mpi_motor.figures.panels import caption
from mpi_motor.figures.sheet import Sheet
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.lab.measurements import Measurements
from mpi_motor.lab.row_motors import motors_of
from mpi_motor.lab.signs import with_usable_signs
from mpi_motor.model.motor import BEAD_KEYS, Motor
from mpi_motor.results import Results, source_of
from mpi_motor.wording import counted, listed, say


def _compared(data: Measurements, motors: Sequence[Motor], model: Floats) -> pd.DataFrame:
    """Give a row for each measurement, as given. What the file lacks follows from the speed."""
    table = pd.DataFrame({name: [getattr(m, name) for m in motors] for name in ("stators", "load", "external_torque")})
    drag = 2 * math.pi * np.array([motor.total_drag for motor in motors])
    table["speed_hz"] = data.columns["speed_hz"]
    table["speed_hz_se"] = data.columns.get("speed_hz_se", np.nan)
    table["torque"], table["torque_se"] = (
        drag * table["speed_hz"] - table["external_torque"],
        drag * table["speed_hz_se"],
    )
    for name in {"torque", "torque_se"} & set(data.beside):
        table[name] = np.where(np.isnan(data.beside[name]), table[name], data.beside[name])
    return table.assign(model_speed_hz=model, quantity="speed_hz")


def _in_series(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(series=[caption({"stators": count}) for count in table["stators"]])


def _same(own: Any, drawn: Any) -> bool:
    return bool(own == drawn) or (not isinstance(own, str) and math.isclose(own, drawn, rel_tol=1e-3))


def _speed_on_curve(curve: pd.DataFrame, motor: Motor, driven: bool) -> float:
    """Interpolate a motor's speed. It is NaN beyond the curve's ends, or if the motor's conditions differ."""
    held = "load" if driven else "external_torque"
    if len(curve) < 2 or not _same(getattr(motor, held), curve[held].iloc[0]):
        return math.nan
    speeds = curve["speed_hz"].to_numpy()
    along, at = curve["external_torque"].to_numpy(), motor.external_torque
    if not driven:
        along, at = -np.log(curve["load"] + curve["rotor_drag"]).to_numpy(), -math.log(motor.total_drag)
    if not along[0] - 0.01 <= at <= along[-1] + 0.01:  # rounding in a file may put a point just outside
        return math.nan
    if driven or speeds.min() <= 0:
        return float(PchipInterpolator(along, speeds)(at))
    return math.exp(PchipInterpolator(along, np.log(speeds))(at))


def _in_a_field(data: Measurements, load: float, rotor_drag: float) -> Measurements:
    """Work out the field's torque from a motor's torque and speed, at the sweep's load."""
    columns = dict(data.columns)
    columns["external_torque"] = 2 * math.pi * (load + rotor_drag) * columns["speed_hz"] - columns.pop("torque")
    return data._replace(columns=columns | {"load": np.full_like(columns["speed_hz"], load)})


def _speeds_against_curves(data: Measurements, results: Results, driven: bool) -> pd.DataFrame:
    table, source, first = results.table(), source_of(results), results[0]
    if driven and "torque" in data.columns and "external_torque" not in data.columns:
        data = _in_a_field(data, first.load, first.rotor_drag)
    motors = motors_of(data, source.config.grid.given(table.index[0]))
    curves = {count: distinct_points(curve) for count, curve in table.groupby("stators")}
    if missing := sorted({motor.stators for motor in motors} - set(curves)):
        say(f"{source.name} has no curve for stators = {listed(missing, 32)}: those rows are left out.")
    model = np.array([_speed_on_curve(curves.get(motor.stators, table[:0]), motor, driven) for motor in motors])
    along_curves = {"stators", "load", "external_torque", *BEAD_KEYS} - (
        source.config.conditions.read_names & {*BEAD_KEYS}
    )
    for name in {*data.settings} - along_curves:
        model[[not _same(value, getattr(first, name)) for value in data.columns[name].tolist()]] = math.nan
    if outside := sum(np.isnan(model) & [motor.stators in curves for motor in motors]):
        say(f"No residual for {counted(outside, 'row')} outside the sweep's range, or of another motor than its own.")
    return _compared(data, motors, model)


def draw_overlay(results: Results, found: Sequence[Measurements]) -> Sheet:
    if not (speeds := [data for data in found if data.quantity == "speed_hz"]):
        raise InputError(
            f"{found[0].source} has no speeds to draw. Hold its figures against `summary --curves`, or fit them."
        )
    data = speeds[0]
    table, axes, source = results.table(), list(results.axes), source_of(results)
    axes = independent_axes(table, axes)
    along = curve_axes(axes)
    if not along:
        raise InputError(f"{source.name} has no torque–speed curve to hold {data.source} against. Sweep load.")
    if others := [axis for axis in axes if axis not in along and (axis != "stators" or axis not in data.columns)]:
        example = f"{others[0]}={results.axes[others[0]][0]}"
        raise InputError(f"{source.name} has curves for several {others[0]}. Choose the data's with --where {example}.")
    first, driven = results[0], along == ["external_torque"]
    if not driven:
        speeds = [with_usable_signs(data, driven=bool(first.external_torque)) for data in speeds]
    for warning in dict.fromkeys(warning for data in speeds for warning in data.warnings):
        say(f"Warning: {warning}")
    points = [_speeds_against_curves(data, results, driven) for data in speeds]
    for other in (other for other in found if other.quantity in FIGURES):
        counts = other.columns.get("stators", first.stators)
        own = {"measured": other.columns[other.quantity], "error": other.columns.get(f"{other.quantity}_se", np.nan)}
        points.append(pd.DataFrame(own | {"stators": counts, "quantity": other.quantity}))
    return draw_comparison("overlay", _in_series(table), _in_series(pd.concat(points)))
