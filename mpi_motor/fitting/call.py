"""`mpi-motor fit` as a Python function."""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mpi_motor.config.load import load_draft
from mpi_motor.config.values import plain_value
from mpi_motor.errors import InputError, for_python, in_python_terms
from mpi_motor.fitting.problem import FitOptions, pose_problem
from mpi_motor.fitting.result import Fit
from mpi_motor.fitting.serving import Simulate, led_by_rank_0
from mpi_motor.lab.formats.grid import InMemory, Row, cell_of, check_cell_count
from mpi_motor.lab.read import Reading
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.paths import user_path
from mpi_motor.wording import say

_Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_Pairs = Mapping[str, tuple[float | None, float | None]]


def _source(given: Any, name: str) -> Path | InMemory:
    """Take a path, or a DataFrame, whose first row counts as line 2."""
    if isinstance(given, str | bytes | os.PathLike):
        return user_path(given, "data")
    if not (isinstance(given, pd.DataFrame | Mapping) or (isinstance(given, np.ndarray) and given.dtype.names)):
        raise InputError(f"data of type {type(given).__name__} has no named columns. Give a path or a DataFrame.")
    try:
        table = pd.DataFrame(given)
    except ValueError:
        raise InputError("data makes no table. Give each column a list, all of one length.") from None
    table = table.reset_index(drop=not any(table.index.names) or bool(set(table.index.names) & set(table.columns)))
    headers = [" ".join(map(str, own if isinstance(own, tuple) else [own])).strip() for own in table.columns]
    check_cell_count(table.size)
    # Through numpy's own scalars, a float32 keeps the digits that it is shown with.
    columns = [own.to_numpy() if own.dtype.kind == "f" else own for _, own in table.items()]
    cells = ([cell_of(None if pd.isna(value) is True else value) for value in own] for own in columns)
    rows = [headers, *map(list, zip(*cells, strict=True))]
    return InMemory(name, [Row(line, own) for line, own in enumerate(rows, 1)])


def _listed(given: Any, name: str) -> list[str]:
    """Make a list of text from one text, from several, or from a mapping such as {"strain": "WT"}."""
    if isinstance(given, Mapping):
        values = {key: plain_value(value) for key, value in given.items()}
        return [f"{key}={','.join(map(str, v)) if isinstance(v, list | tuple) else v}" for key, v in values.items()]
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(entry, str) for entry in listed):
        raise InputError(f"{name} = {given!r:.80} is not text. Give text, or a list of it.")
    return listed


def _pairs(given: _Pairs | None, name: str, between: str) -> list[str]:
    try:
        return [
            f"{key}={'' if first is None else float(first)}{between}{'' if second is None else float(second)}"
            for key, (first, second) in (given or {}).items()
        ]
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{name} = {given!r:.80} gives no pairs of numbers. Write {{'k_plus': (1, 2)}}.") from None


def fit(
    data: _Table | Iterable[_Table],
    free: str | Iterable[str] | Mapping[str, float],
    *,
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    bounds: _Pairs | None = None,
    priors: _Pairs | None = None,
    drag_error: float | str | None = None,
    robust: bool = False,
    where: str | Iterable[str] | Mapping[str, Any] = (),
    column: str | Iterable[str] | Mapping[str, str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    progress: bool = True,
    comm: Any = None,
) -> Fit:
    """Do what `mpi-motor fit` does, for a file's path or a DataFrame, or a list of them.

    `free` names what to fit, perhaps with starting values as a mapping; "k_plus:strain" has a value for each strain.
    `bounds` and `priors` give a name its (low, high) or its (mean, deviation). `drag_error` is a share, such as 0.1.

    Every rank of `comm`, an mpi4py communicator, must make the same call. By default those are all the ranks.
    """

    def arguments() -> tuple[list[Path | InMemory], FitOptions]:
        tables = list(data) if isinstance(data, list | tuple) else [data]
        names = [f"DataFrame {number}" if len(tables) > 1 else "the DataFrame" for number in range(1, len(tables) + 1)]
        if not tables or decimal not in (None, ".", ","):
            raise InputError('fit needs at least one table, and a decimal of "." or ",". Give those.')
        entries = [
            name
            for entry in _listed(list(free) if isinstance(free, Mapping) else free, "free")
            for name in entry.split(",")
        ]
        starts = (
            [f"motor.{name.partition(':')[0]}={value}" for name, value in free.items()]
            if isinstance(free, Mapping)
            else []
        )
        reading = Reading(decimal, _listed(column, "column"), _listed(where, "where"), sheet)
        limits = _pairs(bounds, "bounds", ":"), _pairs(priors, "priors", "±")
        return list(map(_source, tables, names)), FitOptions(
            entries, reading, *limits, str(drag_error or 0), bool(robust), starts
        )

    def lead(simulate: Simulate) -> Fit:
        if differing := [rank for rank, theirs in enumerate(calls) if theirs != calls[0]]:
            raise InputError(
                f"fit: ranks 0 and {differing[0]} differ in their arguments. The ranks share one fit, so pass the same "
                "on all. For a fit of its own on each rank, pass comm=MPI.COMM_SELF."
            )
        sources, options = arguments()
        problem = pose_problem(sources, load_draft(config, options.overrides), options)
        if progress:
            say(for_python(problem.description))
        return Fit(problem, simulate, progress, for_python)

    with in_python_terms(), World.joined(comm, contextlib.nullcontext) as world:
        calls = world.gather(lambda: hashlib.sha256(repr((arguments(), config)).encode()).digest())
        led = led_by_rank_0(world, Stop(), progress, lead)
        found = world.share(lambda: led)
    assert found
    for warning in found.warnings if world.rank == 0 else ():
        warnings.warn(warning, stacklevel=2)
    return found
