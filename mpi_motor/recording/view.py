"""The public view of a recording: one condition's simulated film, or a lab's trace."""

import itertools
import math
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.values import checked, plain_value
from mpi_motor.errors import InputError, blaming, in_python_terms
from mpi_motor.log import Frames
from mpi_motor.model.keys import Key
from mpi_motor.paths import user_path
from mpi_motor.recording import statistics, steadiness, switches, tracking
from mpi_motor.recording.export import export
from mpi_motor.recording.scratch import Scratch
from mpi_motor.store.layout import recording_datasets
from mpi_motor.store.reader import ResultsFile

Motors = int | Iterable[int] | None
_NEEDS = {
    "x": "[motor] orbit_radius",
    "y": "[motor] orbit_radius",
    "stators": "[turnover]",
    "direction": "[motor] direction",
}
_TAKEN = "motor", "time", "angle", "x", "y", "frame_rate", "exposure", "noise"


class Film(NamedTuple):
    """What a recording holds."""

    name: str
    parts: dict[str, Frames]
    about: dict[str, float]  # the frame rate; and of a simulated film, the exposure and the noise
    where: dict[str, Any]  # its swept keys
    place_unit: str = "nm"

    @property
    def is_simulated(self) -> bool:
        return "exposure" in self.about

    @property
    def title(self) -> str:
        return ", ".join([self.name, *(f"{name}={value}" for name, value in self.where.items())])

    @property
    def columns(self) -> dict[str, Frames]:
        """Its parts as a table names them. A state keeps its own name, unless a column has that."""
        states = {path: path.removeprefix("states/") for path in self.parts if path.startswith("states/")}
        names = {path: f"state_{name}" if name in (*_TAKEN, *self.parts) else name for path, name in states.items()}
        return {names.get(path, path): part for path, part in self.parts.items()}


def stored_film(source: ResultsFile, condition: int, where: dict[str, Any]) -> Film:
    parts = {name: Frames(source, f"recording/{name}", condition) for name in recording_datasets(source.config)}
    about = {name: getattr(source.config.recording, name) for name in ("frame_rate", "exposure", "noise")}
    return Film(source.name, parts, about, where)


def _mean_of_motors(name: str, rows: Iterable[Floats]) -> dict[str, Floats]:
    """Average over motors, with the error from their scatter, which one motor does not have."""
    count, mean, squares = 0, np.zeros(1), np.zeros(1)
    for count, row in enumerate(rows, 1):  # Welford's method
        change = row - mean
        mean = mean + change / count
        squares = squares + change * (row - mean)
    return {name: mean, f"{name}_se": np.sqrt(squares / count / (count - 1 or math.nan))}


