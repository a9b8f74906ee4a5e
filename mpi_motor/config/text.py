"""Reads a user's text file, however it was saved."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from mpi_motor.errors import InputError

LARGEST_FILE, _PART = 64 * 2**20, 2**20
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it is tried first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4 and min(even, odd) < len(data) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so a wrong choice cannot change a value.
        return "cp1252"
    return "utf-8"


def _plain(text: str) -> str:
    return text.rstrip("\0").replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES)


def text_in_parts(path: Path, wanted: str) -> Iterator[str]:
    """Yield the text of a file of any size, as `read_text` would give it, in parts of whole lines."""
    try:
        with io.BufferedReader(io.FileIO(path), _PART) as binary:
            start = binary.peek(_PART)
            file, rest = io.TextIOWrapper(binary, _encoding(start[: start.rfind(b"\n") + 1] or start), "replace"), ""
            while part := file.read(_PART):
                lines, newline, rest = (rest + part).rpartition("\n")
                if "\0" in lines or len(rest) > _PART:
                    raise InputError(f"this is not a text file of lines. Give {wanted}.")
                if newline:
                    yield _plain(lines + newline)
            yield _plain(rest)
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of {wanted}.") from None


def read_text(path: Path, wanted: str) -> str:
    """Give the file's text, with plain newlines, spaces and minus signs. `wanted` names the format, for messages."""
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of {wanted}.") from None
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text.rstrip("\0") or len(data) > LARGEST_FILE:
        raise InputError(f"{path}: this is not a text file of under {LARGEST_FILE >> 20} MB. Give {wanted}.")
    return _plain(text)
