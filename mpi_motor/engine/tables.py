"""Lays a stator's torque and rates out as the kernel reads them. Angles are in ticks, from the table's origin."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import BACK, FORWARD, USUAL_STAIRS
from mpi_motor.engine.step_sizes import LEAST_SLACK, on_ticks
from mpi_motor.model.stator import Floats, Stator, corners

BEFORE_ALL = -(2**31)
MOST_STAIRS = 24
HIGHEST_BOOST = 20.0  # in kT. A back step that detailed balance makes faster still is as good as instant.
_NEGLIGIBLE = 0.02  # of the highest forward rate: lower rates need no stairs of their own

Staircase = list[tuple[int, float]]
"""Where each level starts. The first starts at BEFORE_ALL."""


class _Pieces(NamedTuple):
    """A rate of (value + slope × past) × exp(-energy), where `past` is in jumps from each piece's start."""

    starts: Any
    lengths: Floats
    value: Floats
    slope: Floats
    energy: Floats  # a column for each coefficient of a parabola in `past`


def _stretches(c: Constants, points: Floats) -> tuple[Any, Floats]:
    """Starts in ticks and lengths in jumps. Without a period, one more at each end stands for all beyond."""
    ticks = np.rint(points * c.jump).astype(np.int64)
    edges = np.unique(np.r_[ticks, [0, c.period] if c.period else [ticks.min() - c.jump, ticks.max() + c.jump]])
    return edges[:-1], np.diff(edges) / c.jump


def _pieces(c: Constants, stator: Stator, origin: float, jump_energy: float | None) -> _Pieces:
    """Of the forward rate, or given the energy of a jump, of the back rate."""
    shift, period = 0 if jump_energy is None else 1, stator.repeat
    sources = [(stator.rate, shift), *([(stator.torque, 0), (stator.torque, 1)] if shift else [])]
    points = np.concatenate([stator.points(t, origin + s, origin + s + period) - origin - s for t, s in sources])
    starts, lengths = _stretches(c, points)
    begin = origin + starts / c.jump
    early, late = (stator.rate_at(begin + shift + share * lengths) for share in (0.25, 0.75))
    slope = 2 * (late - early) / lengths
    value, energy = early - 0.25 * slope * lengths, np.zeros((len(starts), 3))
    if jump_energy is not None:
        # Local detailed balance: k_back(x) = k(x + 1) exp([V(x) - V(x + 1) - E₀] / kT).
        x = begin + np.outer([0, 0.5, 1], lengths)
        first, middle, last = ((stator.energy_at(x + 1) - stator.energy_at(x)) * c.jump * c.tick + jump_energy) / c.kt
        energy = np.c_[first, (4 * middle - 3 * first - last) / lengths, 2 * (first - 2 * middle + last) / lengths**2]
        energy[[] if c.period else [0, -1], 1:] = 0
        # Nor may a rate be so high that the rotor could not move a few ticks before the jump.
        room = c.diffusion / (2 * LEAST_SLACK * c.tick) ** 2 / max(value.max(), late.max(), 1.0)
        boost = min(HIGHEST_BOOST, math.log(max(room, 1e3)))
        value, slope, energy[:, 0] = value * math.exp(boost), slope * math.exp(boost), energy[:, 0] + boost
    return _Pieces(starts, lengths, value, slope, energy)


def _cells(c: Constants, pieces: _Pieces) -> Staircase:
    """A fine staircase above the rate."""
    cells = []
    for start, length, value, slope, (level, tilt, bend) in zip(*pieces, strict=True):
        rise = (abs(tilt) + 2 * abs(bend) * length) * length * bool(value or slope)
        ramp = abs(slope) * length / max(value, value + slope * length, 1e-30)
        count = min(math.ceil(3 * rise + 6 * ramp) or 1, 2000, round(length * c.jump))
        if count == 1 and not rise:
            cells.append((int(start), max(value, value + slope * length, 0.0) * math.exp(-max(level, 0))))
            continue
        ticks = np.rint(np.linspace(0, length * c.jump, count + 1))
        past = ticks / c.jump
        lines, energies = value + slope * past, level + past * (tilt + past * bend)
        lowest = np.minimum(energies[1:], energies[:-1]) - abs(bend) * np.diff(past) ** 2 / 4
        highs = np.maximum(np.maximum(lines[1:], lines[:-1]), 0) * np.exp(-np.maximum(lowest, 0))
        cells += zip((start + ticks[:-1].astype(int)).tolist(), highs.tolist(), strict=True)
    return [(BEFORE_ALL, cells[0][1]), *cells[1:]]


