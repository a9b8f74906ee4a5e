"""The kernel as machine code."""

from mpi_motor.engine.state import STATE, State
from mpi_motor.engine.tuning import Constants
from mpi_motor.vector.digest import source_digest
from mpi_motor.vector.loader import Program

_KERNEL = Program("mpi_motor.engine.kernel", "advance", Constants, STATE, source_digest("vector", "engine", "model"))


def load_kernel() -> None:
    """Now, and not at the first step. On a cold cache it takes some seconds."""
    _KERNEL.load()


def advance(c: Constants, state: State, steps: int) -> int:
    """`kernel.advance`, compiled."""
    return _KERNEL(c, state.base.ctypes.data, steps)
