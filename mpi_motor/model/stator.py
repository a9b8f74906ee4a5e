"""A stator's shape: its torque and its jump rate against x, the rotor's angle less its own, in jumps."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Table = tuple[tuple[float, float], ...]
"""Points (x, value), joined by straight lines. An x given twice is a step."""

Floats = NDArray[np.float64]


class Corner(NamedTuple):
    """Where the torque steps or bends. Slopes are per jump."""

    x: float
    torque: float  # just past it
    slope: float  # likewise
    step: float
    bend: float  # the change of slope


class Stator(NamedTuple):
    torque: Table  # pN nm
    rate: Table  # of forward jumps, 1/s
    repeat: int = 0  # the period; without one, the tables keep their end values
    is_v: bool = False  # by its form, whatever its numbers: one step in the torque, and nothing else

    def _within(self, table: Table, x: ArrayLike) -> Floats:
        x = np.asarray(x, float)
        return table[0][0] + (x - table[0][0]) % self.repeat if self.repeat else x

    def _at(self, table: Table, x: ArrayLike) -> Floats:
        points, values = np.array(table).T
        return np.asarray(np.interp(self._within(table, x), points, values))

    def torque_at(self, x: ArrayLike) -> Floats:
        return self._at(self.torque, x)

    def rate_at(self, x: ArrayLike) -> Floats:
        return self._at(self.rate, x)

    def energy_at(self, x: ArrayLike) -> Floats:
        """Give V(x) = -∫ τ dx from the table's first point, in pN nm × jumps."""
        (points, torques), x = np.array(self.torque).T, self._within(self.torque, x)
        work = np.r_[0, np.cumsum(np.diff(points) * (torques[1:] + torques[:-1]) / 2)]
        last = np.maximum(np.searchsorted(points, x, side="right") - 1, 0)
        return np.asarray(-work[last] - (x - points[last]) * self.torque_at((x + points[last]) / 2))

    def points(self, table: Table, low: float, high: float) -> Floats:
        """Give the x of a table's points, with all their repeats between `low` and `high`."""
        own = np.array([x for x, _ in table])
        if not self.repeat:
            return own
        repeats = np.arange((low - own[-1]) // self.repeat, (high - own[0]) // self.repeat + 1)
        every = np.add.outer(self.repeat * repeats, own).ravel()
        return np.asarray(every[(every >= low) & (every <= high)])

    @property
    def span(self) -> tuple[float, float]:
        """Outside this, nothing changes or everything repeats."""
        if self.repeat:
            return self.torque[0][0], self.torque[0][0] + self.repeat
        return min(self.torque[0][0], self.rate[0][0]), max(self.torque[-1][0], self.rate[-1][0])


NO_STATOR = Stator(torque=((0.0, 0.0), (0.0, 0.0)), rate=((0.0, 0.0), (0.0, 0.0)), is_v=True)
"""That of a motor which has lost them all."""


def integral(table: Table) -> float:
    return sum((x1 - x0) * (y0 + y1) / 2 for (x0, y0), (x1, y1) in itertools.pairwise(table))


@functools.lru_cache(256)
def corners(torque: Table, repeat: int) -> tuple[Corner, ...]:
    """List a torque's corners in order. A periodic table has at least one, and its last point counts as its first."""
    # Each stretch is its start, its slope, and its torques at both ends.
    stretches = [(x0, (y1 - y0) / (x1 - x0), y0, y1) for (x0, y0), (x1, y1) in itertools.pairwise(torque) if x1 > x0]
    (first_x, first), (last_x, last) = torque[0], torque[-1]
    chain = (
        [stretches[-1], *stretches] if repeat else [(first_x, 0.0, first, first), *stretches, (last_x, 0.0, last, last)]
    )
    found = [
        Corner(x, start, slope, start - end, slope - slope_before)
        for (_, slope_before, _, end), (x, slope, start, _) in itertools.pairwise(chain)
    ]
    faint = 1e-9 * max(abs(y) for _, y in torque)
    return tuple(corner for corner in found if abs(corner.step) + abs(corner.bend) > faint) or (found[0],)


class Outline(NamedTuple):
    """A stator seen as a V with one rate on each side, for rough estimates."""

    pull: float
    brake: float
    bottom: float  # in jumps, like the next
    cutoff: float  # how far ahead of the bottom it still jumps
    k_plus: float
    k_minus: float
    highest_rate: float
    steepest: float  # slope of the torque, per jump; 0 if it has only steps
    is_faithful: bool  # one well, and a rate that only rises or falls past its cutoff


def _is_monotone(values: list[float]) -> bool:
    return values in (sorted(values), sorted(values, reverse=True))


@functools.lru_cache(256)
def outline(stator: Stator) -> Outline:
    torques, rates = [y for _, y in stator.torque], [y for _, y in stator.rate]
    falls = (pair for pair in itertools.pairwise(stator.torque) if pair[0][1] > 0 >= pair[1][1])
    bottom = next((x0 + (x1 - x0) * y0 / (y0 - y1) for (x0, y0), (x1, y1) in falls), stator.torque[-1][0])
    opening = next((at for at, rate in enumerate(rates) if rate > 0), 0)
    cutoff = max(bottom - stator.rate[max(opening - 1, 0)][0], 0.0)
    one_well = not stator.repeat and torques[0] > 0 > torques[-1] and _is_monotone(torques)
    is_faithful = one_well and rates[0] == 0 < rates[-1] and _is_monotone(rates[opening:])
    if is_faithful:
        k_plus, k_minus = float(stator.rate_at(bottom - cutoff / 2)) * bool(cutoff), rates[-1]
    else:
        length = stator.rate[-1][0] - stator.rate[0][0]
        k_plus, k_minus = integral(stator.rate) / length if length else max(rates) / 2, max(rates)
    return Outline(
        pull=max(torques),
        brake=-min(torques),
        bottom=bottom,
        cutoff=cutoff,
        k_plus=k_plus,
        k_minus=max(k_minus, 1.0),
        highest_rate=max(*rates, 1.0),
        steepest=max(abs(corner.slope) for corner in corners(stator.torque, stator.repeat)),
        is_faithful=is_faithful,
    )