def _coarser(cells: Staircase, ratio: float, floor: float, breaks: frozenset[int] = frozenset()) -> Staircase:
    """Joins neighbours whose levels, taken as at least `floor`, are within a ratio. None is joined across `breaks`."""
    stairs, lowest = [cells[0]], cells[0][1]
    for start, level in cells[1:]:
        highest = max(stairs[-1][1], level)
        if level == stairs[-1][1] or (start not in breaks and highest <= ratio * max(min(lowest, level), floor)):
            stairs[-1], lowest = (stairs[-1][0], highest), min(lowest, level)
        else:
            stairs.append((start, level))
            lowest = level
    return stairs


def _few_stairs(cells: Staircase, ratio: float, floor: float, breaks: frozenset[int] = frozenset()) -> Staircase:
    while len(stairs := _coarser(cells, ratio, floor, breaks)) > MOST_STAIRS + len(breaks):
        ratio *= 1.3
    return stairs


def _level(stairs: Staircase, x: int) -> float:
    return next(level for start, level in reversed(stairs) if start <= x)


def _zones(c: Constants, staircases: list[Staircase], sharp: frozenset[int]) -> list[tuple[int, int, float]]:
    """The ceiling's start, end and level in each zone. A border costs steps, unless it is a corner anyway."""
    starts = sorted({start for stairs in staircases for start, _ in stairs} | sharp)
    total = [(start, sum(_level(stairs, start) for stairs in staircases)) for start in starts]
    total = [cell for cell in total if not c.period or cell[0] == BEFORE_ALL or 0 < cell[0] < c.period]
    worth_a_border = 16 * c.diffusion / (c.jump * c.tick) ** 2
    stairs = _few_stairs(total, 3, worth_a_border, sharp)
    if not c.period:
        return [(start, end, level) for (start, level), (end, _) in itertools.pairwise([*stairs, (2**31, 0.0)])]
    own = [(max(start, 0), end, level) for (start, level), (end, _) in itertools.pairwise([*stairs, (c.period, 0.0)])]
    return [(start + shift, end + shift, level) for shift in (-c.period, 0, c.period) for start, end, level in own]


def _ceiling(c: Constants, staircases: list[Staircase], sharp: frozenset[int]) -> list[tuple[int, float, int, int]]:
    """Rows of a start, a level, a limit for steps that cross the start upwards, and which way that is.

    Each zone's level reaches a little beyond it, so that a step never has to stop right beside its start.
    """
    zones = _zones(c, staircases, sharp)
    corner_at = {x + shift for x in sharp for shift in (-c.period, 0, c.period)}

    def margin(border: int, level: float) -> int:
        natural = min(0.5 * math.sqrt(c.diffusion / max(level, 1.0)) / c.tick, c.jump / 16)
        return c.slack + 1 if border in corner_at else max(round(natural), LEAST_SLACK)

    widened = [(start - margin(start, level), end + margin(end, level), level) for start, end, level in zones]
    low, high = (0, c.period) if c.period else (BEFORE_ALL, 2**31 - 1)
    rows, before = [], None
    first = zones[0][0]
    for x in sorted({first} | {x for start, end, _ in widened for x in (start, end) if first < x < zones[-1][1]}):
        level = max(level for start, end, level in widened if start <= x < end)
        if before is None:
            rows.append((BEFORE_ALL, level, 0, 0))
        elif level != before and (low - c.jump <= x <= high + c.jump):
            if level > before:
                limit, way = min(start for start, _, own in zones if start >= x and own > before), 1
            else:
                limit, way = max(end for _, end, own in zones if end <= x and own > level), -1
            # A corner stops the step anyway. Behind the rotor, one tick more takes it into the zone.
            rows.append((x, level, limit - (way < 0), 0 if limit in corner_at else way))
        elif x < low:
            rows[0] = (BEFORE_ALL, level, 0, 0)
        before = level
    # Of the rows outside the period, only those that limit steps from inside it are needed.
    inside = [row for row in rows[1:] if low < row[0] < high or row[3] == (1 if row[0] >= high else -1)]
    start_level = next(row[1] for row in reversed(rows) if row[0] <= low)
    return [
        (BEFORE_ALL, start_level, 0, 0),
        *((x, start_level if x <= low else level, limit, way) for x, level, limit, way in inside),
    ]


