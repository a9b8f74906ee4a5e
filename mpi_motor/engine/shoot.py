"""What the engine is asked to film. It stands apart, so that planning a film need not load the compiler."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_motor.model.motor import Motor


class Shoot(NamedTuple):
    """What to film in one take. Frames count from its start."""

    motors: list[Motor]
    scenes: NDArray[np.void]
    """In order, each with its `row`, the `end` of its frames, its `kind` among the motors, its `sense`, and the hook's
    `torque` if the load was held until then, or else NaN."""
    numbers: list[int]
    """Of each row's motor in the recording."""
    frames: int
    marks: NDArray[np.int64]
    """Pairs of a row and a frame, at whose start the motor's state is wanted."""
    stream: int
    offsets_stream: int
    carried: bytes
