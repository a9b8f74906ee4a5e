"""The runs of a sweep, worked out one at a time."""

from collections.abc import Iterator
from typing import Any, Protocol

from mpi_motor.config.schema import Config
from mpi_motor.model.motor import Motor, make_motor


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
        values = dict(self.config.motor)
        for name, axis in reversed(self.config.axes.items()):
            run, position = divmod(run, len(axis))
            values[name] = axis[position]
        return values

    def __getitem__(self, run: int) -> Motor:
        return make_motor(self.given(run))

    def __iter__(self) -> Iterator[Motor]:
        return (self[run] for run in range(len(self)))