def _torque_rows(c: Constants, stator: Stator) -> tuple[float, dict[str, Any], frozenset[int]]:
    """The origin in jumps, the corners' rows, and the sharp corners. A period starts at the sharpest."""
    found = list(corners(stator.torque, stator.repeat))
    origin = 0.0
    if stator.repeat:
        origin = max(found, key=lambda corner: (abs(corner.step), abs(corner.bend))).x
        found = sorted(corner._replace(x=(corner.x - origin) % stator.repeat) for corner in found)
        found.append(found[0]._replace(x=stator.repeat, slope=0.0))
    x, torque, slope, step, bend = np.array(found).T
    at, radians = np.rint(x * c.jump).astype(int), c.jump * c.tick
    is_sharp = (step != 0) | (abs(bend) / radians >= c.sharp_bend) | (at % c.period == 0 if c.period else False)
    rows = {
        "first_torque": stator.torque[0][1],
        "corners": len(found),
        "corner_at": at,
        "corner_change": np.diff(torque, prepend=stator.torque[0][1]),
        "corner_stiffness": -slope / radians,
        "corner_step": step,
        "corner_stiffening": -bend / radians,
        "sharp_corners": is_sharp.sum(),
        "sharp_at": at[is_sharp],
    }
    return origin, rows, frozenset(at[is_sharp].tolist())


@functools.lru_cache(32)
def _tabulated(c: Constants, stator: Stator, jump_energy: float | None) -> list[tuple[str, int | None, Any]]:
    stator = on_ticks(stator, c.jump)
    origin, rows, sharp = _torque_rows(c, stator)
    fields: list[tuple[str, int | None, Any]] = [(name, None, values) for name, values in rows.items()]
    staircases, floor = [], _NEGLIGIBLE * max(rate for _, rate in stator.rate)
    for sense, energy in [(FORWARD, None), *([] if jump_energy is None else [(BACK, jump_energy)])]:
        pieces = _pieces(c, stator, origin, energy)
        cells = _cells(c, pieces)
        stairs = _coarser(cells, 1, 0)
        if sense == BACK or pieces.slope.any() or len(stairs) > MOST_STAIRS:
            stairs = _few_stairs(cells, 1.3 if sense == FORWARD else 2.5, floor)
            coefficients = np.c_[pieces.value, pieces.slope, pieces.energy]
            fields += [
                ("pieces", sense, len(coefficients)),
                ("piece_at", sense, pieces.starts),
                ("piece", sense, coefficients),
            ]
        starts, levels = zip(*stairs, *[(2**31 - 1, 0.0)] * (USUAL_STAIRS - len(stairs)), strict=True)
        fields += [("stairs", sense, len(stairs)), ("stair_at", sense, starts), ("stair", sense, levels)]
        staircases.append(stairs)
    ceiling = _ceiling(c, staircases, sharp)
    names = "ceiling_at", "ceiling", "ceiling_limit", "ceiling_ends"
    columns = zip(names, zip(*ceiling, strict=True), strict=True)
    return [
        *fields,
        ("ceilings", None, len(ceiling)),
        *((name, None, values) for name, values in columns),
        ("origin", None, origin),
    ]


def fill_tables(state: Any, c: Constants, stator: Stator, jump_energy: float | None) -> float:
    """Returns the origin: the stator's x, in jumps, that the kernel counts as zero."""
    *fields, (_, _, origin) = _tabulated(c._replace(kick_rate=0.0, longest_step=0), stator, jump_energy)
    for name, sense, values in fields:
        if np.ndim(values):
            (state[name] if sense is None else state[name][sense])[: len(values)] = values
        elif sense is None:
            state[name] = values
        else:
            state[name][sense] = values
    return float(origin)
