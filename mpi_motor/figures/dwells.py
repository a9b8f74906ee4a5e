"""The figures of a few runs' dwells: their distributions, their hazard, their memory and their joint laws."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from mpi_motor.figures import panels
from mpi_motor.figures.sheet import BLACK, BLUE, GREEN, VERMILION, Panel, Sheet
from mpi_motor.results import Run

_FEWEST_IN_BIN = 10
_CORRELATIONS = {
    ("waiting", "moving"): {"color": BLACK, "marker": "o"},
    ("moving", "waiting"): {"color": GREEN, "marker": "D"},
    ("waiting", "waiting"): {"color": BLUE, "marker": "s"},
    ("moving", "moving"): {"color": VERMILION, "marker": "^"},
}
_AXES = {"waiting": "waiting time (s)", "moving": "moving time (s)", "angle": "size of the move's angle (rad)"}


def _hazard(panel: Panel, distributions: Sequence[Any]) -> None:
    for name, distribution, colour in zip(("waiting", "moving"), distributions, (BLUE, VERMILION), strict=True):
        bins = distribution.hazard().query(f"count >= {_FEWEST_IN_BIN}")
        panel.draw(np.sqrt(bins["start"] * bins["end"]), bins["hazard"], name, y_se=bins["hazard_se"], color=colour)


def _correlations(panel: Panel, run: Run) -> None:
    table = run.correlations().set_index(["first", "second"]).sort_index()
    panel.axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    for (first, second), style in _CORRELATIONS.items():
        rows = table.loc[first, second]
        panel.draw(rows["lag"], rows["correlation"], f"{first}, then {second}", y_se=rows["correlation_se"], **style)


def _ridge(cells: pd.DataFrame, first: str, second: str) -> tuple[Any, Any]:
    """Give the median of the second quantity in each well-filled bin of the first."""
    places, medians = [], []
    for (low, high), column in cells.groupby([f"{first}_low", f"{first}_high"]):
        if (count := column["count"].sum()) >= 3 * _FEWEST_IN_BIN:
            places.append(np.sqrt(low * high))
            below, edges = (
                np.r_[0, column["count"].cumsum()],
                np.r_[column[f"{second}_low"].iloc[0], column[f"{second}_high"]],
            )
            medians.append(np.interp(count / 2, below, edges))
    return places, medians


def _joint(panel: Panel, run: Any, first: str, second: str) -> None:
    cells = run.joint(first, second)
    grid = cells.pivot(index=f"{second}_low", columns=f"{first}_low", values="count") / max(cells["count"].sum(), 1)
    if grid.empty:
        return
    x, y = (np.unique(cells[[f"{name}_low", f"{name}_high"]]) for name in (first, second))
    shares = grid.reindex(index=y[:-1], columns=x[:-1])
    mesh = panel.axes.pcolormesh(x, y, shares, norm=LogNorm(), cmap="viridis_r", rasterized=True)
    panel.sheet.figure.colorbar(mesh, ax=panel.axes, label="share of pairs").ax.tick_params(labelsize=8)
    panel.draw(*_ridge(cells, first, second), "median", color=VERMILION, linewidth=1.4)
    across, along = (np.sqrt(cells[f"{name}_low"] * cells[f"{name}_high"]) for name in (first, second))
    panel.record(across, along, [f"cell of {count}" for count in cells["count"]])


def draw_dwells(runs: Sequence[Run], title: Callable[[Run], str], has_memory: bool) -> Iterator[Sheet]:
    """Draw a panel for each run in each figure. Older histograms have no memory to draw."""
    of_runs = {id(run): (run.distribution("waiting"), run.distribution("moving")) for run in runs}

    def sheet(name: str, x: str, y: str, log: str, draw: Callable[[Panel, Run], None], place: str = "best") -> Sheet:
        drawn = Sheet(name, len(runs), 3 if len(runs) > 4 else 2)
        for run in runs:
            draw(panel := drawn.panel(x, y, title(run), log), run)
            if run is runs[0]:
                panel.legend(loc=place)
        return drawn

    def densities(column: str) -> Callable[[Panel, Run], None]:
        return lambda panel, run: panels.densities(panel, *of_runs[id(run)], column)

    def joint(first: str, second: str) -> Callable[[Panel, Run], None]:
        return lambda panel, run: _joint(panel, run, first, second)

    yield sheet("dwell_density", "time (s)", "probability density (1/s)", "xy", densities("density"), "lower left")
    yield sheet("dwell_survival", "time (s)", "share of longer dwells", "xy", densities("survival"), "lower left")
    yield sheet("dwell_hazard", "time (s)", "hazard (1/s)", "xy", lambda panel, run: _hazard(panel, of_runs[id(run)]))
    if has_memory:
        yield sheet("dwell_correlations", "lag", "correlation", "", _correlations)
        for name, pair in {"wait_and_move": ("waiting", "moving"), "move_and_angle": ("moving", "angle")}.items():
            yield sheet(name, _AXES[pair[0]], _AXES[pair[1]], "xy", joint(*pair), "upper left")
