"""Measurements over simulated curves, with residuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from mpi_motor.analysis.curves import curve_axes, independent_axes, slowest_first
from mpi_motor.analysis.propagation import Floats
from mpi_motor.errors import InputError
from mpi_motor.figures import panels
from mpi_motor.figures.sheet import Sheet
from mpi_motor.lab.measurements import Measurements
from mpi_motor.lab.problem import motors_of
from mpi_motor.lab.signs import with_usable_signs
from mpi_motor.model.motor import BEAD_KEYS, Motor
from mpi_motor.results import Results, source_of
from mpi_motor.sweep.grid import Grid
from mpi_motor.wording import counted, say


def compared(data: Measurements, motors: Sequence[Motor], model: Floats, errors: Floats | None = None) -> pd.DataFrame:
    """A row for each measurement, as given. What the file lacks follows from the speed, or is from `errors`."""
    table = pd.DataFrame({name: [getattr(m, name) for m in motors] for name in ("stators", "load", "external_torque")})
    drag = 2 * math.pi * np.array([motor.total_drag for motor in motors])
    table["speed_hz"] = data.columns["speed_hz"]
    table["speed_hz_se"] = data.columns.get("speed_hz_se", np.nan if errors is None else errors)
    table["torque"], table["torque_se"] = (
        drag * table["speed_hz"] - table["external_torque"],
        drag * table["speed_hz_se"],
    )
    for name, given in data.given_torques.items():
        table[name] = np.where(np.isnan(given), table[name], given)
    table["model_speed_hz"], table["line"] = model, data.lines
    return table


def draw_comparison(name: str, curves: pd.DataFrame, points: pd.DataFrame) -> Sheet:
    sheet, speed = Sheet(name, 2), panels.label("speed_hz")
    top = sheet.panel(speed, panels.label("torque"), "lines: model; points: measured")
    relative = bool((points["speed_hz"] > 0).all())
    bottom = sheet.panel(speed, f"measured − model speed ({'%' if relative else 'Hz'})", "residuals")
    for series, curve, appearance in panels.families(curves, "stators"):
        own = points[points["stators"] == curve["stators"].iloc[0]]
        panels.draw_columns(top, slowest_first(curve), "speed_hz", "torque", series, color=appearance["color"])
        dots = appearance | {"linestyle": "none", "markerfacecolor": "white", "markersize": 4}
        panels.draw_columns(top, own, "speed_hz", "torque", f"_{series} measured", **dots)
        scale = 100 / own["model_speed_hz"].abs() if relative else 1
        gap = scale * (own["speed_hz"] - own["model_speed_hz"])
        bottom.draw(own["speed_hz"], gap, series, y_se=scale * own["speed_hz_se"], **dots)
    if relative and (points["torque"] > 0).all():
        top.axes.set(xlim=(0, None), ylim=(0, None))
    bottom.axes.set_xlim(top.axes.get_xlim())
    bottom.axes.axhline(0, color="0.7", linewidth=0.7, zorder=0)
    top.legend()
    return sheet


def _same(own: Any, drawn: Any) -> bool:
    return bool(own == drawn) or (not isinstance(own, str) and math.isclose(own, drawn, rel_tol=1e-3))


def _speed_on_curve(curve: pd.DataFrame, motor: Motor, driven: bool) -> float:
    """NaN beyond the ends of the curve, or if the measurement was made under other conditions."""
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
    """At the sweep's load, a motor's torque and speed give the field's torque that was applied."""
    columns = dict(data.columns)
    columns["external_torque"] = 2 * math.pi * (load + rotor_drag) * columns["speed_hz"] - columns.pop("torque")
    return data._replace(columns=columns | {"load": np.full_like(columns["speed_hz"], load)})


def draw_overlay(results: Results, data: Measurements) -> Sheet:
    table, axes, source = results.table(), list(results.axes), source_of(results)
    axes = independent_axes(table, axes)
    along = curve_axes(axes)
    if not along:
        raise InputError(f"{source.name} has no torque–speed curve to hold {data.source} against. Sweep load.")
    if others := [axis for axis in axes if axis not in along and (axis != "stators" or axis not in data.columns)]:
        example = f"{others[0]}={results.axes[others[0]][0]}"
        raise InputError(f"{source.name} has curves for several {others[0]}. Choose the data's with --where {example}.")
    first, driven = results[0], along == ["external_torque"]
    if driven and "torque" in data.columns and "external_torque" not in data.columns:
        data = _in_a_field(data, first.load, first.rotor_drag)
    if not driven:
        data = with_usable_signs(data, driven=bool(first.external_torque))
    for warning in data.warnings:
        say(f"Warning: {warning}")
    motors = motors_of(data, Grid(source.config).given(table.index[0]))
    curves = {count: slowest_first(curve) for count, curve in table.groupby("stators")}
    if missing := {motor.stators for motor in motors} - set(curves):
        say(
            f"{source.name} has no curve for stators = {', '.join(map(str, sorted(missing)))}: those rows are left out."
        )
    model = np.array([_speed_on_curve(curves.get(motor.stators, table[:0]), motor, driven) for motor in motors])
    for name in {*data.columns} - {
        "speed_hz",
        "speed_hz_se",
        "torque",
        "stators",
        "load",
        "external_torque",
        *BEAD_KEYS,
    }:
        model[[not _same(value, getattr(first, name)) for value in data.columns[name].tolist()]] = math.nan
    if outside := sum(
        math.isnan(speed) and motor.stators in curves for speed, motor in zip(model, motors, strict=True)
    ):
        say(f"No residual for {counted(outside, 'row')} outside the sweep's range, or of another motor than its own.")
    return draw_comparison("overlay", table, compared(data, motors, model))
