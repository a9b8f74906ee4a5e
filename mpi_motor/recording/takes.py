"""A reel is filmed in takes, each of which starts from the state in which the last one ended."""

import heapq
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mpi_motor.config.schema import Config
from mpi_motor.engine import knots, step_sizes
from mpi_motor.engine.cost import step_cost, step_rate
from mpi_motor.engine.shoot import Shoot
from mpi_motor.model.motor import Motor
from mpi_motor.recording.script import Script, motor_of
from mpi_motor.records import Take
from mpi_motor.store.journal import SavedTake, link_of
from mpi_motor.sweep.rounds import LONGEST_TASK, SETUP_COST
from mpi_motor.vector import LANES
from mpi_motor.wording import counted

MOST_FRAMES = 2**16  # of each lane in a take, which sets a rank's memory
FRAME_COST = 6e-8  # nominal core-seconds for a frame of one lane, beyond the motor's own steps
SCENE_COST = 4e-5  # the same for changing a piece's motor
OPEN_REELS = 4096  # whose states rank 0 holds at a time

SavedTakes = Mapping[tuple[int, int], SavedTake]
"""By reel, and by the link to the state that they start from."""


class TakeTask(NamedTuple):
    reel: int
    shoot: Shoot
    begins_in: bytes  # the state that the last take ended in, or for a first take the script's digest
    cost: float


def frame_cost(config: Config, motor: Motor) -> float:
    """Give the nominal core-seconds for a frame of one lane."""
    assert config.recording
    c = knots.tune_for_camera(motor, config.settings.refinement, config.recording)
    return step_rate(motor, c) * step_cost(motor) / config.recording.frame_rate + FRAME_COST


class Reels:
    """Turns a script's reels into takes."""

    def __init__(self, config: Config, script: Script) -> None:
        self.script, self.motors = script, [motor_of(config, *kind) for kind in script.kinds.tolist()]
        scenes, reels = script.scenes, script.reels
        of_kinds = np.array([frame_cost(config, motor) for motor in self.motors])
        filled = np.bincount(scenes["reel"], of_kinds[scenes["kind"]] * (scenes["end"] - scenes["first"]) + SCENE_COST)
        self.costs = filled / reels["frames"] * LANES * np.ceil(reels["rows"] / LANES) / reels["rows"]
        """The nominal core-seconds for a frame of each reel. Idle lanes count too."""

    def frames_per_take(self, reel: int, seconds: float = LONGEST_TASK / 2) -> int:
        most = MOST_FRAMES // math.ceil(self.script.reels["rows"][reel] / LANES)
        return max(min(int(seconds / self.costs[reel]), most), 1)

    def task(self, reel: int, first: int, frames: int, carried: bytes) -> TakeTask:
        script, (condition, number, rows, length) = self.script, self.script.reels[reel].tolist()
        frames, scenes, pieces = min(frames, length - first), script.scenes_of(reel).copy(), script.pieces_of(reel)
        kinds, scenes["kind"] = np.unique(scenes["kind"], return_inverse=True)
        scenes = scenes[(scenes["end"] > first) & (scenes["first"] < first + frames)]
        scenes["end"] = np.minimum(scenes["end"] - first, frames)
        shoot = Shoot(
            motors=[self.motors[kind] for kind in kinds],
            scenes=scenes,
            numbers=pieces["motor"][np.searchsorted(pieces["row"], np.arange(rows))].tolist(),
            frames=frames,
            marks=script.marks_of(reel, first, first + frames) - np.array([0, first]),
            stream=script.stream(condition, "reel", number, first),
            offsets_stream=script.stream(condition, "offsets"),
            carried=carried,
        )
        return TakeTask(reel, shoot, carried or script.digest.tobytes(), SETUP_COST + frames * float(self.costs[reel]))


def perform_take(task: TakeTask, config: Config, heartbeat: Callable[[float], None]) -> Take:
    from mpi_motor.engine.film import film  # only computing needs LLVM, which takes a while to load

    assert config.recording
    return film(task.shoot, config.recording, config.has_orbit, config.settings.refinement, heartbeat)


def chains(script: Script, saved: SavedTakes) -> list[list[SavedTake]]:
    """List for each reel the saved takes that follow one another from its start."""
    found: list[list[SavedTake]] = [[] for _ in script.reels]
    for reel, chain in enumerate(found):
        link = link_of(script.digest.tobytes())
        while take := saved.get((reel, link)):
            chain.append(take)
            link = take.ends_with
    return found


class FilmSchedule:
    """Rank 0's list of takes, for `dispatch`. The reel with most work left goes first."""

    def __init__(
        self, config: Config, script: Script, saved: SavedTakes, state_of: Callable[[SavedTake], bytes]
    ) -> None:
        self.script, self.takes, self._state_of = script, chains(script, saved), state_of
        self._reels = Reels(config, script)
        self._costs: list[float] = self._reels.costs.tolist()
        self._filmed = [sum(take.frames for take in chain) for chain in self.takes]
        self._carried: dict[int, bytes] = {}
        unfinished = [(-self._left(reel), reel) for reel in range(len(self.takes)) if self._left(reel)]
        self._waiting, self._ready, self._open = sorted(unfinished, reverse=True), list[tuple[float, int]](), 0
        self.cost_done, self.cost_left = float(np.dot(self._costs, self._filmed)), -sum(left for left, _ in unfinished)

    def _left(self, reel: int) -> float:
        return self._costs[reel] * int(self.script.reels["frames"][reel] - self._filmed[reel])

    @property
    def finished(self) -> bool:
        return not self._waiting and not self._open

    @property
    def standing(self) -> str:
        return f"filming {counted(len(self.takes), 'reel')}"

    def kinds(self) -> list[Motor]:
        """Give one motor for each kernel that is needed."""
        return list({step_sizes.needs_any_stator(motor): motor for motor in self._reels.motors}.values())

    def take(self) -> TakeTask | None:
        while self._waiting and self._open < OPEN_REELS:
            heapq.heappush(self._ready, self._waiting.pop())
            self._open += 1
        if not self._ready:
            return None
        number = heapq.heappop(self._ready)[1]
        first = self._filmed[number]
        carried = self._carried.pop(number, None) or (self._state_of(self.takes[number][-1]) if first else b"")
        return self._reels.task(number, first, self._reels.frames_per_take(number), carried)

    def finish(self, task: TakeTask, outcome: tuple[SavedTake, bytes]) -> None:
        self.takes[task.reel].append(outcome[0])
        self._filmed[task.reel] += task.shoot.frames
        self.cost_done += task.cost - SETUP_COST
        self.cost_left -= task.cost - SETUP_COST
        if left := self._left(task.reel):
            self._carried[task.reel] = outcome[1]
            heapq.heappush(self._ready, (-left, task.reel))
        else:
            self._open -= 1
