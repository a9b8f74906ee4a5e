"""Merges results files, as if one job had run all their replicas."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpi_motor.dwell_counts import added
from mpi_motor.errors import InputError
from mpi_motor.records import LOGS, REPLICA_UNITS, TRACE_UNITS
from mpi_motor.store import layout
from mpi_motor.store.base import PIECE
from mpi_motor.store.gathering import new_shelf, with_histograms
from mpi_motor.store.merging import Merger, merge
from mpi_motor.store.reader import read_file
from mpi_motor.store.workspace import Workspace, check_output, explaining_disk_errors
from mpi_motor.store.writer import Appender, discarded_on_failure, open_to_fill, publish, write_counts
from mpi_motor.sweep.summary import Columns, summarise_again
from mpi_motor.sweep.tally import Tally


def _fill(file: h5py.File, merger: Merger) -> None:
    traces = [f"trace/{name}" for name in TRACE_UNITS if "trace" in file]
    logs, totals = [f"dwell/{name}" for name in LOGS], [f"replicas/{name}" for name in REPLICA_UNITS]
    out = Appender(file, dict.fromkeys([*logs, *totals, *traces], 0))
    for parts in merger.parts:
        for source, run in parts if merger.config.settings.dwell_log == "full" else ():
            first, last = source.dwell_offsets[run : run + 2]
            for start in range(first, last, PIECE):
                for name in logs:
                    out.add(name, source.dataset(name)[start : min(start + PIECE, last)])
            replicas = source.replicas(run)
            for name in REPLICA_UNITS:
                out.add(f"replicas/{name}", replicas[name])
        for name in traces:
            out.add(name, parts[0].source.dataset(name)[parts[0].run][np.newaxis])
    out.flush()


def _write(workspace: Workspace, merger: Merger, seeds: list[list[int]], origin: dict[str, Any]) -> None:
    tallies = np.array([sum(source.tally(run) for source, run in parts) for parts in merger.parts])
    is_binned = merger.config.settings.dwell_log == "histogram"
    with new_shelf(workspace.folder, merger.config.runs) as shelf:
        for number, parts in enumerate(merger.parts if is_binned else ()):
            shelf.put(number, with_histograms(added(source.packed_counts(run) for source, run in parts)))
        layout.create(workspace.partial, merger.config, seeds, _columns(merger, tallies), tallies, shelf.sizes, origin)
        with open_to_fill(workspace.partial) as file:
            _fill(file, merger)
            if is_binned:
                write_counts(file, shelf)


def _columns(merger: Merger, tallies: Tally) -> Columns:
    firsts = [parts[0] for parts in merger.parts]
    names = merger.config.grid.column_units
    stored = {name: np.array([source.columns[name][run] for source, run in firsts]) for name in names}
    capped = np.array([any("capped" in source.columns["note"][run] for source, run in parts) for parts in merger.parts])
    return summarise_again(stored, tallies, capped, merger.config)


def pool(
    paths: Sequence[Path], output: Path, *, overwrite: bool = False, lock: bool = True
) -> tuple[list[int], Merger]:
    """Write the pool of some files. Returns the pooled seeds, and what was made of the files' runs."""
    workspace = Workspace(output, lock=lock)
    check_output(workspace.output)
    if workspace.output.exists() and not overwrite:
        raise InputError(f"{output} exists. Change -o, or add --overwrite to replace it.")
    with contextlib.ExitStack() as stack:
        sources = [stack.enter_context(contextlib.closing(read_file(path))) for path in paths]
        sources.sort(key=lambda source: (source.seeds, source.config_text))
        merger = merge(sources)
        stack.enter_context(workspace.claimed())
        if workspace.has_job():
            raise InputError(f"{workspace.folder} holds an unfinished job. Change -o.")
        seeds = [sorted(set().union(*(part.seeds for part in parts))) for parts in merger.parts]
        origin = sources[0].provenance | layout.lineage(sources) | {"writer": "pool"}
        origin["uneven_runs"] = any(s.has_uneven_runs or s.config.settings != merger.config.settings for s in sources)
        with explaining_disk_errors(output), discarded_on_failure(workspace.partial):
            _write(workspace, merger, seeds, origin)
            publish(workspace, overwrite)
    return sorted(set().union(*seeds)), merger
