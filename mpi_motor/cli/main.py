"""The entry point: reads the arguments, runs a command, and turns failures into messages."""

import contextlib
import gc
import importlib
import io
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import NoReturn

from mpi_motor.cli.arguments import parser
from mpi_motor.errors import MotorError
from mpi_motor.parallel.imports import share_imports
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.wording import IN_ASCII, say

_ON_ALL_RANKS = ("run", "check", "paper", "fit")
_MODULES = dict.fromkeys(("summary", "plot", "export", "pool"), "reading") | dict.fromkeys(_ON_ALL_RANKS, "computing")
_MODULES |= {"examples": "examples", "recording": "recordings"}
_FOR_A_RUN = [
    f"mpi_motor.{name}"
    for name in ("cli.computing", "cluster.planned", "runner.job", "runner.ranks", "engine.replicas")
]
_FOR_A_RUN.append("numpy.random")
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


@contextlib.contextmanager
def _untranslated() -> Iterator[None]:
    """Keep argparse from searching the disk for a translation of each of its phrases, of which Python has none."""
    language = os.environ.get("LANGUAGE")
    os.environ["LANGUAGE"] = "C"
    try:
        yield
    finally:
        del os.environ["LANGUAGE"]
        os.environ.update({} if language is None else {"LANGUAGE": language})


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=IN_ASCII)
    with _untranslated():
        options = parser().parse_args(arguments)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # before numpy starts a thread for every core
    world = None

    def command(*context: object) -> int:
        module = importlib.import_module(f"mpi_motor.cli.{_MODULES.get(options.command, 'preparing')}")
        status: int = getattr(module, options.command)(options, *context) or 0
        sys.stdout.flush()
        return status

    try:
        if options.command not in _ON_ALL_RANKS:
            return command()
        stop = Stop()
        stop.catch_signals()  # before the slow imports, and for good: SLURM sends TERM several times
        world = World.join(stop.shielded)
        if options.command == "run":
            share_imports(world, *_FOR_A_RUN)
        return command(world, stop)
    except MotorError as error:
        if not world or world.rank == 0:
            say(f"mpi-motor: {error}")
        if world:
            world.meet()  # or a launcher may end rank 0 before its message is out
        return error.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        say(f"mpi-motor: {error}" if isinstance(error, OSError) else traceback.format_exc())
        if world and world.size > 1:
            world.comm.Abort(1)  # the other ranks would wait for this one for ever
        return 1


def program() -> NoReturn:
    """Run as the whole process. Imports make many lasting objects, and searching those for garbage only costs time."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
