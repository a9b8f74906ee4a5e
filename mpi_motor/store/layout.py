"""Lays out a results file, with room for all its data. docs/file-format.md specifies it."""

import datetime
import math
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.recording import recording_shape
from mpi_motor.config.schema import Config, Settings
from mpi_motor.engine import burn_in, kick_rates, knots, step_sizes
from mpi_motor.model.motor import DIRECTION
from mpi_motor.records import BIN_EDGES, HISTOGRAMS, LAP_REVOLUTIONS, LOGS, REPLICA, REPLICA_UNITS, TRACE_UNITS
from mpi_motor.store.hdf5 import created_with_room
from mpi_motor.store.workspace import Build, code_digest
from mpi_motor.sweep.summary import COLUMN_UNITS, Columns
from mpi_motor.sweep.tally import TALLY_NAMES, TALLY_SIZE, Tally
from mpi_motor.vector import LANES
from mpi_motor.vector.digest import installed_version
from mpi_motor.version import VERSION

FORMAT_VERSION = 3
PROGRAM = "mpi-motor"
_METADATA_BYTES = 140_000


def _counts_size(dwells: float) -> float:
    """Estimate the bytes of a run's packed counts, by a fit to measured sizes."""
    return 2500 + min(150 * dwells, 5500) + min(60 * math.sqrt(dwells), 90 * math.log10(1 + dwells) ** 3)


def file_size(settings: Settings, runs: int, tasks: float, dwells: float) -> float:
    """Estimate the file's bytes."""
    per_run = 8 * (len(COLUMN_UNITS) + TALLY_SIZE + 4) + 8 * len(TRACE_UNITS) * settings.trace_samples
    if settings.dwell_log == "histogram":
        per_run += int(8 * len(HISTOGRAMS) * len(BIN_EDGES) + _counts_size(dwells / runs))
    logs = 4 * len(LOGS) * dwells + tasks * LANES * REPLICA.itemsize if settings.dwell_log == "full" else 0
    return _METADATA_BYTES + runs * per_run + logs


def journals_size(settings: Settings, runs: int, tasks: float, dwells: float) -> float:
    """Estimate the bytes of saved work that a job holds until it is done."""
    per_task = LANES * REPLICA.itemsize + (
        _counts_size(dwells / max(tasks, 1)) if settings.dwell_log == "histogram" else 0
    )
    logs = 4 * len(LOGS) * dwells if settings.dwell_log == "full" else 0
    return tasks * per_task + logs + 8 * len(TRACE_UNITS) * settings.trace_samples * runs


def recording_datasets(config: Config) -> dict[str, tuple[str, str]]:
    """Give the type and the unit of each of a recording's datasets."""
    datasets = {"angle": ("<f8", "rad")}
    if config.has_orbit:
        datasets |= {"x": ("<f4", "nm"), "y": ("<f4", "nm")}
    if config.chain.changes_stators or config.has_stators_of_states:
        datasets["stators"] = "i1", ""
    if DIRECTION.name in config.sweep.values and not config.has_own_direction:
        datasets["direction"] = "i1", ""
    for name in config.chain.tops:
        datasets[f"states/{name}"] = "i1" if config.chain.names[name].max() < 128 else "<i4", ""
    return datasets


def drawn_from_shape(config: Config) -> tuple[int, int, int, int]:
    """Give the shape in which a film keeps each state's speed and torque, by condition and by stage."""
    return len(config.conditions), 1 + len(config.protocol.stages), 2, config.chain.size


def recording_size(config: Config) -> float:
    if not config.recording:
        return 0.0
    per_frame = sum(np.dtype(kind).itemsize for kind, _ in recording_datasets(config).values())
    shape = recording_shape(config)
    of_conditions = (2000 + 16 * shape[0]) * len(config.sweep.values) + 8 * math.prod(drawn_from_shape(config))
    return 12_000 + of_conditions + per_frame * math.prod(shape)


def _numerical_settings() -> dict[str, float]:
    """Collect the constants that decide the engine's accuracy."""
    constants = vars(step_sizes) | vars(kick_rates) | vars(knots) | vars(burn_in)
    return {name.lower(): value for name, value in constants.items() if name.isupper() and not name.startswith("_")}


def provenance(**details: Any) -> dict[str, Any]:
    versions = {name: installed_version(name) for name in ("numpy", "numba", "llvmlite", "h5py", "mpi4py")}
    return {
        "version": VERSION,
        "code": code_digest(),
        "python": platform.python_version(),
        **versions,
        "hdf5": h5py.version.hdf5_version,
        "machine": platform.machine(),
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "lanes": LANES,
        "lap_revolutions": LAP_REVOLUTIONS,
        **_numerical_settings(),
        **details,
    }


