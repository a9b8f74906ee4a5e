"""The ranks of a job, and the few things that they do together."""

import contextlib
import functools
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from mpi_motor.errors import InputError, MotorError
from mpi_motor.parallel.launcher import MISMATCH_REMEDY, launched_ranks, missing_library_remedy

_Value = TypeVar("_Value")
_Shield = Callable[[], contextlib.AbstractContextManager[None]]

NAP = 1e-3  # a blocking MPI call would burn a core, and hold signal handlers off


@functools.cache
def _own_communicator() -> Any:
    """Copy the world's communicator, so that our messages never meet those of a program that calls us."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        reason = str(error).splitlines()[0]
        raise MotorError(f"mpi4py finds no MPI library ({reason}). {missing_library_remedy()}") from None
    if not MPI.Is_initialized():
        raise MotorError("MPI has not been started, as mpi4py.rc.initialize is off. Call MPI.Init() first.")
    return MPI.COMM_WORLD.Dup()


def portable(error: BaseException, rank: int) -> MotorError:
    """Give the error in a form that every rank can raise."""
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
    def join(cls, shield: _Shield = contextlib.nullcontext) -> "World":
        """Join all the ranks that were launched. MPI starts inside `shield`."""
        launch = launched_ranks()
        if not launch:
            mpi = sys.modules.get("mpi4py.MPI")
            return cls(_own_communicator() if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None)
        with shield():
            world = cls(_own_communicator())
        variable, launched = launch
        if world.size == 1 < launched:
            raise InputError(
                f"the launcher started {launched} processes ({variable}), but MPI sees each as a job of one rank, "
                f"so the launcher does not match the MPI library. Nothing was written. {MISMATCH_REMEDY}"
            )
        return world

    @classmethod
    @contextlib.contextmanager
    def joined(cls, comm: Any, shield: _Shield) -> Iterator["World"]:
        """Join the ranks of a caller's communicator, or all of them if that is None."""
        if comm is None:
            yield cls.join(shield)
            return
        mpi = sys.modules.get("mpi4py.MPI")
        if not (mpi and isinstance(comm, mpi.Intracomm) and comm):
            raise InputError(f"comm = {comm!r} is not a communicator of this rank. Give one such as MPI.COMM_SELF.")
        own = comm.Dup()
        try:
            yield cls(own)
        finally:
            own.Free()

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
