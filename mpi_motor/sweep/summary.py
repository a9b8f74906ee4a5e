"""From the runs' tallies to the summary's columns."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config
from mpi_motor.model.motor import DIRECTION, MOTOR_KEYS
from mpi_motor.model.resolution import CHARGE, resolve
from mpi_motor.records import LAP_REVOLUTIONS, MEASURED_UNITS
from mpi_motor.sweep.estimator import FEWEST_EVENTS, Controlled
from mpi_motor.sweep.few_dwells import burst_size_of, least_moving_time, supported_error
from mpi_motor.sweep.notes import notes
from mpi_motor.sweep.tally import Tally, ratio, standard_error, total

Columns = dict[str, NDArray[Any]]

COLUMN_UNITS = {name: key.unit for name, key in MOTOR_KEYS.items()} | MEASURED_UNITS
"""Those of every file. A config's own parameters come between the two parts."""
FEWEST_LAPS = 20


def _smoothness(tallies: Tally) -> tuple[Any, Any]:
    """Estimate Γ = ⟨T_n⟩² / (n Var T_n), from the laps of n revolutions."""
    laps, time, squares = (total(tallies, name) for name in ("laps", "lap_sum", "lap_squares"))
    excess = squares * laps / time**2 - 1
    value = (laps - 3) / laps / (LAP_REVOLUTIONS * excess)  # laps - 3 makes 1 / variance unbiased
    error = standard_error(tallies, {"laps": 1 / laps, "lap_sum": -2 / time, "lap_squares": 1 / squares})
    enough = laps >= FEWEST_LAPS
    return np.where(enough, value, np.nan), np.where(enough, value * error * (1 + excess) / excess, np.nan)


def _mean_dwell(tallies: Tally, phase: str) -> tuple[Any, Any]:
    """Estimate a mean waiting or moving time. Few dwells are too skewed for the controls, and would gain little."""
    enough = total(tallies, "dwells") >= 30 * total(tallies, "replicas")
    return Controlled(tallies, (phase, "dwells"), enough).ratio(phase, "dwells")


def _moving_time(tallies: Tally) -> tuple[Any, Any]:
    """Estimate the mean moving time. Where a move never ended, the mean of the logged ones would be too short."""
    begun = total(tallies, "dwells") + total(tallies, "unfinished")
    by_share = (total(tallies, "duration") - total(tallies, "waiting")) / begun
    slopes = {"duration": 1, "waiting": -1, "dwells": -by_share, "unfinished": -by_share}
    cut_off = (total(tallies, "unfinished") > 0) & (total(tallies, "dwells") > 0)
    mean, error = _mean_dwell(tallies, "moving")
    return np.where(cut_off, by_share, mean), np.where(cut_off, standard_error(tallies, slopes) / begun, error)


def _jump_rate(tallies: Tally, motion: Controlled, name: str) -> tuple[Any, Any]:
    """Estimate a rate of jumps.

    A few jumps are simply counted: a correction could take their rate below zero. `motion` is kept in step.
    """
    few = total(tallies, name) < FEWEST_EVENTS
    value, error = (
        np.where(few, *both) for both in zip(ratio(tallies, name, "duration"), motion.ratio(name), strict=True)
    )
    motion.totals[name] = value * total(tallies, "duration")
    return value, error


def power(speed: Any, error: Any, keys: Columns) -> tuple[Any, Any]:
    """Give torque × ω. Its error keeps the square of the speed's, which is all that is left at a maximum or a zero."""
    drag, omega, spread = keys["rotor_drag"] + keys["load"], 2 * math.pi * speed, 2 * math.pi * error
    slope = 2 * drag * omega - keys["external_torque"]
    return (drag * omega - keys["external_torque"]) * omega, np.hypot(slope * spread, math.sqrt(2) * drag * spread**2)


def _energetics(motion: Controlled, keys: Columns, energy: Any) -> dict[str, tuple[Any, Any]]:
    """Estimate the ions per revolution and the efficiency. They are NaN unless a jump has an `energy`."""
    turns, time = motion.totals["revolutions"], motion.totals["duration"]
    net = motion.totals["forward_jumps"] - motion.totals["back_jumps"]
    per_turn = np.where(np.isnan(energy), np.nan, keys.get("ions_per_jump", 1.0)) / turns
    ions = {"forward_jumps": per_turn, "back_jumps": -per_turn, "revolutions": -per_turn * net / turns}
    drag, omega = keys["rotor_drag"] + keys["load"], 2 * math.pi * turns / time
    spent = np.where(energy > 0, energy * net, np.nan)
    efficiency = (drag * omega - keys["external_torque"]) * 2 * math.pi * turns / spent
    slopes = {"revolutions": 2 * math.pi * (2 * drag * omega - keys["external_torque"]) / spent}
    slopes |= {"forward_jumps": -efficiency / net, "back_jumps": efficiency / net}
    return {
        "ions_per_revolution": (per_turn * net, motion.error(ions)),
        "efficiency": (efficiency, motion.error(slopes)),
    }


