"""The shape of torque–speed curves."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads its parts only when they are used

from mpi_motor.analysis.propagation import Floats, propagate, relative_difference
from mpi_motor.errors import InputError
from mpi_motor.model.motor import BEAD_KEYS

KNEE_DROP = 0.1
NEAR_STALL = 0.2  # of ω_max, for the slowest point
NEAR_NO_LOAD = 0.02  # of the highest torque, spent on the lightest load; ω_max is low by up to that share
CURVE_UNITS = {
    "stall_torque": "pN nm",
    "omega_max": "Hz",
    "knee": "Hz",
    "sigma": "",
    "concavity": "",
    "crossover": "Hz",
    "delta": "",
}
_SHAPE = ("stall_torque", "omega_max", "knee", "sigma", "concavity")


def curve_axes(axes: Sequence[str]) -> list[str]:
    """Give the axes along which a torque–speed curve runs: those that set the load, or else the external torque."""
    return [axis for axis in axes if axis in ("load", *BEAD_KEYS)] or [a for a in axes if a == "external_torque"]


def independent_axes(table: pd.DataFrame, axes: Sequence[str]) -> list[str]:
    """Keep only one of any keys that vary together: that along which a curve would run, if there is such a one."""
    ranked = sorted(
        axes, key=lambda axis: (axis not in ("load", "bead_diameter"), axis in (*BEAD_KEYS, "external_torque"))
    )
    kept: list[str] = []
    for axis in ranked:
        if not any((table.groupby(key, dropna=False)[axis].nunique(dropna=False) == 1).all() for key in kept):
            kept.append(axis)
    return [axis for axis in axes if axis in kept]


def split(table: pd.DataFrame, axes: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Give the rows for each combination of the axes' values."""
    for values, rows in table.groupby(list(axes), sort=False, dropna=False) if axes else [((), table)]:
        yield dict(zip(axes, values, strict=True)), rows


def slowest_first(curve: pd.DataFrame) -> pd.DataFrame:
    return curve.sort_values(["load", "external_torque"], ascending=[False, True])


def _positions(curve: pd.DataFrame) -> Floats:
    """Place the points along what was set, in a way that changes the speed by about as large a share."""
    external = curve["external_torque"].to_numpy()
    if np.ptp(external):
        return np.asarray(external / max(abs(curve["torque"]).max(), np.ptp(external) / 10))
    return np.asarray(-np.log(curve["load"] + curve["rotor_drag"]))


def _mean_point(rows: pd.DataFrame) -> pd.Series:
    """Join points, with weights from their speeds' errors."""
    weights = 1 / np.maximum(rows["speed_hz_se"].fillna(np.inf).to_numpy(), 1e-30) ** 2
    weights = weights / weights.sum() if weights.any() else np.full(len(rows), 1 / len(rows))
    point = rows.iloc[weights.argmax()].copy()
    for name in ("load", "external_torque", "speed_hz", "torque", "t_wait", "t_move"):
        if name in rows and rows[name].nunique() > 1 and rows[name].notna().all():
            point[name] = weights @ rows[name]
            if f"{name}_se" in rows:
                point[f"{name}_se"] = np.linalg.norm(weights * rows[f"{name}_se"])
    return point


def distinct_points(curve: pd.DataFrame) -> pd.DataFrame:
    """Order a curve, and join points that nearly coincide: the slope between them would be only their noise."""
    curve = slowest_first(curve)
    if len(curve) < 2:
        return curve
    gaps = np.diff(_positions(curve))
    noise = np.nan_to_num((curve["speed_hz_se"] / abs(curve["speed_hz"]).clip(lower=1e-30)).to_numpy())
    is_lost_in_noise = gaps < np.maximum(30 * np.maximum(noise[1:], noise[:-1]), 1e-3)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, 3), 7).max(axis=1)
    if not (joins := (gaps < 1e-12) | (is_lost_in_noise & (gaps < nearby / 10))).any():
        return curve
    points = [_mean_point(rows) for _, rows in curve.groupby(np.cumsum(np.r_[True, ~joins]))]
    return pd.DataFrame(points).astype(curve.dtypes)


