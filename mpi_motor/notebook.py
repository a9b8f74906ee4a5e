"""Results as a notebook wants them: labelled arrays, and tables in HTML."""

import html
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.grid import CASES, STAGES, TABLE_AXES
from mpi_motor.config.schema import Config
from mpi_motor.errors import MotorError
from mpi_motor.tables import cells_of

MOST_ROWS = 40


def html_table(title: str, columns: Mapping[str, NDArray[Any]], units: Mapping[str, str]) -> str:
    """Make a table with each error beside its value. A long one shows its ends."""
    count = len(next(iter(columns.values())))
    shown = np.r_[: MOST_ROWS // 2, count - MOST_ROWS // 2 : count] if count > MOST_ROWS else np.arange(count)
    cells = cells_of({name: values[shown] for name, values in columns.items()})
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    if count > MOST_ROWS:
        rows.insert(MOST_ROWS // 2, ["…"] * len(cells))
    head = "".join(
        f"<th>{html.escape(name)}<br><small>{html.escape(units.get(name, ''))}</small></th>" for name in cells
    )
    body = "".join(f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><caption>{html.escape(title)}</caption><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def dataset(config: Config, runs: NDArray[np.intp], columns: Mapping[str, NDArray[Any]]) -> Any:
    """Make an xarray Dataset.

    `columns` are those of the grid's `runs`. Points that they leave out between them are NaN.
    """
    try:
        import xarray as xr
    except ImportError:
        raise MotorError("to_xarray() needs xarray. Run: pip install xarray") from None
    sizes = [len(axis) for axis in config.grid.axes.values()]
    positions = np.unravel_index(runs, sizes) if sizes else ()
    kept = [np.unique(along, return_inverse=True) for along in positions]
    dims, shape = ["case" if name == CASES else name for name in config.grid.axes], [len(used) for used, _ in kept]
    units = config.grid.column_units

    def labelled(name: str, dims: list[str], values: Any) -> Any:
        return xr.Variable(dims, values, {"units": units[name]} if units.get(name) else {})

    def on_grid(values: NDArray[Any]) -> NDArray[Any]:
        if len(runs) == math.prod(shape):
            grid = np.empty(shape, values.dtype)
        else:
            grid = np.full(shape, "", values.dtype) if values.dtype.kind == "U" else np.full(shape, np.nan)
        grid[tuple(place for _, place in kept)] = values if dims else values[0]
        return grid

    coordinates: dict[str, Any] = {}
    by_stage = config.grid.keys_of.get(STAGES, [])
    for name, dim, (used, place) in zip(config.grid.axes, dims, kept, strict=True):
        one_of_each = np.unique(place, return_index=True)[1]
        keys = [] if name == STAGES else [key for key in config.grid.keys_of[name] if key not in by_stage]
        coordinates |= {key: labelled(key, [dim], columns[key][one_of_each]) for key in keys}
        if name in by_stage:  # the axis has the conditions' values, whatever a stage makes of them
            coordinates[name] = labelled(name, [dim], np.array(config.grid.axes[name])[used])
        coordinates |= {dim: xr.Variable([dim], used)} if name in TABLE_AXES else {}
    variables = {}
    for name, values in columns.items():
        is_key = name in config.grid.key_units
        if name not in coordinates and is_key and len(np.unique(values)) == 1:
            coordinates[name] = labelled(name, [], values[0])
        elif name not in coordinates:
            variables[name] = labelled(name, dims, on_grid(values))
    return xr.Dataset(variables, coordinates, {"config": config.to_toml()})
