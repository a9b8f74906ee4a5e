"""Rank 0 alone searches, so that unlike processors cannot part ways. All ranks simulate for it."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from mpi_motor.analysis.propagation import Floats
from mpi_motor.config.schema import Settings
from mpi_motor.errors import MotorError, Stopped
from mpi_motor.model.accuracy import SPEED_BIAS
from mpi_motor.model.motor import Motor
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World, portable
from mpi_motor.runner.measure import measure

_Value = TypeVar("_Value")
Simulate = Callable[[Sequence[Motor], float, int, bool], tuple[Floats, Floats]]
"""From motors, a relative noise, a seed and whether a field drives them, to their speeds and errors."""


class _Order(NamedTuple):
    motors: Sequence[Motor]
    settings: Settings
    seed: int


def led_by_rank_0(world: World, stop: Stop, verbose: bool, lead: Callable[[Simulate], _Value]) -> _Value | None:
    """Run `lead` on rank 0, while every rank simulates for it.

    Rank 0 gets the result; if it fails, all ranks raise its error.
    """
    stages, failed_everywhere = itertools.count(), list[MotorError]()

    def fill(order: _Order) -> Any:
        try:
            return measure(world, *order, stop, verbose=verbose, dwells=False)
        except MotorError as error:
            failed_everywhere.append(error)
            raise

    def simulate(motors: Sequence[Motor], noise: float, seed: int, is_driven: bool) -> tuple[Floats, Floats]:
        # Near the field's stall no relative error can be met, so the time is that which other speeds would need.
        longest = min(max(2e-5 / noise**2, 2.0), 300.0) if is_driven else 300.0
        precision = max(math.hypot(noise, SPEED_BIAS), SPEED_BIAS / 0.75)
        order = _Order(motors, Settings("precision", precision, longest), 1000 * seed + next(stages))
        columns = fill(world.share(lambda: order))
        return columns["speed_hz"], columns["speed_hz_se"]

    try:
        if world.rank:
            while order := world.share(lambda: None):
                fill(order)
            return None
        try:
            result = lead(simulate)
        except Exception as error:
            if world.size > 1 and not failed_everywhere:
                world.share(functools.partial(_raise, portable(error, 0)))
            raise
        world.share(lambda: None)
        return result
    except Stopped as reason:
        raise MotorError(f"{reason}. fit keeps no work, and would start again.") from None


def _raise(error: MotorError) -> None:
    raise error
