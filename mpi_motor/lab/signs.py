"""Deals with speeds and torques at or below zero, which no bead's drag explains."""

import math

import numpy as np

from mpi_motor.errors import InputError
from mpi_motor.lab.measurements import NEAR_ZERO, STALLING_DRAG, Measurements

_AT_STALL = "at or next to zero speed, where a torque gives no load and a relative error no weight"


def _clearly_negative(values: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
    return np.asarray(values < -np.maximum(NEAR_ZERO * abs(values).max(), 3 * errors))


def _forwards(data: Measurements) -> Measurements:
    """Turn negative speeds round.

    The model turns one way only, and labs differ in which sense they count as positive.
    """
    speeds, errors = data.columns["speed_hz"], data.columns.get("speed_hz_se", 0.0)
    backwards = _clearly_negative(speeds, errors)
    if not backwards.any():
        return data
    if _clearly_negative(-speeds, errors).any():
        raise InputError(
            f"{data.source}: line {data.lines[backwards][0]} has a negative speed among positive ones. If they are "
            "the two senses of rotation, choose one with --where 'speed_hz<0' or 'speed_hz>0'. If a field drives "
            "the motor, give its external_torque."
        )
    torques = dict(data.beside)
    if "torque" in torques and np.nansum(torques["torque"]) < 0:
        torques["torque"] = -torques["torque"]
    columns = {name: torques.get(name, values) for name, values in data.columns.items()} | {"speed_hz": -speeds}
    warning = "the speeds are negative. They are taken as clockwise, and used with their sign reversed."
    return data._replace(columns=columns, beside=torques, warnings=(*data.warnings, warning))


def with_usable_signs(data: Measurements, driven: bool) -> Measurements:
    """Mend or leave out the rows that no load explains.

    `driven` says that a config gives an external torque, under which any sign can be right.
    """
    if "speed_hz" not in data.columns:
        return data
    driven = driven or bool(np.any(data.columns.get("external_torque", 0.0)))
    if not driven:
        data = _forwards(data)
    speeds = data.columns["speed_hz"]
    stalled = speeds == 0 if driven else speeds <= 0
    if "torque" not in data.columns:
        return data if "speed_hz_se" in data.columns or driven else data.without(stalled, _AT_STALL)
    torques = data.columns["torque"]
    if not driven and (braking := _clearly_negative(torques, data.beside.get("torque_se", 0.0))).any():
        raise InputError(
            f"{data.source}: line {data.lines[braking][0]} has a negative torque at a positive speed, which no load "
            "gives. For electrorotation, give load and external_torque columns; or add --where 'torque>=0'."
        )
    return data.without(stalled | (abs(torques) > STALLING_DRAG * 2 * math.pi * abs(speeds)), _AT_STALL)