def _first_fall(level: float, falling: Floats, along: Floats) -> float:
    """Say where a sampled quantity first falls through a level."""
    below = np.flatnonzero((falling[:-1] > level) & (falling[1:] <= level))
    if not len(below):
        return math.nan
    at = below[0]
    return float(np.interp(level, falling[[at + 1, at]], along[[at + 1, at]]))


class _Curve:
    """Interpolates along what was set (drag or external torque), which is exact and in order."""

    def __init__(self, curve: pd.DataFrame) -> None:
        self.drag = 2 * math.pi * (curve["load"] + curve["rotor_drag"]).to_numpy()
        self.external = curve["external_torque"].to_numpy()
        self.driven = bool(np.ptp(self.external))
        self.position = self.external if self.driven else -np.log(self.drag)
        self.dense = np.interp(np.linspace(0, len(curve) - 1, 32 * len(curve) - 31), range(len(curve)), self.position)

    def smooth(self, values: Floats, degree: int) -> Floats:
        """Interpolate between the runs. Degree 0 stands for the monotone cubic, from which values are taken."""
        if degree:
            return np.asarray(
                scipy.interpolate.make_interp_spline(self.position, values, min(degree, len(values) - 1))(self.dense)
            )
        return np.asarray(scipy.interpolate.PchipInterpolator(self.position, values)(self.dense))

    def dense_points(self, speeds: Floats, degree: int) -> tuple[Floats, Floats]:
        if self.driven:
            speed = self.smooth(speeds, degree)
            return speed, self.drag[0] * speed - self.dense
        drag = np.exp(-self.dense)
        # 1 / speed is nearly linear in the drag on the plateau, and flat at light loads; its logarithm is smooth.
        speed = np.exp(self.smooth(np.log(speeds), degree)) if speeds.min() > 0 else self.smooth(speeds, degree)
        return speed, drag * speed - self.external[0]

    def shape(self, speeds: Floats, degree: int = 0) -> Floats:
        """Give the values named in _SHAPE."""
        speed, torque = self.dense_points(speeds, degree)
        if self.driven:
            stall, fastest, last_torque = _first_fall(0, -speed, torque), _first_fall(0, torque, speed), 0.0
        else:
            measured = self.drag * speeds - self.external
            # A line through the slowest point and one at least half as fast again.
            other = min(np.searchsorted(np.maximum.accumulate(speeds), 1.5 * speeds[0]), len(speeds) - 1) or 1
            stall = measured[0] - speeds[0] * (measured[other] - measured[0]) / (speeds[other] - speeds[0])
            fastest, last_torque = speeds[-1], measured[-1]
            if speeds[0] > NEAR_STALL * fastest:
                stall = math.nan
        forward = (speed > 0) & (speed < fastest) if self.driven else np.ones(len(speed), bool)
        knee = _first_fall((1 - KNEE_DROP) * stall, torque[forward], speed[forward])
        x, y = np.r_[0, speed[forward], fastest], np.r_[stall, torque[forward], last_torque] - last_torque
        concavity = np.sum((y[1:] + y[:-1]) * np.diff(x)) / (y[0] * fastest) - 1
        return np.array([stall, fastest, knee, knee / fastest, concavity if np.isfinite(knee) else math.nan])


def _interpolated(function: Callable[..., Any], values: Floats, errors: Floats) -> tuple[Any, Any]:
    """Give a function of a curve, and its error.

    The error holds the runs' noise, and how far a spline or straight lines would move the result.
    """
    value, noise = propagate(function, values, errors)
    by_spline, by_lines = (np.nan_to_num(function(values, degree) - value) for degree in (3, 1))
    # A spline errs on the same side as the monotone cubic, and straight lines err far more than it does.
    return value, np.sqrt(noise**2 + (2 * by_spline) ** 2 + (by_lines / 2) ** 2)


