"""Turns the load's angles into a bead's x and y, with a camera's faults."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.model.camera import Camera
from mpi_motor.model.stator import Floats

DRIFT_STEP = 0.25  # seconds, within which the centre drifts along a straight line


@functools.lru_cache(4)
def _walk(stream: int, steps: int) -> NDArray[np.complex128]:
    """Give a random walk in the plane, with a variance of 1 a second along each axis."""
    moves = np.random.default_rng(stream).standard_normal(2 * steps).view(np.complex128)
    return np.concatenate([[0j], np.cumsum(moves * math.sqrt(DRIFT_STEP))])


def places(
    camera: Camera, angles: Floats, radii: NDArray[Any], motor: int, first: int, stream_for: Callable[..., int]
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Give x and y in nm, from a motor's frame `first`. The `radii` are complex, and hold the exposure's blur."""
    phase = (angles - 2 * math.pi * np.rint(angles / (2 * math.pi))).astype(np.float32)
    place = radii * (np.cos(phase) + np.complex64(1j) * np.sin(phase))
    place.imag *= camera.ellipse
    if camera.drift:
        walk = _walk(stream_for("drift", motor), math.ceil(camera.duration / DRIFT_STEP))
        steps = np.arange(first, first + len(angles)) / (camera.frame_rate * DRIFT_STEP)
        low, high = int(steps[0]), min(int(steps[-1]) + 2, len(walk))
        place += camera.drift * np.interp(steps, np.arange(low, high), walk[low:high])
    if camera.noise:
        random = np.random.default_rng(stream_for("noise", motor, first))
        place += camera.noise * random.standard_normal(2 * len(place), np.float32).view(np.complex64)
    return place.real, place.imag
