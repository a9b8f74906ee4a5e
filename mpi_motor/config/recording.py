"""Checks [recording], and says what it will hold."""

import math
from collections.abc import Mapping
from typing import Any

from mpi_motor.config.conditions import MOST_CONDITIONS
from mpi_motor.config.schema import Config
from mpi_motor.config.values import checked, known_entries
from mpi_motor.errors import InputError
from mpi_motor.model.camera import CAMERA_KEYS, Camera

MOST_FRAMES = 10**11  # of all motors and conditions
MOST_MOTORS = 10**6  # of all conditions
LIGHTEST_LOAD = 1e-4  # on a hook: a bead of 30 nm. Work grows as one over the load


def checked_camera_keys(table: object, homes: Mapping[str, str]) -> dict[str, Any]:
    entries = known_entries(table, CAMERA_KEYS, "[recording]", homes)
    return {name: checked(CAMERA_KEYS[name], value, "[recording]") for name, value in entries.items()}


def camera_of(config: Config, keys: Mapping[str, Any]) -> Camera:
    protocol = math.fsum(stage.duration for stage in config.protocol.stages)
    if "duration" not in keys and not protocol:
        raise InputError("[recording] lacks a duration. Give one, in seconds.")
    duration = keys.get("duration") or checked(CAMERA_KEYS["duration"], protocol, "[recording] takes the protocol's")
    if 0 < protocol < duration * (1 - 1e-12):
        raise InputError(
            f"[recording] duration = {duration:g} s outlasts the protocol's {protocol:g} s. "
            "Leave it out, or lengthen the last stage."
        )
    given: dict[str, Any] = {name: key.default for name, key in CAMERA_KEYS.items()} | {**keys, "duration": duration}
    return Camera(**given)


def recording_shape(config: Config) -> tuple[int, int, int]:
    """Give the numbers of conditions, motors and frames."""
    assert config.recording
    return len(config.conditions), config.recording.motors, config.recording.frames


def check_recording(config: Config) -> None:
    count, motors, frames = recording_shape(config)
    if frames < 2:
        raise InputError("[recording] has fewer than two frames. Raise its duration or its frame_rate.")
    for amount, things, limit, remedy in (
        (count, "conditions", MOST_CONDITIONS, "Split the sweep."),
        (count * motors, "motors in all", MOST_MOTORS, "Lower motors, or split the sweep."),
        (count * motors * frames, "frames in all", MOST_FRAMES, "Lower frame_rate, duration or motors."),
    ):
        if amount > limit:
            raise InputError(f"[recording] would have {amount:,} {things}, over the limit of {limit:,}. {remedy}")
    for condition in config.conditions:
        filmed = [own for own in condition.stages or [condition] if not own.is_held]
        for motor in (motor for own in filmed for motor in own.motors):
            if motor.coupling == "hook" and motor.load < LIGHTEST_LOAD:
                raise InputError(
                    f"[recording] needs a load to film, and load = {motor.load:g} on a hook is under the limit of "
                    f'{LIGHTEST_LOAD:g}. Raise it, or film the rotor itself with coupling = "rigid".'
                )