class Recording:
    """The film of some motors. `Results.recording` gives one with the truth beside it, and `read_recording` a lab's.

    `motors` is everywhere a motor's number, several of them, or None for all.
    """

    def __init__(self, film: Film) -> None:
        self._film, (self._motors, self._frames) = film, film.parts["angle"].shape

    @property
    def frame_rate(self) -> float:
        return self._film.about["frame_rate"]

    @property
    def time(self) -> Floats:
        """The start of each frame, in seconds."""
        return np.arange(self._frames) / self.frame_rate

    def _part(self, name: str) -> Frames:
        if name not in self._film.parts:
            remedy = f" Run its job with {_NEEDS[name]}." if self._film.is_simulated else ""
            raise InputError(f"the recording of {self._film.name} has no {name}.{remedy}")
        return self._film.parts[name]

    @property
    def angle(self) -> Frames:
        """The load's unwrapped angle in radians, averaged over the exposure: (motors, frames)."""
        return self._part("angle")

    @property
    def x(self) -> Frames:
        """In nm, with the camera's blur and noise."""
        return self._part("x")

    @property
    def y(self) -> Frames:
        return self._part("y")

    @property
    def stators(self) -> Frames:
        """The true number."""
        return self._part("stators")

    @property
    def direction(self) -> Frames:
        """The true one: 1 or -1."""
        return self._part("direction")

    @property
    def states(self) -> dict[str, Frames]:
        """The true value of each of the config's [states]."""
        parts = self._film.parts
        return {path.removeprefix("states/"): part for path, part in parts.items() if path.startswith("states/")}

    def tracked(self) -> "Recording":
        """Give the same film with the angle that a lab would find from x and y, and so with the camera's faults."""
        scratch = Scratch()
        angles = scratch.frames("angle", self._motors, self._frames)
        for motor, (x, y) in enumerate((self.x[motor], self.y[motor]) for motor in range(self._motors)):
            with blaming(self._film.name):
                tracking.write_angles(angles, motor, tracking.angles_on_orbit(x, y, self.frame_rate), unwrap=True)
        return Recording(self._film._replace(parts=self._film.parts | {"angle": Frames(scratch, "angle", 0)}))

    def _checked(self, name: str, value: object, unit: str, low: float, high: float, whole: bool = False) -> Any:
        return checked(Key(name, unit, None, "", low, high, whole), value, f"{self._film.name}:")

    def _chosen(self, motors: Motors) -> list[int]:
        if motors is None:
            return list(range(self._motors))
        listed = plain_value(motors)
        listed = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
        chosen = [self._checked("motor", motor, "", 0, self._motors - 1, True) for motor in listed]
        if not chosen:
            raise InputError(f"{self._film.name}: no motor is chosen. Give at least one.")
        return list(dict.fromkeys(chosen))

    def _frames_in(self, name: str, seconds: float | None, usual: int, least: int) -> int:
        most = self._frames - 1
        if most < least:
            raise InputError(f"{self._film.name} has too few frames for that. Record at least {least + 1}.")
        if seconds is None:
            return min(max(usual, least), most)
        limits = (least - 0.49) / self.frame_rate, (most + 1) / self.frame_rate
        return min(round(float(self._checked(name, seconds, "s", *limits)) * self.frame_rate), most)

    @property
    def _delay(self) -> float:
        """The frames from a frame's start to the middle of its exposure."""
        return self._film.about.get("exposure", 0) / 2

    def _window(self, seconds: float | None) -> int:
        return self._frames_in("window", seconds, min(round(self.frame_rate / 10), self._frames // 200), 1)

    def _speeds(self, motor: int, window: int) -> Floats:
        return np.diff(statistics.every(self.angle[motor], window)) * (self.frame_rate / (2 * math.pi * window))

    def table(self, motor: int = 0) -> pd.DataFrame:
        """Give a row for each frame of one motor."""
        number = self._checked("motor", motor, "", 0, self._motors - 1, True)
        return pd.DataFrame({"time": self.time, **{name: part[number, :] for name, part in self._film.columns.items()}})

    def speed(self, window: float | None = None, motors: Motors = None) -> pd.DataFrame:
        """Give the mean `speed_hz` over one window after another, against the `time` of its middle.

        `window` is in seconds. By default it is 0.1, or a 200th of a shorter recording.
        """
        frames, tables = self._window(window), []
        for motor in self._chosen(motors):
            speeds = self._speeds(motor, frames)
            time = ((np.arange(len(speeds)) + 0.5) * frames + self._delay) / self.frame_rate
            tables.append(pd.DataFrame({"motor": motor, "time": time, "speed_hz": speeds}))
        return pd.concat(tables, ignore_index=True)

    def speed_histogram(self, window: float | None = None, bins: int = 100, motors: Motors = None) -> pd.DataFrame:
        """Give the `count` and the `density` of those speeds, in bins about `speed_hz`."""
        frames, chosen = self._window(window), self._chosen(motors)
        ends = [end(speeds) for speeds in (self._speeds(motor, frames) for motor in chosen) for end in (np.min, np.max)]
        edges = np.histogram_bin_edges(ends, self._checked("bins", bins, "", 1, 1e6, True))
        counts = np.sum([np.histogram(self._speeds(motor, frames), edges)[0] for motor in chosen], axis=0)
        density = counts / counts.sum() / np.diff(edges)
        return pd.DataFrame({"speed_hz": (edges[1:] + edges[:-1]) / 2, "count": counts, "density": density})

    def spectrum(self, segment: float | None = None, motors: Motors = None) -> pd.DataFrame:
        """Give the one-sided `density` of the angle about its steady rotation, in rad²/Hz, against `frequency`.

        It is the mean over segments of so many seconds: by default up to 2¹⁶ frames, and an eighth of the recording.
        """
        frames = self._frames_in("segment", segment, min(1 << self._frames.bit_length() >> 4, 2**16), 6)
        each = (statistics.spectrum(self.angle[motor], self.frame_rate, frames) for motor in self._chosen(motors))
        frequencies, first = next(each)
        rows = itertools.chain([first], (density for _, density in each))
        return pd.DataFrame({"frequency": frequencies, **_mean_of_motors("density", rows)})

    def variance(self, motors: Motors = None) -> pd.DataFrame:
        """Give the `variance` in rad² of the angle turned in a `lag`, about the mean rotation of the chosen motors."""
        frames, angles = self._frames, [self.angle[motor] for motor in self._chosen(motors)]
        lags, turn = (
            statistics.usual_lags(frames),
            float(np.mean([(own[-1] - own[0]) / (frames - 1) for own in angles])),
        )
        # That rotation is measured from the same frames, which takes this share off a diffusion's variance.
        lost = np.minimum(np.array(lags) / (len(angles) * (frames - 1)), 0.25)
        rows = (statistics.mean_squares(own, lags, turn) / (1 - lost) for own in angles)
        return pd.DataFrame({"lag": np.array(lags) / self.frame_rate, **_mean_of_motors("variance", rows)})

    def steadiness(self, window: float | None = None, motors: Motors = None) -> pd.DataFrame:
        """Give each motor's mean speed, its scatters over 0.1, 1 and 10 s, and its dips.

        The speed goes through a running median over `window` seconds first, which is 0.17 by default.
        """
        if self.frame_rate < 1 / steadiness.SHORTEST_MEAN:
            raise InputError(f"{self._film.name} has under 10 frames a second, and so no means of 0.1 s.")
        median = self._frames_in("window", window, round(steadiness.USUAL_MEDIAN * self.frame_rate), 1) | 1
        speeds = {
            motor: steadiness.filtered_speeds(self.angle[motor], self.frame_rate, median)
            for motor in self._chosen(motors)
        }
        return pd.DataFrame([{"motor": motor, **steadiness.scatters(own)} for motor, own in speeds.items()])

    def intervals(
        self, window: float | None = None, threshold: float | None = None, motors: Motors = None
    ) -> pd.DataFrame:
        """Give a row for each interval between reversals. Its `kind` is "detected" from the frames, or "true".

        A reversal is detected when the mean speed over `window` seconds (0.01) passes `threshold` Hz the other way.
        That is by default a quarter of the motor's median speed, whichever way it turns.
        """
        usual = max(round(switches.USUAL_WINDOW * self.frame_rate), switches.FEWEST_FRAMES)
        frames, tables = self._frames_in("window", window, usual, 1), []
        for motor in self._chosen(motors):
            if threshold is None:
                least = switches.THRESHOLD_SHARE * float(np.median(abs(self._speeds(motor, frames))))
            else:
                least = self._checked("threshold", threshold, "Hz", 0, 1e6)
            found = {
                "detected": switches.detected(self.angle[motor], frames, 2 * math.pi * least * frames / self.frame_rate)
            }
            if "direction" in self._film.parts:
                found["true"] = switches.true(self.direction[motor])
            for kind, (changes, directions) in found.items():
                starts = np.array(changes, float)
                starts[1:] += self._delay * (kind == "detected")
                columns = switches.intervals(starts / self.frame_rate, directions, self._frames / self.frame_rate)
                tables.append(pd.DataFrame({"motor": motor, "kind": kind, **columns}))
        return pd.concat(tables, ignore_index=True)

    def switching(
        self, window: float | None = None, threshold: float | None = None, motors: Motors = None
    ) -> pd.DataFrame:
        """Sum those intervals up: each direction's `share` of the time, its `reversals` and its mean `interval`."""
        return switches.summary(self.intervals(window, threshold, motors))

    def export(self, path: str | os.PathLike[str], motors: Motors = None, *, overwrite: bool = False) -> None:
        """Write a .csv file with a row for each motor and frame, or a .npz file of (motors, frames) arrays."""
        with in_python_terms():
            export_recording(self, path, motors, overwrite)

    def __repr__(self) -> str:
        where = "".join(f", {name}={value}" for name, value in self._film.where.items())
        return f"<Recording of {self._motors:,} × {self._frames:,} frames at {self.frame_rate:g} Hz{where}>"


def film_of(recording: Recording) -> Film:
    """Give what a recording holds. Like the next, this is no method, since that would be public."""
    return recording._film


def chosen_motors(recording: Recording, motors: Any) -> list[int]:
    return recording._chosen(motors)


def export_recording(recording: Recording, path: object, motors: Any, overwrite: bool) -> None:
    film = recording._film
    export(user_path(path), film.columns, recording._chosen(motors), film.about, overwrite)