def _crossover(curve: pd.DataFrame) -> tuple[float, float]:
    """Give the speed at which the mean moving time falls below the mean waiting time."""
    balance = np.log(curve["t_move"] / curve["t_wait"]).to_numpy()
    errors = np.hypot(curve["t_move_se"] / curve["t_move"], curve["t_wait_se"] / curve["t_wait"]).to_numpy()
    known = np.isfinite(balance + errors)
    if known.sum() < 2:
        return math.nan, math.nan
    part, speeds = _Curve(curve[known]), curve["speed_hz"].to_numpy()[known]

    def crossing(values: Floats, degree: int = 0) -> float:
        return _first_fall(
            0, part.smooth(values[: len(speeds)], degree), part.dense_points(values[len(speeds) :], degree)[0]
        )

    speed_errors = curve["speed_hz_se"].to_numpy()[known]
    return _interpolated(crossing, np.r_[balance[known], speeds], np.r_[errors[known], speed_errors])


def _note(curve: pd.DataFrame, row: dict[str, Any], driven: bool) -> str:
    notes = []
    if math.isnan(row["stall_torque"]):
        notes.append("does not come near stall")
    if math.isnan(row["knee"]):
        notes.append("does not bracket the knee")
    if driven and math.isnan(row["omega_max"]):
        notes.append("does not reach zero torque")
    lightest = curve.iloc[-1]
    spent = 2 * math.pi * lightest["load"] * abs(row["omega_max"]) / abs(curve["torque"]).max()
    if not driven and spent > NEAR_NO_LOAD and lightest["load"] > 0.11 * lightest["rotor_drag"]:
        notes.append("lowest load is too heavy: omega_max is too low")
    return "; ".join(notes)


def describe_curve(curve: pd.DataFrame) -> dict[str, Any]:
    curve = distinct_points(curve)
    speeds, errors = curve["speed_hz"].to_numpy(), curve["speed_hz_se"].to_numpy()
    pairs = dict.fromkeys(CURVE_UNITS, (math.nan, math.nan)) | {"omega_max": (speeds[-1], errors[-1])}
    path = _Curve(curve)
    if len(curve) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            values, spread = _interpolated(path.shape, speeds, errors)
            pairs |= dict(zip(_SHAPE, zip(values, spread, strict=True), strict=True))
            pairs["crossover"] = _crossover(curve)
    row = {name + suffix: float(pair[i]) for name, pair in pairs.items() for i, suffix in enumerate(("", "_se"))}
    return row | {"note": _note(curve, row, path.driven)}


def _add_delta(curves: pd.DataFrame, axes: Sequence[str]) -> None:
    """Fill in Δ. Δ compares N = 1 with N = 8, and is given for every curve that differs from those two only in N."""
    for _, family in split(curves, [axis for axis in axes if axis != "stators"]):
        ends = [family.loc[family["stators"] == count, ["omega_max", "omega_max_se"]].to_numpy() for count in (1, 8)]
        if all(len(end) for end in ends):
            curves.loc[family.index, ["delta", "delta_se"]] = relative_difference(*ends[0][0], *ends[1][0])


def curve_table(table: pd.DataFrame, axes: Sequence[str], source: str) -> pd.DataFrame:
    free = independent_axes(table, axes)
    along = curve_axes(free)
    if not along and "stators" not in axes:
        raise InputError(f"{source} has no torque–speed curve. Sweep load, bead_diameter or external_torque.")
    parts = [curve for _, curve in split(table, [axis for axis in free if axis not in along])]
    others = [axis for axis in axes if all(curve[axis].nunique(dropna=False) == 1 for curve in parts)]
    curves = pd.DataFrame([{axis: curve[axis].iloc[0] for axis in others} | describe_curve(curve) for curve in parts])
    if "stators" in others:
        _add_delta(curves, others)
    return curves
