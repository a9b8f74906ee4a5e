"""The failures that a user can mend, each with its exit status."""

import contextlib
import re
from collections.abc import Callable, Iterator


class MotorError(Exception):
    """A failure whose message says all that a user needs: no traceback is shown."""

    exit_status = 1


class InputError(MotorError, ValueError):
    """A config, a data file, a results file or an argument cannot be used."""

    exit_status = 2


class Stopped(MotorError):
    """A job ended early with its work kept. The same call goes on from there."""

    exit_status = 75


@contextlib.contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file, or of a place in it, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


_FLAGS_IN_PYTHON: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"(?<= )--extend\b": "extend=True",
    r"\bout --ranks\b": "out ranks",
    r"\b([Aa]dd|with) --overwrite\b": r"\1 overwrite=True",
    r"\b([Aa]dd) --no-lock\b": r"\1 lock=False",
    r"\b([Cc]hange) -o\b": r"\1 output",
    r"--drag-error\b": "drag_error",
    r"--frame-rate\b": "frame_rate",
    r"--where (?=motor=)": "",
    r"--robust\b": "robust=True",
    r"--prior\b": "priors",
    r"--bounds (\w+)=LOW:HIGH": r"bounds={'\1': (LOW, HIGH)}",
    r"--set motor\.(\w+)=(\w+)": r"config={'motor': {'\1': \2}}",
    r"(?:a )?--config\b": "a config",
    r"--set\b": "config",
    r"--(column|where) ('[^']*'|[^\s']*[^\s'.,:])": lambda found: f"{found[1]}={found[2].strip(chr(39))!r}",
    r"--(free|bounds|where|column|sheet|decimal)\b": r"\1",
    r"\bGive -o\b": "Give output",
    r"\brun the same command\b": "make the same call",
}


def for_python(message: str) -> str:
    """Reword a message's remedies for a caller in Python, who cannot pass the command line's flags."""
    for flag, argument in _FLAGS_IN_PYTHON.items():
        message = re.sub(flag, argument, message)
    return message


@contextlib.contextmanager
def in_python_terms() -> Iterator[None]:
    try:
        yield
    except MotorError as error:
        error.args = (for_python(str(error)),)
        raise error from None
