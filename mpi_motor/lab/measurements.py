"""A lab's measurements, once they are read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.errors import InputError
from mpi_motor.lab.convert_units import Columns
from mpi_motor.lab.header_meanings import MEASURED
from mpi_motor.lab.select_rows import LeftOut

NEAR_ZERO = 0.03  # of the largest value: as far as noise, or digitising a figure, may take one past zero
STALLING_DRAG = 1000.0  # pN nm s/rad; a hundred times a tethered cell's
DRAG_ERROR = "drag error"
_NO_SETTINGS = {name + part for name in (*MEASURED, "torque") for part in ("", "_se")}


class Measurements(NamedTuple):
    """Some rows of a table, which measure one quantity."""

    source: str
    quantity: str
    """One of MEASURED, or an Observable."""
    columns: Columns
    """The quantity, perhaps with its _se; but for FIGURES, one of load, bead_diameter and torque; and other keys."""
    beside: Columns
    """As far as the file has them: torque and torque_se as given, and the load's relative DRAG_ERROR."""
    groups: Columns
    """The labels in each column that makes groups."""
    lines: NDArray[np.int64]
    description: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def settings(self) -> Columns:
        """The columns that set a key or a parameter."""
        own = self.quantity, f"{self.quantity}_se"
        return {name: values for name, values in self.columns.items() if name not in (*_NO_SETTINGS, *own)}

    def only(self, rows: NDArray[np.bool_ | np.intp]) -> "Measurements":
        parts = self.columns, self.beside, self.groups
        columns, beside, groups = ({name: values[rows] for name, values in part.items()} for part in parts)
        return self._replace(columns=columns, beside=beside, groups=groups, lines=self.lines[rows])

    def without(self, unwanted: NDArray[np.bool_], reason: str) -> "Measurements":
        left_out = LeftOut()
        left_out.leave_out(self.lines[unwanted], reason)
        if unwanted.all():
            raise InputError(f"{self.source}: no measurement is left. It {next(iter(left_out))}")
        return self.only(~unwanted).warned(*left_out)

    def warned(self, *warnings: str) -> "Measurements":
        return self._replace(warnings=(*self.warnings, *warnings))
