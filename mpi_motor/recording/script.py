"""The script of a recording: which frames of which motor each lane is to film.

A *reel* is one motor's parameters on 32 lanes, filmed without a break. A *piece* is a stretch of one lane that
becomes a stretch of one motor's recording. Without turnover, each motor is a single piece. With it, each stay at one
n is a piece, and those of the same n and stage share reels, so that the lanes are full.
"""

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

from mpi_motor.config.conditions import Point, conditions, first_run, identity, orbit_radius
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.model.camera import Camera
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR
from mpi_motor.model.turnover import Stage
from mpi_motor.sweep.grid import Grid
from mpi_motor.sweep.summary import Columns
from mpi_motor.vector import LANES

# In seconds, with turnover. A stay is cut to the first, and if that leaves lanes idle, down to the second.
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
        """Its pieces."""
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
    """Each reel's."""
    grid = Grid(config)
    return [
        grid[run]._replace(stator=NO_STATOR, jump_energy=None, bottom="edge") if is_empty else grid[run]
        for run, is_empty in script.reels[["run", "is_empty"]].tolist()
    ]


def _stays(config: Config, camera: Camera, columns: Columns, point: Point) -> Iterator[_Stretch]:
    """Each motor's, from the turnover's sample paths. A change takes effect at the start of the next frame."""
    from mpi_motor.turnover import protocol
    from mpi_motor.turnover.condition import Condition

    assert config.turnover
    stages = config.turnover.stages or (Stage(camera.duration, False, {}),)
    firsts = [first_run(config, point, stage) for stage in stages]
    radii = [orbit_radius(config, point, stage) for stage in stages]
    events = protocol.paths(Condition(config, columns, point), stages, camera.motors, config.seed)
    for motor, path in itertools.groupby(events, lambda event: event.motor):
        from_frame = {}  # of several events before a frame, the last one counts
        for event in path:
            if (frame := camera.frames_before(event.time)) < camera.frames:
                stage = event.stage - 1
                run = HELD if stages[stage].held else firsts[stage] + max(event.stators - 1, 0)
                from_frame[frame] = event.stators, run, radii[stage]
        changes = [next(same) for _, same in itertools.groupby(from_frame, from_frame.get)]
        for first, end in itertools.pairwise([*changes, camera.frames]):
            yield _Stretch(motor, first, end - first, *from_frame[first])


def _packed(stretches: list[_Stretch], count: int) -> list[list[list[_Stretch]]]:
    """Reels of lanes of stretches, in `count` lanes. The longest goes first, and each into the emptiest lane."""
    lanes: list[tuple[int, int, list[_Stretch]]] = [(0, lane, []) for lane in range(min(count, len(stretches)))]
    for stretch in sorted(stretches, key=lambda stretch: -stretch.frames):
        filled, lane, own = lanes[0]
        own.append(stretch)
        heapq.heapreplace(lanes, (filled + stretch.frames, lane, own))
    fullest_first = [own for _, _, own in sorted(lanes, key=lambda lane: (-lane[0], lane[1]))]
    return [fullest_first[at : at + LANES] for at in range(0, len(lanes), LANES)]


def _in_reels(stays: list[_Stretch], frame_rate: float) -> list[list[list[_Stretch]]]:
    """Long ones are cut into equal parts first. One would otherwise keep 31 lanes idle."""
    per_lane, parts = sum(stay.frames for stay in stays) / LANES, []
    longest = min(max(per_lane / 2, LONGEST_UNCUT * frame_rate), LONGEST_PIECE * frame_rate)
    for stay in stays:
        count = math.ceil(stay.frames / longest)
        cuts = itertools.pairwise(stay.first + stay.frames * part // count for part in range(count + 1))
        parts += [stay._replace(first=start, frames=end - start) for start, end in cuts]
    return _packed(parts, LANES * max(math.floor(per_lane / longest / 1.5), 1))


def write_script(
    config: Config, columns: Columns, wanted: Iterable[int], heartbeat: Callable[[], None] = lambda: None
) -> Script:
    """For the `wanted` conditions. Only a turnover needs `columns`, which are the summary of its runs."""
    camera, points = config.recording, conditions(config)
    assert camera
    pieces, reels, count = [np.empty(0, PIECE)], list[tuple[int, ...]](), 0
    for condition in wanted:
        heartbeat()
        point, first_reel, rows = points[condition], len(reels), []
        whole = 0, camera.frames, 0, first_run(config, point), orbit_radius(config, point)
        stretches = (
            _stays(config, camera, columns, point)
            if config.turnover
            else (_Stretch(motor, *whole) for motor in range(camera.motors))
        )
        alike = defaultdict[tuple[int, bool], list[_Stretch]](list)
        for stretch in stretches:
            alike[stretch.run, bool(config.turnover) and not stretch.stators].append(stretch)
            count += math.ceil(stretch.frames / (LONGEST_PIECE * camera.frame_rate)) if config.turnover else 1
            if count > MOST_PIECES:
                raise InputError(
                    f"[recording] would have over {MOST_PIECES:,} stays at one n, or 20 s parts of them, "
                    "which is the limit. Lower its motors or its duration, or the turnover's rates."
                )
        for (run, is_empty), own in sorted(alike.items()):
            if run == HELD:
                rows += [(condition, s.motor, s.stators, HELD, 0, s.first, s.frames, 0, s.radius) for s in own]
                continue
            for lanes in _in_reels(own, camera.frame_rate) if config.turnover else _packed(own, len(own)):
                for lane, filmed in enumerate(lanes):
                    places = itertools.accumulate((s.frames for s in filmed), initial=0)
                    rows += [
                        (condition, s.motor, s.stators, len(reels), lane, s.first, s.frames, place, s.radius)
                        for s, place in zip(filmed, places, strict=False)
                    ]
                frames = sum(s.frames for s in lanes[0]) + 1  # the last piece ends where one more frame starts
                reels.append((condition, len(reels) - first_reel, run, is_empty, len(lanes), frames))
        pieces.append(np.array(rows, PIECE))
    every = np.concatenate(pieces)
    keys = [hashlib.sha256(f"{config.seed} {identity(config, point)}".encode()).hexdigest() for point in points]
    return Script(every[np.argsort(every["reel"], kind="stable")], np.array(reels, REEL), np.array(keys, "S"))
