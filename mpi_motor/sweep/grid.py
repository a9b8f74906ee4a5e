"""The runs of a sweep, worked out one at a time."""

import itertools
from collections.abc import Iterator
from typing import Any, Protocol

from mpi_motor.config.schema import TABLE_AXES, Config
from mpi_motor.model.motor import Motor
from mpi_motor.model.resolution import make_motor


class Motors(Protocol):
    """A Grid, or a plain list."""

    def __len__(self) -> int: ...
    def __getitem__(self, run: int, /) -> Motor: ...


class Grid:
    """The product of the axes, in the order written: the last one changes fastest."""

    def __init__(self, config: Config) -> None:
        self.config = config

    def __len__(self) -> int:
        return self.config.runs

    def given(self, run: int) -> dict[str, Any]:
        point = {}
        for name, axis in reversed(self.config.axes.items()):
            run, position = divmod(run, len(axis))
            point[name] = axis[position]
        return self.config.given(point)

    def __getitem__(self, run: int) -> Motor:
        return make_motor(self.given(run))

    def __iter__(self) -> Iterator[Motor]:
        return (self[run] for run in range(len(self)))

    def kinds(self) -> Iterator[Motor]:
        """One motor for each combination of the choices that decide which kernel runs."""
        axes = {
            name: self.config.axes[name] for name in ("potential", "bottom", *TABLE_AXES) if name in self.config.axes
        }
        for point in itertools.product(*axes.values()):
            yield make_motor(self.config.given(self.config.first_point | dict(zip(axes, point, strict=True))))
