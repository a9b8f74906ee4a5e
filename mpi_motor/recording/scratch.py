"""Temporary room on disk for the frames of a lab's trace, which may be larger than memory."""

import tempfile
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

PART = 2**18  # frames that are in memory at a time


def parts(count: int) -> Iterator[slice]:
    return (slice(start, min(start + PART, count)) for start in range(0, count, PART))


class Scratch:
    """Holds datasets as a results file does, and leaves nothing behind."""

    def __init__(self, arrays: dict[str, Any] | None = None) -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # the open file outlives its name
            self._file = h5py.File(f"{folder}/frames.h5", "w", locking=False)
        self._file.update(arrays or {})

    def dataset(self, path: str) -> h5py.Dataset:
        return self._file[path]

    def frames(self, name: str, motors: int, frames: int, kind: type = np.float64) -> h5py.Dataset:
        """Make room for one condition's frames, which are NaN until they are written."""
        return self._file.create_dataset(name, (1, motors, frames), kind, fillvalue=np.nan)

    def append(self, name: str, values: Any) -> None:
        if name not in self._file:
            self._file.create_dataset(name, (0,), np.float64, maxshape=(None,), chunks=(2**15,))
        dataset = self._file[name]
        dataset.resize((len(dataset) + len(values),))
        dataset[len(dataset) - len(values) :] = values

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch, ({name: dataset[...] for name, dataset in self._file.items()},)
