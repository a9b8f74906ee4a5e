"""Writes a recording's script: cuts each motor's film into overlapping pieces, and packs those into reels.

The choices follow from the condition alone, and never from the ranks, so that the data is the same on any.
"""

import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.model import mean_field
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR, Floats, outline
from mpi_motor.recording.script import HELD, KIND, PIECE, REEL, SCENE, STAY, Script, Table, motor_of
from mpi_motor.recording.stays import KindRow, Setting, stays_of_motors
from mpi_motor.recording.takes import frame_cost
from mpi_motor.sweep.summary import Columns
from mpi_motor.vector import LANES

MOST_STAYS = 2 * 10**6
# In times of the motor's memory:
SETTLING, OVERLAP = 6, 36  # before a seam may lie in a piece, and the whole overlap
FEWEST_OVERLAPPING_FRAMES = 32
# A piece's least length, in overlaps. They cost nothing while lanes would be idle, so one reel can afford the most.
IN_ONE_REEL, IN_TWO_REELS, IN_MANY_REELS = 4, 8, 40
REEL_COST = 1.0  # nominal core-seconds, under which a reel is not worth sharing out
MOST_ROWS = 16 * LANES


class _Stretch(NamedTuple):
    """Some frames of one motor, in which its load is never held: a whole film, say, or a piece."""

    motor: int
    scenes: Table  # whose frames are the motor's
    starts: tuple[int, int]
    ends: tuple[int, int]

    @property
    def frames(self) -> int:
        return int(self.scenes["end"][-1] - self.scenes["first"][0])


def memory_of(motor: Motor) -> float:
    """Estimate the seconds in which a motor forgets its twist and its stators' leads."""
    speed, shape = mean_field.mean_speed(motor), outline(motor.stator)
    of_load = mean_field.load_memory(motor, speed)
    if motor.stator == NO_STATOR:
        return of_load
    # Where theory cannot follow a stator, allow it some jumps at a rate that may be far under its highest.
    unforeseen = 0 if mean_field.is_trusty(motor) else 4 / max(shape.k_plus, 0.05 * shape.highest_rate)
    return of_load + mean_field.stator_memory(motor, speed) + unforeseen


def _part_of(scenes: Table, first: int, end: int) -> Table:
    part = scenes[np.searchsorted(scenes["end"], first, "right") : np.searchsorted(scenes["first"], end)].copy()
    part["torque"][0] = part["torque"][0] if part["first"][0] == first else math.nan
    part["first"][0], part["end"][-1] = first, end
    return part


def _cut(whole: _Stretch, count: int, memories: Floats) -> Iterator[_Stretch]:
    """Cut a stretch into up to `count` even pieces. No cut is made where the motor would remember for too long."""
    scenes, length = whole.scenes, whole.frames / count
    edges = np.r_[scenes["first"][0], scenes["end"]]
    forgotten = np.r_[0, np.cumsum(np.diff(edges) / memories[scenes["kind"]])]
    first, starts = int(edges[0]), whole.starts
    for cut in (edges[0] + length * np.arange(1, count)).astype(int).tolist():
        later = np.interp(cut, edges, forgotten) + np.array([SETTLING, OVERLAP])
        earliest, latest = np.ceil(np.interp(later, forgotten, edges)).astype(int).tolist()
        if (latest := max(latest, earliest + FEWEST_OVERLAPPING_FRAMES)) - cut < length / 2:
            yield _Stretch(whole.motor, _part_of(scenes, first, latest), starts, (earliest, latest))
            first, starts = cut, (earliest, latest)
    yield _Stretch(whole.motor, _part_of(scenes, first, int(edges[-1])), starts, whole.ends)


