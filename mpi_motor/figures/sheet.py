"""A figure that remembers what is drawn on it, and saves itself as PNG, PDF and CSV."""

import contextlib
import io
import math
import string
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpi_motor.errors import InputError
from mpi_motor.tables import save_csv

# Okabe and Ito's colours, which the colour-blind can tell apart. Markers repeat the distinction in grey print.
BLACK, BLUE, VERMILION, GREEN = "#000000", "#0072B2", "#D55E00", "#009E73"
_COLOURS = (BLACK, BLUE, VERMILION, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#888888")
_MARKERS = "osD^v<>p"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "pdf.fonttype": 42,
}
_CSV_COLUMNS = ["panel", "series", "x_quantity", "x", "x_se", "y_quantity", "y", "y_se"]


def look(index: int, count: int = 1) -> dict[str, Any]:
    """Give the colour and marker of one of `count` series."""
    colour = _COLOURS[index] if count <= len(_COLOURS) and index < len(_COLOURS) else None
    return {"color": colour or mpl.colormaps["viridis"](0.9 * index / count), "marker": _MARKERS[index % len(_MARKERS)]}


def _refuse_foreign(path: Path) -> None:
    """Refuse to write over a user's own table that happens to have a figure's name."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        if file.readline(200).strip() not in (b"", ",".join(_CSV_COLUMNS).encode()):
            raise InputError(f"{path} is not a figure's table, and would be written over. Move it, or change -o.")


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Show the figure in a notebook. A notebook shows a plain Figure only once pyplot has been used."""
        with mpl.rc_context(_STYLE):
            self.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()


class Panel:
    def __init__(self, sheet: "Sheet", axes: Axes, name: str, x: str, y: str, log: str) -> None:
        self.sheet, self.axes, self.name, self.quantities = sheet, axes, name, (x, y)
        self._in_legend: list[tuple[Any, str]] = []
        axes.set(xlabel=x, ylabel=y, xscale="log" if "x" in log else "linear", yscale="log" if "y" in log else "linear")

    def draw(
        self, x: Any, y: Any, label: str = "", *, x_se: Any = None, y_se: Any = None, legend: Any = True, **style: Any
    ) -> None:
        """Draw a series. Its label names it in the CSV, and in the legend unless `legend` is false."""
        x, y = np.asarray(x), np.asarray(y, float)
        if self.axes.get_yscale() == "log":
            y = np.where(y > 0, y, np.nan)
        x_se, y_se = (None if error is None else np.asarray(error, float) for error in (x_se, y_se))
        with mpl.rc_context(_STYLE):
            if np.isfinite(y).any():
                drawn = self.axes.errorbar(x, y, y_se, x_se, elinewidth=0.7, **style)
                if label and legend:
                    self._in_legend.append((drawn.lines[0], label))
        self.record(x, y, label, x_se, y_se)

    def record(self, x: Any, y: Any, label: Any, x_se: Any = None, y_se: Any = None) -> None:
        """Put numbers into the figure's CSV."""
        errors = [np.nan if error is None else error for error in (x_se, y_se)]
        cells = self.name, label, self.quantities[0], x, errors[0], self.quantities[1], y, errors[1]
        self.sheet.numbers.append(pd.DataFrame(dict(zip(_CSV_COLUMNS, cells, strict=True))))

    def legend(self, **options: Any) -> None:
        with mpl.rc_context(_STYLE):
            others = zip(*self.axes.get_legend_handles_labels(), strict=True)
            if entries := [*self._in_legend, *others]:
                # The labels are set afterwards, since matplotlib drops any that starts with _.
                legend = self.axes.legend([handle for handle, _ in entries], ["-"] * len(entries), **options)
                for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
                    text.set_text(label)

    def twin(self, y: str, colour: str) -> "Panel":
        """Add a second quantity, with its axis of whole numbers on the right."""
        with mpl.rc_context(_STYLE | {"axes.spines.right": True}):
            panel = Panel(self.sheet, self.axes.twinx(), self.name, self.quantities[0], y, "")
        panel.axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        panel.axes.yaxis.label.set_color(colour)
        return panel

    def inset(self, bounds: tuple[float, float, float, float], x: str, y: str) -> "Panel":
        with mpl.rc_context(_STYLE | {"font.size": 7.5}):
            panel = Panel(self.sheet, self.axes.inset_axes(bounds), f"{self.name} inset".strip(), x, y, "")
        panel.axes.tick_params(labelsize=7)
        return panel


class Sheet:
    def __init__(self, name: str, panels: int = 1, columns: int = 2, size: Sequence[float] = (3.7, 2.9)) -> None:
        self.name, self.count = name, panels
        self.numbers: list[pd.DataFrame] = []
        columns = min(columns, panels)
        rows = math.ceil(panels / columns)
        width, height = (5.2, 3.8) if panels == 1 else size
        self.figure = _ShownFigure((width * columns, height * rows), layout="constrained")
        self._grid, self._used = self.figure.add_gridspec(rows, columns), 0

    def panel(self, x: str, y: str, title: str = "", log: str = "") -> Panel:
        """Add the next panel, with the given axis labels; `log` is "x", "y" or "xy"."""
        letter = string.ascii_lowercase[self._used] if self.count > 1 else ""
        with mpl.rc_context(_STYLE):
            axes = self.figure.add_subplot(self._grid[self._used])
            axes.set_title(f"({letter}) {title}" if letter else title)
            self._used += 1
            return Panel(self, axes, f"{letter} {title}".strip(), x, y, log)

    def save(self, folder: Path) -> Path:
        picture = folder / f"{self.name}.png"
        _refuse_foreign(picture.with_suffix(".csv"))
        with mpl.rc_context(_STYLE):
            if layout := self.figure.get_layout_engine():  # it costs more than drawing, so do it once for both files
                layout.execute(self.figure)
                self.figure.set_layout_engine(None)
            self.figure.savefig(picture, dpi=200)
            self.figure.savefig(picture.with_suffix(".pdf"), metadata={"CreationDate": None})
        save_csv(dict(pd.concat(self.numbers).items()), picture.with_suffix(".csv"))
        return picture
