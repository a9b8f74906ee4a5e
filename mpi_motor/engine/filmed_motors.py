"""Filmed motors while they are out of their lanes: how they start, change their mechanics, and are saved.

Each is a row of the dtype `FILMED`. Its angles are in its own sense, and its times count from its next frame's start.
"""

import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.engine import knots
from mpi_motor.engine.sides import Stepper
from mpi_motor.engine.start import Watch, fresh_state, started, stators_and_rotor
from mpi_motor.engine.state import CARRIED, STATE, TIMES, State
from mpi_motor.engine.tables import origin_of
from mpi_motor.model import mean_field
from mpi_motor.model.camera import Camera
from mpi_motor.model.hook import hook_stiffness, hook_torque, hook_twist
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR, Floats
from mpi_motor.vector import LANES

Rows = NDArray[np.void]
FILMED = np.dtype(
    [
        *((name, STATE[name].base, STATE[name].shape[:-1]) for name in CARRIED),
        ("kind", np.int32),  # which of the reel's motors it is
        ("sense", np.int32),
        ("offsets", np.float64, STATE["stators"].shape[:-1]),  # in jumps, if they are random
    ]
)
UNSTARTED, HELD = -1, -2
"""In place of a kind."""
_FIRST_KNOTS = 50  # before the first frame, in which the load forgets how the burn-in moved it


def _offsets(motor: Motor, rows: Rows) -> Floats:
    """Give each stator's offset in each row. A motor keeps its own through all the pieces of its film."""
    return np.asarray(rows["offsets"][:, : motor.stators].T)


def _steady_state(
    motor: Motor, refinement: float, stream: int, watch: Watch, offsets: Floats | None = None
) -> tuple[float, State, float]:
    if motor.stator == NO_STATOR:  # the twist starts in equilibrium, and there is nothing else to settle
        return mean_field.mean_speed(motor), fresh_state(motor, watch.tuned, stream), 0.0
    return started(motor, refinement, stream, watch, offsets)


class Kind:
    """One of a reel's motors, with the engine tuned to film it. `speed` is NaN if no earlier take has found it."""

    def __init__(
        self, motor: Motor, speed: float, camera: Camera, refinement: float, heartbeat: Callable[[float], None]
    ) -> None:
        self.motor, self._refinement, self._heartbeat = motor, refinement, heartbeat
        if math.isnan(speed):
            is_known = mean_field.is_trusty(motor)
            speed = (
                mean_field.mean_speed(motor) if is_known else _steady_state(motor, refinement, 0, self._new_watch())[0]
            )
        self.speed, self.c = speed, knots.tune_for_camera(motor, refinement, camera, speed)
        self.stepper, self.origin = Stepper(self.c, filming=True), origin_of(self.c, motor.stator, motor.jump_energy)
        self.watch = self._new_watch()
        self.watch.expect(self.c, 2 * camera.frame_rate)

    def _new_watch(self) -> Watch:
        return Watch(self.motor, self._refinement, self._heartbeat)

    def started(self, rows: Rows, random: np.random.Generator) -> Rows:
        """Start up to 32 rows in this motor's steady state. Their burn-in is the time before their first frame."""
        offsets = _offsets(self.motor, np.resize(rows, LANES))
        _, state, start = _steady_state(
            self.motor, self._refinement, int(random.integers(2**63)), self._new_watch(), offsets
        )
        take_out(state, rows)
        rows["cruise"] = self.speed  # all of it under the camera, whatever the burn-in had
        rows["clock"] -= start + _FIRST_KNOTS / knots.knot_rate(self.c)
        _begin_path(rows, rows["angle"] - rows["twist"])
        return rows

    def torques(self, rows: Rows) -> Floats:
        """Give the torque with which each row's rotor turns its load, in the lab's sense."""
        if not self.c.hooked:
            return np.asarray(rows["sense"] * (self.motor.load * self.speed - self.motor.external_torque))
        return np.asarray(rows["sense"] * [hook_torque(self.motor, twist) for twist in rows["twist"].tolist()])

    def changed_to(
        self, rows: Rows, before: "Kind | None", senses: NDArray[Any], torques: Floats, random: np.random.Generator
    ) -> Rows:
        """Turn rows into this motor as a frame starts. The load's angle and the hook's torque go on as they were.

        The stators keep their leads, in the new sense. If their number changes, their places are drawn afresh.
        """
        motor, angles = self.motor, rows["opening_angle"] * rows["sense"] * senses
        if before and _stators_of(before.motor) == _stators_of(motor):
            rows["rotor"] += np.int32(round((before.origin - self.origin) * self.c.jump))
        else:
            stators, rows["rotor"] = stators_and_rotor(
                motor, self.c, self.origin, random, len(rows), _offsets(motor, rows)
            )
            rows["stators"][:, : motor.stators] = stators.T
        rows["twist"], rows["cruise"] = 0.0, self.speed
        if self.c.hooked:
            twists = [hook_twist(motor, torque) for torque in (senses * torques).tolist()]
            rows["twist"], rows["swing"] = twists, [motor.kt * hook_stiffness(motor, twist) for twist in twists]
            rows["cruise"] = (senses * torques + motor.external_torque) / motor.load
        rows["angle"], rows["clock"], rows["since_kick"] = angles + rows["twist"], 0.0, 0.0
        _begin_path(rows, angles)
        return rows


def _stators_of(motor: Motor) -> tuple[int, str, bool]:
    return motor.stators, motor.offsets, motor.stator == NO_STATOR


def _begin_path(rows: Rows, angles: Floats) -> None:
    rows["knot_time"] = rows["drawn_time"] = rows["clock"]
    rows["knot_angle"] = rows["drawn_angle"] = angles
    rows["shutter_time"], rows["shutter_open"] = 0.0, 0


def put_in(state: State, rows: Rows) -> None:
    """Put rows into the first lanes, and copies of them into the rest."""
    filled = rows[np.arange(LANES) % len(rows)]
    for name in CARRIED:
        state[name] = filled[name].T
    state["shutter_open"][len(rows) :] = 1


def take_out(state: State, rows: Rows, elapsed: Floats | float = 0.0) -> None:
    for name in CARRIED:
        rows[name] = state[name][..., : len(rows)].T
    for name in TIMES:
        rows[name] -= elapsed


def unstarted(motors: list[int], stream: int) -> Rows:
    """Make a row for each piece, given the number of its motor and its condition's stream."""
    rows = np.zeros(len(motors), FILMED)
    rows["kind"], rows["sense"] = UNSTARTED, 1
    rows["offsets"] = [np.random.default_rng([stream, motor]).random(FILMED["offsets"].shape) for motor in motors]
    return rows


def packed(rows: Rows, speeds: Floats) -> bytes:
    """Save what the next take needs, with the names of its parts, so that a later version can go on from it."""
    file = io.BytesIO()
    for part in rows, speeds:
        np.save(file, part)
    return file.getvalue()


def unpacked(saved: bytes, count: int, frame_rate: float) -> tuple[Rows, Floats]:
    file = io.BytesIO(saved)
    if (stored := np.load(file)).ndim:
        return stored, np.load(file)
    # Format 2 saved the lanes of a single motor, with times from the start of its burn-in.
    rows = np.zeros(count, FILMED)
    for name in set(CARRIED) & set(stored.dtype.names):
        rows[name] = stored[name][..., :count].T
    for name in TIMES:
        rows[name] -= stored["film_start"] + stored["frame"][:count] / frame_rate
    rows["sense"] = 1
    return rows, stored["tuned_speed"].reshape(1).copy()
