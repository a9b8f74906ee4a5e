"""Lets a job notice that its config was edited after its script was written, and so after its time was forecast."""

import os
import zlib

from mpi_motor.config.comparison import entries
from mpi_motor.config.schema import Config
from mpi_motor.wording import listed

VARIABLE = "MPI_MOTOR_PLANNED"


def _checksums(config: Config) -> dict[str, str]:
    values = entries(config)
    del values["seed"]  # an array sets its own, and it changes no cost
    return {name: f"{zlib.crc32(repr(value).encode()):08x}" for name, value in values.items()}


def fingerprint(config: Config) -> str:
    """Give a checksum for each value. A whole config could be too long for an environment variable."""
    return " ".join(f"{name}={checksum}" for name, checksum in _checksums(config).items())


def changes_since_planned(config: Config) -> list[str]:
    """Give a warning that names what has changed, if anything has, for the job's log."""
    planned = dict(word.partition("=")[::2] for word in os.environ.get(VARIABLE, "").split())
    now, values = _checksums(config), entries(config)
    if not planned or planned == now:
        return []
    changed = [name for name in now | planned if now.get(name) != planned.get(name)]
    words = [f"{name} is now {values[name]!r:.60}" if name in now else f"{name} is gone" for name in changed]
    return [
        f"{config.source} has changed since `mpi-motor job` wrote this script: {listed(words, 12)}. The job runs the "
        "changed config, though its ranks and time limit were chosen for the old one."
    ]
