"""Opens a results file, or says why it cannot be used."""

import contextlib
import hashlib
import io
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.load import stored_config
from mpi_motor.config.recording import recording_shape
from mpi_motor.dwell_counts import from_older_histograms, pack
from mpi_motor.errors import InputError
from mpi_motor.model.motor import Motor
from mpi_motor.model.resolution import ROUGH_DRAG, make_motor
from mpi_motor.records import FIRST_TOTALS, HISTOGRAMS, LOGS, REPLICA, REPLICA_UNITS, SECOND_TOTALS, from_older_totals
from mpi_motor.store.hdf5 import open_unlocked
from mpi_motor.store.layout import FORMAT_VERSION, PROGRAM, recording_datasets
from mpi_motor.sweep.few_dwells import least_moving_time
from mpi_motor.sweep.summary import Columns, power
from mpi_motor.sweep.tally import TALLY_SIZE, Tally, tally_of

_REPLICAS_AT_ONCE, _TALLIES_AT_ONCE = 2048, 64
DAMAGE = (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, IndexError)
"""What h5py may raise on a damaged file."""


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _added_in_format_2(old: Columns) -> Columns:
    """Say what a file of format 1 implies. Its motors had no back steps, and their jumps were not counted."""
    added: dict[str, Any] = {"ion_motive_force": np.nan, "ions_per_jump": 1.0, "bottom": "edge"}
    added |= {
        f"{name}{se}": np.nan
        for name in ("forward_jumps_hz", "ions_per_revolution", "efficiency")
        for se in ("", "_se")
    }
    added |= {"back_jumps_hz": 0.0, "back_jumps_hz_se": 0.0}
    added["stub_drag"] = np.where(np.isnan(old["bead_diameter"]), np.nan, 0.0)
    added["power"], added["power_se"] = power(old["speed_hz"], old["speed_hz_se"], old)
    return {name: np.full(len(old["load"]), value) for name, value in added.items()}


def _added_in_format_3(old: Columns) -> Columns:
    return {"t_move_at_least": least_moving_time(old, np.nan, np.nan)}


