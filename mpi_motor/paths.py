"""Paths as users give them."""

import os
from pathlib import Path

from mpi_motor.errors import InputError


def user_path(given: object, name: str = "path") -> Path:
    """Make a path with ~ expanded, which a shell does not do inside quotes or after --flag=, and Python never does."""
    if not isinstance(given, str | bytes | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"{name} = {given!r:.80} is not a path. Give a file's name, as text or as a pathlib.Path.")
    return Path(os.path.expanduser(os.fsdecode(given)))
