"""The public view of one condition's recording."""

import itertools
import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.values import checked, plain_value
from mpi_motor.errors import InputError, in_python_terms
from mpi_motor.log import Frames
from mpi_motor.model.keys import Key
from mpi_motor.paths import user_path
from mpi_motor.recording import statistics
from mpi_motor.recording.export import export
from mpi_motor.store.layout import recording_datasets
from mpi_motor.store.reader import ResultsFile

Motors = int | Iterable[int] | None
_NEEDS = {"x": "[motor] orbit_radius", "y": "[motor] orbit_radius", "stators": "[turnover]"}


def _mean_of_motors(name: str, rows: Iterable[Floats]) -> dict[str, Floats]:
    """Average over motors, with the error from their scatter, which one motor does not have."""
    count, mean, squares = 0, np.zeros(1), np.zeros(1)
    for count, row in enumerate(rows, 1):  # Welford's method
        change = row - mean
        mean = mean + change / count
        squares = squares + change * (row - mean)
    return {name: mean, f"{name}_se": np.sqrt(squares / count / (count - 1 or math.nan))}


class Recording:
    """The film of one condition's motors, with the truth beside it. Get one from `Results.recording`.

    `motors` is everywhere a motor's number, several of them, or None for all.
    """

    def __init__(self, source: ResultsFile, condition: int, where: dict[str, Any]) -> None:
        assert source.config.recording
        self._source, self._condition, self._where, self._camera = source, condition, where, source.config.recording

    @property
    def frame_rate(self) -> float:
        return self._camera.frame_rate

    @property
    def time(self) -> Floats:
        """The start of each frame, in seconds."""
        return np.arange(self._camera.frames) / self.frame_rate

    def _part(self, name: str) -> Frames:
        if name not in recording_datasets(self._source.config):
            raise InputError(f"the recording of {self._source.name} has no {name}. Run its job with {_NEEDS[name]}.")
        return Frames(self._source, f"recording/{name}", self._condition)

    def _parts(self) -> dict[str, Frames]:
        return {name: self._part(name) for name in recording_datasets(self._source.config)}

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

    def _checked(self, name: str, value: object, unit: str, low: float, high: float, whole: bool = False) -> Any:
        return checked(Key(name, unit, None, "", low, high, whole), value, f"{self._source.name}:")

    def _chosen(self, motors: Motors) -> list[int]:
        if motors is None:
            return list(range(self._camera.motors))
        listed = plain_value(motors)
        listed = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
        chosen = [self._checked("motor", motor, "", 0, self._camera.motors - 1, True) for motor in listed]
        if not chosen:
            raise InputError(f"{self._source.name}: no motor is chosen. Give at least one.")
        return list(dict.fromkeys(chosen))

    def _frames_in(self, name: str, seconds: float | None, usual: int, least: int) -> int:
        most = self._camera.frames - 1
        if most < least:
            raise InputError(f"{self._source.name} has too few frames for that. Record at least {least + 1}.")
        if seconds is None:
            return min(max(usual, least), most)
        limits = (least - 0.49) / self.frame_rate, (most + 1) / self.frame_rate
        return min(round(float(self._checked(name, seconds, "s", *limits)) * self.frame_rate), most)

    def _window(self, seconds: float | None) -> int:
        return self._frames_in("window", seconds, min(round(self.frame_rate / 10), self._camera.frames // 200), 1)

    def _speeds(self, motor: int, window: int) -> Floats:
        return np.diff(statistics.every(self.angle[motor], window)) * (self.frame_rate / (2 * math.pi * window))

    def table(self, motor: int = 0) -> pd.DataFrame:
        """Give a row for each frame of one motor."""
        number = self._checked("motor", motor, "", 0, self._camera.motors - 1, True)
        return pd.DataFrame({"time": self.time, **{name: part[number, :] for name, part in self._parts().items()}})

    def speed(self, window: float | None = None, motors: Motors = None) -> pd.DataFrame:
        """Give the mean `speed_hz` over one window after another, against the `time` of its middle.

        `window` is in seconds. By default it is 0.1, or a 200th of a shorter recording.
        """
        frames, tables = self._window(window), []
        for motor in self._chosen(motors):
            speeds = self._speeds(motor, frames)
            time = ((np.arange(len(speeds)) + 0.5) * frames + self._camera.exposure / 2) / self.frame_rate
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
        frames = self._frames_in("segment", segment, min(1 << self._camera.frames.bit_length() >> 4, 2**16), 6)
        each = (statistics.spectrum(self.angle[motor], self.frame_rate, frames) for motor in self._chosen(motors))
        frequencies, first = next(each)
        rows = itertools.chain([first], (density for _, density in each))
        return pd.DataFrame({"frequency": frequencies, **_mean_of_motors("density", rows)})

    def variance(self, motors: Motors = None) -> pd.DataFrame:
        """Give the `variance` in rad² of the angle turned in a `lag`, about the mean rotation of the chosen motors."""
        frames, angles = self._camera.frames, [self.angle[motor] for motor in self._chosen(motors)]
        lags, turn = (
            statistics.usual_lags(frames),
            float(np.mean([(own[-1] - own[0]) / (frames - 1) for own in angles])),
        )
        # That rotation is measured from the same frames, which takes this share off a diffusion's variance.
        lost = np.minimum(np.array(lags) / (len(angles) * (frames - 1)), 0.25)
        rows = (statistics.mean_squares(own, lags, turn) / (1 - lost) for own in angles)
        return pd.DataFrame({"lag": np.array(lags) / self.frame_rate, **_mean_of_motors("variance", rows)})

    def export(self, path: str | os.PathLike[str], motors: Motors = None, *, overwrite: bool = False) -> None:
        """Write a .csv file with a row for each motor and frame, or a .npz file of (motors, frames) arrays."""
        with in_python_terms():
            export_recording(self, path, motors, overwrite)

    def __repr__(self) -> str:
        where = "".join(f", {name}={value}" for name, value in self._where.items())
        camera = self._camera
        return f"<Recording of {camera.motors:,} × {camera.frames:,} frames at {camera.frame_rate:g} Hz{where}>"


def condition_of(recording: Recording) -> dict[str, Any]:
    """Give a recording's swept keys. Like the next two, this is no method, since that would be public."""
    return recording._where


def parts_of(recording: Recording) -> dict[str, Frames]:
    return recording._parts()


def export_recording(recording: Recording, path: object, motors: Any, overwrite: bool) -> None:
    about = {name: getattr(recording._camera, name) for name in ("frame_rate", "exposure", "noise")}
    export(user_path(path), recording._parts(), recording._chosen(motors), about, overwrite)
