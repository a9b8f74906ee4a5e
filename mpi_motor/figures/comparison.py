"""Measurements over the model's curves, with residuals."""

from typing import Any

import pandas as pd

from mpi_motor.analysis.curves import KNEE_DROP, slowest_first
from mpi_motor.figures import panels
from mpi_motor.figures.sheet import Panel, Sheet, look
from mpi_motor.lab.header_meanings import MEASURED

MOST_OF_STATES = 6  # panels
CROWD = 150  # points, from which they are drawn small and without their errors


def _dots(appearance: dict[str, Any], count: int) -> dict[str, Any]:
    appearance = appearance | {"legend": False}
    if count > CROWD:
        return appearance | {"linestyle": "none", "marker": ".", "markersize": 2, "alpha": 0.4, "rasterized": True}
    return appearance | {"linestyle": "none", "markerfacecolor": "white", "markersize": 4}


def _figures_of_curve(panel: Panel, name: str, curve: pd.DataFrame, points: pd.DataFrame, dots: dict[str, Any]) -> None:
    """Draw the measured stall torque, knee and top speed.

    The knee is drawn at the model's own torque there, and the speed without load at its lightest load's.
    """
    heights = {"knee": (1 - KNEE_DROP) * curve["torque"].iloc[0], "omega_max": curve["torque"].iloc[-1]}
    for quantity, rows in points[points["quantity"].isin(["stall_torque", *heights])].groupby("quantity"):
        value, error, title = rows["measured"], rows["error"], f"{name} {quantity}"
        if quantity == "stall_torque":
            panel.draw(0 * value, value, title, y_se=error, clip_on=False, **dots)
        else:
            panel.draw(value, 0 * value + heights[quantity], title, x_se=error, **dots)


def _against_the_model(panel: Panel, rows: pd.DataFrame) -> None:
    """Draw a measurement of the slow states, which may differ from row to row in any key."""
    ends = [rows["model"].min(), rows["model"].max()]
    panel.draw(ends, ends, "equal", color="0.7")
    panel.draw(rows["model"], rows["measured"], "measured", y_se=rows["error"], **_dots(look(0), len(rows)))


def draw_comparison(name: str, curves: pd.DataFrame, points: pd.DataFrame) -> Sheet:
    """Draw measurements over the model's curves. Both tables name each row's `series`."""
    speeds, counts = (points[points["quantity"] == quantity] for quantity in ("speed_hz", "stators_mean"))
    of_states = dict(list(points[~points["quantity"].isin(MEASURED)].groupby("quantity", sort=False))[:MOST_OF_STATES])
    sheet, speed = Sheet(name, 1 + bool(len(speeds)) + bool(len(counts)) + len(of_states), 3), panels.label("speed_hz")
    top = sheet.panel(speed, panels.label("torque"), "lines: model; points: measured")
    relative = (speeds["speed_hz"] > 0).all()
    # Against their own speeds, the residuals of many cells at one load would line up as if with a trend.
    along, title = ("model_speed_hz", f"model {speed}") if len(speeds) > CROWD else ("speed_hz", speed)
    gap = f"measured − model speed ({'%' if relative else 'Hz'})"
    gaps = sheet.panel(title, gap, "residuals") if len(speeds) else None
    numbers = sheet.panel(panels.label("load"), "mean number of stators", log="x") if len(counts) else None
    for index, (series, curve) in enumerate(groups := curves.groupby("series", sort=False)):
        appearance, own = look(index, len(groups)), speeds[speeds["series"] == series]
        dots, curve = _dots(appearance, len(speeds)), slowest_first(curve)
        own = own.drop(columns=["speed_hz_se", "torque_se"] if len(speeds) > CROWD else [])
        panels.draw_columns(top, own, "speed_hz", "torque", f"{series} measured", **dots)
        panels.draw_columns(top, curve, "speed_hz", "torque", series, color=appearance["color"])
        _figures_of_curve(top, series, curve, points[points["series"] == series], _dots(appearance, 0))
        if gaps:
            scale = 100 / own["model_speed_hz"].abs() if relative else 1
            errors = scale * own["speed_hz_se"] if "speed_hz_se" in own else None
            gaps.draw(own[along], scale * (own["speed_hz"] - own["model_speed_hz"]), series, y_se=errors, **dots)
        if numbers and len(own := counts[counts["series"] == series]):
            numbers.draw(curve["load"], curve["stators_mean"], series, color=appearance["color"])
            numbers.draw(
                own["load"], own["measured"], f"{series} measured", y_se=own["error"], **_dots(appearance, len(own))
            )
    for quantity, rows in of_states.items():
        _against_the_model(
            sheet.panel(
                f"model {quantity}", f"measured {quantity}", log=panels.log_axes(x=rows["model"], y=rows["measured"])
            ),
            rows,
        )
    if relative and (speeds["torque"] >= 0).all():
        top.axes.set(xlim=(0, None), ylim=(0, None))
    if gaps:
        gaps.axes.set_xlim(top.axes.get_xlim())
        gaps.axes.axhline(0, color="0.7", linewidth=0.7, zorder=0)
    top.legend()
    for text in legend.get_texts() if (legend := top.axes.get_legend()) else ():
        text.set_parse_math(False)  # a group's label is the user's text
    return sheet
