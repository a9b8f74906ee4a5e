"""Compiles the kernel once per machine and version of its source, in a folder that many ranks can share.

numba alone checks only the file that holds the outermost function, and so would serve stale code after an
upgrade. Here the folder's name is a digest of everything that the machine code depends on.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

import llvmlite.binding
import numba
import numpy as np

from mpi_motor.engine import kernel
from mpi_motor.engine.digest import source_digest
from mpi_motor.engine.state import STATE
from mpi_motor.engine.tuning import tune
from mpi_motor.model.motor import make_motor


def cpu_features() -> list[str]:
    return sorted(name for name, present in llvmlite.binding.get_host_cpu_features().items() if present)


def _build_name() -> str:
    target = numba.config.CPU_NAME, numba.config.CPU_FEATURES, llvmlite.binding.get_host_cpu_name(), cpu_features()
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version
    return hashlib.sha256(repr((source_digest("engine"), kernel.__file__, target, versions)).encode()).hexdigest()[:20]


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def wanted_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "mpi-motor" / _build_name()


def cache_folder() -> Path | None:
    """The user's cache if it can be written, else a private folder among the temporary files, else none."""
    wanted = wanted_folder()
    if _writable(wanted):
        return wanted
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"mpi-motor-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        # A cache holds code, so it must not be one that another user has prepared.
        if found.st_uid == os.getuid() and not found.st_mode & 0o022:
            spare = private / wanted.name
            with contextlib.suppress(OSError):
                shutil.copytree(wanted, spare, copy_function=shutil.copyfile)
                for path in [spare, *spare.rglob("*")]:
                    path.chmod(0o700)
            return spare if _writable(spare) else None
    return None


@contextlib.contextmanager
def _one_compiler_at_a_time(folder: Path) -> Iterator[None]:
    """Let one rank compile while the rest wait. Without locks they all compile, which is merely slower."""
    with contextlib.ExitStack() as stack:
        if not any(folder.rglob("*.nbc")):
            with contextlib.suppress(OSError):
                lock = stack.enter_context(open(folder / "lock", "ab"))
                fcntl.flock(lock, fcntl.LOCK_EX)
                if any(folder.rglob("*.nbc")):
                    stack.close()
        yield


@functools.cache
def compiled_kernel() -> Callable[..., int]:
    constants = numba.typeof(tune(make_motor({}), 1.0))
    signature = (constants, numba.from_dtype(STATE), numba.float32[:, :, ::1], numba.int64)

    def build(folder: Path | None) -> Callable[..., int]:
        options = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
        users_settings = numba.config.CACHE_DIR, numba.config.LOOP_VECTORIZE
        # The loops that remain are short and run over one replica's stators: vectorising them loses time.
        numba.config.CACHE_DIR, numba.config.LOOP_VECTORIZE = str(folder), 0
        try:
            return cast(Callable[..., int], numba.njit([signature], cache=bool(folder), **options)(kernel.advance))
        finally:
            numba.config.CACHE_DIR, numba.config.LOOP_VECTORIZE = users_settings

    folder = cache_folder()
    if folder is None:
        return build(None)
    try:
        with _one_compiler_at_a_time(folder):
            return build(folder)
    except Exception:  # a damaged or full cache can fail in any way; a real fault will come up again
        shutil.rmtree(folder, ignore_errors=True)
        return build(None)
