"""Draws recordings as a lab would look at them, alone or beside one another."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpi_motor.errors import InputError
from mpi_motor.figures.panels import caption, label
from mpi_motor.figures.sheet import BLUE, GREEN, VERMILION, Panel, Sheet, look
from mpi_motor.recording import statistics, switches
from mpi_motor.recording.view import Recording, chosen_motors, film_of
from mpi_motor.wording import say

MOST_CONDITIONS, MOST_TOGETHER, MOST_COURSES = 4, 8, 2
MOST_FRAMES = 3 * 10**7  # that go into a recording's statistics, in whole motors
MOST_POINTS = 3000
MOST_REVERSALS = 30  # in the course of the speed, which would otherwise be a solid band
_FEWEST_FRAMES = 16


class _Shown(NamedTuple):
    recording: Recording
    motors: list[int]
    name: str
    colour: Any
    intervals: pd.DataFrame

    @property
    def reverses(self) -> bool:
        """A simulated motor that cannot switch may still diffuse backwards, which is no reversal."""
        film = film_of(self.recording)
        can_switch = "direction" in film.parts or not film.is_simulated  # a lab's motor always may
        return can_switch and bool(self.intervals["whole"].any())


def _course(panel: Panel, own: _Shown) -> None:
    recording, motor, rate = own.recording, own.motors[0], own.recording.frame_rate
    starts = own.intervals.query("motor == @motor and kind == 'detected'")["start"]
    is_crowded = own.reverses and len(starts) > MOST_REVERSALS
    frames = round(starts.iloc[MOST_REVERSALS] * rate) if is_crowded else recording.angle.shape[1]
    window = math.ceil(max(min(rate / (100 if own.reverses else 10), frames // 200), frames / MOST_POINTS))
    speeds = recording.speed(window / rate, motor).iloc[: frames // window]
    panel.draw(speeds["time"], speeds["speed_hz"], "as filmed", color=own.colour, linewidth=0.6)
    parts = film_of(recording).parts
    if name := next((name for name in parts if name == "stators" or name.startswith("states/")), None):
        words = "true number of stators" if name == "stators" else f"true {name.removeprefix('states/')}"
        stride, truth = math.ceil(frames / MOST_POINTS), panel.twin(words, GREEN)
        counts = statistics.every(parts[name][motor], stride)[: math.ceil(frames / stride)]
        time = np.arange(len(counts)) * stride / rate
        truth.draw(time, counts, "true n" if name == "stators" else words, color=GREEN, drawstyle="steps-post")
        truth.axes.set_ylim(-0.5, 1.25 * counts.max() + 1)


def _orbit(panel: Panel, own: _Shown) -> None:
    recording, motor = own.recording, own.motors[0]
    shown = slice(None, None, math.ceil(recording.angle.shape[1] / MOST_POINTS))
    x, y = recording.x[motor, shown], recording.y[motor, shown]
    panel.draw(x, y, own.name, color=own.colour, linestyle="none", marker=".", markersize=1.5)
    panel.axes.set_aspect("equal", "datalim")


def _intervals(panel: Panel, own: _Shown, direction: int, is_alone: bool) -> None:
    for kind, style in ("detected", "-"), ("true", ":"):
        lengths = np.sort(own.intervals.query("whole and kind == @kind and direction == @direction")["duration"])
        ranks = np.unique(np.geomspace(1, max(len(lengths), 1), 300).round().astype(int))[: len(lengths)]
        name, longer = kind if is_alone else f"{own.name}, {kind}", ranks / max(len(lengths), 1)
        panel.draw(lengths[-ranks], longer, name, color=own.colour, linestyle=style, drawstyle="steps-post")


def _in_bands(spectrum: pd.DataFrame) -> pd.DataFrame:
    return spectrum.groupby(np.floor(20 * np.log10(spectrum["frequency"])))[["frequency", "density"]].mean()


def _variance_within_motors(recording: Recording, motors: list[int]) -> pd.DataFrame:
    """Take each motor about its own mean rotation, as a lab's single trace must be."""
    each = pd.concat([recording.variance(motor) for motor in motors[:100]]).groupby("lag")["variance"]
    return pd.DataFrame({"variance": each.mean(), "variance_se": each.sem()}).reset_index()


