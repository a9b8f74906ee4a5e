"""Quantities as they appear in messages."""

import codecs
import contextlib
import sys
from collections.abc import Sequence

IN_ASCII = "mpi_motor_ascii"
"""Names a handler for characters that an output's encoding lacks."""
_SPELT_OUT = {"±": "+/-", "×": "x", "…": "...", "–": "-", "−": "-", "→": "->", "µ": "u", "°": "deg ", "²": "^2"}
_SPELT_OUT |= {"χ": "chi", "τ": "tau", "ξ": "xi", "ω": "omega", "δ": "delta", "Δ": "Delta", "Γ": "Gamma", "π": "pi"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(
        _SPELT_OUT.get(sign, sign.encode("ascii", "backslashreplace").decode()) for sign in lacking
    ), error.end


codecs.register_error(IN_ASCII, _spelt_out)


def say(line: str) -> None:
    """Print a line of progress. A log that cannot be written, as on a full disk, must not end a job."""
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(things: Sequence[object], most: int) -> str:
    """Join the first few, with an ellipsis if there are more."""
    return ", ".join(map(str, things[:most])) + (", …" if len(things) > most else "")


def line_numbers(lines: Sequence[int], most: int = 8) -> str:
    return f"{'lines' if len(lines) > 1 else 'line'} {listed(lines, most)}"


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
