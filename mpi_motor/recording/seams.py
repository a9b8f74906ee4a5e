"""Chooses where one piece of a film takes over from the one before it, and how its angles must be shifted.

In their overlap, two pieces are independent films of the same motor. If at some frame both are in the same state, then
going on with the other piece is as good as going on with the same one, for the motor has no further memory. So the
seam lies where they come closest: in the hook's twist, in the stators' mean lead over the load, and in the load's
place among the rotor's steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_motor.model.stator import Floats
from mpi_motor.recording.script import HELD, Script, Table, candidates, span_in
from mpi_motor.records import MARK

JOINED = np.dtype([("first", "<i8"), ("end", "<i8"), ("shift", "<f8"), ("gap", "<f8"), ("closing", "<i8")])
"""The motor's frames that a piece gives, and what is added to its angles. That shift keeps the rotor's steps on their
lattice, and would leave a small `gap` in the angle, which is spread over the first `closing` frames."""


def _within_a_step(angles: Floats, marks: Table) -> Floats:
    spacing = np.where(marks["spacing"] > 0, marks["spacing"], 1.0)
    return np.asarray(angles - spacing * np.rint(angles / spacing))


def _off_lattice(before: Table, after: Table) -> Floats:
    return _within_a_step(before["phase"] - after["phase"], after)


def _ranks_apart(first: Floats, second: Floats) -> Floats:
    ordered = np.sort(np.r_[first, second])
    return np.asarray((ordered.searchsorted(first) - ordered.searchsorted(second)) / len(ordered))


def closest(before: Table, after: Table) -> int:
    """Find the mark at which two pieces are most alike.

    They are compared by rank. Otherwise they would meet in the commonest states, and the film be calmer at its seams.
    """
    twists, leads = before["twist"] - after["twist"], before["lead"] - after["lead"]
    # The load's flutter is in both, and ranks are even only in quantities that are independent.
    slope = (twists @ leads) / (twists @ twists + 1e-30)
    own_leads = [marks["lead"] - slope * marks["twist"] for marks in (before, after)]
    off_lattice = _within_a_step(before["phase"] - after["phase"] - leads, after)  # beyond what the leads account for
    unlikeness = _ranks_apart(before["twist"], after["twist"]) ** 2 + _ranks_apart(*own_leads) ** 2
    unlikeness += off_lattice**2 / (6 * np.mean(leads**2) + 1e-12)  # ranks differ by 1/6 in the mean square
    return int(np.argmin(unlikeness))


def _marks_at_edges(script: Script, reel: int, marks: Table) -> dict[int, tuple[Table, Table]]:
    """Give the marks at the start and at the end of each of a reel's pieces, by the piece's number."""
    pieces, span = script.pieces_of(reel), span_in(script.pieces, "reel", reel)
    sizes = [len(candidates(piece[edge])) for edge in ("starts", "ends") for piece in pieces]
    parts = np.split(marks, np.cumsum(sizes)[:-1])
    return dict(enumerate(zip(parts[: len(pieces)], parts[len(pieces) :], strict=True), span.start))


def join(script: Script, marks_of_reel: Callable[[int], Table]) -> Table:
    """Work out each piece's part in its motor's film. Every motor starts at the angle 0."""
    pieces, joined, still = script.pieces, np.zeros(len(script.pieces), JOINED), np.zeros(1, MARK)
    joined["end"] = pieces["ends"][:, 1]
    edges: dict[int, tuple[Table, Table]] = {}
    last: Any = None
    for at in np.lexsort((pieces["starts"][:, 0], pieces["motor"], pieces["condition"])).tolist():
        piece = pieces[at]
        if at not in edges and (reel := int(piece["reel"])) != HELD:
            edges |= _marks_at_edges(script, reel, marks_of_reel(reel))
        after, at_end = edges.pop(at, (still, still))
        if piece["starts"][0] == 0:
            joined[at]["shift"] = -after["angle"][0]
        else:
            earlier, before = last
            seam, window = closest(before, after), int(piece["starts"][1] - piece["starts"][0])
            frame, gap = candidates(piece["starts"])[seam], _off_lattice(before, after)[seam] if window else 0.0
            shift = joined[earlier]["shift"] + before["angle"][seam] - after["angle"][seam] + gap
            joined[at] = frame, joined[at]["end"], shift, gap, min(window, piece["ends"][0] - frame)
            joined[earlier]["end"] = frame
        last = at, at_end
    return joined


def shifts(joined: np.void, first: int, count: int) -> Floats | float:
    """Give what to add to a piece's angles, from its motor's frame `first`."""
    if first >= joined["first"] + joined["closing"]:
        return float(joined["shift"])
    still_open = 1 - (first - joined["first"] + np.arange(count)) / joined["closing"]
    return np.asarray(joined["shift"] - joined["gap"] * np.maximum(still_open, 0))
