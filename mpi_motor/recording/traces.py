"""Makes a recording of a lab's own trace: puts its rows on even frames, and finds the angle."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpi_motor.config.values import checked
from mpi_motor.errors import InputError, MotorError, blaming, in_python_terms
from mpi_motor.lab.trace_columns import PIXELS, UNITS, spoken
from mpi_motor.lab.trace_rows import TraceRows
from mpi_motor.log import Frames
from mpi_motor.model.camera import CAMERA_KEYS
from mpi_motor.model.stator import Floats
from mpi_motor.paths import user_path
from mpi_motor.recording import tracking
from mpi_motor.recording.scratch import PART, Scratch, parts
from mpi_motor.recording.view import Film, Recording
from mpi_motor.wording import counted, listed

MOST_TO_SORT = 3 * 10**6  # rows that are out of order
MOST_MISSING, MOST_LONG_TURNS = 0.2, 0.01  # shares of the frames
MOST_MOTORS = 10_000


class TraceOptions(NamedTuple):
    columns: Sequence[str] = ()
    frame_rate: float | None = None
    motor: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class _Trace:
    def __init__(self, source: Path | pd.DataFrame, options: TraceOptions) -> None:
        self._rows, self._raw = TraceRows(source, options.columns, options.decimal, options.sheet), Scratch()
        self.columns, self.remarks, self.doubts = self._rows.columns, list[str](), list[str]()
        self._clock = next((name for name in ("frame", "time") if name in self.columns), None)
        if "time" not in self.columns and not options.frame_rate:
            raise InputError("it has no column of times. Give --frame-rate, or name one, as in --column 'time (s)=1'.")
        self._labels = self._take_rows(options.motor)
        self._spans = self._in_order()
        self._period = self._period_in(self._spans[0]) if self._clock == "time" else 1.0
        self.frames = self._count_frames()
        self.frame_rate = options.frame_rate or self._frame_rate()

    def _take_rows(self, wanted: str | None) -> list[str]:
        numbers, seen, count = dict[str, int](), dict[str, None](), 0
        untimed = 0
        for values in self._rows:
            size = len(next(iter(values.values())))
            places, labels = (
                pd.factorize(values.pop("motor").astype(str)) if "motor" in values else (np.zeros(size, int), ["0"])
            )
            seen |= dict.fromkeys(labels)
            if len(seen) > MOST_MOTORS:
                raise InputError(f"it has over {MOST_MOTORS:,} motors. Leave that column out, with --column ignore=…")
            own = [numbers.setdefault(label, len(numbers)) if wanted in (None, label) else -1 for label in labels]
            values["motor"] = np.array(own, int)[places]
            is_kept = values["motor"] >= 0
            is_timed = np.isfinite(sum(values.get(name, np.zeros(size)) for name in ("time", "frame")))
            untimed, is_kept = untimed + int((is_kept & ~is_timed).sum()), is_kept & is_timed
            for name, column in values.items():
                self._raw.append(name, column[is_kept])
            count += int(is_kept.sum())
        if wanted is not None and wanted not in seen:
            raise InputError(f"it has no motor {wanted}. Choose from {listed(list(seen), 12)}.")
        if count < 3 * max(len(numbers), 1):
            raise InputError(f"it has only {counted(count, 'row')} with numbers for {spoken(self.columns)}. Give more.")
        self.remarks += self._rows.remarks + [f"left out {counted(untimed, 'row')} without a time"] * bool(untimed)
        return list(numbers)

    def _in_order(self) -> list[range]:
        """Sort the rows by motor and time, if they are not, and give each motor's rows."""
        motors, counts, is_sorted = self._raw.dataset("motor"), np.zeros(len(self._labels), int), True
        for part in parts(len(motors)):
            counts += np.bincount(motors[part].astype(int), minlength=len(counts))
            with_last = slice(max(part.start - 1, 0), part.stop)
            onward = np.diff(motors[with_last])
            later = np.diff(self._raw.dataset(self._clock)[with_last]) if self._clock else 0
            is_sorted &= bool(((onward > 0) | ((onward == 0) & (later >= 0))).all())
        if not is_sorted:
            if len(motors) > MOST_TO_SORT:
                raise InputError(f"its rows are out of order, and over {MOST_TO_SORT:,}. Sort them by motor and time.")
            order = np.lexsort([self._raw.dataset(name)[:] for name in (self._clock, "motor") if name])
            for name in {*self.columns, "motor"}:
                self._raw.dataset(name)[:] = self._raw.dataset(name)[:][order]
        return [range(end - count, end) for count, end in zip(counts.tolist(), np.cumsum(counts).tolist(), strict=True)]

    def _period_in(self, span: range) -> float:
        """Estimate a frame's length in the file's unit, from times that may be rounded, and may skip frames."""
        steps = np.diff(self._raw.dataset("time")[span.start : min(span.stop, span.start + PART)])
        return float(steps[steps < 1.9 * np.median(steps)].mean()) if len(steps) and np.median(steps) > 0 else math.inf

    def _uneven(self, before: float, after: float) -> InputError:
        column = self.columns[str(self._clock)]
        return InputError(
            f"its frames are not evenly spaced: {column} goes from {before:.10g} to {after:.10g}. If it holds several "
            "beads, name their column, as in --column motor=HEADER. If its rows are even frames with rough times, "
            f"give --frame-rate and --column ignore={column.place + 1}."
        )

    def _frame_numbers(self, span: range) -> Iterator[tuple[slice, Any]]:
        """Give some of a motor's rows at a time, with their frames."""
        last = -1
        for part in parts(len(span)):
            rows, steps = slice(span.start + part.start, span.start + part.stop), np.ones(part.stop - part.start)
            if self._clock:
                when = self._raw.dataset(self._clock)[max(rows.start - 1, span.start) : rows.stop]
                steps[len(steps) + 1 - len(when) :] = exact = np.diff(when) / self._period
                for at in np.flatnonzero((exact < 0.5) | ((abs(exact - np.rint(exact)) > 0.42) & (exact < 9)))[:1]:
                    raise self._uneven(*when[at : at + 2])
            frames = last + np.cumsum(np.rint(np.minimum(steps, 1e12)).astype(np.int64))
            last = frames[-1]
            yield rows, frames

    def _count_frames(self) -> int:
        counts = [max(int(frames[-1]) + 1 for _, frames in self._frame_numbers(span)) for span in self._spans]
        if len(set(counts)) > 1:
            raise InputError(
                f"its motors have from {min(counts):,} to {max(counts):,} frames. "
                f"Choose one of {listed(self._labels, 12)}, as in --where motor={self._labels[0]}."
            )
        self._check_missing(counts[0] - min(map(len, self._spans)), counts[0])
        return counts[0]

    @staticmethod
    def _check_missing(missing: int, frames: int) -> None:
        if missing > MOST_MISSING * frames:
            raise InputError(f"{missing:,} of its {frames:,} frames are missing. Cut the trace to an unbroken stretch.")

    def _factor(self, name: str) -> float:
        return UNITS[name].get(self.columns[name].unit, 1.0)

    def _frame_rate(self) -> float:
        times, span, column = self._raw.dataset("time"), self._spans[0], self.columns["time"]
        rate = (self.frames - 1) / ((times[span[-1]] - times[span[0]]) * self._factor("time") or math.nan)
        if not 1.001 < rate <= CAMERA_KEYS["frame_rate"].high * 1.001:
            raise InputError(
                f"the times in {column}, taken as {column.unit or 's'}, make {rate:.4g} frames a second. "
                f"Give their unit, as in --column 'time (ms)={column.place + 1}', or give --frame-rate."
            )
        return float(f"{rate:.9g}")

    def _on_frames(self, name: str, span: range) -> Iterator[Floats]:
        """Yield a motor's values frame by frame, in parts, with NaN for a frame that has no row."""
        done = 0
        for rows, frames in self._frame_numbers(span):
            values = self._raw.dataset(name)[rows] * self._factor(name)
            for part in parts(frames[-1] + 1 - done):
                own, spread = (
                    slice(*np.searchsorted(frames - done, [part.start, part.stop])),
                    np.full(part.stop - part.start, np.nan),
                )
                spread[frames[own] - done - part.start] = values[own]
                yield np.where(np.isfinite(spread), spread, np.nan)
            done = frames[-1] + 1

    def _is_wrapped(self) -> bool:
        """Tell whether the angles stay within a revolution. Without a unit, refuse any that look like no radians."""
        angles, column = self._raw.dataset("angle"), self.columns["angle"]
        ends = [end.reduce(angles[part]) for part in parts(len(angles)) for end in (np.fmin, np.fmax)]
        extent, steps = (
            np.fmax.reduce(ends) - np.fmin.reduce(ends),
            abs(np.diff(angles[: min(PART, len(self._spans[0]))])),
        )
        is_wrapped = extent * self._factor("angle") <= 2 * math.pi * 1.001
        has_leaps = np.count_nonzero(steps > 0.5 * extent) > 1 and abs(extent - 2 * math.pi) > 0.15 * math.pi
        if not column.unit and (has_leaps or np.count_nonzero(steps > math.pi) > len(steps) / 2):
            raise InputError(
                f"{column} has no unit, and does not look like radians. "
                f"Give it, as in --column 'angle (deg)={column.place + 1}', with deg, rad or turns."
            )
        if not column.unit:
            self.remarks.append("the angle is taken to be in rad")
        return bool(is_wrapped)

    def film(self, name: str) -> Film:
        scratch, shape = Scratch(), (len(self._spans), self.frames)
        kept = {name: scratch.frames(name, *shape) for name in ("angle", "x", "y") if name in {"angle", *self.columns}}
        unwrap, missing = "angle" not in self.columns or self._is_wrapped(), 0
        for motor, span in enumerate(self._spans):
            for axis in kept.keys() - {"angle"}:
                first = 0
                for values in self._on_frames(axis, span):
                    kept[axis][0, motor, first : (first := first + len(values))] = values
            if "angle" in self.columns:
                angles = self._on_frames("angle", span)
            else:
                x, y = (Frames(scratch, axis, 0)[motor] for axis in "xy")
                angles = tracking.angles_on_orbit(x, y, self.frame_rate)
            own, long_turns = tracking.write_angles(kept["angle"], motor, angles, unwrap=unwrap)
            self._check_missing(own, self.frames)
            missing += own
            if long_turns > MOST_LONG_TURNS and not self.doubts:
                self.doubts.append(
                    f"{long_turns:.0%} of the frames turn by over 120°, so whole revolutions may be lost"
                )
        if missing:
            self.doubts.append(f"the angle is drawn straight across {counted(missing, 'missing frame')}")
        unit = self.columns["x"].unit if "x" in self.columns else "nm"
        unit = "px" if unit in PIXELS else "nm" if unit else "as in the file"
        return Film(name, {own: Frames(scratch, own, 0) for own in kept}, {"frame_rate": self.frame_rate}, {}, unit)

    @property
    def description(self) -> str:
        size = f"{counted(len(self._spans), 'motor')} of {self.frames:,} frames at {self.frame_rate:.6g} Hz"
        return "; ".join([size, spoken(self.columns), *self.remarks])


