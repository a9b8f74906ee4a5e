"""Adds up each run's dwell counts from the journals, on all ranks.

A rank adds a bundle of tasks, and rank 0 adds the bundles. Both go by the tasks' numbers, so the sums are rounded alike
on any ranks. Rank 0 handles one piece for hundreds of tasks, whatever the number of ranks.
"""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor import dwell_counts
from mpi_motor.dwell_counts import Counts, DwellCounts
from mpi_motor.parallel.dispatch import Heartbeat
from mpi_motor.store.workspace import explaining_disk_errors

TASKS_PER_BUNDLE = 256
_COST_PER_TASK = 1e-3  # seconds


class Bundle(NamedTuple):
    run: int
    number: int  # within the run
    places: NDArray[np.void]

    @property
    def cost(self) -> float:
        return _COST_PER_TASK * len(self.places)


class Gathered(NamedTuple):
    packed: bytes
    histograms: Counts


def with_histograms(packed: bytes) -> Gathered:
    return Gathered(packed, dwell_counts.unpack(packed).whole_histograms)


def add_bundle(read: Callable[[np.void], bytes], bundle: Bundle, heartbeat: Heartbeat) -> Gathered:
    def pieces() -> Iterator[bytes]:
        for done, place in enumerate(bundle.places):
            heartbeat(done / len(bundle.places))
            yield read(place)

    return with_histograms(dwell_counts.added(pieces()))


class Shelf:
    """Keeps the runs' counts in a scratch file until their sizes are all known, and the results file is laid out."""

    def __init__(self, file: BinaryIO, folder: Path, runs: int) -> None:
        self._file, self._folder, self._starts = file, folder, np.zeros(runs, np.int64)
        self.sizes = np.zeros(runs, np.int64)

    def put(self, run: int, counts: Gathered) -> None:
        self._starts[run], self.sizes[run] = self._file.tell(), len(counts.packed)
        with explaining_disk_errors(self._folder):
            self._file.write(counts.packed + counts.histograms.tobytes())

    def __iter__(self) -> Iterator[Gathered]:
        shape = dwell_counts.SHAPES["older_bins"]
        for start, size in zip(self._starts.tolist(), self.sizes.tolist(), strict=True):
            self._file.seek(start)
            packed = self._file.read(size)
            yield Gathered(packed, np.frombuffer(self._file.read(8 * int(np.prod(shape))), np.int64).reshape(shape))


@contextlib.contextmanager
def new_shelf(folder: Path, runs: int) -> Iterator[Shelf]:
    with tempfile.TemporaryFile(dir=folder) as scratch:
        yield Shelf(scratch, folder, runs)


class Gathering:
    """Rank 0's queue of bundles, for `dispatch`. `places` are in order of run and number."""

    def __init__(self, places: NDArray[np.void], shelf: Shelf) -> None:
        of_runs = np.split(places, np.flatnonzero(np.diff(places["run"])) + 1)
        self._bundles = (
            Bundle(int(own["run"][0]), number, own[first : first + TASKS_PER_BUNDLE])
            for own in of_runs
            for number, first in enumerate(range(0, len(own), TASKS_PER_BUNDLE))
        )
        self._wanted = {int(own["run"][0]): -(-len(own) // TASKS_PER_BUNDLE) for own in of_runs}
        self._shelf, self._early = shelf, dict[tuple[int, int], Gathered]()
        self._so_far: dict[int, tuple[int, DwellCounts]] = {}

    @property
    def finished(self) -> bool:
        return not self._wanted

    def take(self) -> Bundle | None:
        return next(self._bundles, None)

    def finish(self, bundle: Bundle, counts: Gathered) -> None:
        run = bundle.run
        if self._wanted[run] > 1:
            self._early[run, bundle.number] = counts
            added, whole = self._so_far.pop(run) if run in self._so_far else (0, dwell_counts.no_counts())
            while (run, added) in self._early:
                whole.add(dwell_counts.unpack(self._early.pop((run, added)).packed))
                added += 1
            if added < self._wanted[run]:
                self._so_far[run] = added, whole
                return
            counts = Gathered(dwell_counts.pack(whole), whole.whole_histograms)
        self._shelf.put(run, counts)
        del self._wanted[run]