def _shown(chosen: Sequence[tuple[Recording, Any]], detection: dict[str, Any]) -> Iterator[_Shown]:
    for at, (recording, motors) in enumerate(chosen):
        film, frames = film_of(recording), recording.angle.shape[1]
        if frames < _FEWEST_FRAMES:
            raise InputError(f"{film.name} has under {_FEWEST_FRAMES} frames, which are too few to draw.")
        motors = chosen_motors(recording, motors)[: math.ceil(MOST_FRAMES / frames)]
        name = ", ".join(filter(None, [Path(film.name).name if len(chosen) > 1 else "", caption(film.where)]))
        colour = (BLUE, VERMILION)[at] if len(chosen) <= 2 else look(at, len(chosen))["color"]
        yield _Shown(
            recording, motors, name.replace("$", r"\$"), colour, recording.intervals(motors=motors, **detection)
        )


def draw_together(name: str, chosen: Sequence[tuple[Recording, Any]], **detection: Any) -> Sheet:
    """Draw recordings, each with its chosen motors or None. `detection` is passed on to `Recording.intervals`."""
    if len(chosen) > MOST_TOGETHER:
        say(f"{name} shows the first {MOST_TOGETHER} of {len(chosen):,} recordings.")
    shown = list(_shown(chosen[:MOST_TOGETHER], detection))
    with_orbit = [own for own in shown[:MOST_COURSES] if "x" in film_of(own.recording).parts]
    reverses = any(own.reverses for own in shown)
    count = len(shown[:MOST_COURSES]) + len(with_orbit) + 3 + 2 * reverses
    sheet, first = Sheet(name, count, 2 if count == 4 else 3, (4.2, 2.9)), shown[0]
    of_all = f"{len(first.motors):,} of {len(first.recording.angle):,} motors" if len(shown) == 1 else ""
    for own in shown[:MOST_COURSES]:
        _course(sheet.panel("time (s)", label("speed_hz"), ", ".join(filter(None, [own.name, "one motor"]))), own)
    histograms = sheet.panel(label("speed_hz"), "probability density (1/Hz)", of_all)
    for own in with_orbit:
        unit = film_of(own.recording).place_unit
        _orbit(sheet.panel(f"x ({unit})", f"y ({unit})", "one motor"), own)
    spectra = sheet.panel("frequency (Hz)", "spectrum of the angle (rad²/Hz)", of_all, "xy")
    variances = sheet.panel("lag (s)", "variance of the angle (rad²)", of_all, "xy")
    for own in shown:
        recording, motors, own_name, colour, _ = own
        names = [own_name] * 3 if len(shown) > 1 else ["speeds", "spectrum", "variance"]
        window = max(switches.USUAL_WINDOW, 1 / recording.frame_rate) if own.reverses else None
        window = window and min(window, recording.angle.shape[1] / recording.frame_rate / 4)
        table = recording.speed_histogram(window, 150, motors)
        histograms.draw(table["speed_hz"], table["density"], names[0], color=colour, drawstyle="steps-mid")
        table = _in_bands(recording.spectrum(motors=motors))
        spectra.draw(table["frequency"], table["density"], names[1], color=colour)
        table = recording.variance(motors) if len(shown) == 1 else _variance_within_motors(recording, motors)
        variances.draw(table["lag"], table["variance"], names[2], y_se=table["variance_se"], color=colour)
    if len(shown) > 1:
        variances.legend()
    for direction in (1, -1) if reverses else ():
        panel = sheet.panel("interval (s)", "share that lasts as long", f"direction {direction}", "y")
        for own in shown:
            _intervals(panel, own, direction, len(shown) == 1)
        panel.legend()
    return sheet


def draw_recordings(recordings: Sequence[Recording]) -> Iterator[Sheet]:
    if recordings[0].angle.shape[1] < _FEWEST_FRAMES:
        say(f"The recording is not drawn, as it has under {_FEWEST_FRAMES} frames.")
        return
    if len(recordings) > MOST_CONDITIONS:
        say(f"recording shows {MOST_CONDITIONS} of {len(recordings):,} conditions. Choose others with --where.")
    chosen = np.linspace(0, len(recordings) - 1, min(len(recordings), MOST_CONDITIONS)).round().astype(int)
    for number, at in enumerate(chosen, 1):
        yield draw_together(f"recording_{number}" if number > 1 else "recording", [(recordings[at], None)])