def estimates(tallies: Tally, keys: Columns, energy: Any = None) -> Columns:
    """Give the measured columns, but for the note. `keys` has the columns of the motors' keys."""
    energy = CHARGE * keys["ions_per_jump"] * keys["ion_motive_force"] if energy is None else energy
    with np.errstate(divide="ignore", invalid="ignore"):
        motion = Controlled(tallies, ("revolutions", "forward_jumps", "back_jumps"))
        speed, speed_error = motion.ratio("revolutions")
        drag = 2 * math.pi * (keys["rotor_drag"] + keys["load"])
        of_dwells = {
            "t_wait": _mean_dwell(tallies, "waiting"),
            "t_move": _moving_time(tallies),
            "move_angle": ratio(tallies, "angle", "dwells"),
        }
        dwells, burst = total(tallies, "dwells"), burst_size_of(tallies)
        independent = {"t_wait": dwells, "t_move": dwells / burst, "move_angle": dwells / burst}
        pairs = {
            "speed_hz": (speed, speed_error),
            "torque": (drag * speed - keys["external_torque"], drag * speed_error),
            **{
                name: (mean, supported_error(mean, error, independent[name]))
                for name, (mean, error) in of_dwells.items()
            },
            "smoothness": _smoothness(tallies),
            **{f"{name}_hz": _jump_rate(tallies, motion, name) for name in ("forward_jumps", "back_jumps")},
            "power": power(speed, speed_error, keys),
            **_energetics(motion, keys, energy),
        }
        burn_in = total(tallies, "burn_in") / total(tallies, "replicas")
    columns = {name + suffix: pair[i] for name, pair in pairs.items() for i, suffix in enumerate(("", "_se"))}
    columns |= {name: total(tallies, name) for name in ("revolutions", "duration")} | {"burn_in": burn_in}
    columns |= {name: total(tallies, name).astype(np.int64) for name in ("dwells", "replicas")}
    with np.errstate(divide="ignore", invalid="ignore"):
        moving_share = total(tallies, "ended_moving") / total(tallies, "replicas")
        return columns | {"t_move_at_least": least_moving_time(keys | columns, burst, moving_share)}


def in_own_sense(keys: Columns, config: Config) -> Columns:
    """Turn the external torque into the motor's own sense, in which its runs are."""
    is_mirrored = DIRECTION.name in keys and not config.has_own_direction
    return keys | {"external_torque": keys["external_torque"] * keys[DIRECTION.name]} if is_mirrored else keys


def summarise(config: Config, tallies: Tally, capped: Any, unfinished: Any = False) -> Columns:
    grid, blocks = config.grid, []
    unfinished = np.broadcast_to(unfinished, len(grid))
    for start in range(0, len(grid), 4096):  # a whole grid of dicts would be large
        runs = slice(start, start + 4096)
        points = [resolve(grid.given(run)) for run in range(len(grid))[runs]]
        block = {name: np.array([point[name] for point in points]) for name in grid.key_units}
        block |= estimates(tallies[runs], in_own_sense(block, config))
        block["note"] = notes(tallies[runs], block, capped[runs], unfinished[runs], config.settings.refinement)
        blocks.append(block)
    return {name: np.concatenate([block[name] for block in blocks]) for name in grid.column_units}


def summarise_again(stored: Columns, tallies: Tally, capped: Any, config: Config) -> Columns:
    """Summarise stored runs with other tallies.

    Their motors stay as they were run, whatever their config would mean today.
    """
    columns = stored | estimates(tallies, in_own_sense(stored, config)) | {"burn_in": stored["burn_in"]}
    return columns | {"note": notes(tallies, columns, capped, np.zeros(len(tallies), bool), config.settings.refinement)}


def main_columns(columns: Columns, axes: list[str]) -> Columns:
    """Choose the columns that a table for people shows."""
    means = ["speed_hz", "torque", "t_wait", "t_move"]
    if not np.isnan(columns["efficiency"]).all():
        means.append("efficiency")
    names = [*axes, "stators", "load", *(name + part for name in means for part in ("", "_se")), "dwells", "note"]
    return {name: columns[name] for name in names}
