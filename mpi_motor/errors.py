"""The failures that a user can mend, each with its exit status."""

import contextlib
import re
from collections.abc import Iterator


class MotorError(Exception):
    """A failure whose message says all that a user needs: no traceback is shown."""

    exit_status = 1


class InputError(MotorError, ValueError):
    """A config, a data file, a results file or an argument cannot be used."""

    exit_status = 2


class Stopped(MotorError):
    """A job ended early with its work kept. The same call goes on from there."""

    exit_status = 75


_FLAGS_IN_PYTHON = {
    r"(?<= )--extend\b": "extend=True",
    r"\bout --ranks\b": "out ranks",
    r"\b([Aa]dd|with) --overwrite\b": r"\1 overwrite=True",
    r"\b([Aa]dd) --no-lock\b": r"\1 lock=False",
    r"\b([Cc]hange) -o\b": r"\1 output",
    r"\bGive -o\b": "Give output",
    r"\brun the same command\b": "make the same call",
}


@contextlib.contextmanager
def in_python_terms() -> Iterator[None]:
    """Remedies are worded for the command line, whose flags a caller cannot pass."""
    try:
        yield
    except MotorError as error:
        message = str(error)
        for flag, argument in _FLAGS_IN_PYTHON.items():
            message = re.sub(flag, argument, message)
        raise type(error)(message) from None
