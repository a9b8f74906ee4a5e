"""A recording as CSV or NPZ, for a lab's own code. It is written in pieces."""

import contextlib
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.errors import InputError, MotorError
from mpi_motor.log import Frames
from mpi_motor.store.file_system import keep_permissions
from mpi_motor.store.workspace import check_output

MOST_CSV_ROWS = 10**8
_PIECE = 2**16
_CSV_FORMS = {"motor": "%d", "time": "%.12g", "angle": "%.7f", "x": "%.7g", "y": "%.7g"}


def _pieces(frames: int) -> Iterator[slice]:
    return (slice(start, min(start + _PIECE, frames)) for start in range(0, frames, _PIECE))


def _times(piece: slice, frame_rate: float) -> NDArray[np.float64]:
    return np.arange(piece.start, piece.stop) / frame_rate


def _write_csv(path: Path, parts: Mapping[str, Frames], motors: Sequence[int], about: Mapping[str, float]) -> None:
    names = ["motor", "time", *parts]
    line = ",".join(_CSV_FORMS.get(name, "%d") for name in names) + "\n"
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(names) + "\n")
        for motor in motors:
            for piece in _pieces(parts["angle"].shape[1]):
                time = _times(piece, about["frame_rate"])
                rows = np.c_[np.full(len(time), motor), time, *(part[motor, piece] for part in parts.values())]
                file.write(line * len(time) % tuple(rows.ravel().tolist()))


def _write_npz(path: Path, parts: Mapping[str, Frames], motors: Sequence[int], about: Mapping[str, float]) -> None:
    frames = parts["angle"].shape[1]
    with zipfile.ZipFile(path, "w") as archive:

        def add(name: str, kind: np.dtype[Any], shape: tuple[int, ...], pieces: Iterable[Any]) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, {"descr": kind.str, "fortran_order": False, "shape": shape})
                for values in pieces:
                    file.write(np.asarray(values, kind).tobytes())

        for name, value in about.items():
            add(name, np.dtype(float), (), [value])
        add("motor", np.dtype(int), (len(motors),), [motors])
        add("time", np.dtype(float), (frames,), (_times(piece, about["frame_rate"]) for piece in _pieces(frames)))
        for name, part in parts.items():
            values = (part[motor, piece] for motor in motors for piece in _pieces(frames))
            add(name, part.dtype, (len(motors), frames), values)


def export(
    path: Path, parts: Mapping[str, Frames], motors: Sequence[int], about: Mapping[str, float], overwrite: bool
) -> None:
    """Write a recording out. The file appears under its name only when it is whole."""
    write = {".csv": _write_csv, ".npz": _write_npz}.get(path.suffix.lower())
    if not write:
        raise InputError(f"{path} is neither a .csv nor a .npz file. Give it one of those endings.")
    check_output(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Give another name, or add --overwrite to replace it.")
    if write is _write_csv and (rows := len(motors) * parts["angle"].shape[1]) > MOST_CSV_ROWS:
        raise InputError(
            f"{path} would have {rows:,} rows, over the limit of {MOST_CSV_ROWS:,}. Choose fewer motors, or use .npz."
        )
    draft = path.with_name(f".mpi-motor-{os.getpid()}.part")
    try:
        draft.touch(0o600 if path.exists() else 0o666)
        write(draft, parts, motors, about)
        keep_permissions(path, draft)
        draft.replace(path)
    except OSError as error:
        raise MotorError(f"{path} cannot be written ({error.strerror}). Make room, or choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
