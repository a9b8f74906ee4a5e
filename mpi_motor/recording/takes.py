"""A reel is filmed in takes, each of which starts from the state in which the last one ended."""

import heapq
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config
from mpi_motor.engine import knots, step_sizes
from mpi_motor.engine.cost import step_cost, step_rate
from mpi_motor.model.motor import Motor
from mpi_motor.recording.script import Script, motors_of
from mpi_motor.records import Take
from mpi_motor.store.journal import SavedTake, link_of
from mpi_motor.sweep.rounds import LONGEST_TASK, SETUP_COST
from mpi_motor.vector import LANES
from mpi_motor.wording import counted

MOST_FRAMES = 2**16  # in a take, which sets a rank's memory
FRAME_COST = 6e-8  # nominal core-seconds for a frame of one lane, beyond the motor's own steps
OPEN_REELS = 4096  # whose states rank 0 holds at a time

SavedTakes = Mapping[tuple[int, int], SavedTake]
"""By reel, and by the link to the state that they start from."""


class TakeTask(NamedTuple):
    reel: int
    motor: Motor
    stream: int
    frames: int
    lanes: int
    marks: NDArray[np.int64]
    carried: bytes
    cost: float


def frame_cost(config: Config, motor: Motor) -> float:
    """Give the nominal core-seconds for a frame of all the lanes."""
    assert config.recording
    c = knots.tune_for_camera(motor, config.settings.refinement, config.recording)
    return LANES * (step_rate(motor, c) * step_cost(motor) / config.recording.frame_rate + FRAME_COST)


def frames_per_take(cost: float, seconds: float = LONGEST_TASK / 2) -> int:
    return min(max(int(seconds / cost), 1), MOST_FRAMES)


def cuts_of(script: Script, reel: int) -> NDArray[np.int64]:
    """Give rows of a lane and a frame: where each of a reel's pieces starts, and then where each ends."""
    pieces = script.pieces[script.span_of(reel)]
    return np.column_stack([np.tile(pieces["lane"], 2), np.r_[pieces["place"], pieces["place"] + pieces["frames"]]])


def perform_take(task: TakeTask, config: Config, heartbeat: Callable[[float], None]) -> Take:
    from mpi_motor.engine.film import film  # only computing needs LLVM, which takes a while to load

    assert config.recording
    return film(
        task.motor,
        task.stream,
        config.recording,
        task.frames,
        lanes=task.lanes,
        marks=task.marks,
        has_orbit=config.has_orbit,
        carried=task.carried,
        refinement=config.settings.refinement,
        heartbeat=heartbeat,
    )


def chains(script: Script, saved: SavedTakes) -> list[list[SavedTake]]:
    """List for each reel the saved takes that follow one another from its start."""
    found: list[list[SavedTake]] = [[] for _ in script.reels]
    for reel, chain in enumerate(found):
        link = link_of(b"")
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
        self._motors = motors_of(config, script)
        self._costs = [frame_cost(config, motor) for motor in self._motors]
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
        return list({step_sizes.needs_any_stator(motor): motor for motor in self._motors}.values())

    def take(self) -> TakeTask | None:
        while self._waiting and self._open < OPEN_REELS:
            heapq.heappush(self._ready, self._waiting.pop())
            self._open += 1
        if not self._ready:
            return None
        number = heapq.heappop(self._ready)[1]
        reel, first, cost = self.script.reels[number], self._filmed[number], self._costs[number]
        frames = min(int(reel["frames"]) - first, frames_per_take(cost))
        cuts = cuts_of(self.script, number) - np.array([0, first], np.int64)
        marks = cuts[(cuts[:, 1] >= 0) & (cuts[:, 1] < frames)]
        carried = self._carried.pop(number, None) or (self._state_of(self.takes[number][-1]) if first else b"")
        stream = self.script.stream(reel["condition"], "reel", int(reel["number"]))
        motor = self._motors[number]
        return TakeTask(number, motor, stream, frames, int(reel["lanes"]), marks, carried, SETUP_COST + frames * cost)

    def finish(self, task: TakeTask, outcome: tuple[SavedTake, bytes]) -> None:
        self.takes[task.reel].append(outcome[0])
        self._filmed[task.reel] += task.frames
        self.cost_done += task.cost - SETUP_COST
        self.cost_left -= task.cost - SETUP_COST
        if left := self._left(task.reel):
            self._carried[task.reel] = outcome[1]
            heapq.heappush(self._ready, (-left, task.reel))
        else:
            self._open -= 1
