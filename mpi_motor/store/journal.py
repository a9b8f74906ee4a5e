"""A rank's append-only file of finished tasks.

A record is a header, some totals, a checksum of both, and then the bulk, whose checksum is in the header. For a batch
those are the replicas' totals, and logs, histograms or a trace. For a take of a recording they are its marks, and its
frames with the state that it ends in. A kill can tear only the last record.
"""

import hashlib
import os
import struct
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.dwell_counts import from_older_histograms, pack
from mpi_motor.errors import Stopped
from mpi_motor.records import (
    FIRST_TOTALS,
    LOGS,
    MARK,
    REPLICA,
    SECOND_TOTALS,
    TRACE_UNITS,
    Batch,
    Take,
    from_older_totals,
)
from mpi_motor.sweep.tasks import Task
from mpi_motor.vector import LANES

SYNC_INTERVAL = 20.0  # seconds; a killed process loses nothing that it wrote, but a crashed node may
WRITE_BYTES = 2**18  # for larger writes Linux takes huge pages, which can be several times slower to get
_MAGIC = b"MPIMOTO3"
_TAKE_MAGIC, _OLDER_TAKE_MAGIC = b"MPIFILM3", b"MPIFILM2"
_TOTALS = {
    _MAGIC: REPLICA,
    _TAKE_MAGIC: MARK,
    _OLDER_TAKE_MAGIC: np.dtype([("angle", "<f8")]),
    b"MPIMOTO2": np.dtype([(name, "<f8") for name in SECOND_TOTALS]),
    b"MPIMOTOR": np.dtype([(name, "<f8") for name in FIRST_TOTALS]),
}
_HEADER = struct.Struct("<8sqqdqqqqI")
_TAKE_HEADER = struct.Struct("<8sqqqqqiiqI")  # of the same size
_MOST_MARKS = 2**22
_CHECKSUM = struct.Struct("<I")


class Header(NamedTuple):
    magic: bytes
    run: int
    number: int
    duration: float
    replicas: int
    pairs: int
    counts: int  # bytes; in formats 1 and 2, the bins of each of two histograms
    samples: int
    bulk_checksum: int

    @property
    def bulk_sizes(self) -> tuple[int, int, int]:
        counts = self.counts if self.magic == _MAGIC else 8 * 2 * self.counts
        return 4 * len(LOGS) * self.pairs, counts, 8 * len(TRACE_UNITS) * self.samples


class TakeHeader(NamedTuple):
    magic: bytes
    reel: int
    begins_with: int  # links to the states before and after
    ends_with: int
    marks: int
    frames: int
    rows: int
    has_orbit: int
    state_bytes: int
    bulk_checksum: int

    @property
    def bulk_sizes(self) -> tuple[int, int, int]:
        return 8 * self.rows * self.frames, 8 * self.rows * self.frames * self.has_orbit, self.state_bytes


class SavedTake(NamedTuple):
    journal: int
    offset: int
    frames: int
    ends_with: int


class Entry(NamedTuple):
    offset: int
    end: int
    header: Header | TakeHeader
    totals: NDArray[Any]


def link_of(state: bytes) -> int:
    """Give a state's checksum.

    A take belongs after another only if it began in the very state in which that one ended.
    """
    return int.from_bytes(hashlib.sha256(state).digest()[:7])


class Journal:
    def __init__(self, file: BinaryIO, number: int) -> None:
        self.file, self.number = file, number
        self._synced = time.monotonic()

    def _append(self, form: struct.Struct, header: Sequence[Any], totals: bytes, *arrays: NDArray[Any]) -> int:
        bulk, checksum = [part.reshape(-1).view(np.uint8).data for part in arrays], 0
        for part in bulk:
            checksum = zlib.crc32(part, checksum)
        front = form.pack(*header, checksum) + totals
        offset = self.file.seek(0, os.SEEK_END)
        for part in memoryview(front + _CHECKSUM.pack(zlib.crc32(front))), *bulk:
            while part:
                part = part[self.file.write(part[:WRITE_BYTES]) :]
        if time.monotonic() - self._synced > SYNC_INTERVAL:
            self.sync()
        return offset

    def append(self, task: Task, batch: Batch) -> int:
        """Save a finished task, and give its record's offset."""
        shape = len(batch.replicas), batch.logs.shape[1], len(batch.counts), batch.trace.shape[1]
        header = _MAGIC, task.run, task.number, task.duration, *shape
        counts = np.frombuffer(batch.counts, np.uint8)
        return self._append(_HEADER, header, batch.replicas.tobytes(), batch.logs, counts, batch.trace)

    def append_take(self, reel: int, began_in: bytes, take: Take) -> SavedTake:
        (rows, frames), marks, link = take.angles.shape, take.marks.tobytes(), link_of(take.carried)
        shape = len(take.marks), frames, rows, bool(take.blur.size), len(take.carried)
        bulk = take.angles, take.blur, np.frombuffer(take.carried, np.uint8)
        offset = self._append(_TAKE_HEADER, (_TAKE_MAGIC, reel, link_of(began_in), link, *shape), marks, *bulk)
        return SavedTake(self.number, offset, frames, link)

    def sync(self) -> None:
        os.fsync(self.file.fileno())
        self._synced = time.monotonic()


