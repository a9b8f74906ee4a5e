"""The kinds of panel that `plot`, `paper` and `fit` share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.curves import CURVE_UNITS, slowest_first
from mpi_motor.analysis.dwells import Distribution
from mpi_motor.figures.sheet import BLACK, BLUE, VERMILION, Panel, look
from mpi_motor.model.potentials import BOLTZMANN
from mpi_motor.sweep.summary import COLUMN_UNITS

MOST_LABELS = 12
_NAMES = {
    "speed_hz": "speed",
    "t_wait": "mean waiting time",
    "t_move": "mean moving time",
    "smoothness": "smoothness Γ",
    "omega_max": r"$\omega_\mathrm{max}$",
    "knee": r"knee speed $\omega_\mathrm{n}$",
    "sigma": r"$\Sigma = \omega_\mathrm{n} / \omega_\mathrm{max}$",
    "delta": "Δ",
    "k_plus": "$k_+$",
    "k_minus": "$k_-$",
    "rate_ratio": "$r = k_+ / k_-$",
}
_SYMBOLS = {"stators": "N", "rate_ratio": "r", "k_plus": "$k_+$", "k_minus": "$k_-$"}


def label(column: str) -> str:
    unit = (COLUMN_UNITS | CURVE_UNITS).get(column, "").replace("um", "µm")
    return _NAMES.get(column, column.replace("_", " ")) + (f" ({unit})" if unit else "")


def caption(where: Mapping[str, Any]) -> str:
    return ", ".join(
        value if isinstance(value, str) else f"{_SYMBOLS.get(name, name.replace('_', ' '))} = {value:.5g}"
        for name, value in where.items()
    )


def spans_decades(values: Any) -> bool:
    values = np.asarray(values)
    if values.dtype.kind not in "fi":
        return False
    known = values[np.isfinite(values)]
    return bool(len(known) and known.min() > 0 and known.max() > 30 * known.min())


def log_axes(**values: Any) -> str:
    """Name the axes, x or y, whose values call for a logarithmic scale."""
    return "".join(axis for axis, own in values.items() if spans_decades(own))


def draw_columns(panel: Panel, rows: pd.DataFrame, x: str, y: str, name: str = "", **style: Any) -> None:
    panel.draw(rows[x], rows[y], name, x_se=rows.get(f"{x}_se"), y_se=rows.get(f"{y}_se"), **style)


def families(table: pd.DataFrame, key: str | None) -> list[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Give a label, the rows and a look for each value of a key. Of many labels, the legend gets a few."""
    groups = list(table.groupby(key, sort=False, dropna=False)) if key else [("", table)]
    every = math.ceil(len(groups) / MOST_LABELS)
    return [
        (caption({key: value} if key else {}), rows, look(index, len(groups)) | {"legend": index % every == 0})
        for index, (value, rows) in enumerate(groups)
    ]


def torque_speed(panel: Panel, table: pd.DataFrame, key: str | None, y: str = "torque", **style: Any) -> None:
    for name, rows, appearance in families(table, key):
        draw_columns(panel, slowest_first(rows), "speed_hz", y, name, **appearance | style)
    if table["speed_hz"].min() > 0 and table[y].min() > 0:
        panel.axes.set(xlim=(0, None), ylim=(0, None))
    else:
        for line in panel.axes.axhline, panel.axes.axvline:
            line(0, color="0.8", linewidth=0.6, zorder=0)


def energetics(panel: Panel, table: pd.DataFrame, key: str | None, y: str) -> None:
    """Draw power or efficiency against speed.

    Efficiency means something only while the motor spends ions and gives power, and diverges beyond.
    """
    if y == "efficiency":
        table = table.assign(efficiency=table[y].where((table["power"] >= 0) & (table[y] >= 0)))
    torque_speed(panel, table, key, y)


def dwell_means(panel: Panel, table: pd.DataFrame, key: str | None) -> None:
    """Draw the mean dwell times. Moving times are solid and waiting times dashed, as in the paper."""
    for name, rows, appearance in families(table, key):
        rows = slowest_first(rows)
        moving, waiting = ({}, {}) if key else ({"color": VERMILION}, {"color": BLUE})
        draw_columns(panel, rows, "speed_hz", "t_move", name or "moving", **appearance | moving)
        hollow = appearance | waiting | {"linestyle": "--", "markerfacecolor": "white", "legend": not key}
        draw_columns(panel, rows, "speed_hz", "t_wait", f"{name} waiting" if key else "waiting", **hollow)


def smoothness(panel: Panel, table: pd.DataFrame, key: str | None) -> None:
    """Draw the smoothness against load, with the limit πτ/kT, where the load's own noise rules."""
    for name, rows, appearance in families(table, key):
        rows = slowest_first(rows)
        draw_columns(panel, rows, "load", "smoothness", name, **appearance | {"linestyle": "none"})
        limit = math.pi * (rows["torque"] + rows["external_torque"]).abs() / (BOLTZMANN * rows["temperature"])
        dotted = {"color": appearance["color"], "linestyle": ":", "linewidth": 0.9}
        panel.draw(rows["load"], limit, f"{name} πτ/kT", legend=False, **dotted)


def densities(panel: Panel, waiting: Distribution, moving: Distribution, column: str = "density") -> None:
    """Draw the distributions of waits and moves.

    `column` is density or survival. The grey line is the exponential of the same mean as the waiting times.
    """
    for name, distribution, style in (
        ("moving", moving, {"color": VERMILION}),
        ("waiting", waiting, {"color": BLUE, "linestyle": "--"}),
    ):
        bins = distribution.density()
        bins = bins[bins["count"] >= 5]
        at = np.sqrt(bins["low"] * bins["high"]) if column == "density" else bins["low"]
        panel.draw(at, bins[column], name, y_se=bins[f"{column}_se"], **style)
    if len(bins):
        mean = waiting.statistics(()).loc["mean", "value"]
        survival = np.exp(-bins[["low", "high"]] / mean)
        curve = (survival["low"] - survival["high"]) / (bins["high"] - bins["low"])
        curve = curve if column == "density" else survival["low"]
        shown = curve > bins[column].min() / 3
        panel.draw(at[shown], curve[shown], "exponential", color="0.75", linewidth=3, zorder=0)


def trace(panel: Panel, samples: pd.DataFrame) -> None:
    """Draw a stretch of a dozen dwells, or the whole trace if it has fewer."""
    changes = np.flatnonzero(np.diff(samples["waiting"].to_numpy(int)))
    if len(changes) > 24:
        samples = samples.iloc[: max(changes[24], 200)]
    time = 1e3 * samples["time"]
    twist = (samples["rotor"] - samples["load"]).mean()
    panel.draw(time, samples["rotor"], "rotor", color=BLACK, linewidth=0.6)
    panel.draw(time, samples["load"] + twist, f"load {round(twist, 2) + 0.0:+.2f} rad", color=VERMILION, linewidth=0.9)
    shade: dict[str, Any] = {
        "color": BLUE,
        "alpha": 0.18,
        "linewidth": 0,
        "transform": panel.axes.get_xaxis_transform(),
    }
    panel.axes.fill_between(time, 0, samples["waiting"].astype(float), step="post", label="waiting", **shade)
    panel.axes.set_xlim(time.iloc[0], time.iloc[-1])
    panel.sheet.numbers.append(
        panel.sheet.numbers[-1].assign(
            series="waiting", y_quantity="1 if waiting", y=samples["waiting"].to_numpy(float)
        )
    )
