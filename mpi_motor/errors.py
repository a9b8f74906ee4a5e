"""The failures that a user can mend, each with its exit status."""


class MotorError(Exception):
    """A failure whose message says all that a user needs: no traceback is shown."""

    exit_status = 1


class InputError(MotorError, ValueError):
    """A config, a data file, a results file or an argument cannot be used."""

    exit_status = 2


class Stopped(MotorError):
    """A job ended early with its work kept. The same call goes on from there."""

    exit_status = 75
