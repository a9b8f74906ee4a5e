"""Chooses how many segments a step has on each side, by trying them while the batch runs.

More segments make a step dearer and longer, and change no result but by chance. The choice goes by counts of steps
and never by a clock, so it is the same on any rank.
"""

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.machine import advance
from mpi_motor.engine.state import State

CHOICES = (1, 1), (2, 1), (2, 2), (3, 2), (4, 3), (5, 4), (7, 5), (9, 7), (12, 10), (16, 14)
"""Segments downhill and uphill."""
_REST_OF_A_STEP = 2.3  # its cost, in segments
_TRIAL_STEPS = 256
_STEPS_BETWEEN_TRIALS = 8  # times those before


class Stepper:
    """Advances a batch with the choice that has lately covered the most time for its cost."""

    def __init__(self, c: Constants, *, filming: bool = False) -> None:
        self._c, self._filming = c, filming
        self._choice = CHOICES.index((c.downhill_segments, c.uphill_segments))
        self._steps, self._next_trial = 0, _TRIAL_STEPS
        self._paces: dict[int, float] = {}

    def advance(self, state: State, wanted: int) -> int:
        """Take steps as `kernel.advance` does."""
        end = self._steps + wanted
        while self._steps < end:
            is_trial = self._steps >= self._next_trial and end - self._steps >= _TRIAL_STEPS
            until = self._next_trial if self._steps < self._next_trial else end
            asked = _TRIAL_STEPS if is_trial else min(until, end) - self._steps
            downhill, uphill = CHOICES[self._choice]
            c, before = self._c._replace(downhill_segments=downhill, uphill_segments=uphill), state["clock"].sum()
            self._steps += (taken := advance(c, state, asked, filming=self._filming))
            if taken < asked:
                break
            if is_trial:
                self._note_trial(float(state["clock"].sum() - before) / (_REST_OF_A_STEP + downhill + uphill))
        return wanted - (end - self._steps)

    def _note_trial(self, pace: float) -> None:
        """Go on to a neighbour of the best choice so far, or settle on that if both have been tried."""
        self._paces[self._choice] = pace
        best = max(self._paces, key=self._paces.__getitem__)
        untried = [near for near in (best + 1, best - 1) if 0 <= near < len(CHOICES) and near not in self._paces]
        self._choice = untried[0] if untried else best
        if not untried:
            self._paces, self._next_trial = {}, _STEPS_BETWEEN_TRIALS * self._steps
