"""Joins the pieces of the reels into each motor's recording, in the results file."""

import bisect
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config
from mpi_motor.recording import seams
from mpi_motor.recording.orbit import places
from mpi_motor.recording.script import HELD, Script, Table, span_in
from mpi_motor.recording.takes import MOST_FRAMES
from mpi_motor.records import MARK
from mpi_motor.store.journal import SavedTake, read_marks, read_take
from mpi_motor.store.layout import recording_datasets
from mpi_motor.store.reader import ResultsFile
from mpi_motor.store.workspace import Workspace
from mpi_motor.sweep.summary import Columns


class Assembly(NamedTuple):
    """All that a rank needs to write its part."""

    script: Script
    joined: Table  # for each piece
    takes: list[tuple[int, int, SavedTake]]  # with their reels and first frames
    kept: dict[int, int]  # conditions that the file being extended has, and their numbers there


def plan_assembly(workspace: Workspace, script: Script, takes: list[list[SavedTake]], kept: dict[int, int]) -> Assembly:
    """Work out where every frame goes."""
    firsts = [list(itertools.accumulate((take.frames for take in chain), initial=0)) for chain in takes]

    def marks_of_reel(reel: int) -> Table:
        frames = script.marks_of(reel, 0, firsts[reel][-1])[:, 1]
        marks = np.empty(len(frames), MARK)
        for take, first in zip(takes[reel], firsts[reel], strict=False):
            if (own := (frames >= first) & (frames < first + take.frames)).any():
                marks[own] = read_marks(workspace.journal_path(take.journal), take)
        return marks

    placed = [(reel, firsts[reel][at], take) for reel, chain in enumerate(takes) for at, take in enumerate(chain)]
    return Assembly(script, seams.join(script, marks_of_reel), placed, kept)


class FrameWriter:
    """Ranks use this independently, so nothing here may be collective."""

    def __init__(self, config: Config, assembly: Assembly, file: h5py.File, heartbeat: Callable[[], None]) -> None:
        assert config.recording
        self.config, self.file = config, file
        self.camera, self.assembly, self.heartbeat = config.recording, assembly, heartbeat
        self.datasets = {name: file[f"recording/{name}"] for name in recording_datasets(config)}

    def _write(self, piece: np.void, first: int, angles: NDArray[np.float64], blur: Any) -> None:
        """Write a piece's angles from its motor's frame `first`, with all that goes with them."""
        script, condition, motor = self.assembly.script, int(piece["condition"]), int(piece["motor"])
        values: dict[str, Any] = {"angle": angles}
        if len(self.datasets) > 1:
            stays, end = script.stays_of(condition, motor), first + len(angles)
            stays = stays[bisect.bisect_right(stays["first"], first) - 1 : bisect.bisect_left(stays["first"], end)]
            lengths = np.diff(np.r_[first, stays["first"][1:], end])
            truth = {f"states/{name}": self.config.chain.names[name][stays["state"]] for name in self.config.chain.tops}
            for name, own in (truth | {"stators": stays["stators"], "direction": stays["direction"]}).items():
                if name in self.datasets:
                    values[name] = np.repeat(own.astype(self.datasets[name].dtype), lengths)
        if "x" in self.datasets:
            radii, streams = np.repeat(stays["radius"], lengths), functools.partial(script.stream, condition)
            values["x"], values["y"] = places(self.camera, angles, radii * blur, motor, first, streams)
        for name, dataset in self.datasets.items():
            dataset[condition, motor, first : first + len(angles)] = values[name]

    def write_take(self, workspace: Workspace, reel: int, start: int, saved: SavedTake) -> None:
        self.heartbeat()
        take, script = read_take(workspace.journal_path(saved.journal), saved), self.assembly.script
        span = span_in(script.pieces, "reel", reel)
        for piece, joined in zip(script.pieces[span], self.assembly.joined[span], strict=True):
            origin = int(piece["origin"]) + start  # the motor's frame that is the take's first
            first, end = max(int(joined["first"]), origin), min(int(joined["end"]), origin + saved.frames)
            if first < end:
                own = piece["row"], slice(first - origin, end - origin)
                self._write(piece, first, take.angles[own] + seams.shifts(joined, first, end - first), take.blur[own])

    def _portions(self, first: int, end: int) -> Iterator[slice]:
        for start in range(first, end, MOST_FRAMES):
            self.heartbeat()
            yield slice(start, min(start + MOST_FRAMES, end))

    def write_held(self, at: int) -> None:
        piece, joined = self.assembly.script.pieces[at], self.assembly.joined[at]
        for portion in self._portions(int(joined["first"]), int(joined["end"])):
            self._write(piece, portion.start, np.full(portion.stop - portion.start, joined["shift"]), 1.0)

    def copy_motor(self, base: ResultsFile, condition: int, motor: int) -> None:
        for name, dataset in self.datasets.items():
            for portion in self._portions(0, self.camera.frames):
                old = base.dataset(f"recording/{name}")[self.assembly.kept[condition], motor, portion]
                dataset[condition, motor, portion] = old

    def write_share(self, workspace: Workspace, base: ResultsFile | None, rank: int, ranks: int) -> None:
        for reel, first, saved in self.assembly.takes[rank::ranks]:
            self.write_take(workspace, reel, first, saved)
        for at in range(len(self.assembly.joined))[span_in(self.assembly.script.pieces, "reel", HELD)][rank::ranks]:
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
