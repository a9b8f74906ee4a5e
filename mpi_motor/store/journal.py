"""A rank's append-only file of finished tasks.

A record is a header, the replicas' totals, a checksum of both, and then the bulk: logs, histograms or a trace,
whose checksum is in the header. A kill can tear only the last record.
"""

import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.errors import Stopped
from mpi_motor.records import FIRST_TOTALS, LOGS, REPLICA, TRACE_UNITS, Batch, from_first_totals
from mpi_motor.sweep.tasks import Task
from mpi_motor.vector import LANES

SYNC_INTERVAL = 20.0  # seconds; a killed process loses nothing that it wrote, but a crashed node may
WRITE_BYTES = 2**18  # for larger writes Linux takes huge pages, which can be several times slower to get
_MAGIC = b"MPIMOTO2"
_TOTALS = {_MAGIC: REPLICA, b"MPIMOTOR": np.dtype([(name, "<f8") for name in FIRST_TOTALS])}
_HEADER = struct.Struct("<8sqqdqqqqI")
_CHECKSUM = struct.Struct("<I")


class Header(NamedTuple):
    magic: bytes
    run: int
    number: int
    duration: float
    replicas: int
    pairs: int
    bins: int
    samples: int
    bulk_checksum: int

    @property
    def bulk_sizes(self) -> tuple[int, int, int]:
        return 4 * len(LOGS) * self.pairs, 8 * 2 * self.bins, 8 * len(TRACE_UNITS) * self.samples


class Entry(NamedTuple):
    offset: int
    end: int
    header: Header
    replicas: NDArray[np.void]


class Journal:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self._synced = time.monotonic()

    def append(self, task: Task, batch: Batch) -> int:
        """Returns the record's offset."""
        bulk = [part.reshape(-1).view(np.uint8).data for part in (batch.logs, batch.histograms, batch.trace)]
        checksum = 0
        for part in bulk:
            checksum = zlib.crc32(part, checksum)
        shape = len(batch.replicas), batch.logs.shape[1], batch.histograms.shape[1], batch.trace.shape[1]
        front = _HEADER.pack(_MAGIC, task.run, task.number, task.duration, *shape, checksum) + batch.replicas.tobytes()
        offset = self.file.seek(0, os.SEEK_END)
        for part in memoryview(front + _CHECKSUM.pack(zlib.crc32(front))), *bulk:
            while part:
                part = part[self.file.write(part[:WRITE_BYTES]) :]
        if time.monotonic() - self._synced > SYNC_INTERVAL:
            self.sync()
        return offset

    def sync(self) -> None:
        os.fsync(self.file.fileno())
        self._synced = time.monotonic()


def _read_entry(file: BinaryIO, offset: int) -> Entry | None:
    file.seek(offset)
    packed = file.read(_HEADER.size)
    if len(packed) < _HEADER.size:
        return None
    header = Header(*_HEADER.unpack(packed))
    if header.magic not in _TOTALS or header.replicas not in (0, LANES):
        return None
    totals = file.read(header.replicas * _TOTALS[header.magic].itemsize)
    if file.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(packed + totals)):
        return None
    replicas = np.frombuffer(totals, _TOTALS[header.magic])
    replicas = replicas if header.magic == _MAGIC else from_first_totals(replicas)
    return Entry(offset, file.tell() + sum(header.bulk_sizes), header, replicas)


def _read_bulk(file: BinaryIO, entry: Entry) -> Batch | None:
    sizes = entry.header.bulk_sizes
    file.seek(entry.end - sum(sizes))
    bulk = memoryview(file.read(sum(sizes)))
    if len(bulk) < sum(sizes) or zlib.crc32(bulk) != entry.header.bulk_checksum:
        return None
    return Batch(
        entry.replicas,
        np.frombuffer(bulk[: sizes[0]], np.float32).reshape(len(LOGS), -1),
        np.frombuffer(bulk[sizes[0] : sizes[0] + sizes[1]], np.int64).reshape(2, -1),
        np.frombuffer(bulk[sizes[0] + sizes[1] :], np.float64).reshape(len(TRACE_UNITS), -1),
    )


def entries(file: BinaryIO, offset: int = 0, *, verify_bulk: bool) -> Iterator[Entry]:
    """The sound records, as far as the first damaged header."""
    size = file.seek(0, os.SEEK_END)
    while (entry := _read_entry(file, offset)) and entry.end <= size:
        if not verify_bulk or _read_bulk(file, entry):
            yield entry
        offset = entry.end


def read_batch(path: Path, offset: int, run: int, number: int) -> Batch:
    with open(path, "rb") as file:
        entry = _read_entry(file, offset)
        batch = _read_bulk(file, entry) if entry and entry.header[1:3] == (run, number) else None
    if batch is None:
        raise Stopped(f"stopped because a piece of saved work in {path} is damaged, and must be redone")
    return batch
