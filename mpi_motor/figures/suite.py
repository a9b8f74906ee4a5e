"""Chooses the figures that suit a results file's axes."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from mpi_motor.analysis.curves import curve_axes, curve_table, independent_axes, split
from mpi_motor.analysis.dwells import FEWEST_TO_FIT
from mpi_motor.config.grid import Grid
from mpi_motor.figures import panels
from mpi_motor.figures.dwells import draw_dwells
from mpi_motor.figures.panels import caption, label
from mpi_motor.figures.recording import draw_recordings
from mpi_motor.figures.sheet import Panel, Sheet
from mpi_motor.figures.states import draw_states
from mpi_motor.figures.stators import draw_stators
from mpi_motor.result_conditions import recordings_of, states_of
from mpi_motor.results import Results, Run, selection_of, source_of, without_stages
from mpi_motor.wording import say

MOST_PANELS, MOST_RUNS = 12, 6
_Drawing = Callable[[Panel, pd.DataFrame, str | None], None]


def _series_key(axes: Sequence[str]) -> str | None:
    return "stators" if "stators" in axes else next(iter(axes), None)


def _faceted(name: str, table: pd.DataFrame, axes: Sequence[str], draw: _Drawing, **frame: str) -> Sheet:
    """Draw a sheet in which one axis makes the series of a panel, and the others make the panels."""
    key = _series_key(axes)
    parts = list(itertools.islice(split(table, [axis for axis in axes if axis != key]), MOST_PANELS + 1))
    if len(parts) > MOST_PANELS:
        say(f"{name} shows the first {MOST_PANELS} panels. Choose others with --where.")
    sheet = Sheet(name, len(parts[:MOST_PANELS]), 3 if len(parts) > 4 else 2)
    for index, (where, rows) in enumerate(parts[:MOST_PANELS]):
        title = "\n".join(filter(None, [caption(where), frame.get("title", "") if index == 0 else ""]))
        panel = sheet.panel(frame["x"], frame["y"], title, frame.get("log", ""))
        draw(panel, rows, key)
        if index == 0:
            panel.legend(**({"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(parts) == 1 and key else {}))
    return sheet


def _against(name: str, table: pd.DataFrame, axes: Sequence[str], columns: Sequence[str]) -> Iterator[Sheet]:
    """Draw a panel for each column, against the axis with the most values."""
    x = max(axes, key=lambda axis: table[axis].nunique(dropna=False)) if axes else "stators"
    others = [axis for axis in axes if axis != x]
    key = _series_key(others)
    where, table = next(split(table, [axis for axis in others if axis != key]))
    if where:
        say(f"{name} shows {caption(where)}. Choose others with --where.")
    if not (columns := [column for column in columns if table[column].notna().any()]):
        return
    sheet = Sheet(name, len(columns), 3 if len(columns) > 4 else 2)
    for index, column in enumerate(columns):
        log = panels.log_axes(x=table[x], y=table[column])
        panel = sheet.panel(label(x), label(column), caption(where), log)
        joined: dict[str, Any] = {} if pd.api.types.is_numeric_dtype(table[x]) else {"linestyle": "none"}
        for series, rows, appearance in panels.families(table, key):
            panels.draw_columns(panel, rows.sort_values(x), x, column, series, **appearance, **joined)
        if x == "stators" and "x" not in log:
            panel.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if index == 0:
            panel.legend()
    yield sheet


def _curve_figures(table: pd.DataFrame, axes: Sequence[str], along: Sequence[str]) -> Iterator[Sheet]:
    others, speed = [axis for axis in axes if axis not in along], label("speed_hz")
    yield _faceted("torque_speed", table, others, panels.torque_speed, x=speed, y=label("torque"))
    for column in "power", "efficiency":
        if table[column].notna().any():
            yield _faceted(
                column, table, others, functools.partial(panels.energetics, y=column), x=speed, y=label(column)
            )
    if table["dwells"].any():
        title = "moving: solid; waiting: dashed" if others else ""
        yield _faceted(
            "dwell_means", table, others, panels.dwell_means, x=speed, y="mean time (s)", log="y", title=title
        )
    if "external_torque" not in along and (timed := table[table["load"] > 0])["smoothness"].notna().any():
        frame = {"x": label("load"), "y": label("smoothness"), "log": "xy", "title": "dotted: πτ/kT"}
        yield _faceted("smoothness", timed, others, panels.smoothness, **frame)
    if others:
        shapes = "stall_torque", "omega_max", "knee", "sigma", "concavity", "crossover"
        curves = curve_table(table, axes, "")
        for note in sorted({note for notes in curves["note"] for note in notes.split("; ") if note}):
            say(f"curve_shapes, for some curves: {note}. `summary --curves` says which.")
        yield from _against("curve_shapes", curves, others, shapes)


def _spread(runs: Sequence[Run], name: str) -> Sequence[Run]:
    if len(runs) <= MOST_RUNS:
        return runs
    say(f"{name} shows {MOST_RUNS} of {len(runs):,} runs. Choose others with --where.")
    return [runs[math.floor(index)] for index in np.linspace(0, len(runs) - 1, MOST_RUNS)]


def _run_figures(results: Results) -> Iterator[Sheet]:
    settings, axes = source_of(results).config.settings, list(results.axes)

    def title(run: Run) -> str:
        return caption({axis: getattr(run, axis) for axis in axes or ("stators", "load")})

    sampled = [run for run in results if run.dwells >= FEWEST_TO_FIT]
    if settings.dwell_log != "none" and len(sampled) < len(results):
        say(f"{len(results) - len(sampled):,} of the runs have too few dwells for a distribution.")
    if settings.dwell_log != "none" and sampled:
        runs = _spread(sampled, "dwell_density")
        source = source_of(results)
        yield from draw_dwells(runs, title, has_memory=source.version >= 3 or not source.is_binned)
    if settings.trace_samples:
        runs = _spread(results, "traces")
        sheet = Sheet("traces", len(runs), 1, (7.0, 2.2))
        for run in runs:
            panel = sheet.panel("time (ms)", "angle (rad)", title(run))
            panels.trace(panel, run.trace())
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
        yield sheet


def draw_results(
    results: Results, overrides: Sequence[str] = (), values: Mapping[str, Any] | None = None
) -> Iterator[Sheet]:
    """Draw all that suits the results. `overrides` may change the rates, and `values` choose among the conditions."""
    config, everything, results = source_of(results).config, results, without_stages(results)
    table = results.table()
    if config.chain.events or overrides:
        yield from draw_states(states_of(selection_of(everything), overrides, values), table)
    if config.recording and overrides:
        say("The recording is not drawn, as it was made with the file's own rates.")
    elif config.recording:
        yield from draw_recordings(recordings_of(selection_of(everything), values or {}))
    axes = independent_axes(table, list(results.axes))
    along, grid = curve_axes(axes), config.grid
    if along:
        yield from _curve_figures(table, axes, along)
    if not along or max(axes, key=lambda axis: (table[axis].nunique(dropna=False), axis in along)) not in along:
        means = "speed_hz", "torque", "t_wait", "t_move", "move_angle", "smoothness", "efficiency"
        yield from _against("means", table, axes, means)
    if config.stator or "ion_motive_force" in grid.values:
        positions = np.unravel_index(table.index, [len(axis) for axis in grid.axes.values()] or [1])
        along_each = zip(grid.axes.items(), positions, strict=False)
        chosen = {name: tuple(axis[at] for at in np.unique(used)) for (name, axis), used in along_each}
        yield draw_stators(Grid(grid.fixed, chosen))
    yield from _run_figures(results)
