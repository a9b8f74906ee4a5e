"""Makes the results file from the journals: through the mpio driver on all ranks, or on rank 0 alone."""

import contextlib
import functools
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from mpi_motor.errors import InputError
from mpi_motor.parallel.dispatch import SERVE_ONLY_FROM, dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.records import HISTOGRAMS, LOGS, REPLICA, REPLICA_UNITS, TRACE_UNITS, Batch
from mpi_motor.store import layout
from mpi_motor.store.base import read_place
from mpi_motor.store.file_system import keep_permissions
from mpi_motor.store.gathering import Gathering, Shelf, add_bundle, new_shelf
from mpi_motor.store.hdf5 import open_unlocked
from mpi_motor.store.journal import WRITE_BYTES, read_batch
from mpi_motor.store.reader import ResultsFile
from mpi_motor.store.workspace import Manifest, Workspace, explaining_disk_errors, sync_path
from mpi_motor.sweep.schedule import IN_BASE, PLACE, Schedule
from mpi_motor.sweep.summary import summarise
from mpi_motor.sweep.tasks import TRACE

BUFFER_BYTES = 8 * 2**20
# MPI-IO may take a lock for each write, so these are larger than WRITE_BYTES, but still under a huge page.
PARALLEL_WRITE_BYTES = 2**20
STOP_GRACE = 3.0  # seconds: a write that is nearly done is worth finishing


class Portion(NamedTuple):
    """Consecutive tasks for one rank to copy, and where their data starts in the file."""

    places: NDArray[np.void]
    first_pair: int
    first_replica: int


