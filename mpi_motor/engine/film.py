"""Drives the kernel through a take: some frames of many pieces, from their start or from where the last take ended.

A piece goes through *scenes*, in each of which its mechanics stays the same. The kernel's lanes all have one motor,
so the pieces take turns: those that wait for the same motor are filmed together.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpi_motor.engine import filmed_motors, knots
from mpi_motor.engine.filmed_motors import HELD, UNSTARTED, Kind
from mpi_motor.engine.shoot import Shoot
from mpi_motor.engine.start import SLICE_STEPS
from mpi_motor.engine.state import EXPOSURE, FILM_SLOTS, NEVER, OPENING, blank_state
from mpi_motor.engine.tables import fill_tables
from mpi_motor.model.camera import Camera
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR, Floats
from mpi_motor.records import MARK, Take
from mpi_motor.vector import LANES

Numbers = NDArray[np.int64]


class _Filming:
    def __init__(
        self, shoot: Shoot, camera: Camera, has_orbit: bool, refinement: float, heartbeat: Callable[[float], None]
    ) -> None:
        self._shoot, self._camera, self._refinement, count = shoot, camera, refinement, len(shoot.numbers)
        self._random, self._kinds = np.random.default_rng(shoot.stream), dict[int, Kind]()
        if shoot.carried:
            self.rows, self.speeds = filmed_motors.unpacked(shoot.carried, count, camera.frame_rate)
        else:
            self.rows = filmed_motors.unstarted(shoot.numbers, shoot.offsets_stream)
            self.speeds = np.full(len(shoot.motors), math.nan)
        self._done = done = np.zeros(count, np.int64)
        # Naming `self` here would make a cycle, and keep every take's frames until Python next collects garbage.
        self._heartbeat = lambda share: heartbeat(float(done.mean()) / shoot.frames)
        self.angles, self.blur = (
            np.zeros((count, shoot.frames)),
            np.zeros((count, shoot.frames * has_orbit), np.complex64),
        )
        self.marked = np.zeros(len(shoot.marks), MARK)
        places = shoot.marks @ np.array([shoot.frames, 1])
        self._mark_order, self._mark_places = np.argsort(places, kind="stable"), np.sort(places)

        state = self._state = blank_state()
        state["frame_period"], state["exposure"], state["has_orbit"] = 1 / camera.frame_rate, camera.exposure, has_orbit
        state["pause_at"] = NEVER

    def _kind(self, number: int) -> Kind:
        if number not in self._kinds:
            motor, speed = self._shoot.motors[number], float(self.speeds[number])
            self._kinds[number] = Kind(motor, speed, self._camera, self._refinement, self._heartbeat)
            self.speeds[number] = self._kinds[number].speed
        return self._kinds[number]

    def _enter(self, scenes: NDArray[np.void]) -> None:
        """Give each row the mechanics of its scene, if it does not have it yet. The scenes are of one kind."""
        kind, rows = self._kind(int(scenes["kind"][0])), self.rows[scenes["row"]]
        is_new = (rows["kind"] != scenes["kind"]) | (rows["sense"] != scenes["sense"])
        former = np.where((rows["kind"] == UNSTARTED) & np.isfinite(scenes["torque"]), HELD, rows["kind"])
        for number in np.unique(former[is_new]).tolist():
            own = is_new & (former == number)
            if number == UNSTARTED:
                rows[own] = kind.started(rows[own], self._random)
                continue
            before = None if number == HELD else self._kind(number)
            torques = before.torques(rows[own]) if before else scenes["torque"][own]
            rows[own] = kind.changed_to(rows[own], before, scenes["sense"][own], torques, self._random)
        rows["kind"], rows["sense"] = scenes["kind"], scenes["sense"]
        self.rows[scenes["row"]] = rows

    def _run_lanes(self, kind: Kind, chosen: Numbers, frames: Numbers) -> None:
        state, rows, period = self._state, self.rows[chosen], 1 / self._camera.frame_rate
        fill_tables(state, kind.c, kind.motor.stator, kind.motor.jump_energy)
        filmed_motors.put_in(state, rows)
        # Drawn anew, since a lane that waits uses up numbers only while others in its vector are busy.
        state["generator"] = self._random.integers(-(2**31), 2**31, (4, LANES))
        state["load_diffusion"] = knots.load_diffusion(kind.motor, kind.c)
        for name in *EXPOSURE, "frame", "frames_taken", "frames_wanted":
            state[name] = 0
        state["frames_wanted"][: len(chosen)] = frames
        kind.watch.restart(state)
        while (busy := (state["frames_taken"] < state["frames_wanted"]) | (state["shutter_open"] == 0)).any():
            kind.watch.note(state, kind.stepper.advance(state, SLICE_STEPS), frames.max() * period, busy)
        filmed_motors.take_out(state, rows, np.asarray(frames * period, float))
        self.rows[chosen] = rows

    def _keep_frames(self, motor: Motor, row: int, pictures: Floats) -> None:
        """Keep a lane's frames, in the lab's sense."""
        first, sense = int(self._done[row]), int(self.rows["sense"][row])
        span, (chords, wandering, cosine, sine) = slice(first, first + len(pictures)), pictures.T[len(OPENING) :]
        self.angles[row, span] = sense * (pictures[:, 0] + chords + wandering)
        if self.blur.size:
            turned = chords.astype(np.float32)
            blur = (cosine + 1j * sine) * (np.cos(turned) - 1j * np.sin(turned))
            self.blur[row, span] = blur if sense > 0 else blur.conj()
        place = row * self._shoot.frames + first
        low, high = self._mark_places.searchsorted((place, place + len(pictures)))
        if high > low:
            marks, at_openings = np.zeros(high - low, MARK), sense * pictures[self._mark_places[low:high] - place]
            has_stators = motor.stator != NO_STATOR
            for at, name in enumerate(("angle", "twist", "lead", "phase")[: 4 if has_stators else 2]):
                marks[name] = at_openings[:, at]
            marks["spacing"] = motor.jump / (motor.stators if motor.offsets == "staggered" else 1)
            self.marked[self._mark_order[low:high]] = marks
        self._done[row] = span.stop

    def film_scenes(self) -> None:
        scenes = self._shoot.scenes
        is_last = np.r_[scenes["row"][1:] != scenes["row"][:-1], True]
        present = np.flatnonzero(np.roll(is_last, 1))  # each unfinished row's scene
        while len(present):
            number = int(np.bincount(scenes["kind"][present]).argmax())
            waiting = scenes[present[scenes["kind"][present] == number]]
            chosen = waiting[np.argsort(self._done[waiting["row"]], kind="stable")[:LANES]]
            # Long scenes pause for the lanes to be refilled, and go together so that whole vectors fall idle.
            left = chosen["end"] - self._done[chosen["row"]]
            order = np.argsort(-left, kind="stable")
            chosen, frames = chosen[order], np.minimum(left[order], min(left[order[len(left) // 4]], FILM_SLOTS))
            self._enter(chosen)
            self._run_lanes(self._kind(number), chosen["row"], frames)
            for lane, (row, count) in enumerate(zip(chosen["row"].tolist(), frames.tolist(), strict=True)):
                self._keep_frames(self._shoot.motors[number], row, self._state["film"][lane, :count])
            has_ended = self._done[scenes["row"][present]] == scenes["end"][present]
            present = (present + has_ended)[~(has_ended & is_last[present])]


def film(shoot: Shoot, camera: Camera, has_orbit: bool, refinement: float, heartbeat: Callable[[float], None]) -> Take:
    filming = _Filming(shoot, camera, has_orbit, refinement, heartbeat)
    filming.film_scenes()
    return Take(filming.marked, filming.angles, filming.blur, filmed_motors.packed(filming.rows, filming.speeds))
