"""A user's own stator: the [stator] table, and what makes its numbers a stator."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.keys import Key
from mpi_motor.model.stator import Stator, Table, integral

MOST_POINTS = 64
REPEAT = Key("repeat", "jumps", None, "the period", 1, 100, whole=True)
ANGLE = Key("x", "jumps", None, "", -1000, 1000)
VALUES = {"torque": Key("torque", "pN nm", None, "", -1e5, 1e5), "rate": Key("rate", "1/s", None, "", 0, 1e8)}
ROUNDING = 5e-4  # of the mean size of a periodic torque: a net torque that is put down to rounded entries

Entries = tuple[tuple[float | Formula, float | Formula], ...]


class Written(NamedTuple):
    """The [stator] table, whose entries may be formulas."""

    torque: Entries
    rate: Entries
    repeat: int = 0

    @property
    def formulas(self) -> list[Formula]:
        return [entry for point in (*self.torque, *self.rate) for entry in point if isinstance(entry, Formula)]

    def table(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value}


def _table(name: str, entries: Entries, number: Callable[[Key, Formula, str], float]) -> Table:
    def point(at: int) -> tuple[float, float]:
        x, y = (
            number(key, entry, f"[stator] {name}, point {at + 1}:") if isinstance(entry, Formula) else entry
            for key, entry in zip((ANGLE, VALUES[name]), entries[at], strict=True)
        )
        return round(x, 12) + 0.0, y + 0.0  # so that "0.1 + 0.2" and 0.3 make a step

    points = tuple(map(point, range(len(entries))))
    for at, ((before, _), (x, _)) in enumerate(itertools.pairwise(points), 2):
        if x < before:
            raise InputError(
                f"[stator] {name}, point {at}: x = {x:g} comes after x = {before:g}. List the points in rising order "
                "of x, and give an x twice for a step."
            )
    return points


def _without_net_torque(torque: Table, repeat: int) -> Table:
    net = integral(torque)
    pulling = integral(tuple((x, max(y, 0.0)) for x, y in torque))
    if abs(net) > ROUNDING * (2 * pulling - net):
        raise InputError(
            f"[stator] torque averages {net / repeat:.4g} pN nm over its period, so the stator would do work for "
            "nothing. Change its points so that the average is zero, or leave out repeat."
        )
    scale = 1 - net / pulling if abs(net) > 1e-12 * pulling else 1.0
    return tuple((x, y * scale if y > 0 else y) for x, y in torque)


def custom_stator(written: Written, number: Callable[[Key, Formula, str], float]) -> Stator:
    """Make the stator that a [stator] table describes.

    `number` works a formula out, and checks it against a key's range.
    """
    tables = {name: _table(name, getattr(written, name), number) for name in VALUES}
    if not written.repeat:
        is_v = len(written.torque) == 2 and written.torque[0][0] == written.torque[1][0]
        return Stator(tables["torque"], tables["rate"], is_v=is_v)
    for name, table in tables.items():
        (first, _), (last, _) = table[0], table[-1]
        if abs(last - first - written.repeat) > 1e-6:
            raise InputError(
                f"[stator] {name} runs from x = {first:g} to {last:g}, but repeat = {written.repeat} needs it to span "
                f"one period. End it at x = {first + written.repeat:g}, or change repeat."
            )
    return Stator(_without_net_torque(tables["torque"], written.repeat), tables["rate"], written.repeat)
