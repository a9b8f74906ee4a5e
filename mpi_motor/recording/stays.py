"""What each filmed motor goes through: its sample path of slow states, frame by frame."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi_motor.config.conditions import Condition
from mpi_motor.model.camera import Camera
from mpi_motor.model.chain import NO_RUN
from mpi_motor.sweep.summary import Columns

KindRow = tuple[int, bool, int, int, int]
"""A row of `Script.kinds`."""


class Setting(NamedTuple):
    """What a state means for the film, in one stage."""

    state: int
    stators: int
    radius: float
    kind: KindRow | None  # None while the load is held
    sense: int
    held_torque: float  # in the lab's sense; NaN unless the load is held


def stays_of_motors(
    condition: Condition, camera: Camera, summary: Callable[[], Columns], seed: int
) -> Iterator[list[tuple[int, Setting]]]:
    """List each motor's stays, by first frame and setting. A change takes effect as the next frame starts."""
    if not condition.chain.events:
        kind, sense = (condition.runs.start, False, 0, 0, 0), int(condition.senses[0])
        yield from [[(0, Setting(0, 0, condition.orbit_radius, kind, sense, math.nan))]] * camera.motors
        return
    from mpi_motor.states import protocol  # scipy takes a while to load
    from mpi_motor.states.kinetics import Kinetics

    kinetics = Kinetics(condition, summary())
    stages = protocol.timed_stages(kinetics) or [(camera.duration, kinetics)]
    kinds: dict[object, KindRow] = {}

    @functools.cache
    def setting_of(stage: int, state: int) -> Setting:
        own = stages[stage - 1][1]
        stators, sense, radius = int(own.stators[state]), int(own.sense[state]), own.condition.orbit_radii[state]
        if own.condition.is_held:
            return Setting(state, stators, radius, None, sense, sense * float(own.mechanics.torque[state]))
        if (run := condition.chain.run_of_state[state]) != NO_RUN and stators:
            return Setting(state, stators, radius, (own.condition.runs[run], False, 0, 0, 0), sense, math.nan)
        empty = NO_RUN, True, condition.number, stage * bool(condition.protocol.stages), state
        return Setting(state, stators, radius, kinds.setdefault(own.condition.motor_in(state), empty), sense, math.nan)

    for _, path in itertools.groupby(protocol.paths(kinetics, stages, camera.motors, seed), lambda step: step.motor):
        # Of several events before a frame, the last one counts.
        last = {camera.frames_before(step.time): (step.stage, step.state) for step in path}
        yield [(frame, setting_of(*where)) for frame, where in last.items() if frame < camera.frames]
