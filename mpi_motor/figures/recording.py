"""Draws a recording as a lab would look at it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mpi_motor.figures.panels import caption, label
from mpi_motor.figures.sheet import BLACK, BLUE, VERMILION, Panel, Sheet
from mpi_motor.recording import statistics
from mpi_motor.recording.view import Recording, condition_of, parts_of
from mpi_motor.wording import say

MOST_CONDITIONS = 4
MOST_FRAMES = 3 * 10**7  # that go into a condition's statistics, in whole motors
MOST_POINTS = 3000
_FEWEST_FRAMES = 16


def _course(panel: Panel, recording: Recording) -> None:
    frames = recording.angle.shape[1]
    window = max(min(recording.frame_rate / 10, frames // 200), math.ceil(frames / MOST_POINTS)) / recording.frame_rate
    speeds = recording.speed(window, 0)
    panel.draw(speeds["time"], speeds["speed_hz"], "as filmed", color=BLUE, linewidth=0.6)
    if "stators" in parts_of(recording):
        stride, truth = math.ceil(frames / MOST_POINTS), panel.twin("true number of stators", VERMILION)
        counts = statistics.every(recording.stators[0], stride)
        time = np.arange(len(counts)) * stride / recording.frame_rate
        truth.draw(time, counts, "true n", color=VERMILION, drawstyle="steps-post")
        truth.axes.set_ylim(-0.5, 1.25 * counts.max() + 1)  # so that it runs below the speed, and hides none of it


def _orbit(panel: Panel, recording: Recording) -> None:
    shown = slice(None, None, math.ceil(recording.angle.shape[1] / MOST_POINTS))
    x, y = recording.x[0, shown], recording.y[0, shown]
    panel.draw(x, y, "orbit", color=BLUE, linestyle="none", marker=".", markersize=1.5)
    panel.axes.set_aspect("equal", "datalim")


def _in_bands(spectrum: pd.DataFrame) -> pd.DataFrame:
    return spectrum.groupby(np.floor(20 * np.log10(spectrum["frequency"])))[["frequency", "density"]].mean()


def _sheet(name: str, recording: Recording) -> Sheet:
    (count, frames), has_orbit = recording.angle.shape, "x" in parts_of(recording)
    motors = range(min(count, math.ceil(MOST_FRAMES / frames)))
    sheet, of_all = Sheet(name, 4 + has_orbit, 2 + has_orbit, (4.2, 2.9)), f"{len(motors):,} of {count:,} motors"
    title = ", ".join(filter(None, [caption(condition_of(recording)), "one motor"]))
    _course(sheet.panel("time (s)", label("speed_hz"), title), recording)
    histogram = recording.speed_histogram(bins=150, motors=motors)
    panel = sheet.panel(label("speed_hz"), "probability density (1/Hz)", of_all)
    panel.draw(histogram["speed_hz"], histogram["density"], "speeds", color=BLACK, drawstyle="steps-mid")
    if has_orbit:
        _orbit(sheet.panel("x (nm)", "y (nm)", "one motor"), recording)
    spectrum, variance = _in_bands(recording.spectrum(motors=motors)), recording.variance(motors)
    panel = sheet.panel("frequency (Hz)", "spectrum of the angle (rad²/Hz)", of_all, "xy")
    panel.draw(spectrum["frequency"], spectrum["density"], "spectrum", color=BLACK)
    panel = sheet.panel("lag (s)", "variance of the angle (rad²)", of_all, "xy")
    panel.draw(variance["lag"], variance["variance"], "variance", y_se=variance["variance_se"], color=BLACK)
    return sheet


def draw_recordings(recordings: Sequence[Recording]) -> Iterator[Sheet]:
    if recordings[0].angle.shape[1] < _FEWEST_FRAMES:
        say(f"The recording is not drawn, as it has under {_FEWEST_FRAMES} frames.")
        return
    if len(recordings) > MOST_CONDITIONS:
        say(f"recording shows {MOST_CONDITIONS} of {len(recordings):,} conditions. Choose others with --where.")
    chosen = np.linspace(0, len(recordings) - 1, min(len(recordings), MOST_CONDITIONS)).round().astype(int)
    for number, at in enumerate(chosen, 1):
        yield _sheet(f"recording_{number}" if number > 1 else "recording", recordings[at])