def lineage(files: Sequence[Any], builds: Sequence[Build] = ()) -> dict[str, Any]:
    """Say which builds made a file, from the results files and the work that go into it."""
    origins = [*(file.provenance for file in files), *({"oldest_format": b.format, **b._asdict()} for b in builds)]
    return {
        "code": " ".join(dict.fromkeys(code for origin in origins for code in origin["code"].split())),
        "versions": " ".join(dict.fromkeys(v for o in origins for v in o.get("versions", o["version"]).split())),
        "oldest_format": min(origin.get("oldest_format", 1) for origin in origins),
        "extensions": max((file.extensions + bool(builds) for file in files), default=0),
    }


def _put(file: h5py.File, name: str, values: Any, units: str) -> None:
    values = np.asarray(values)
    if values.dtype.kind == "U":  # fixed-length, since parallel HDF5 cannot handle any other strings
        values = values.astype("S")
    file.create_dataset(name, data=values).attrs["units"] = np.bytes_(units) if units else np.bytes_("1")


def _reserve(file: h5py.File, name: str, shape: tuple[int, ...], dtype: str, units: str) -> None:
    """Place a contiguous dataset at once, so that ranks can later fill it without touching the file's structure."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset = file.create_dataset(name, shape, dtype, dcpl=options if all(shape) else None)
    dataset.attrs["units"] = np.bytes_(units or "1")


def _create_recording(file: h5py.File, config: Config) -> None:
    assert config.recording
    for name, (kind, units) in recording_datasets(config).items():
        _reserve(file, f"recording/{name}", recording_shape(config), kind, units)
    file["recording"].attrs.update(config.recording._asdict() | {"pieces": np.bytes_(config.recording.pieces)})
    rows = [condition.labels for condition in config.conditions]
    for name in rows[0]:
        _put(file, f"recording/conditions/{name}", [row[name] for row in rows], config.sweep.key_units[name])
    if config.chain.events:
        _reserve(file, "recording/drawn_from", drawn_from_shape(config), "<f8", "Hz, pN nm")


def create(
    path: Path,
    config: Config,
    seeds: Sequence[Sequence[int]],
    columns: Columns,
    tallies: Tally,
    counts_sizes: NDArray[np.int64],
    origin: Mapping[str, Any],
) -> None:
    """Write all but the bulk. `seeds`, `tallies` and the sizes of the packed counts are each run's."""
    settings, runs = config.settings, config.runs
    pairs, replicas = (columns[name] * (settings.dwell_log == "full") for name in ("dwells", "replicas"))
    room = file_size(settings, runs, replicas.sum() / LANES, pairs.sum()) + counts_sizes.sum() + recording_size(config)
    room += (
        len(config.to_toml())
        + 8 * (runs + 2 * sum(map(len, seeds)))
        + columns["note"].nbytes
        + len(config.grid.parameter_names) * (8 * runs + 1000)
    )
    with created_with_room(path, int(room)) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["program"] = np.bytes_(PROGRAM)
        _put(file, "config", config.to_toml(), "")
        _put(file, "seeds", np.array(sorted(set().union(*seeds)), np.int64), "")
        _put(file, "streams/seeds", np.array([seed for own in seeds for seed in own], np.int64), "")
        _put(file, "streams/offsets", np.cumsum([0, *map(len, seeds)], dtype=np.int64), "")
        group = file.create_group("provenance")
        for name, value in {**origin, "refinement": settings.refinement}.items():
            group.attrs[name] = np.bytes_(value.encode("ascii", "replace")) if isinstance(value, str) else value
        for name, units in config.grid.column_units.items():
            _put(file, f"runs/{name}", columns[name], units)
        _put(file, "tally/names", TALLY_NAMES, "")
        _put(file, "tally/sums", tallies, "")
        _put(file, "dwell/offsets", np.cumsum([0, *pairs], dtype=np.int64), "")
        _put(file, "replicas/offsets", np.cumsum([0, *replicas], dtype=np.int64), "")
        for name, units in REPLICA_UNITS.items():
            _reserve(file, f"replicas/{name}", (int(replicas.sum()),), "<f8", units)
        for name, units in LOGS.items():
            _reserve(file, f"dwell/{name}", (int(pairs.sum()),), "<f4", units)
        if settings.dwell_log == "histogram":
            _put(file, "histogram/edges", BIN_EDGES, "s")
            _put(file, "counts/offsets", np.cumsum([0, *counts_sizes], dtype=np.int64), "")
            _reserve(file, "counts/packed", (int(counts_sizes.sum()),), "u1", "")
            for name in HISTOGRAMS:
                _reserve(file, f"histogram/{name}", (runs, len(BIN_EDGES) - 1), "<i8", "")
        for name, units in TRACE_UNITS.items() if settings.trace_samples else ():
            _reserve(file, f"trace/{name}", (runs, settings.trace_samples), "<f8", units)
        if config.recording:
            _create_recording(file, config)
