"""The ranks of a job, and the few things that they do together."""

import functools
import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar, cast

from mpi_motor.errors import InputError, MotorError

_Value = TypeVar("_Value")

NAP = 1e-3  # a blocking MPI call would burn a core, and hold signal handlers off
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
NO_MPI_REMEDY = "Load your site's MPI module, or install one with: pip install mpich"
MISMATCH_REMEDY = (
    "Use the mpirun of the MPI library that `mpi-motor doctor` reports, "
    "or srun with --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH."
)


def launched_ranks() -> tuple[str, int] | None:
    """How many processes the innermost launcher says that it started, and the variable that says so."""
    found = (name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdecimal())
    return next(((name, int(os.environ[name])) for name in found), None)


@functools.cache
def _own_communicator() -> Any:
    """A copy of the world's, so that our messages never meet those of a program that calls us."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        reason = str(error).splitlines()[0]
        raise MotorError(f"mpi4py finds no MPI library ({reason}). {NO_MPI_REMEDY}") from None
    return MPI.COMM_WORLD.Dup()


def portable(error: BaseException, rank: int) -> MotorError:
    """The error in a form that every rank can raise."""
    if isinstance(error, MotorError):
        return error
    if isinstance(error, MemoryError):
        return MotorError(f"rank {rank} ran out of memory. Ask for 500 MB a rank; finished work is kept.")
    return MotorError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error)).rstrip()}")


class World:
    """With no communicator, a single rank that needs no MPI library."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1

    @classmethod
    def join(cls) -> "World":
        variable, launched = launched_ranks() or ("", 1)
        if launched == 1 and not any(name in os.environ for name in _RANK_VARIABLES):
            mpi = sys.modules.get("mpi4py.MPI")
            return cls(_own_communicator() if mpi and mpi.Is_initialized() else None)
        world = cls(_own_communicator())
        if world.size == 1 < launched:
            raise InputError(
                f"the launcher started {launched} processes ({variable}), but MPI sees each as a job of one rank, "
                f"so the launcher does not match the MPI library. Nothing was written. {MISMATCH_REMEDY}"
            )
        return world

    def meet(self) -> None:
        request = self.comm.Ibarrier() if self.size > 1 else None
        while request and not request.Test():
            time.sleep(NAP)

    def gather(self, function: Callable[[], _Value]) -> list[_Value]:
        """Run on every rank. Rank 0 gets the results; if any rank fails, all raise its error."""
        if self.size == 1:
            return [function()]
        try:
            outcome: tuple[Any, MotorError | None] = function(), None
        except Exception as error:
            outcome = None, portable(error, self.rank)
        self.meet()
        outcomes = self.comm.gather(outcome) or []
        if failure := self.comm.bcast(next((failure for _, failure in outcomes if failure), None)):
            raise failure
        return [value for value, _ in outcomes]

    def on_root(self, function: Callable[[], _Value]) -> _Value | None:
        """Run on rank 0, which alone gets the result. If it fails, all ranks raise its error."""
        results = self.gather(lambda: None if self.rank else function())
        return None if self.rank else results[0]

    def share(self, function: Callable[[], _Value]) -> _Value:
        """Run on rank 0, and give every rank the result."""
        value = self.on_root(function)
        return cast(_Value, self.comm.bcast(value) if self.size > 1 else value)
