"""Lays a stator's torque and rates out as the kernel reads them. Angles are in ticks, from the table's origin."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.engine.constants import SLACK, Constants
from mpi_motor.engine.state import BACK, BRAKING_LUCK, FORWARD, FORWARD_LUCK, SUMS, USUAL_STAIRS
from mpi_motor.engine.step_sizes import on_ticks
from mpi_motor.model.stator import Corner, Floats, Stator, corners, outline

BEFORE_ALL = -(2**31)
MOST_STAIRS = 24
HIGHEST_BOOST = 20.0  # in kT. A back step that detailed balance makes faster still is as good as instant.
_NEGLIGIBLE = 0.02  # of the highest forward rate: lower rates need no stairs of their own

_OF_CONCERN = "diffusion", "jump", "kt", "period", "sharp_bend", "tick"
_OF_NO_CONCERN: dict[str, Any] = {name: None for name in Constants._fields if name not in _OF_CONCERN}
"""Blanked, so that motors which differ only in their loads share their tables."""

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
    """Give starts in ticks and lengths in jumps. Without a period, one more at each end stands for all beyond."""
    ticks = np.rint(points * c.jump).astype(np.int64)
    edges = np.unique(np.r_[ticks, [0, c.period] if c.period else [ticks.min() - c.jump, ticks.max() + c.jump]])
    return edges[:-1], np.diff(edges) / c.jump


def _pieces(c: Constants, stator: Stator, origin: float, jump_energy: float | None) -> _Pieces:
    """Cut the forward rate into pieces, or the back rate if the energy of a jump is given."""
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
        room = c.diffusion / (2 * SLACK * c.tick) ** 2 / max(value.max(), late.max(), 1.0)
        boost = min(HIGHEST_BOOST, math.log(max(room, 1e3)))
        value, slope, energy[:, 0] = value * math.exp(boost), slope * math.exp(boost), energy[:, 0] + boost
    return _Pieces(starts, lengths, value, slope, energy)


def _cells(c: Constants, pieces: _Pieces) -> Staircase:
    """Build a fine staircase above the rate."""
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
    """Join neighbours whose levels, taken as at least `floor`, are within a ratio, but none across `breaks`."""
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


def _ceiling(c: Constants, staircases: list[Staircase], sharp: frozenset[int]) -> Staircase:
    """Give a coarse staircase above all of a stator's rates. A riser costs a segment, unless it is a corner anyway."""
    starts = sorted({start for stairs in staircases for start, _ in stairs} | sharp)
    total = [(start, sum(_level(stairs, start) for stairs in staircases)) for start in starts]
    total = [cell for cell in total if not c.period or cell[0] == BEFORE_ALL or 0 < cell[0] < c.period]
    worth_a_riser = 16 * c.diffusion / (c.jump * c.tick) ** 2
    return _few_stairs(total, 3, worth_a_riser, sharp)


def _corners_from_origin(stator: Stator) -> tuple[float, list[Corner]]:
    """Give the origin in jumps, and the torque's corners as seen from it. A period starts at the sharpest."""
    found = list(corners(stator.torque, stator.repeat))
    if not stator.repeat:
        return 0.0, found
    origin = max(found, key=lambda corner: (abs(corner.step), abs(corner.bend))).x
    return origin, sorted(corner._replace(x=(corner.x - origin) % stator.repeat) for corner in found)


def _sharp_corners(c: Constants, found: list[Corner]) -> frozenset[int]:
    least_bend = c.sharp_bend * c.jump * c.tick
    sharp = (own for own in found if own.step or abs(own.bend) >= least_bend or (c.period and not own.x))
    return frozenset(round(own.x * c.jump) for own in sharp)


def _corner_rows(c: Constants, found: list[Corner], ceiling: Staircase, sharp: frozenset[int]) -> dict[str, Any]:
    """Tabulate the torque's corners and the ceiling's risers, each of which ends a segment."""
    by_place = {round(own.x * c.jump): own for own in found}
    risers = {start for start, _ in ceiling[1:]} | ({c.period} if c.period else set())
    at, radians = np.array(sorted({*by_place, *risers})), c.jump * c.tick
    steps, bends = np.array([by_place[x][3:] if x in by_place else (0.0, 0.0) for x in at.tolist()]).T
    first_torque = found[0].torque - found[0].step
    if c.period:  # the table begins on a slope, and its last corner is only an end
        bends[0] = found[0].slope
    slopes = np.array([own.slope for own in found] + [0.0])[np.searchsorted(list(by_place), at, "right") - 1]
    return {
        "first_torque": first_torque,
        "corners": len(at),
        "corner_at": at,
        "corner_step": steps,
        "corner_stiffness": np.append(-slopes[:-1] / radians, 0.0),
        "corner_stiffening": -bends / radians,
        "ceiling": [ceiling[0][1], *(_level(ceiling, x) for x in at.tolist())],
        "sharp_corners": len(sharp | risers),
        "sharp_at": sorted(sharp | risers),
    }


def _rate_per_torque(c: Constants, stator: Stator) -> Floats:
    """Fit how a stator's rate, and its rate while it brakes, go with its torque as it sways about its bottom."""
    bottom, slopes = outline(stator).bottom, np.zeros(len(SUMS))
    x = bottom + np.sinh(np.linspace(-6, 6, 200)) / 400
    energy = stator.energy_at(x) * c.jump * c.tick / c.kt
    weights, torque = np.exp(energy.min() - energy) * np.gradient(x), stator.torque_at(x)
    torque -= np.average(torque, weights=weights)
    if (spread := weights @ torque**2) > 1e-9 * weights.sum():
        for row, rate in (FORWARD_LUCK, stator.rate_at(x)), (BRAKING_LUCK, stator.rate_at(x) * (x > bottom)):
            slopes[row] = weights @ (torque * rate) / spread
    return slopes


@functools.lru_cache(512)  # a film goes back and forth between its motors
def _tabulated(c: Constants, stator: Stator, jump_energy: float | None) -> list[tuple[str, int | None, Any]]:
    stator = on_ticks(stator, c.jump)
    origin, found = _corners_from_origin(stator)
    fields: list[tuple[str, int | None, Any]] = [("rate_per_torque", None, _rate_per_torque(c, stator))]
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
    sharp = _sharp_corners(c, found)
    rows = _corner_rows(c, found, _ceiling(c, staircases, sharp), sharp)
    return [*fields, *((name, None, values) for name, values in rows.items()), ("origin", None, origin)]


def origin_of(c: Constants, stator: Stator, jump_energy: float | None) -> float:
    """Give the stator's x, in jumps, that the kernel counts as zero."""
    return float(_tabulated(c._replace(**_OF_NO_CONCERN), stator, jump_energy)[-1][2])


def fill_tables(state: Any, c: Constants, stator: Stator, jump_energy: float | None) -> float:
    """Write the tables into a state, and give their origin."""
    *fields, (_, _, origin) = _tabulated(c._replace(**_OF_NO_CONCERN), stator, jump_energy)
    for name, sense, values in fields:
        if np.ndim(values):
            (state[name] if sense is None else state[name][sense])[: len(values)] = values
        elif sense is None:
            state[name] = values
        else:
            state[name][sense] = values
    return float(origin)
