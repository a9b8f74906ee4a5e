"""Keeps machine code in files that many ranks can share.

A file starts with a checksum of the rest, so a torn or damaged one is never run, but made again. Nor is one run
that another user owns or could have written.
"""

import contextlib
import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _trusted(found: os.stat_result) -> bool:
    return found.st_uid in (os.getuid(), 0) and not found.st_mode & 0o022


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def wanted_folder() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(base)) / "mpi-motor"


def cache_folder() -> Path | None:
    """Give the user's cache if only they can write it, else a private folder among the temporary files, else none."""
    if _writable(wanted_folder()) and _trusted(wanted_folder().stat()):
        return wanted_folder()
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"mpi-motor-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if _trusted(private.lstat()) and _writable(private):
            return private
    return None


def _opener(path: str, flags: int) -> int:
    """Open a file without following a link or waiting on a pipe. No one else may write a new one."""
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o644)


def _sound_content(path: Path) -> bytes | None:
    with contextlib.suppress(OSError), open(path, "rb", opener=_opener) as file:
        if _trusted(path.parent.stat()) and _trusted(os.fstat(file.fileno())):
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
            if hashlib.sha256(content).digest() == checksum:
                return content
    return None


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """Read a file of the cache, or make it.

    One rank makes the content while the rest wait. Without locks they all do, which is merely slower.
    """
    if content := _sound_content(wanted_folder() / name):
        return content
    folder = cache_folder()
    if folder is None:
        return make()
    path = folder / name
    with contextlib.suppress(OSError):
        if not _trusted(path.lstat()):
            path.unlink()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            # Locking the file itself also makes NFS show what another node has just written to it.
            fcntl.flock(stack.enter_context(open(path, "ab", opener=_opener)), fcntl.LOCK_EX)
        if content := _sound_content(path):
            return content
        content = make()
        with contextlib.suppress(OSError), open(path, "wb", opener=_opener) as file:
            file.write(hashlib.sha256(content).digest() + content)
        return content