def _read_entry(file: BinaryIO, offset: int) -> Entry | None:
    file.seek(offset)
    packed = file.read(_HEADER.size)
    if len(packed) < _HEADER.size:
        return None
    is_take = packed.startswith((_TAKE_MAGIC, _OLDER_TAKE_MAGIC))
    header = TakeHeader(*_TAKE_HEADER.unpack(packed)) if is_take else Header(*_HEADER.unpack(packed))
    count = header.marks if isinstance(header, TakeHeader) else header.replicas
    if header.magic not in _TOTALS or count not in (range(_MOST_MARKS) if is_take else (0, LANES)):
        return None
    stored = file.read(count * _TOTALS[header.magic].itemsize)
    if file.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(packed + stored)):
        return None
    totals = np.frombuffer(stored, _TOTALS[header.magic])
    if header.magic == _OLDER_TAKE_MAGIC:
        angles, totals = totals["angle"], np.zeros(count, MARK)
        totals["angle"] = angles
    elif header.magic not in (_MAGIC, _TAKE_MAGIC):
        totals = from_older_totals(totals)
    return Entry(offset, file.tell() + sum(header.bulk_sizes), header, totals)


def _read_bulk(file: BinaryIO, entry: Entry) -> list[memoryview] | None:
    first, second, third = entry.header.bulk_sizes
    file.seek(entry.end - (size := first + second + third))
    bulk = memoryview(file.read(size))
    if len(bulk) < size or zlib.crc32(bulk) != entry.header.bulk_checksum:
        return None
    return [bulk[:first], bulk[first : first + second], bulk[first + second :]]


def entries(file: BinaryIO, offset: int = 0, *, verify_bulk: bool) -> Iterator[Entry]:
    """Go through the sound records, as far as the first damaged header."""
    size = file.seek(0, os.SEEK_END)
    while (entry := _read_entry(file, offset)) and entry.end <= size:
        if not verify_bulk or _read_bulk(file, entry):
            yield entry
        offset = entry.end


def _damaged(path: Path) -> Stopped:
    return Stopped(f"stopped because a piece of saved work in {path} is damaged, and must be redone")


def _read_record(path: Path, offset: int, **expected: int) -> tuple[Entry, list[memoryview]]:
    with open(path, "rb") as file:
        entry = _read_entry(file, offset)
        if entry and expected.items() <= entry.header._asdict().items() and (bulk := _read_bulk(file, entry)):
            return entry, bulk
    raise _damaged(path)


def read_batch(path: Path, offset: int, run: int, number: int) -> Batch:
    entry, (logs, stored, trace) = _read_record(path, offset, run=run, number=number)
    counts = bytes(stored)
    if counts and entry.header.magic != _MAGIC:
        counts = pack(from_older_histograms(np.frombuffer(counts, np.int64).reshape(2, -1)))
    return Batch(
        entry.totals,
        np.frombuffer(logs, np.float32).reshape(len(LOGS), -1),
        counts,
        np.frombuffer(trace, np.float64).reshape(len(TRACE_UNITS), -1),
    )


def read_take(path: Path, saved: SavedTake) -> Take:
    entry, (stored, blur, state) = _read_record(path, saved.offset, ends_with=saved.ends_with)
    angles = np.frombuffer(stored, np.float64).reshape(-1, saved.frames)
    return Take(entry.totals, angles, np.frombuffer(blur, np.complex64).reshape(len(angles), -1), bytes(state))


def read_marks(path: Path, saved: SavedTake) -> NDArray[np.void]:
    with open(path, "rb") as file:
        if entry := _read_entry(file, saved.offset):
            return entry.totals
    raise _damaged(path)