def read_trace(source: Path | pd.DataFrame, options: TraceOptions) -> tuple[Recording, str, list[str]]:
    """Give the recording, what was read, and what its user should be warned of."""
    name = str(source) if isinstance(source, Path) else "the table"
    if options.frame_rate is not None:
        options = options._replace(frame_rate=checked(CAMERA_KEYS["frame_rate"], options.frame_rate, f"{name}:"))
    try:
        with blaming(name):
            trace = _Trace(source, options)
            film = trace.film(name)
    except OSError as error:
        raise MotorError(f"{name} needs temporary room ({error}). Set TMPDIR to a folder that has some.") from None
    return Recording(film), f"{name}: {trace.description}.", [f"{name}: {doubt}." for doubt in trace.doubts]


def read_recording(
    trace: str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any],
    *,
    column: str | Sequence[str] = (),
    frame_rate: float | None = None,
    motor: str | int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Recording:
    """Read a lab's trace of time and angle, or of x and y, from a file or a table.

    `column` says what the headers do not, as in "angle (deg)=Phi". `motor` chooses one of several in the file.
    """
    requests = [column] if isinstance(column, str) else list(map(str, column))
    options = TraceOptions(requests, frame_rate, None if motor is None else str(motor), decimal, sheet)
    with in_python_terms():
        source = pd.DataFrame(trace) if isinstance(trace, pd.DataFrame | Mapping) else user_path(trace)
        recording, _, doubts = read_trace(source, options)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return recording
