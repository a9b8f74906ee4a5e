"""Drives the kernel through a take: some frames of 32 motors, from a fresh start or from where the last take ended."""

import io
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from mpi_motor.engine import knots
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.sides import Stepper
from mpi_motor.engine.start import SLICE_STEPS, Watch, fresh_state, started
from mpi_motor.engine.state import CARRIED, FILM_SLOTS, State
from mpi_motor.model import mean_field
from mpi_motor.model.camera import Camera
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR
from mpi_motor.records import Take

_FIRST_KNOTS = 50  # before the first frame, in which the load forgets how the burn-in moved it


def _first_state(motor: Motor, stream: int, camera: Camera, refinement: float, watch: Watch) -> State:
    if motor.stator == NO_STATOR:  # the twist starts in equilibrium, and there is nothing else to settle
        speed, state, start = mean_field.mean_speed(motor), fresh_state(motor, watch.tuned, stream), 0.0
    else:
        speed, state, start = started(motor, refinement, stream, watch)
    c = knots.tune_for_camera(motor, refinement, camera, speed)
    state["tuned_speed"] = speed
    state["film_start"] = state["shutter_time"] = start + _FIRST_KNOTS / knots.knot_rate(c)
    state["knot_time"] = state["drawn_time"] = state["clock"]
    state["knot_angle"] = state["drawn_angle"] = state["angle"] - state["twist"]
    return state


def _packed(state: State) -> bytes:
    """Save what the next take needs, with the names of its parts, so that a later version can go on from it."""
    carried = np.zeros((), [(name, state.dtype[name]) for name in CARRIED])
    for name in CARRIED:
        carried[name] = state[name]
    np.save(packed := io.BytesIO(), carried)
    return packed.getvalue()


def _unpacked(motor: Motor, c: Constants, packed: bytes) -> State:
    state, carried = fresh_state(motor, c, 0), np.load(io.BytesIO(packed))
    for name in CARRIED:
        state[name] = carried[name]
    return state


def _pictures(c: Constants, state: State, frames: int, watch: Watch) -> Iterator[tuple[slice, NDArray[np.float64]]]:
    """Yield the kernel's film each time that it is full. A lane that has its frames waits for the others."""
    end = state["film_start"] + (state["frame"][0] + frames) * state["frame_period"]
    stepper = Stepper(c, filming=True)
    for first in range(0, frames, FILM_SLOTS):
        count = state["frames_wanted"] = min(FILM_SLOTS, frames - first)
        state["frames_taken"] = 0
        while state["frames_taken"].min() < count:
            watch.note(state, stepper.advance(state, SLICE_STEPS), end)
        yield slice(first, first + count), state["film"][:, :count]


def film(
    motor: Motor,
    stream: int,
    camera: Camera,
    frames: int,
    *,
    lanes: int,
    marks: NDArray[np.int64],
    has_orbit: bool = False,
    carried: bytes = b"",
    refinement: float = 1.0,
    heartbeat: Callable[[float], None] = lambda share_done: None,
) -> Take:
    """Film the first `lanes` motors. `marks` has rows of a lane and a frame, at whose start the angle is wanted."""
    watch = Watch(motor, refinement, heartbeat)
    if carried:
        state = _unpacked(motor, watch.tuned, carried)
    else:
        state = _first_state(motor, stream, camera, refinement, watch)
    c = knots.tune_for_camera(motor, refinement, camera, float(state["tuned_speed"]))
    state["moving"] = 0  # a film times no dwells
    watch.expect(c, state, 2 * camera.frame_rate)
    state["frame_period"], state["exposure"], state["has_orbit"] = 1 / camera.frame_rate, camera.exposure, has_orbit
    state["load_diffusion"] = knots.load_diffusion(motor, c)

    angles, blur = np.empty((lanes, frames)), np.empty((lanes, frames * has_orbit), np.complex64)
    marked = np.full(len(marks), math.nan)
    for span, pictures in _pictures(c, state, frames, watch):
        opening, chords, wandering, cosine, sine = np.moveaxis(pictures[:lanes], -1, 0)
        angles[:, span] = opening + chords + wandering
        if has_orbit:
            turned = chords.astype(np.float32)
            blur[:, span] = (cosine + 1j * sine) * (np.cos(turned) - 1j * np.sin(turned))
        here = (marks[:, 1] >= span.start) & (marks[:, 1] < span.stop)
        marked[here] = opening[marks[here, 0], marks[here, 1] - span.start]
    return Take(marked, angles, blur, _packed(state))
