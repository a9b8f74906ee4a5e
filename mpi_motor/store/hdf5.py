"""Opening HDF5 files and taking room for them, on any HDF5 version and file system."""

import contextlib
import ctypes
import errno
import io
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import h5py


def open_unlocked(path: Path, mode: str) -> h5py.File:
    try:
        return h5py.File(path, mode, locking=False)
    except ValueError:
        # HDF5 before 1.10.7, and 1.12.0, cannot be told so. They do not lock a file that Python has opened.
        return h5py.File(io.FileIO(path, mode), mode)


def _allocate(descriptor: int, size: int) -> None:
    """Take room by Linux's own call. Where a file system lacks it, os.posix_fallocate would write to every block."""
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    if fallocate is None:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    while fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)):
        if (number := ctypes.get_errno()) != errno.EINTR:
            raise OSError(number, os.strerror(number))


def _take_room(path: Path, size: int) -> None:
    with open(path, "xb") as file:
        try:
            _allocate(file.fileno(), size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise
            if size > shutil.disk_usage(path.parent).free:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
            file.truncate(size)  # takes no room, but meets a limit on a file's size


class _Preallocated(io.FileIO):
    """A file that seems empty to HDF5, though its blocks are already taken."""

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return super().seek(offset, os.SEEK_SET if whence == os.SEEK_END else whence)


@contextlib.contextmanager
def created_with_room(path: Path, size: int) -> Iterator[h5py.File]:
    """Create an HDF5 file. HDF5 may crash when the disk fills up under it, so the room is taken before it needs any."""
    path.unlink(missing_ok=True)
    _take_room(path, size)
    with _Preallocated(path, "r+") as raw, h5py.File(raw, "w") as file:
        yield file