class Appender:
    """Regroups consecutive writes to each dataset into pieces of a good size."""

    def __init__(self, file: h5py.File, starts: dict[str, int], write_bytes: int = WRITE_BYTES) -> None:
        self.file, self.starts, self._write_bytes = file, starts, write_bytes
        self._pieces: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        self._datasets: dict[str, Any] = {}
        self._bytes = 0

    def add(self, name: str, values: NDArray[Any]) -> None:
        if values.nbytes >= self._write_bytes:  # not worth a copy
            self._flush_one(name)
            self._write(name, values)
        elif len(values):
            self._pieces[name].append(values)
            self._bytes += values.nbytes + 1000
        if self._bytes > BUFFER_BYTES:
            self.flush()

    def _write(self, name: str, values: NDArray[Any]) -> None:
        dataset = self._datasets.get(name) or self._datasets.setdefault(name, self.file[name].id)
        rows = max(self._write_bytes // values[:1].nbytes, 1)
        target = dataset.get_space()
        for first in range(0, len(values), rows):
            part = np.ascontiguousarray(values[first : first + rows])
            target.select_hyperslab((self.starts[name] + first, *[0] * (part.ndim - 1)), part.shape)
            dataset.write(h5py.h5s.create_simple(part.shape), target, part)
        self.starts[name] += len(values)

    def _flush_one(self, name: str) -> None:
        if pieces := self._pieces.pop(name, None):
            self._write(name, pieces[0] if len(pieces) == 1 else np.concatenate(pieces))

    def flush(self) -> None:
        for name in list(self._pieces):
            self._flush_one(name)
        self._bytes = 0


def _portions(places: NDArray[np.void], count: int) -> list[Portion]:
    """Share out the tasks that have a log or a trace to copy."""
    if not len(places):
        return [Portion(places, 0, 0)] * count
    replicas = places["replicas"]
    sizes = np.cumsum(4 * len(LOGS) * places["pairs"] + REPLICA.itemsize * np.maximum(replicas, 1))
    cuts = np.searchsorted(sizes, sizes[-1] * (np.arange(count) / count), side="right")
    pairs_before, replicas_before = (np.cumsum(counts) - counts for counts in (places["pairs"], replicas))
    return [
        Portion(places[start:end], int(pairs_before[start]), int(replicas_before[start]))
        for start, end in zip(cuts, [*cuts[1:], len(places)], strict=True)
    ]


def _read(workspace: Workspace, base: ResultsFile | None, stop: Stop, place: np.void) -> Batch:
    stop.check(STOP_GRACE)
    run, number, journal, offset, pairs, _ = place.tolist()
    if base and journal == IN_BASE:
        return read_place(base, number, offset, pairs)
    return read_batch(workspace.journal_path(journal), offset, run, number)


def _copy(portion: Portion, read: Callable[[np.void], Batch], file: h5py.File, write_bytes: int) -> None:
    """Copy a rank's portion from the journals into the file.

    Ranks call this independently, so nothing here may be collective. Even reading `file.driver` is.
    """
    starts = {f"dwell/{name}": portion.first_pair for name in LOGS}
    starts |= {f"replicas/{name}": portion.first_replica for name in REPLICA_UNITS}
    out = Appender(file, starts, write_bytes)
    for place in portion.places:
        batch = read(place)
        if place["number"] == TRACE:
            for name, row in zip(TRACE_UNITS, batch.trace, strict=True):
                file[f"trace/{name}"][place["run"]] = row
        for name in REPLICA_UNITS:
            out.add(f"replicas/{name}", batch.replicas[name])
        for name, log in zip(LOGS, batch.logs, strict=True):
            out.add(f"dwell/{name}", log)
    out.flush()


def write_counts(file: h5py.File, shelf: Shelf) -> None:
    out = Appender(file, dict.fromkeys(["counts/packed", *(f"histogram/{name}" for name in HISTOGRAMS)], 0))
    for packed, histograms in shelf:
        out.add("counts/packed", np.frombuffer(packed, np.uint8))
        for row, name in enumerate(HISTOGRAMS):
            out.add(f"histogram/{name}", histograms[row : row + 1])
    out.flush()


def open_to_fill(path: Path) -> h5py.File:
    return open_unlocked(path, "r+")  # the job's claim already keeps others out


@contextlib.contextmanager
def discarded_on_failure(partial: Path) -> Iterator[None]:
    """Remove a partial file after a failure, since it is of no use, and may be what fills the disk."""
    try:
        yield
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def publish(workspace: Workspace, overwrite: bool) -> None:
    """Give the complete file its name, in one step."""
    sync_path(workspace.partial)
    if workspace.output.exists() and not overwrite:
        raise InputError(f"{workspace.output} has appeared meanwhile. Move it, or add --overwrite, and run again.")
    keep_permissions(workspace.output, workspace.partial)
    os.replace(workspace.partial, workspace.output)
    sync_path(workspace.output.parent)


def write_results(
    world: World,
    workspace: Workspace,
    manifest: Manifest,
    base: ResultsFile | None,
    schedule: Schedule | None,
    stop: Stop,
    overwrite: bool,
    add_recording: Callable[[h5py.File, int, int], None],
) -> None:
    """Write the results file.

    Every rank calls this, and only rank 0 has the schedule. `add_recording` takes a rank, and how many are writing.
    """
    config, disk, read = manifest.config, explaining_disk_errors, functools.partial(_read, workspace, base, stop)
    kept = config.settings.dwell_log
    # Thousands of ranks would take longer to open a small file together than rank 0 takes to write it.
    is_worth_sharing = kept == "full" or bool(config.recording) or world.size < SERVE_ONLY_FROM
    parallel = (
        is_worth_sharing
        and bool(world.comm)
        and world.share(lambda: h5py.get_config().mpi and workspace.allows_parallel_writing)
    )
    places, shelves = schedule.places() if schedule else np.empty(0, PLACE), list[Shelf]()

    @disk(workspace.output)
    def make_shelf() -> None:
        shelves.append(stack.enter_context(new_shelf(workspace.folder, config.runs)))

    @disk(workspace.output)
    def lay_out() -> list[Portion]:
        assert schedule
        columns = summarise(config, schedule.tallies, ~schedule.goal_met)
        origin = layout.provenance(ranks=world.size, writer="mpio" if parallel else "serial")
        origin |= layout.lineage([base] if base else [], manifest.builds)
        seeds = [[config.seed]] * config.runs
        if base and schedule.held:
            for run, old in enumerate(schedule.held.matches.tolist()):
                if old >= 0:
                    added = [config.seed] if columns["replicas"][run] > base.columns["replicas"][old] else []
                    seeds[run] = sorted({*base.run_seeds(old), *added})
                    columns["burn_in"][run] = base.columns["burn_in"][old]
        sizes = shelves[0].sizes if shelves else np.zeros(config.runs, np.int64)
        layout.create(workspace.partial, config, seeds, columns, schedule.tallies, sizes, origin)
        return _portions(places if kept == "full" else places[places["number"] == TRACE], world.size if parallel else 1)

    @disk(workspace.output)
    def fill(portion: Portion, file: h5py.File) -> None:
        _copy(portion, read, file, PARALLEL_WRITE_BYTES if parallel else WRITE_BYTES)
        if shelves:
            write_counts(file, shelves[0])
        add_recording(file, world.rank, world.size if parallel else 1)

    @disk(workspace.output)
    def fill_alone() -> None:
        assert portions
        with open_to_fill(workspace.partial) as file:
            fill(portions[0], file)

    with contextlib.ExitStack() as stack:
        if not world.rank:
            stack.enter_context(discarded_on_failure(workspace.partial))
        if kept == "histogram":
            work = functools.partial(add_bundle, lambda place: read(place).counts)
            world.on_root(make_shelf)
            queue = Gathering(places[places["number"] != TRACE], shelves[0]) if shelves else None
            dispatch(world, queue, disk(workspace.output)(work), stop)
        portions = world.on_root(lay_out)
        if parallel:
            mine = world.comm.scatter(portions)
            with h5py.File(workspace.partial, "r+", driver="mpio", comm=world.comm) as file:
                world.gather(lambda: fill(mine, file))
            world.gather(disk(workspace.output)(lambda: sync_path(workspace.partial)))
        else:
            world.on_root(fill_alone)
        world.on_root(disk(workspace.output)(lambda: publish(workspace, overwrite or bool(base))))
