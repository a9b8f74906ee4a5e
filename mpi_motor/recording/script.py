"""The script of a recording: which frames of which motor each lane is to film.

A *reel* is one motor's parameters on 32 lanes, filmed without a break. A *piece* is a stretch of one lane that
becomes a stretch of one motor's recording. Without slow states, each motor is a single piece. With them, each stay in
one state is a piece, and stays with the same mechanics share reels, so that the lanes are full.
"""

import functools
import hashlib
import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.conditions import Condition
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.model.camera import Camera
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR
from mpi_motor.sweep.summary import Columns
from mpi_motor.vector import LANES

# In seconds, with slow states. A stay is cut to the first, and if that leaves lanes idle, down to the second.
LONGEST_PIECE, LONGEST_UNCUT = 20.0, 5.0
MOST_PIECES = 10**6
HELD = -1  # in place of a run or a reel: the load stands still

PIECE = np.dtype(
    [
        *((name, "<i4") for name in ("condition", "motor", "stators", "reel", "lane")),
        *((name, "<i8") for name in ("first", "frames", "place")),  # `place` is its first frame in the reel
        ("radius", "<f4"),
    ]
)
REEL = np.dtype([(name, "<i8") for name in ("condition", "number", "run", "is_empty", "lanes", "frames")])


class _Stretch(NamedTuple):
    motor: int
    first: int
    frames: int
    stators: int
    run: int
    radius: float


class Script(NamedTuple):
    pieces: NDArray[np.void]
    """In order of reel, lane and place."""
    reels: NDArray[np.void]
    keys: NDArray[np.bytes_]
    """For each condition, a digest of the seed and of what it is."""

    def span_of(self, reel: int) -> slice:
        """Find a reel's pieces."""
        return slice(*np.searchsorted(self.pieces["reel"], np.array([reel, reel + 1], np.int32)))

    def stream(self, condition: int, *purpose: object) -> int:
        return int.from_bytes(hashlib.sha256(bytes(self.keys[condition]) + repr(purpose).encode()).digest())

    def save(self, path: Path) -> None:
        with open(path, "wb") as file:
            np.savez(file, **self._asdict())


def load_script(path: Path) -> Script:
    with np.load(path) as saved:
        return Script(*(saved[name] for name in Script._fields))


def motors_of(config: Config, script: Script) -> list[Motor]:
    """List the motor of each reel."""
    grid = config.grid
    return [
        grid[run]._replace(stator=NO_STATOR, jump_energy=None, bottom="edge") if is_empty else grid[run]
        for run, is_empty in script.reels[["run", "is_empty"]].tolist()
    ]


def _stays(condition: Condition, camera: Camera, columns: Columns, seed: int) -> Iterator[_Stretch]:
    """Cut each motor's sample path into stays. A change takes effect at the start of the next frame."""
    from mpi_motor.states import protocol  # scipy takes a while to load
    from mpi_motor.states.kinetics import Kinetics

    kinetics, chain = Kinetics(condition, columns), condition.chain
    stages = protocol.timed_stages(kinetics) or [(camera.duration, kinetics)]
    steps = protocol.paths(kinetics, stages, camera.motors, seed)
    for motor, path in itertools.groupby(steps, lambda step: step.motor):
        from_frame = {}  # of several events before a frame, the last one counts
        for step in path:
            if (frame := camera.frames_before(step.time)) < camera.frames:
                own = stages[step.stage - 1][1].condition
                run = HELD if own.is_held else own.runs[max(chain.run_of_state[step.state], 0)]
                from_frame[frame] = int(kinetics.stators[step.state]), run, own.orbit_radius
        changes = [next(same) for _, same in itertools.groupby(from_frame, from_frame.get)]
        for first, end in itertools.pairwise([*changes, camera.frames]):
            yield _Stretch(motor, first, end - first, *from_frame[first])