class ResultsFile:
    """Holds the summary in memory. A pickle holds that too, and the way back to the rest."""

    def __init__(self, file: h5py.File, source: Path | io.BytesIO) -> None:
        self.name = str(source) if isinstance(source, Path) else "the simulated run"
        self._source = Path(os.path.realpath(source)) if isinstance(source, Path) else source
        self._file, self._datasets, self._closed = file, dict[str, Any](), False
        self.config_text: str = file["config"][()].decode()
        self.config = stored_config(self.config_text, self.name)
        self.seeds: list[int] = file["seeds"][:].tolist()
        self.provenance = {key: _text(value) for key, value in file["provenance"].attrs.items()}
        self.version = int(file.attrs["format_version"])
        stored = {
            name: data[:].astype(str) if data.dtype.kind == "S" else data[:] for name, data in file["runs"].items()
        }
        stored |= _added_in_format_2(stored) if self.version == 1 else {}
        stored |= _added_in_format_3(stored) if self.version < 3 else {}
        self.columns: Columns = {name: stored[name] for name in self.config.grid.column_units}
        self._totals = {1: FIRST_TOTALS, 2: SECOND_TOTALS}.get(self.version, tuple(REPLICA_UNITS))
        self._streams = [file["streams"][name][:] for name in ("seeds", "offsets") if "streams" in file]
        self._has_drawn_from = "recording/drawn_from" in file
        self._block, self._tallies = (0, np.empty(0, REPLICA)), (0, np.empty(0))
        self.dwell_offsets: NDArray[np.int64] = file["dwell/offsets"][:]
        self.replica_offsets: NDArray[np.int64] = file["replicas/offsets"][:]
        lengths = [
            *((len(values), self.config.runs) for values in self.columns.values()),
            *((len(offsets) - 1, self.config.runs) for offsets in (self.dwell_offsets, self.replica_offsets)),
            *((len(file["dwell"][log]), self.dwell_offsets[-1]) for log in LOGS),
            *((len(file["replicas"][total]), self.replica_offsets[-1]) for total in self._totals),
        ]
        if self.version >= 3:
            lengths.append((file["tally/sums"].size, self.config.runs * TALLY_SIZE))
        for name in recording_datasets(self.config) if self.config.recording else ():
            lengths.append((file["recording"][name].size, math.prod(recording_shape(self.config))))
        if any(found != wanted for found, wanted in lengths):
            raise ValueError("its datasets differ in length")

    def __getstate__(self) -> dict[str, Any]:
        # Reopening waits until a log is read: an error while unpickling would hang a pool of processes.
        return vars(self) | {"_file": None, "_datasets": {}, "_closed": False, "_block": (0, np.empty(0, REPLICA))}

    @property
    def identity(self) -> str:
        """Changes with the data."""
        held = self.config_text.encode(), repr(self.seeds).encode(), self.columns["revolutions"].tobytes()
        return hashlib.sha256(b"".join(held)).hexdigest()[:20]

    @property
    def extensions(self) -> int:
        return int(self.provenance.get("extensions", 0))

    @property
    def has_uneven_runs(self) -> bool:
        """Whether it pools files with other goals than its config's, so that a run may fall short of that."""
        return bool(self.provenance.get("uneven_runs", False))

    @property
    def is_binned(self) -> bool:
        return self.config.settings.dwell_log == "histogram"

    def run_seeds(self, run: int) -> list[int]:
        return self._streams[0][slice(*self._streams[1][run : run + 2])].tolist() if self._streams else self.seeds

    def motor(self, run: int) -> Motor:
        """Give a run's motor as it was run, since its bead may have another drag today."""
        given = self.config.grid.given(run)
        return make_motor(given | ({ROUGH_DRAG: True} if self._is_rough(run, given) else {}))

    def drawn_from(self, condition: int) -> NDArray[np.float64] | None:
        """Give the speeds and torques from which a condition's film drew its paths, if the file keeps them."""
        return self.dataset("recording/drawn_from")[condition] if self._has_drawn_from else None

    def _is_rough(self, run: int, given: dict[str, Any]) -> bool:
        if "bead_diameter" not in given or self.provenance.get("oldest_format", 1) > 1:
            return False
        rough = make_motor(given | {ROUGH_DRAG: True}).load
        with contextlib.suppress(InputError):
            if math.isclose(make_motor(given).load, rough, rel_tol=1e-12):
                return False
        return math.isclose(rough, self.columns["load"][run], rel_tol=1e-12)

    def _reopen(self) -> h5py.File:
        found = read_file(self._source)
        if found.identity != self.identity:
            found.close()
            raise InputError(f"{self.name} has been replaced since these results were read. Open it again.")
        return found._file

    def dataset(self, path: str) -> Any:
        if self._closed:
            raise InputError("the results file is closed. Read its logs before closing it.")
        if self._file is None:
            self._file = self._reopen()
        if path not in self._datasets:
            self._datasets[path] = self._file[path]
        return self._datasets[path]

    def replicas(self, run: int) -> NDArray[np.void]:
        start, end = self.replica_offsets[run : run + 2]
        first, block = self._block
        if not first <= start <= end <= first + len(block):  # a read of each total costs as much as many replicas
            first, last = start, min(max(end, start + _REPLICAS_AT_ONCE), self.replica_offsets[-1])
            block = np.empty(last - first, [(name, "<f8") for name in self._totals])
            for name in self._totals:
                block[name] = self.dataset(f"replicas/{name}")[first:last]
            self._block = first, block = first, from_older_totals(block)
        return block[start - first : end - first].copy()

    def tally(self, run: int) -> Tally:
        if self.version < 3:
            return tally_of(self.replicas(run))
        first, block = self._tallies
        if not first <= run < first + len(block):
            self._tallies = first, block = run, self.dataset("tally/sums")[run : run + _TALLIES_AT_ONCE]
        return np.array(block[run - first])

    def packed_counts(self, run: int) -> bytes:
        """Give the histograms and sums of a run that has no full log."""
        if self.version < 3:
            return pack(
                from_older_histograms(np.array([self.dataset(f"histogram/{name}")[run] for name in HISTOGRAMS]))
            )
        start, end = self.dataset("counts/offsets")[run : run + 2]
        packed = bytes(self.dataset("counts/packed")[start:end])
        with contextlib.suppress(*DAMAGE, zipfile.BadZipFile, zlib.error, EOFError):
            if not zipfile.ZipFile(io.BytesIO(packed)).testzip():
                return packed
        raise InputError(f"{self.name}: its histograms are damaged. Copy it again, or run its job with --overwrite.")

    def close(self) -> None:
        self._closed = True
        if self._file is not None:
            self._file.close()


def _open(source: Path | io.BytesIO) -> h5py.File:
    try:
        return h5py.File(source, "r")
    except OSError:
        assert isinstance(source, Path)
        return open_unlocked(source, "r")  # for file systems without locks


def _unopened(path: Path, error: OSError) -> str:
    if os.path.isdir(f"{os.path.realpath(path)}.work") and not os.path.exists(path):
        return "its job has not finished. Run the same command to go on; `mpi-motor summary` shows it so far."
    if error.errno and not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return f"{os.strerror(error.errno)}. Give the path of a results file."
    if h5py.is_hdf5(path):
        return "the file is truncated or damaged. Copy it again, or run its job again with --overwrite."
    return "this is not an HDF5 file, or too little of one. Give a file written by `mpi-motor run`."


def read_file(source: Path | io.BytesIO) -> ResultsFile:
    try:
        file = _open(source)
    except OSError as error:
        assert isinstance(source, Path)
        raise InputError(f"{source}: {_unopened(source, error)}") from None
    try:
        if _text(file.attrs.get("program")) != PROGRAM:
            problem = "this HDF5 file is not from mpi-motor. Give a file written by `mpi-motor run`."
        elif (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            problem = (
                f"its format_version is {version}, but this mpi-motor reads up to {FORMAT_VERSION}. Upgrade mpi-motor."
            )
        else:
            return ResultsFile(file, source)
    except DAMAGE as error:
        problem = f"the file is damaged ({error}). Copy it again, or run its job again with --overwrite."
    file.close()
    raise InputError(f"{source}: {problem}")
