"""Draws a file's turnover: the curve that a lab would measure, the stators' numbers, and a protocol's course."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.curves import curve_axes, independent_axes, slowest_first, split
from mpi_motor.figures import panels
from mpi_motor.figures.panels import caption, label
from mpi_motor.figures.sheet import BLACK, BLUE, Sheet, look
from mpi_motor.states.kinetics import NOTES
from mpi_motor.states.turnover import RoughRuns, Turnover, label_columns
from mpi_motor.wording import say

MOST_SERIES, PATHS = 6, 3


def _some(table: pd.DataFrame, keys: list[str], name: str) -> list[tuple[str, pd.DataFrame]]:
    parts = [(caption(where), rows) for where, rows in split(table, keys)]
    if len(parts) > MOST_SERIES:
        say(f"{name} shows {MOST_SERIES} of {len(parts):,} conditions. Choose others with --where.")
    return [parts[at] for at in np.linspace(0, len(parts) - 1, min(len(parts), MOST_SERIES)).round().astype(int)]


def _steady_curves(steady: pd.DataFrame, runs: pd.DataFrame, keys: list[str]) -> Sheet:
    along = curve_axes(keys)
    x = along[0] if along else keys[-1]
    sheet = Sheet("turnover", 2, size=(4.2, 3.2))
    curve = sheet.panel(label("speed_hz"), label("torque"), "grey: at fixed N")
    number = sheet.panel(label(x), "stators", "mean, and deviation", panels.log_axes(x=steady[x]))
    fixed = [key for key in keys if key in runs and key not in along]
    _, first = next(split(runs, fixed))
    for count, rows in first.groupby("stators"):
        panels.draw_columns(
            curve, slowest_first(rows), "speed_hz", "torque", f"N = {count}", legend=False, color="0.8", linewidth=0.7
        )
    series = _some(steady, [key for key in keys if key != x and key not in along], "turnover")
    for index, (name, rows) in enumerate(series):
        rows, appearance = rows.sort_values(x), look(index, len(series))
        panels.draw_columns(curve, rows, "speed_hz", "torque", name or "with turnover", **appearance)
        panels.draw_columns(number, rows, x, "stators_mean", name, **appearance)
        low, high = (rows["stators_mean"] + sign * rows["stators_sd"] for sign in (-1, 1))
        number.axes.fill_between(rows[x], low, high, color=appearance["color"], alpha=0.12, linewidth=0)
    curve.legend()
    return sheet


def _telling_apart(turnover: Turnover, table: pd.DataFrame) -> list[str]:
    varying = [key for key in label_columns(turnover, table) if table[key].nunique(dropna=False) > 1]
    return independent_axes(table, varying)


def _occupancy(turnover: Turnover) -> Sheet:
    distribution = turnover.distribution()
    sheet, series = Sheet("occupancy", 2), _some(distribution, _telling_apart(turnover, distribution), "occupancy")
    share, stay = sheet.panel("stators", "share of the time"), sheet.panel("stators", "mean stay (s)", log="y")
    for index, (name, rows) in enumerate(series):
        panels.draw_columns(share, rows, "stators", "share", name, **look(index, len(series)))
        stay.draw(rows["stators"], rows["stay_mean"].replace(np.inf, np.nan), name, **look(index, len(series)))
    share.legend()
    return sheet


def _protocol(turnover: Turnover) -> Sheet:
    with warnings.catch_warnings(action="ignore", category=RoughRuns):
        tables = {"protocol": turnover.protocol(), "Its paths": turnover.paths(PATHS)}
    courses, paths = (_some(table, _telling_apart(turnover, table), name) for name, table in tables.items())
    sheet = Sheet("protocol", 2 * len(courses), size=(4.2, 2.6))
    for (name, rows), (_, events) in zip(courses, paths, strict=True):
        for mean, single, quantity in (
            ("stators_mean", "stators", "stators"),
            ("speed_hz", "speed_hz", label("speed_hz")),
        ):
            panel = sheet.panel("time (s)", quantity, name)
            for motor, path in events.groupby("motor"):
                times, values = np.r_[path["time"], rows["time"].max()], np.r_[path[single], path[single].iloc[-1]]
                title = "single motors" if motor == 0 else f"motor {motor}"
                style: dict[str, Any] = {"color": BLUE, "alpha": 0.45, "linewidth": 0.7, "drawstyle": "steps-post"}
                panel.draw(times, values, title, legend=motor == 0, **style)
            panel.draw(rows["time"], rows[mean], "mean", color=BLACK, linewidth=1.6)
            if mean == "stators_mean":
                low, high = (rows[mean] + sign * rows["stators_sd"] for sign in (-1, 1))
                panel.axes.fill_between(rows["time"], low, high, color="0.88", linewidth=0, zorder=0)
                panel.legend()
    return sheet


def draw_turnover(turnover: Turnover, runs: pd.DataFrame, has_protocol: bool) -> Iterator[Sheet]:
    """Draw every figure of a turnover. `runs` are those of the conditions themselves, without a protocol's stages."""
    steady = turnover.table()
    raised = " ".join(steady["note"]).split()
    for flag in (flag for flag in NOTES if flag in raised):
        say(f"{flag}: {NOTES[flag]}")
    if keys := _telling_apart(turnover, steady):
        yield _steady_curves(steady, runs, keys)
    yield _occupancy(turnover)
    if has_protocol:
        yield _protocol(turnover)
