"""Finds a bead's angle from its x and y, as a lab would, and unwraps it."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.errors import InputError
from mpi_motor.model.stator import Floats
from mpi_motor.recording.scratch import PART, parts

FIT_SECONDS, FEWEST_FRAMES = 2.0, 256  # in which the orbit is taken not to drift
_MOST_POINTS, _SECTORS, _WIDEST_RING = 4096, 8, 0.35
_STEPS_BEFORE_A_GAP = 16


class _Ellipse(NamedTuple):
    centre: Floats
    to_circle: Floats  # the matrix that makes it a circle of radius 1


def _fitted(x: Floats, y: Floats) -> _Ellipse | None:
    """Fit a x² + b x y + (1 - a) y² + d x + e y + f = 0, if the points make a whole ring."""
    points = np.column_stack([x, y])[np.isfinite(x + y)]
    if len(points) < 2 * _SECTORS or not (size := points.std(axis=0).max()):
        return None
    u, v = ((points - (middle := points.mean(axis=0))) / size).T
    a, b, d, e, f = np.linalg.lstsq(np.column_stack([u * u - v * v, u * v, u, v, np.ones(len(u))]), -v * v, None)[0]
    squares, axes = np.linalg.eigh(form := np.array([[a, b / 2], [b / 2, 1 - a]]))
    if squares[0] < 1e-5 or (level := (centre := np.linalg.solve(form, [-d / 2, -e / 2])) @ form @ centre - f) <= 0:
        return None
    ellipse = _Ellipse(middle + size * centre, axes * np.sqrt(squares / level) @ axes.T / size)
    u, v = ellipse.to_circle @ (points - ellipse.centre).T
    sectors = np.unique(np.floor(np.arctan2(v, u) * _SECTORS / (2 * math.pi)) % _SECTORS)
    return ellipse if len(sectors) == _SECTORS and np.hypot(u, v).std() < _WIDEST_RING else None


def _orbits(x: Any, y: Any, frames: int) -> list[tuple[float, _Ellipse]]:
    """Fit one stretch of so many frames after another, and give the middle frame of each that has an orbit."""
    found, count = [], max(len(x) // frames, 1)
    for first, end in ((len(x) * at // count, len(x) * (at + 1) // count) for at in range(count)):
        stride = math.ceil((end - first) / _MOST_POINTS) | 1
        if ellipse := _fitted(x[first:end:stride], y[first:end:stride]):
            found.append(((first + end) / 2, ellipse))
    return found


def angles_on_orbit(x: Any, y: Any, frame_rate: float) -> Iterator[Floats]:
    """Yield the angle in parts, about a centre that may drift, on an ellipse that is made a circle again."""
    frames = max(round(FIT_SECONDS * frame_rate), FEWEST_FRAMES)
    while not (orbits := _orbits(x, y, frames)) and frames < len(x):  # a slow bead needs longer for a turn
        frames *= 4
    if not orbits:
        raise InputError("x and y make no whole ring, so no angle follows. Check the columns, or give the angle.")
    middles, centres = [middle for middle, _ in orbits], np.array([own.centre for _, own in orbits])
    to_circle = np.median([own.to_circle for _, own in orbits], axis=0)
    for part in parts(len(x)):
        at = np.arange(part.start, part.stop)
        u, v = to_circle @ [own[part] - np.interp(at, middles, centres[:, axis]) for axis, own in enumerate((x, y))]
        yield np.arctan2(v, u)


def _wrapped(turns: Floats) -> Floats:
    return np.asarray(turns - 2 * math.pi * np.rint(turns / (2 * math.pi)))


def write_angles(dataset: Any, motor: int, angles: Iterable[Floats], *, unwrap: bool) -> tuple[int, float]:
    """Write a motor's angles, from 0, with straight lines across missing frames.

    Returns the number of those, and the share of the frames that turn by over a third of a revolution.
    """
    last_frame, last_raw, last_angle, start, known, long_turns = -1, math.nan, 0.0, 0, 0, 0
    for values in angles:
        frames, start = start + np.flatnonzero(np.isfinite(values)), start + len(values)
        if not len(frames):
            continue
        raw = values[np.isfinite(values)]
        gaps, turns = np.diff(frames, prepend=last_frame), np.nan_to_num(np.diff(raw, prepend=last_raw))
        if unwrap:
            turns = _wrapped(turns)
            long_turns += int(np.count_nonzero(abs(turns[gaps == 1]) > 2 * math.pi / 3))
            for at in np.flatnonzero(gaps > 1).tolist():  # whole revolutions may hide in a gap
                near = slice(max(at - _STEPS_BEFORE_A_GAP, 0), at + _STEPS_BEFORE_A_GAP)
                if (known or at) and len(steps := turns[near][gaps[near] == 1]):
                    turns[at] = steps.mean() * gaps[at] + _wrapped(turns[at] - steps.mean() * gaps[at])
        path = np.r_[last_angle, last_angle + np.cumsum(turns)]
        for first in range(last_frame + 1, frames[-1] + 1, PART):
            wanted = np.arange(first, min(first + PART, frames[-1] + 1))
            dataset[0, motor, first : first + len(wanted)] = np.interp(wanted, np.r_[last_frame, frames], path)
        last_frame, last_raw, last_angle, known = int(frames[-1]), raw[-1], path[-1], known + len(frames)
    if last_frame + 1 < start:
        dataset[0, motor, last_frame + 1 :] = last_angle
    return start - known, long_turns / max(known, 1)
