"""Merges the results of one config under different seeds, as if one job had run all their replicas."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from mpi_motor.config.schema import differences
from mpi_motor.errors import InputError
from mpi_motor.records import LOGS, REPLICA_UNITS, TRACE_UNITS
from mpi_motor.store import layout
from mpi_motor.store.reader import ResultsFile, read_file
from mpi_motor.store.workspace import Workspace, check_output, explaining_disk_errors
from mpi_motor.store.writer import Appender, discarded_on_failure, open_to_fill, publish
from mpi_motor.sweep.summary import summarise_again
from mpi_motor.sweep.tally import TALLY_SIZE, tally_of

_CHUNK = 2**20


def _check_poolable(sources: Sequence[ResultsFile]) -> None:
    first, owners = sources[0], dict[int, str]()
    for source in sources:
        same_seed = dataclasses.replace(source.config, seed=first.config.seed)
        if same_seed.to_toml() != first.config.to_toml():
            raise InputError(
                f"{source.name} differs from {first.name} in {differences(first.config, same_seed)}. "
                "Only files that differ in nothing but the seed can be pooled."
            )
        if not np.allclose(source.columns["load"], first.columns["load"], rtol=1e-9, atol=0):
            raise InputError(
                f"{source.name} and {first.name} give the same bead different loads, since version 1.0 had a rougher "
                "drag near the wall. Pool only files of one version."
            )
        for seed in source.seeds:
            if seed in owners:
                raise InputError(
                    f"{owners[seed]} and {source.name} both hold seed {seed}. They have the same replicas, so "
                    "pooling them would shrink the error bars falsely. Leave one out."
                )
            owners[seed] = source.name


def _fill(file: h5py.File, sources: Sequence[ResultsFile]) -> None:
    config = sources[0].config
    histograms = [f"histogram/{name}" for name in layout.HISTOGRAMS if "histogram" in file]
    traces = [f"trace/{name}" for name in TRACE_UNITS if "trace" in file]
    logs, totals = [f"dwell/{name}" for name in LOGS], [f"replicas/{name}" for name in REPLICA_UNITS]
    out = Appender(file, dict.fromkeys([*logs, *totals, *histograms, *traces], 0))
    for run in range(config.runs):
        for source in sources:
            first, last = source.dwell_offsets[run : run + 2]
            for start in range(first, last, _CHUNK):
                for name in logs:
                    out.add(name, source.dataset(name)[start : min(start + _CHUNK, last)])
            replicas = source.replicas(run)
            for name in REPLICA_UNITS:
                out.add(f"replicas/{name}", replicas[name])
        for name in histograms:
            out.add(name, np.sum([source.dataset(name)[run : run + 1] for source in sources], axis=0))
        for name in traces:
            out.add(name, sources[0].dataset(name)[run : run + 1])
    out.flush()


def pool(paths: Sequence[Path], output: Path, *, overwrite: bool = False, lock: bool = True) -> list[int]:
    """Returns the pooled seeds."""
    workspace = Workspace(output, lock=lock)
    check_output(workspace.output)
    if workspace.output.exists() and not overwrite:
        raise InputError(f"{output} exists. Change -o, or add --overwrite to replace it.")
    with contextlib.ExitStack() as stack:
        sources = [stack.enter_context(contextlib.closing(read_file(path))) for path in paths]
        sources.sort(key=lambda source: source.seeds)
        _check_poolable(sources)
        stack.enter_context(workspace.claimed())
        if workspace.has_job():
            raise InputError(f"{workspace.folder} holds an unfinished job. Change -o.")
        config, seeds = sources[0].config, [seed for source in sources for seed in source.seeds]
        tallies, capped = np.zeros((config.runs, TALLY_SIZE)), np.zeros(config.runs, bool)
        for source in sources:
            tallies += [tally_of(source.replicas(run)) for run in range(config.runs)]
            capped |= np.char.find(source.columns["note"], "capped") >= 0
        pairs = np.sum([np.diff(source.dwell_offsets) for source in sources], axis=0)
        codes = " ".join(sorted({source.provenance["code"] for source in sources}))
        origin = sources[0].provenance | {"code": codes, "writer": "pool"}
        origin["oldest_format"] = oldest = min(source.provenance.get("oldest_format", 1) for source in sources)
        with explaining_disk_errors(output), discarded_on_failure(workspace.partial):
            columns = summarise_again(
                sources[0].columns, tallies, capped, config.settings.refinement if oldest > 1 else None
            )
            layout.create(workspace.partial, config, seeds, columns, pairs, origin)
            with open_to_fill(workspace.partial) as file:
                _fill(file, sources)
            publish(workspace, overwrite)
    return seeds
