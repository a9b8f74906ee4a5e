"""Quantities as they appear in messages."""

import contextlib
import sys


def say(line: str) -> None:
    """A log that cannot be written, as on a full disk, must not end a job."""
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spoken_time(seconds: float) -> str:
    for unit, size, most in ("s", 1, 100), ("min", 60, 100), ("h", 3600, 72):
        if seconds < most * size:
            return f"{seconds / size:.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def spoken_size(size: float) -> str:
    for unit in "kB", "MB", "GB", "TB":
        size /= 1000
        if size < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:.3g} PB"
