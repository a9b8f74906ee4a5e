"""The kernel as machine code."""

from collections.abc import Iterable

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import STATE, State
from mpi_motor.engine.step_sizes import needs_any_stator
from mpi_motor.model.motor import Motor
from mpi_motor.vector.digest import source_digest
from mpi_motor.vector.loader import Program

_KERNELS = {
    (any_stator, filming): Program(
        "mpi_motor.engine.kernel.advance",
        {"mpi_motor.engine.variant.ANY_STATOR": any_stator, "mpi_motor.engine.variant.FILMING": filming},
        Constants,
        STATE,
        source_digest("vector", "engine"),
    )
    for any_stator in (False, True)
    for filming in (False, True)
}
_COUNTING = Program("mpi_motor.engine.counting.count_dwells", {}, Constants, STATE, source_digest("vector", "engine"))


def load_kernels(motors: Iterable[Motor], *, filming: bool = False, counting: bool = False) -> None:
    """Load the kernels now, and not at the first step. On a cold cache each takes some seconds."""
    for any_stator in set(map(needs_any_stator, motors)):
        _KERNELS[any_stator, filming].load()
    if counting:
        _COUNTING.load()


def advance(c: Constants, state: State, steps: int, *, filming: bool = False) -> int:
    """Run `kernel.advance` as machine code."""
    return _KERNELS[c.any_stator, filming](c, state.base.ctypes.data, steps)


def count_dwells(c: Constants, state: State) -> None:
    """Run `counting.count_dwells` as machine code."""
    _COUNTING(c, state.base.ctypes.data, 0)