def _pieces_in_reels(films: list[_Stretch], costs: Floats, memories: Floats, may_cut: bool) -> list[list[_Stretch]]:
    """Make enough pieces to fill the lanes and many ranks. `costs` and `memories` are each kind's, for a frame."""
    scenes = np.concatenate([film.scenes for film in films])
    frames = np.bincount(scenes["kind"], scenes["end"] - scenes["first"], len(costs))
    total, cost = frames.sum(), frames @ costs
    # Only pieces that have the same motor at the time share the lanes.
    rows = min(LANES * round(total**2 / (frames @ frames)), MOST_ROWS)
    overlap = max(OVERLAP * total / (frames @ (1 / memories)), 1.2 * FEWEST_OVERLAPPING_FRAMES)
    reels = 1
    while cost / reels > REEL_COST and total / (2 * reels * rows) > overlap * (
        IN_MANY_REELS if reels > 1 else IN_TWO_REELS
    ):
        reels *= 2
    length = max(total / (reels * rows), IN_ONE_REEL * overlap)
    is_worth_cutting = may_cut and cost * LANES / min(len(films), LANES) > REEL_COST / 4
    counts = [max(math.floor(film.frames / length + 1e-9), 1) if is_worth_cutting else 1 for film in films]
    pieces = [piece for film, count in zip(films, counts, strict=True) for piece in _cut(film, count, memories)]

    def likeness(piece: _Stretch) -> tuple[int, int]:
        usual_kind = np.bincount(piece.scenes["kind"], piece.scenes["end"] - piece.scenes["first"]).argmax()
        return -round(math.log2(piece.frames / length)), int(usual_kind)

    pieces.sort(key=likeness)
    count = math.ceil(len(pieces) / rows)
    return [pieces[len(pieces) * at // count : len(pieces) * (at + 1) // count] for at in range(count)]


class _Writer:
    def __init__(self, config: Config, summary: Callable[[], Columns]) -> None:
        assert config.recording
        self.config, self.camera, self.summary = config, config.recording, functools.cache(summary)
        self.stays, self.pieces, self.scenes = ([np.empty(0, kind)] for kind in (STAY, PIECE, SCENE))
        self.reels, self.kinds, self._stay_count = list[tuple[int, ...]](), list[KindRow](), 0

    def _note_stays(self, condition: int, motor: int, stays: list[tuple[int, Setting]]) -> None:
        self._stay_count += len(stays)
        if self._stay_count > MOST_STAYS:
            raise InputError(
                f"[recording] would have over {MOST_STAYS:,} stays in one state, which is the limit. "
                "Lower its motors or its duration, or the rates."
            )
        rows = [(condition, motor, own.state, own.stators, own.sense, first, own.radius) for first, own in stays]
        self.stays.append(np.array(rows, STAY))

    def _stretches(
        self, condition: int, motor: int, stays: list[tuple[int, Setting]], kinds: dict[KindRow, int]
    ) -> Iterator[_Stretch]:
        """Give the stretches in which a motor's load is free. Those in which it is held are pieces as they stand."""
        torque, ends = math.nan, [*(first for first, _ in stays[1:]), self.camera.frames]
        spans = [(first, end, own) for (first, own), end in zip(stays, ends, strict=True)]
        for is_held, group in itertools.groupby(spans, lambda span: span[2].kind is None):
            stretch = list(group)
            starts, finishes = (stretch[0][0],) * 2, (stretch[-1][1],) * 2
            if is_held:
                self.pieces.append(np.array([(condition, motor, HELD, 0, 0, starts, finishes)], PIECE))
                torque = stretch[-1][2].held_torque
                continue
            scenes = []
            for (kind, sense), same in itertools.groupby(stretch, lambda span: (span[2].kind, span[2].sense)):
                assert kind
                own = list(same)
                scenes.append((0, 0, kinds.setdefault(kind, len(kinds)), sense, own[0][0], own[-1][1], torque))
                torque = math.nan
            yield _Stretch(motor, np.array(scenes, SCENE), starts, finishes)

    def _add_reel(self, condition: int, number: int, pieces: list[_Stretch]) -> None:
        reel, rows = len(self.reels), []
        for row, piece in enumerate(pieces):
            scenes, origin = piece.scenes, int(piece.scenes["first"][0])
            rows.append((condition, piece.motor, reel, row, origin, piece.starts, piece.ends))
            scenes["reel"], scenes["row"] = reel, row
            scenes["kind"] += len(self.kinds)
            scenes["first"] -= origin
            scenes["end"] -= origin
            scenes["end"][-1] += 1  # the piece ends where one more frame starts
            self.scenes.append(scenes)
        self.pieces.append(np.array(rows, PIECE))
        self.reels.append((condition, number, len(pieces), max(piece.frames for piece in pieces)))

    def add_condition(self, condition: int) -> None:
        config, films, kinds = self.config, list[_Stretch](), dict[KindRow, int]()
        for motor, stays in enumerate(
            stays_of_motors(config.conditions[condition], self.camera, self.summary, config.seed)
        ):
            self._note_stays(condition, motor, stays)
            films += self._stretches(condition, motor, stays, kinds)
        if films:
            motors = [motor_of(config, *kind) for kind in kinds]
            costs = np.array([frame_cost(config, motor) for motor in motors])
            memories = self.camera.frame_rate * np.array([memory_of(motor) for motor in motors])
            for number, pieces in enumerate(_pieces_in_reels(films, costs, memories, self.camera.pieces == "many")):
                self._add_reel(condition, number, pieces)
        self.kinds += kinds


def write_script(
    config: Config, summary: Callable[[], Columns], wanted: Iterable[int], heartbeat: Callable[[], None] = lambda: None
) -> Script:
    """Plan the films of the `wanted` conditions. `summary` gives the runs' columns, which only slow states need."""
    writer = _Writer(config, summary)
    for number in wanted:
        heartbeat()
        writer.add_condition(number)
    pieces = np.concatenate(writer.pieces)
    keys = [hashlib.sha256(f"{config.seed} {own.seed_of_paths}".encode()).hexdigest() for own in config.conditions]
    tables = (
        np.concatenate(writer.stays),
        pieces[np.argsort(pieces["reel"], kind="stable")],
        np.concatenate(writer.scenes),
        np.array(writer.kinds, KIND),
        np.array(writer.reels, REEL),
        np.array(keys, "S"),
    )
    digest = hashlib.sha256()
    for table in tables:
        digest.update(table.tobytes())
    return Script(*tables, np.frombuffer(digest.digest(), np.uint8))
