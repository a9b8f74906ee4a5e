"""A grid of motors: some fixed keys, and the product of some axes. Its points are worked out one at a time."""

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from mpi_motor.model.chain import STATES
from mpi_motor.model.motor import MOTOR_KEYS, RIVAL_KEYS, Motor
from mpi_motor.model.resolution import FLAGS, make_motor, resolve
from mpi_motor.records import MEASURED_UNITS

CASES = "cases"
"""The axis whose values are tables of keys that vary together."""
STAGES = "stage"
"""Another such axis, which no user writes: what a protocol's stages change, after nothing at all."""
TABLE_AXES = CASES, STAGES, STATES
AMOUNTS = ("revolutions", "duration", "dwells", "precision")

Axes = Mapping[str, tuple[Any, ...]]
Point = Mapping[str, Any]
"""A value on each axis."""


def rivals(name: str) -> set[str]:
    """Give the key itself, and those that set the same thing."""
    return {name}.union(*(group for group in (*RIVAL_KEYS, AMOUNTS) if name in group))


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes to some keys. Each replaces whatever set the same thing before."""
    replaced = set().union(*map(rivals, changes))
    return {**{name: value for name, value in given.items() if name not in replaced}, **changes}


def hashable(value: Any) -> Hashable:
    """Give a value on an axis, which may be a table, in a form that can be looked up."""
    return frozenset(value.items()) if isinstance(value, Mapping) else value


def distinct(values: Any) -> tuple[Any, ...]:
    """Keep the first of each value on an axis."""
    firsts: dict[Hashable, Any] = {}
    for value in values:
        firsts.setdefault(hashable(value), value)
    return tuple(firsts.values())


def _rounded(value: Any) -> Any:
    """Drop the digits that depend on how a value was derived, and give NaN a form that equals itself."""
    return f"{value:.12g}" if isinstance(value, float | int) else value


def identity_of(given: Mapping[str, Any]) -> Hashable:
    """Say what a point is, wherever it stands in a grid: its motor, and the value of every key and parameter.

    Two points may be one motor under other labels, as two ions at 100 mV and one at 200 mV are.
    """
    return make_motor(given), frozenset((name, _rounded(value)) for name, value in resolve(given).items())


class Grid:
    """The points are numbered in the order written: the last axis changes fastest."""

    def __init__(self, fixed: Mapping[str, Any], axes: Axes) -> None:
        self.fixed, self.axes = dict(fixed), dict(axes)
        # An older config may sweep a parameter called state.
        self._table_axes = [name for name in TABLE_AXES if isinstance(self.axes.get(name, [0])[0], Mapping)]

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __getitem__(self, number: int) -> Motor:
        return make_motor(self.given(number))

    def __iter__(self) -> Iterator[Motor]:
        return (self[number] for number in range(len(self)))

    def point(self, number: int) -> dict[str, Any]:
        point = {}
        for name, axis in reversed(self.axes.items()):
            number, position = divmod(number, len(axis))
            point[name] = axis[position]
        return dict(reversed(point.items()))

    def points_along(self, names: Any) -> Iterator[dict[str, Any]]:
        """Go through the points that differ from the first only on the named axes."""
        axes = [axis if name in names else axis[:1] for name, axis in self.axes.items()]
        return (dict(zip(self.axes, values, strict=True)) for values in itertools.product(*axes))

    @functools.cached_property
    def _positions(self) -> dict[str, dict[Hashable, int]]:
        return {name: {hashable(value): at for at, value in enumerate(axis)} for name, axis in self.axes.items()}

    def number_of(self, point: Point) -> int:
        number = 0
        for name, positions in self._positions.items():
            number = number * len(positions) + positions[hashable(point[name])]
        return number

    def given_at(self, point: Point) -> dict[str, Any]:
        """Give a point's keys and parameters, as `make_motor` takes them."""
        given = self.fixed | {name: value for name, value in point.items() if name not in self._table_axes}
        for axis in self._table_axes:
            given = changed(given, point[axis])
        return given

    def given(self, number: int) -> dict[str, Any]:
        return self.given_at(self.point(number))

    def identity(self, number: int) -> Hashable:
        return identity_of(self.given(number))

    def kinds(self) -> Iterator[Motor]:
        """Give one motor for each combination of the choices that decide which kernel runs."""
        return (make_motor(self.given_at(point)) for point in self.points_along({"potential", "bottom", *TABLE_AXES}))

    @functools.cached_property
    def keys_of(self) -> dict[str, list[str]]:
        """The keys and parameters that each axis sets."""
        return {
            name: list(dict.fromkeys(itertools.chain(*axis))) if name in self._table_axes else [name]
            for name, axis in self.axes.items()
        }

    @functools.cached_property
    def swept(self) -> list[str]:
        """The keys and parameters that any axis sets."""
        return list(dict.fromkeys(itertools.chain(*self.keys_of.values())))

    @functools.cached_property
    def values(self) -> dict[str, tuple[Any, ...]]:
        """Every value or formula that each given key and parameter takes."""
        values = {name: (value,) for name, value in self.fixed.items() if name not in FLAGS}
        values |= {name: axis for name, axis in self.axes.items() if name not in self._table_axes}
        for axis in self._table_axes:
            for name in self.keys_of[axis]:
                taken = [table[name] for table in self.axes[axis] if name in table]
                unchanged = values.get(name, ()) if len(taken) < len(self.axes[axis]) else ()
                values[name] = tuple(dict.fromkeys([*unchanged, *taken]))
        return values

    @functools.cached_property
    def parameter_names(self) -> list[str]:
        return sorted(name for name in self.values if name not in MOTOR_KEYS)

    @functools.cached_property
    def key_units(self) -> dict[str, str]:
        return {name: key.unit for name, key in MOTOR_KEYS.items()} | dict.fromkeys(self.parameter_names, "")

    @property
    def column_units(self) -> dict[str, str]:
        """The summary's columns, in order."""
        return self.key_units | MEASURED_UNITS
