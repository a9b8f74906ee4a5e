"""The free parameters of a fit: their groups, bounds and priors, and the scale on which each is searched."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.config.values import plain_name, suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.model.resolution import parameter_key

SEARCH_RANGE = math.log(100)  # on either side of the start, where no bound is given
FITTABLE = [
    name for name, key in MOTOR_KEYS.items() if not (key.choices or key.whole or name in ("load", "bead_diameter"))
]

Pair = tuple[float, float]


class Axis(NamedTuple):
    """Turns values into positions, on which a step of 1 is a large change."""

    unit: float  # its sign is that of the values, if the axis is logarithmic
    is_logarithmic: bool

    def position(self, value: Any) -> Any:
        if not self.is_logarithmic:
            return value / self.unit
        with np.errstate(divide="ignore"):
            return self.unit * np.log(np.maximum(value * self.unit, 0.0))

    def value(self, position: Any) -> Any:
        return self.unit * np.exp(position * self.unit) if self.is_logarithmic else position * self.unit

    def slope(self, position: float) -> float:
        return float(abs(self.value(position)) if self.is_logarithmic else self.unit)


class Free(NamedTuple):
    name: str
    column: str  # that makes its groups; empty if it is shared
    group: str
    axis: Axis
    start: float  # a position, like the limits
    limits: Pair
    is_bounded: tuple[bool, bool]  # whether each limit is the user's, and not just the end of the search
    prior: Pair | None  # a mean and a deviation

    @property
    def label(self) -> str:
        return f"{self.name}[{self.group}]" if self.column else self.name


def _spelt(written: str, known: Collection[str]) -> str:
    return next((name for name in known if name.lower() == plain_name(written)), plain_name(written))


def free_names(written: Iterable[str], own: Collection[str]) -> dict[str, str]:
    """Read --free into each name's column of groups. `own` are the user's parameters."""
    fittable, columns = [*FITTABLE, *own], dict[str, str]()
    for entry in filter(str.strip, written):
        name, _, column = entry.partition(":")
        if (name := _spelt(name, own)) not in fittable:
            raise InputError(f"--free {name} cannot be fitted. {suggestion(name, fittable)}")
        if columns.setdefault(name, column.strip()) != column.strip():
            raise InputError(f"--free has {name} twice, with different groups. Keep one.")
    if not columns:
        raise InputError("--free is empty. Name what to fit, as in --free stator_torque,k_plus.")
    return columns


def _number(text: str, empty: float = math.nan) -> float:
    try:
        return float(text) if text.strip() else empty
    except ValueError:
        return math.nan


def _assigned(flag: str, texts: Iterable[str], names: Collection[str]) -> Iterable[tuple[str, str, str]]:
    for text in texts:
        name, _, rest = text.partition("=")
        if (name := _spelt(name, names)) not in names:
            raise InputError(f"{flag} {text}: {name} is not free. Add it to --free, or leave this out.")
        yield text, name, rest


def parse_bounds(texts: Iterable[str], names: Collection[str]) -> dict[str, Pair]:
    bounds = {}
    for text, name, rest in _assigned("--bounds", texts, names):
        low, colon, high = rest.partition(":")
        bounds[name] = _number(low, -math.inf), _number(high, math.inf)
        if not (colon and bounds[name][0] < bounds[name][1]):
            raise InputError(f"--bounds {text} gives no range. Write {name}=LOW:HIGH, or leave one side empty.")
    return bounds


def parse_priors(texts: Iterable[str], names: Collection[str]) -> dict[str, Pair]:
    priors = {}
    for text, name, rest in _assigned("--prior", texts, names):
        mean, spread, *_ = *re.split(r"±|\+/?-", rest.strip(), maxsplit=1), ""
        per_unit = abs(_number(mean)) / 100 if spread.endswith("%") else 1
        priors[name] = _number(mean), _number(spread.removesuffix("%")) * per_unit
        if not (math.isfinite(sum(priors[name])) and priors[name][1] > 0):
            raise InputError(f"--prior {text} gives no mean and deviation. Write {name}=5000+-800, or 5000+-20%.")
    return priors


def parse_drag_error(text: str) -> float:
    share = _number(text.strip().removesuffix("%"), 0.0) / (100 if text.strip().endswith("%") else 1)
    if not 0 <= share < 1:
        raise InputError(f"--drag-error {text} is no share of the drag. Write 10% or 0.1.")
    return share


def _axis(name: str, start: float, bounds: Pair, prior: Pair | None) -> Axis:
    """Choose the scale of the search.

    A value keeps its sign, unless its key, its bounds or its prior let it reach zero.
    """
    given = [bound for bound in bounds if math.isfinite(bound)]
    is_signed = name in MOTOR_KEYS and MOTOR_KEYS[name].low < 0
    spans_zero = bounds[0] <= 0 <= bounds[1] and any(bound * start <= 0 for bound in given)
    may_vanish = is_signed or spans_zero or bool(prior and abs(prior[0]) < 3 * prior[1])
    if start and not (may_vanish and (name not in MOTOR_KEYS or MOTOR_KEYS[name].low <= 0)):
        return Axis(math.copysign(1, start), True)
    sizes = [abs(start), 3 * prior[1] if prior else 0.0, (given[-1] - given[0]) / 4 if given else 0.0]
    if not max(sizes):
        raise InputError(
            f"--free {name} starts at 0, which says nothing of its size. Add --bounds {name}=LOW:HIGH, or give another "
            f"start with --set motor.{name}=VALUE."
        )
    return Axis(max(sizes), False)


def make_free(
    name: str, column: str, groups: Sequence[str], given: float, bounds: Mapping[str, Pair], priors: Mapping[str, Pair]
) -> list[Free]:
    """Make a free parameter for each group.

    `given` is the config's value, which is where the search starts if the bounds allow.
    """
    key, prior = MOTOR_KEYS.get(name) or parameter_key(name), priors.get(name)
    wanted = bounds.get(name, (-math.inf, math.inf))
    low, high = max(wanted[0], key.low), min(wanted[1], key.high)
    if not low < high:
        raise InputError(f"--bounds {name}: that is outside its range of {key.allowed} {key.unit}. Change them.")
    middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
    nearest = min(max(given, low), high)
    starts = [given, prior[0] if prior else math.nan, middle if math.isfinite(sum(wanted)) else nearest]
    start = next(
        (value for value in starts if low <= value <= high and math.isfinite(given if value == nearest else 0)), None
    )
    if start is None:
        raise InputError(f"--free {name} has no value to start from. Give one with --set motor.{name}=VALUE.")
    axis = _axis(name, start, wanted, prior)
    position, reach = float(axis.position(start)), SEARCH_RANGE if axis.is_logarithmic else 20.0
    ends = [float(axis.position(bound)) for bound in (low, high)]
    is_bounded = [
        (math.isfinite(w) and math.isfinite(end)) or abs(end - position) < reach
        for w, end in zip(wanted, ends, strict=True)
    ]
    limits = ends[0] if is_bounded[0] else position - reach, ends[1] if is_bounded[1] else position + reach
    return [
        Free(name, column, group, axis, position, limits, (is_bounded[0], is_bounded[1]), prior) for group in groups
    ]
