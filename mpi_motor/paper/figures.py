"""The figures, panel by panel as the captions describe them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.curves import slowest_first
from mpi_motor.figures import panels
from mpi_motor.figures.panels import draw_columns, label
from mpi_motor.figures.sheet import BLACK, BLUE, VERMILION, Panel, Sheet, look
from mpi_motor.model.hook import hook_torque
from mpi_motor.model.resolution import make_motor, resolve
from mpi_motor.paper.data import DEFAULT_DRAG, PRINTED_DRAG, S2_LOADS, PaperData

SPEED, TORQUE, NORMALISED = label("speed_hz"), label("torque"), r"$\omega / \omega_\mathrm{max}$"


def compliance() -> Sheet:
    sheet, motor, twists = Sheet("fig_s1"), make_motor({}), np.linspace(0, 4, 201)
    panel = sheet.panel(TORQUE, r"twist $\theta - \theta_L$ (rad)")
    panel.draw([hook_torque(motor, twist) for twist in twists], twists, "hook", color=BLACK)
    panel.axes.set(xlim=(0, None), ylim=(0, None))
    return sheet


def dwell_times(data: PaperData, name: str, drag: float) -> Sheet:
    sheet = Sheet(name, 4)
    panel = sheet.panel(SPEED, "mean time (s)", rf"N = 1, $\xi_R$ = {drag:g} pN nm s/rad", "y")
    panels.dwell_means(panel, data.runs("dwell-means", rotor_drag=drag), None)
    panel.legend(loc="lower left")
    for letter, load in S2_LOADS.items():
        run = data.results("dwell-logs").one(rotor_drag=drag, load=load)
        top = max(run.t_move, run.t_wait)
        arrow = {"arrowstyle": "->", "linewidth": 0.8}
        shift = (30, 12) if letter == "b" else (0, 26)  # clear of the steep curve
        text: dict[str, Any] = {"xytext": shift, "textcoords": "offset points", "ha": "center", "fontsize": 9}
        panel.axes.annotate(f"({letter})", (run.speed_hz, 1.25 * top), arrowprops=arrow, **text)
    for letter, load in S2_LOADS.items():
        panel = sheet.panel("time (s)", "probability density (1/s)", f"load = {load:g} pN nm s/rad", "xy")
        panels.densities(panel, data.distribution(drag, load, "waiting"), data.distribution(drag, load, "moving"))
        if letter == "b":
            panel.legend(loc="lower left")
    return sheet


def _normalised(curve: pd.DataFrame) -> pd.DataFrame:
    curve = slowest_first(curve)
    fastest = curve["speed_hz"].iloc[-1]
    return curve.assign(share=curve["speed_hz"] / fastest, share_se=curve["speed_hz_se"] / fastest)


def plateau(data: PaperData) -> Sheet:
    sheet = Sheet("fig_s3", 4)
    panel = sheet.panel(NORMALISED, TORQUE, "parabolic bottom, N = 8")
    for ratio, style in (0, {"color": BLACK}), (1.4, {"color": VERMILION, "linestyle": "--"}):
        curve = _normalised(data.runs("ratio", rate_ratio=ratio))
        draw_columns(panel, curve, "share", "torque", f"r = {ratio:g}", marker="o", markersize=2, **style)
    panel.axes.set(xlim=(0, None), ylim=(0, None))
    panel.legend(loc="lower left")

    panel = sheet.panel(label("rate_ratio"), label("sigma"))
    draw_columns(panel, data.curves("ratio"), "rate_ratio", "sigma", "Σ", **look(0))

    panel = sheet.panel(NORMALISED, TORQUE)
    for index, cutoff in enumerate((1, 2, 3, 6, 100)):
        curve, name = _normalised(data.runs("cutoff", cutoff=cutoff)), rf"$\delta_c = {cutoff}\,\delta_0$"
        draw_columns(panel, curve, "share", "torque", name, markersize=2, **look(index))
    for number, cutoff, side in (1, 1, "right"), (2, 100, "left"):
        shape = data.curves("cutoff", cutoff=cutoff).iloc[0]
        panel.axes.vlines(shape["sigma"], 0, 0.9 * shape["stall_torque"], "0.5", ":", linewidth=0.9)
        panel.axes.text(shape["sigma"], 100, rf" $\Sigma_{number}$ ", ha=side, fontsize=9)
    panel.axes.set(xlim=(0, None), ylim=(0, None))
    panel.legend(loc="lower left")

    panel, shapes = sheet.panel(r"$\delta_c / \delta_0$", label("sigma"), log="x"), data.curves("cutoff")
    draw_columns(panel, shapes, "cutoff", "sigma", "Σ", **look(0))
    limit = [shapes["sigma"].iloc[-1]] * 2
    panel.draw([1, 100], limit, r"limit, taken at $100\,\delta_0$", color=VERMILION, linestyle="--")
    panel.legend(loc="lower right")
    return sheet


def _stator_family(data: PaperData, name: str, potential: str) -> tuple[Sheet, Panel]:
    sheet = Sheet(name)
    panel = sheet.panel(SPEED, TORQUE, f"{potential} potential")
    panels.torque_speed(panel, data.runs(potential), "stators")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    return sheet, panel


def _corner(panel: Panel, x: str, y: str) -> Panel:
    panel.axes.set_ylim(0, 1.3 * panel.axes.get_ylim()[1])
    return panel.inset((0.69, 0.72, 0.3, 0.27), x, y)


def asymmetric(data: PaperData) -> Sheet:
    sheet, panel = _stator_family(data, "fig_s4", "asymmetric")
    runs = data.runs("asymmetric")
    runs = runs.assign(each=runs["torque"] / runs["stators"], each_se=runs["torque_se"] / runs["stators"])
    panels.torque_speed(_corner(panel, SPEED, "τ / N (pN nm)"), runs, "stators", "each", marker="", linewidth=0.7)
    return sheet


def parabolic(data: PaperData) -> Sheet:
    sheet, panel = _stator_family(data, "fig_s5", "parabolic")
    inset, motor = _corner(panel, r"$(\theta - S_i) / \delta_0$", "V / kT"), make_motor({"potential": "parabolic"})
    x = np.linspace(-1, 1, 201)
    for name, shape, style in (
        ("semi-parabolic", motor.stator, {"color": VERMILION}),
        ("V-shaped", make_motor({}).stator, {"color": BLACK, "linestyle": "--"}),
    ):
        inset.draw(x, (shape.energy_at(x) - shape.energy_at(0)) * motor.jump / motor.kt, name, **style)
    return sheet


def spring(data: PaperData) -> Sheet:
    sheet = Sheet("fig_s6", 3, 3, (2.7, 2.7))
    styles = {
        "rigid": ("without spring", {"color": BLUE, "marker": "s", "markerfacecolor": "white", "markersize": 4.5}),
        "hook": ("with spring", {"color": BLACK, "marker": "o", "markersize": 2, "linestyle": ":", "zorder": 3}),
    }
    for ratio in 0, 0.5, 1:
        panel = sheet.panel(SPEED, TORQUE, f"r = {ratio:g}, N = 8")
        for coupling, (name, style) in styles.items():
            curve = slowest_first(data.runs("spring", rate_ratio=ratio, coupling=coupling))
            draw_columns(panel, curve, "speed_hz", "torque", name, **style)
        panel.axes.set(xlim=(0, None), ylim=(0, 4300))
        if ratio == 0:
            panel.legend(loc="upper right")
    return sheet


def delta(data: PaperData) -> Sheet:
    sheet = Sheet("delta", 2)
    panel = sheet.panel(label("rate_ratio"), r"Δ, between $\omega_\mathrm{max}$ at N = 1 and 8")
    for name, curves, appearance in panels.families(data.curves("delta", stators=1), "potential"):
        draw_columns(panel, curves, "rate_ratio", "delta", name, **appearance)
    panel.legend()
    other = sheet.panel("$k_- / k_+$", "Δ", "asymmetric potential", "x")
    keys, curves = resolve({"potential": "asymmetric"}), data.curves("asymmetric-condition", stators=1)
    draw_columns(other, curves.assign(ratio=1 / curves["rate_ratio"]), "ratio", "delta", "Δ", legend=False, **look(2))
    other.axes.axvline(
        keys["braking_torque"] / keys["stator_torque"], color="0.5", linestyle=":", label=r"$\tau_- / \tau_+$"
    )
    other.legend()
    for each in panel, other:
        each.axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    return sheet


def smoothness(data: PaperData) -> Sheet:
    sheet, runs = Sheet("smoothness", 2), data.runs("smoothness")
    panel = sheet.panel(label("load"), label("smoothness"), "dotted: πτ/kT", "xy")
    panels.smoothness(panel, runs, "stators")
    panel.legend()
    panel = sheet.panel("N", label("smoothness"), "dotted: πτ/kT at stall", "y")
    for name, rows, appearance in panels.families(runs[runs["load"].isin([0.002, 1, 8, 50])], "load"):
        draw_columns(panel, rows, "stators", "smoothness", name, **appearance)
    motor, counts = make_motor({}), np.linspace(1, 8, 29)
    panel.draw(
        counts,
        math.pi * counts * motor.stator.torque_at(-1) / motor.kt,
        "πτ/kT",
        legend=False,
        color="0.4",
        linestyle=":",
    )
    panel.axes.set_ylim(top=2e4)
    panel.legend(loc="upper left", ncols=2)
    return sheet


def paper_figures(data: PaperData) -> Iterator[Sheet]:
    yield compliance()
    yield dwell_times(data, "fig_s2", DEFAULT_DRAG)
    yield dwell_times(data, "fig_s2_table_drag", PRINTED_DRAG)
    yield _stator_family(data, "torque_speed", "symmetric")[0]
    for figure in plateau, asymmetric, parabolic, spring, delta, smoothness:
        yield figure(data)
