"""Draws a file's slow states: the curve that a lab would measure, the states' values, and a protocol's course."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from mpi_motor.analysis.curves import curve_axes, independent_axes, slowest_first, split
from mpi_motor.figures import panels
from mpi_motor.figures.panels import caption, label
from mpi_motor.figures.sheet import BLACK, BLUE, Sheet, look
from mpi_motor.states.kinetics import NOTES
from mpi_motor.states.view import RoughRuns, States, config_of
from mpi_motor.wording import say

MOST_SERIES, MOST_NAMES, PATHS = 6, 4, 3


def _some(table: pd.DataFrame, keys: list[str], name: str) -> list[tuple[str, pd.DataFrame]]:
    parts = [(caption(where), rows) for where, rows in split(table, keys)]
    if len(parts) > MOST_SERIES:
        say(f"{name} shows {MOST_SERIES} of {len(parts):,} conditions. Choose others with --where.")
    return [parts[at] for at in np.linspace(0, len(parts) - 1, min(len(parts), MOST_SERIES)).round().astype(int)]


def _steady_curves(steady: pd.DataFrame, runs: pd.DataFrame, keys: list[str], felt: list[str]) -> Sheet:
    along = curve_axes(keys)
    x = along[0] if along else keys[-1]
    sheet = Sheet("turnover", 2, size=(4.2, 3.2))
    curve = sheet.panel(label("speed_hz"), label("torque"), "grey: at fixed N")
    number = sheet.panel(label(x), "stators", "mean, and deviation", panels.log_axes(x=steady[x]))
    fixed = [key for key in keys if key in runs and key not in along]
    _, first = next(split(runs, [*fixed, *felt]))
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


def _telling_apart(states: States, table: pd.DataFrame) -> list[str]:
    varying = [
        key for key in table.columns[: len(config_of(states).sweep.swept)] if table[key].nunique(dropna=False) > 1
    ]
    return independent_axes(table, varying)


def _shown_names(states: States) -> list[str]:
    chain = config_of(states).chain
    return [*["stators"] * chain.changes_stators, *chain.tops][:MOST_NAMES]


def _steady_states(steady: pd.DataFrame, keys: list[str], states: States) -> Sheet:
    """Draw each state's mean, each event's frequency and the motor's means, against the longest axis."""
    x, chain = max(keys, key=lambda key: steady[key].nunique(dropna=False)), config_of(states).chain
    columns = [*(f"{name}_mean" for name in _shown_names(states)), *(f"{event}_hz" for event in chain.tables["events"])]
    columns = [*columns[: 2 * MOST_NAMES - 1], "speed_hz", "relaxation_time"]
    sheet, series = Sheet("states", len(columns), 3), _some(steady, [key for key in keys if key != x], "states")
    for column in columns:
        title = f"{column[:-3]} (1/s)" if column[:-3] in chain.events else label(column).replace(" time", " time (s)")
        log = panels.log_axes(x=steady[x], **({} if column.endswith("_mean") else {"y": steady[column]}))
        panel = sheet.panel(label(x), title, log=log)
        for index, (name, rows) in enumerate(series):
            panels.draw_columns(panel, rows.sort_values(x), x, column, name, **look(index, len(series)))
        if column == columns[0]:
            panel.legend()
    return sheet


def _occupancy(states: States) -> Sheet:
    sheet = Sheet("occupancy", 2 * len(_shown_names(states)))
    for of in _shown_names(states):
        distribution = states.distribution(of)
        series = _some(distribution, _telling_apart(states, distribution), f"occupancy of {of}")
        share, stay = sheet.panel(of, "share of the time"), sheet.panel(of, "mean stay (s)", log="y")
        for index, (name, rows) in enumerate(series):
            panels.draw_columns(share, rows, of, "share", name, **look(index, len(series)))
            stay.draw(rows[of], rows["stay_mean"].replace(np.inf, np.nan), name, **look(index, len(series)))
        for panel in share, stay:
            panel.axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if of == _shown_names(states)[0]:
            share.legend()
    return sheet


def _protocol(states: States) -> Sheet:
    with warnings.catch_warnings(action="ignore", category=RoughRuns):
        tables = {"protocol": states.protocol(), "Its paths": states.paths(PATHS)}
    courses, paths = (_some(table, _telling_apart(states, table), name) for name, table in tables.items())
    shown = [*((f"{of}_mean", of, of) for of in _shown_names(states)[:3]), ("speed_hz", "speed_hz", label("speed_hz"))]
    sheet = Sheet("protocol", len(shown) * len(courses), len(shown), size=(4.2, 2.6))
    for (name, rows), (_, events) in zip(courses, paths, strict=True):
        for mean, single, quantity in shown:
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
            if mean == shown[0][0]:
                panel.legend()
    return sheet


def draw_states(states: States, runs: pd.DataFrame) -> Iterator[Sheet]:
    """Draw every figure of slow states. `runs` are those of the conditions themselves, without a protocol's stages."""
    steady, config = states.table(), config_of(states)
    raised = " ".join(steady["note"]).split()
    for flag in (flag for flag in NOTES if flag in raised):
        say(f"{flag}: {NOTES[flag]}")
    keys = _telling_apart(states, steady)
    if keys and config.chain.changes_stators:
        yield _steady_curves(steady, runs, keys, [name for name in config.chain.tops if name in runs])
    if keys and config.chain.tops:
        yield _steady_states(steady, keys, states)
    yield _occupancy(states)
    if config.protocol.stages:
        yield _protocol(states)
