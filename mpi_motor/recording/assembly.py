"""Joins the pieces of the reels into each motor's recording, in the results file."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config
from mpi_motor.recording.script import HELD, Script
from mpi_motor.recording.takes import MOST_FRAMES, cuts_of
from mpi_motor.store.journal import SavedTake, read_take
from mpi_motor.store.layout import recording_datasets
from mpi_motor.store.reader import ResultsFile
from mpi_motor.store.workspace import Workspace
from mpi_motor.sweep.summary import Columns


class Assembly(NamedTuple):
    """All that a rank needs to write its part."""

    script: Script
    shifts: NDArray[np.float64]  # to add to each piece's angles
    takes: list[tuple[int, int, SavedTake]]  # with their reels and first frames
    kept: dict[int, int]  # conditions that the file being extended has, and their numbers there


def plan_assembly(script: Script, takes: list[list[SavedTake]], kept: dict[int, int]) -> Assembly:
    """Work out where every frame goes.

    Each motor starts at the angle 0, and each piece where the one before it ended.
    """
    pieces, placed = script.pieces, []
    starts, ends = np.zeros((2, len(pieces)))
    for reel, chain in enumerate(takes):
        frames, first = cuts_of(script, reel)[:, 1], 0
        angles = np.empty(len(frames))
        for take in chain:
            angles[(frames >= first) & (frames < first + take.frames)] = np.frombuffer(take.marks)
            placed.append((reel, first, take._replace(marks=b"")))
            first += take.frames
        starts[script.span_of(reel)], ends[script.span_of(reel)] = np.split(angles, 2)
    shifts, angle = np.empty(len(pieces)), 0.0
    for at in np.lexsort((pieces["first"], pieces["motor"], pieces["condition"])).tolist():
        angle = angle if pieces["first"][at] else 0.0
        shifts[at], angle = angle - starts[at], angle + (ends[at] - starts[at])
    return Assembly(script, shifts, placed, kept)


class FrameWriter:
    """Ranks use this independently, so nothing here may be collective."""

    def __init__(self, config: Config, assembly: Assembly, file: h5py.File, heartbeat: Callable[[], None]) -> None:
        assert config.recording
        self.config, self.file = config, file
        self.camera, self.assembly, self.heartbeat = config.recording, assembly, heartbeat
        self.datasets = {name: file[f"recording/{name}"] for name in recording_datasets(config)}

    def _write(self, piece: np.void, start: int, angles: NDArray[np.float64], blur: Any) -> None:
        """Write angles from frame `start` of the piece."""
        condition, motor, first = int(piece["condition"]), int(piece["motor"]), int(piece["first"]) + start
        values: dict[str, Any] = {"angle": angles, "stators": np.full(len(angles), piece["stators"], np.int8)}
        if "x" in self.datasets:
            phase = (angles - 2 * math.pi * np.rint(angles / (2 * math.pi))).astype(np.float32)
            place = piece["radius"] * blur * (np.cos(phase) + np.complex64(1j) * np.sin(phase))
            if self.camera.noise:
                random = np.random.default_rng(self.assembly.script.stream(condition, "noise", motor, first))
                place += self.camera.noise * random.standard_normal(2 * len(place), np.float32).view(np.complex64)
            values |= {"x": place.real, "y": place.imag}
        for name, dataset in self.datasets.items():
            dataset[condition, motor, first : first + len(angles)] = values[name]

    def write_take(self, workspace: Workspace, reel: int, first: int, saved: SavedTake) -> None:
        self.heartbeat()
        take, span = read_take(workspace.journal_path(saved.journal), saved), self.assembly.script.span_of(reel)
        pieces = self.assembly.script.pieces[span]
        shown = (pieces["place"] < first + saved.frames) & (pieces["place"] + pieces["frames"] > first)
        for piece, shift in zip(pieces[shown], self.assembly.shifts[span][shown], strict=True):
            start = int(piece["place"]) - first
            own = piece["lane"], slice(max(start, 0), start + int(piece["frames"]))
            self._write(piece, max(-start, 0), take.angles[own] + shift, take.blur[own])

    def _portions(self, frames: int) -> Iterator[slice]:
        for start in range(0, frames, MOST_FRAMES):
            self.heartbeat()
            yield slice(start, min(start + MOST_FRAMES, frames))

    def write_held(self, at: int) -> None:
        piece = self.assembly.script.pieces[at]
        for portion in self._portions(int(piece["frames"])):
            self._write(piece, portion.start, np.full(portion.stop - portion.start, self.assembly.shifts[at]), 1.0)

    def copy_motor(self, base: ResultsFile, condition: int, motor: int) -> None:
        for name, dataset in self.datasets.items():
            for portion in self._portions(self.camera.frames):
                old = base.dataset(f"recording/{name}")[self.assembly.kept[condition], motor, portion]
                dataset[condition, motor, portion] = old

    def write_share(self, workspace: Workspace, base: ResultsFile | None, rank: int, ranks: int) -> None:
        for reel, first, saved in self.assembly.takes[rank::ranks]:
            self.write_take(workspace, reel, first, saved)
        for at in range(len(self.assembly.shifts))[self.assembly.script.span_of(HELD)][rank::ranks]:
            self.write_held(at)
        for condition, motor in [(c, m) for c in self.assembly.kept for m in range(self.camera.motors)][rank::ranks]:
            assert base
            self.copy_motor(base, condition, motor)

    def write_drawn_from(self, summary: Callable[[], Columns], base: ResultsFile | None) -> None:
        """Keep the speeds and torques that the sample paths were drawn from, since an extension may refine the runs."""
        if not self.config.chain.events:
            return
        from mpi_motor.states.kinetics import Kinetics  # scipy takes a while to load

        columns, rows = summary(), []
        for condition in self.config.conditions:
            kinetics = Kinetics(condition, columns)
            if base and (old := self.assembly.kept.get(condition.number)) is not None:
                kinetics = Kinetics(base.config.conditions[old], base.columns, base.drawn_from(old))
            rows.append(kinetics.speeds_and_torques)
        self.file["recording/drawn_from"][...] = rows
