"""A simulator of the bacterial flagellar motor with many stators.

The names in `__all__` are the public Python interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mpi_motor.errors import InputError, MotorError, Stopped
from mpi_motor.version import VERSION as __version__

if TYPE_CHECKING:
    from mpi_motor.analysis.dwells import Distribution
    from mpi_motor.api import plot, run_sweep, simulate
    from mpi_motor.fitting.call import fit
    from mpi_motor.fitting.result import Fit
    from mpi_motor.log import Log
    from mpi_motor.recording.traces import read_recording
    from mpi_motor.recording.view import Recording
    from mpi_motor.results import Results, Run, open_results
    from mpi_motor.states.view import States, Turnover

__all__ = [
    "Distribution",
    "Fit",
    "InputError",
    "Log",
    "MotorError",
    "Recording",
    "Results",
    "Run",
    "States",
    "Stopped",
    "Turnover",
    "__version__",
    "fit",
    "open_results",
    "plot",
    "read_recording",
    "run_sweep",
    "simulate",
]
_HOMES = {
    "Fit": "fitting.result",
    "fit": "fitting.call",
    "Recording": "recording.view",
    "States": "states.view",
    "Turnover": "states.view",
    "plot": "api",
    "read_recording": "recording.traces",
    "run_sweep": "api",
    "simulate": "api",
    "Distribution": "analysis.dwells",
    "Log": "log",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'mpi_motor' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mpi_motor.{_HOMES.get(name, 'results')}"), name)


def __dir__() -> list[str]:
    return __all__
