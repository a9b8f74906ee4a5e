"""The script of a recording: which frames of which motor are filmed where.

A motor's film is cut into *pieces*, which overlap, and are filmed side by side. A *reel* is a set of pieces that one
rank films together, each in a row of its own. A *scene* is a stretch of a row in which the mechanics stays the same,
and a *stay* a stretch of a motor's film in one slow state.
"""

import bisect
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config
from mpi_motor.model.chain import NO_RUN
from mpi_motor.model.motor import Motor
from mpi_motor.model.stator import NO_STATOR

Table = NDArray[np.void]
HELD = -1  # in place of a reel or a kind: the load stands still
MOST_CANDIDATES = 256  # frames at which two pieces are compared


def _fields(kind: str, *names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names]


STAY = np.dtype(
    [*_fields("<i4", "condition", "motor", "state", "stators", "direction"), ("first", "<i8"), ("radius", "<f4")]
)
PIECE = np.dtype(
    [
        *_fields("<i4", "condition", "motor", "reel", "row"),
        ("origin", "<i8"),  # the motor's frame that is the reel's first
        ("starts", "<i8", 2),  # the first and the last of the motor's frames at which it may take over,
        ("ends", "<i8", 2),  # and at which the next piece may
    ]
)
SCENE = np.dtype([*_fields("<i4", "reel", "row", "kind", "sense"), *_fields("<i8", "first", "end"), ("torque", "<f8")])
"""Its frames are the reel's. `torque` is the hook's if the load was held until then, and otherwise NaN."""
KIND = np.dtype(_fields("<i8", "run", "is_empty", "condition", "stage", "state"))
"""A motor: a run's, perhaps without its stators. A state without stators has NO_RUN, and is named by the rest."""
REEL = np.dtype(_fields("<i8", "condition", "number", "rows", "frames"))


def candidates(window: NDArray[np.int64]) -> NDArray[np.int64]:
    """List the frames at which a seam may lie, given the first and the last."""
    first, last = map(int, window)
    return np.linspace(first, last, min(last - first + 1, MOST_CANDIDATES)).round().astype(np.int64)


def span_in(table: Table, name: str, value: int) -> slice:
    """Find the rows with one value in the column by which a table is sorted."""
    return slice(bisect.bisect_left(table[name], value), bisect.bisect_right(table[name], value))


class Script(NamedTuple):
    stays: Table
    """In order of condition, motor and time."""
    pieces: Table
    """In order of reel, row and time, as are the scenes."""
    scenes: Table
    kinds: Table
    reels: Table
    keys: NDArray[np.bytes_]
    """For each condition, a digest of the seed and of what it is."""
    digest: NDArray[np.uint8]
    """Of all that. A reel's first take names it, so that takes of another script are never mistaken for this one's."""

    def pieces_of(self, reel: int) -> Table:
        return self.pieces[span_in(self.pieces, "reel", reel)]

    def scenes_of(self, reel: int) -> Table:
        return self.scenes[span_in(self.scenes, "reel", reel)]

    def stays_of(self, condition: int, motor: int) -> Table:
        stays = self.stays[span_in(self.stays, "condition", condition)]
        return stays[span_in(stays, "motor", motor)]

    def marks_of(self, reel: int, first: int, end: int) -> NDArray[np.int64]:
        """Give pairs of a row and a frame, among some of a reel's: where each piece may start, and then where end."""
        pieces = self.pieces_of(reel)
        windows = np.concatenate([pieces[edge] - pieces["origin"][:, np.newaxis] for edge in ("starts", "ends")])
        is_near = (windows[:, 1] >= first) & (windows[:, 0] < end)
        frames = [candidates(window) for window in windows[is_near]]
        rows = np.repeat(np.tile(pieces["row"], 2)[is_near], np.array(list(map(len, frames)), int))
        marks = np.column_stack([rows, np.concatenate([np.empty(0, np.int64), *frames])])
        return marks[(marks[:, 1] >= first) & (marks[:, 1] < end)]

    def stream(self, condition: int, *purpose: object) -> int:
        return int.from_bytes(hashlib.sha256(bytes(self.keys[condition]) + repr(purpose).encode()).digest())

    def save(self, path: Path) -> None:
        with open(path, "wb") as file:
            np.savez(file, **self._asdict())


def table_of(kind: np.dtype[Any], count: int, /, **columns: Any) -> Table:
    table = np.zeros(count, kind)
    for name, values in columns.items():
        table[name] = values
    return table


def _from_format_2(saved: Mapping[str, Any]) -> Script:
    """There a reel had one motor, and a row had several pieces, each of which was a stay and had no overlap."""
    pieces, reels = saved["pieces"], saved["reels"]
    whose = {name: pieces[name] for name in ("condition", "motor")}
    stays = table_of(STAY, len(pieces), **whose, **{name: pieces[name] for name in ("stators", "first", "radius")})
    starts, ends = pieces["first"][:, np.newaxis], (pieces["first"] + pieces["frames"])[:, np.newaxis]
    place = {"reel": pieces["reel"], "row": pieces["lane"], "origin": pieces["first"] - pieces["place"]}
    reel, row = (
        np.repeat(np.arange(len(reels)), reels["lanes"]),
        [row for lanes in reels["lanes"] for row in range(lanes)],
    )
    return Script(
        np.sort(stays, order=["condition", "motor", "first"]),
        table_of(PIECE, len(pieces), **whose, **place, starts=starts, ends=ends),
        table_of(SCENE, len(row), reel=reel, row=row, kind=reel, sense=1, end=reels["frames"][reel], torque=np.nan),
        table_of(KIND, len(reels), run=reels["run"], is_empty=reels["is_empty"]),
        table_of(
            REEL, len(reels), rows=reels["lanes"], **{name: reels[name] for name in ("condition", "number", "frames")}
        ),
        saved["keys"],
        np.empty(0, np.uint8),
    )


def load_script(path: Path) -> Script:
    with np.load(path) as saved:
        return Script(*(saved[name] for name in Script._fields)) if "scenes" in saved else _from_format_2(saved)


def motor_of(config: Config, run: int, is_empty: int, condition: int, stage: int, state: int) -> Motor:
    """Give the motor of a row of `Script.kinds`."""
    if run == NO_RUN:
        own = config.conditions[condition]
        motor = [own, *own.stages][stage].motor_in(state)
    else:
        motor = config.grid[run]
    return motor._replace(stator=NO_STATOR, jump_energy=None, bottom="edge") if is_empty else motor
