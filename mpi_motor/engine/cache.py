"""Keeps the kernel's machine code in a file that many ranks can share.

The file starts with a checksum of the rest, so a torn or damaged one is never run, but made again.
"""

import contextlib
import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def wanted_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "mpi-motor"


def cache_folder() -> Path | None:
    """The user's cache if it can be written, else a private folder among the temporary files, else none."""
    if _writable(wanted_folder()):
        return wanted_folder()
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"mpi-motor-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        # A cache holds code, so it must not be one that another user has prepared.
        if found.st_uid == os.getuid() and not found.st_mode & 0o022 and _writable(private):
            return private
    return None


def _sound_content(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            return content
    return None


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """One rank makes the content while the rest wait. Without locks they all do, which is merely slower."""
    if content := _sound_content(wanted_folder() / name):
        return content
    folder = cache_folder()
    if folder is None:
        return make()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            # Locking the file itself also makes NFS show what another node has just written to it.
            fcntl.flock(stack.enter_context(open(folder / name, "ab")), fcntl.LOCK_EX)
        if content := _sound_content(folder / name):
            return content
        content = make()
        with contextlib.suppress(OSError):
            (folder / name).write_bytes(hashlib.sha256(content).digest() + content)
        return content