def _packed(stretches: list[_Stretch], count: int) -> list[list[list[_Stretch]]]:
    """Pack stretches into `count` lanes, and those into reels.

    The longest goes first, and each into the emptiest lane.
    """
    lanes: list[tuple[int, int, list[_Stretch]]] = [(0, lane, []) for lane in range(min(count, len(stretches)))]
    for stretch in sorted(stretches, key=lambda stretch: -stretch.frames):
        filled, lane, own = lanes[0]
        own.append(stretch)
        heapq.heapreplace(lanes, (filled + stretch.frames, lane, own))
    fullest_first = [own for _, _, own in sorted(lanes, key=lambda lane: (-lane[0], lane[1]))]
    return [fullest_first[at : at + LANES] for at in range(0, len(lanes), LANES)]


def _in_reels(stays: list[_Stretch], frame_rate: float) -> list[list[list[_Stretch]]]:
    """Pack stays into reels. Long ones are cut into equal parts first. One would otherwise keep 31 lanes idle."""
    per_lane, parts = sum(stay.frames for stay in stays) / LANES, []
    longest = min(max(per_lane / 2, LONGEST_UNCUT * frame_rate), LONGEST_PIECE * frame_rate)
    for stay in stays:
        count = math.ceil(stay.frames / longest)
        cuts = itertools.pairwise(stay.first + stay.frames * part // count for part in range(count + 1))
        parts += [stay._replace(first=start, frames=end - start) for start, end in cuts]
    return _packed(parts, LANES * max(math.floor(per_lane / longest / 1.5), 1))


_Lanes = list[list[_Stretch]]


def _reels_of(
    condition: Condition, config: Config, summary: Callable[[], Columns], most_pieces: int
) -> Iterator[tuple[int, bool, _Lanes]]:
    """Give each reel's run, whether its motor has no stators, and its lanes. Held stays come as one lane."""
    camera = config.recording
    assert camera
    if not condition.chain.events:
        whole = 0, camera.frames, 0, condition.runs.start, condition.orbit_radius
        films = [_Stretch(motor, *whole) for motor in range(camera.motors)]
        yield from ((condition.runs.start, False, lanes) for lanes in _packed(films, len(films)))
        return
    alike = defaultdict[tuple[int, bool], list[_Stretch]](list)
    for stay in _stays(condition, camera, summary(), config.seed):
        alike[stay.run, not stay.stators].append(stay)
        most_pieces -= math.ceil(stay.frames / (LONGEST_PIECE * camera.frame_rate))
        if most_pieces < 0:
            raise InputError(
                f"[recording] would have over {MOST_PIECES:,} stays in one state, or 20 s parts of them, "
                "which is the limit. Lower its motors or its duration, or the rates."
            )
    for (run, is_empty), stays in sorted(alike.items()):
        for lanes in [[stays]] if run == HELD else _in_reels(stays, camera.frame_rate):
            yield run, is_empty, lanes


def write_script(
    config: Config, summary: Callable[[], Columns], wanted: Iterable[int], heartbeat: Callable[[], None] = lambda: None
) -> Script:
    """Plan the films of the `wanted` conditions. `summary` gives the runs' columns, which only slow states need."""
    summary = functools.cache(summary)
    pieces, reels, count = [np.empty(0, PIECE)], list[tuple[int, ...]](), 0
    for number in wanted:
        heartbeat()
        first_reel, rows = len(reels), []
        for run, is_empty, lanes in _reels_of(config.conditions[number], config, summary, MOST_PIECES - count):
            reel = HELD if run == HELD else len(reels)
            for lane, filmed in enumerate(lanes):
                places = itertools.accumulate((s.frames for s in filmed), initial=0)
                rows += [
                    (number, s.motor, s.stators, reel, lane, s.first, s.frames, place, s.radius)
                    for s, place in zip(filmed, places, strict=False)
                ]
            if run != HELD:
                frames = sum(s.frames for s in lanes[0]) + 1  # the last piece ends where one more frame starts
                reels.append((number, len(reels) - first_reel, run, is_empty, len(lanes), frames))
        pieces.append(np.array(rows, PIECE))
        count += len(rows)
    every = np.concatenate(pieces)
    keys = [hashlib.sha256(f"{config.seed} {own.seed_of_paths}".encode()).hexdigest() for own in config.conditions]
    return Script(every[np.argsort(every["reel"], kind="stable")], np.array(reels, REEL), np.array(keys, "S"))
