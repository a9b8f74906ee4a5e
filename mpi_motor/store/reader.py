"""Opens a results file, or says why it cannot be used."""

import functools
import io
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.load import config_from_text
from mpi_motor.engine.batch import LOGS, REPLICA, REPLICA_UNITS
from mpi_motor.errors import InputError
from mpi_motor.store.layout import FORMAT_VERSION, PROGRAM
from mpi_motor.sweep.summary import COLUMN_UNITS, Columns

DAMAGE = (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, IndexError)
"""What h5py may raise on a damaged file."""


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


class ResultsFile:
    def __init__(self, file: h5py.File, name: str) -> None:
        self.file, self.name = file, name
        self.config_text: str = file["config"][()].decode()
        self.config = config_from_text(self.config_text, name)
        self.seeds: list[int] = file["seeds"][:].tolist()
        self.provenance = {key: _text(value) for key, value in file["provenance"].attrs.items()}
        stored = {column: file["runs"][column][:] for column in COLUMN_UNITS}
        self.columns: Columns = {key: v.astype(str) if v.dtype.kind == "S" else v for key, v in stored.items()}
        self.dwell_offsets: NDArray[np.int64] = file["dwell/offsets"][:]
        self.replica_offsets: NDArray[np.int64] = file["replicas/offsets"][:]
        lengths = [
            *((len(values), self.config.runs) for values in stored.values()),
            *((len(offsets) - 1, self.config.runs) for offsets in (self.dwell_offsets, self.replica_offsets)),
            *((len(file["dwell"][log]), self.dwell_offsets[-1]) for log in LOGS),
            *((len(file["replicas"][total]), self.replica_offsets[-1]) for total in REPLICA_UNITS),
        ]
        if any(found != wanted for found, wanted in lengths):
            raise ValueError("its datasets differ in length")
        self.dataset = functools.cache(file.__getitem__)

    def replicas(self, run: int) -> NDArray[np.void]:
        start, end = self.replica_offsets[run : run + 2]
        records = np.empty(end - start, REPLICA)
        for name in REPLICA_UNITS:
            records[name] = self.dataset(f"replicas/{name}")[start:end]
        return records

    def close(self) -> None:
        self.file.close()


def _open(source: Path | io.BytesIO) -> h5py.File:
    try:
        return h5py.File(source, "r")
    except OSError:
        return h5py.File(source, "r", locking=False)  # for file systems without locks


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
            return ResultsFile(file, str(source))
    except DAMAGE as error:
        problem = f"the file is damaged ({error}). Copy it again, or run its job again with --overwrite."
    file.close()
    raise InputError(f"{source}: {problem}")
