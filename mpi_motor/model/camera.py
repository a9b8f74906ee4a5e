"""The camera that films the load: the [recording] table."""

import math
from typing import NamedTuple

from mpi_motor.model.keys import Key, by_name

CAMERA_KEYS = by_name(
    Key("frame_rate", "Hz", 10_000.0, "frame k starts at exactly k / frame_rate", 1, 1e6),
    Key("duration", "s", None, "of each motor's recording (the protocol's)", 2e-6, 1e5),
    Key("motors", "", 1, "independent ones, for each condition", 1, 1e5, whole=True),
    Key("exposure", "frames", 1.0, "the share of a frame over which the camera averages; 0 is an instant", 0, 1),
    Key("noise", "nm", 0.0, "the deviation of the noise that is added to x and to y", 0, 1e5),
    Key("ellipse", "", 1.0, "the orbit's axis along y over that along x, as a tilted motor shows it", 0.01, 100),
    Key("drift", "nm/√s", 0.0, "the orbit's centre wanders by this deviation in a second, in x and in y", 0, 1e5),
    Key("pieces", "", "many", "of a motor's film, which are filmed side by side and joined", choices=("many", "one")),
)


class Camera(NamedTuple):
    frame_rate: float
    duration: float
    motors: int
    exposure: float
    noise: float
    ellipse: float
    drift: float
    pieces: str

    def frames_before(self, time: float) -> int:
        """Count the frames that start before a time, which also numbers the first that does not."""
        return math.ceil(time * self.frame_rate * (1 - 1e-14))

    @property
    def frames(self) -> int:
        return self.frames_before(self.duration)
