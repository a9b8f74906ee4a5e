"""From the runs' tallies to the summary's columns."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.schema import Config
from mpi_motor.engine import tuning
from mpi_motor.model.motor import MOTOR_KEYS, motor_of, resolve
from mpi_motor.records import LAP_REVOLUTIONS
from mpi_motor.sweep.grid import Grid
from mpi_motor.sweep.tally import Tally, product, ratio, standard_error, total

Columns = dict[str, NDArray[Any]]

_ESTIMATES = {"speed_hz": "Hz", "torque": "pN nm", "t_wait": "s", "t_move": "s", "move_angle": "rad", "smoothness": ""}
COLUMN_UNITS = {
    **{name: key.unit for name, key in MOTOR_KEYS.items()},
    **{name + suffix: unit for name, unit in _ESTIMATES.items() for suffix in ("", "_se")},
    **{"dwells": "", "revolutions": "", "duration": "s", "replicas": "", "burn_in": "s", "note": ""},
}
FEW_DWELLS, FEWEST_LAPS = 100, 20
NOTES = {
    "capped": "stopped short of its goal, at the cap or for lack of progress; [run] max_duration sets the cap",
    "stalled": "the speed is within 3 standard errors of zero",
    "no-dwells": "the rotor never completed a wait and a move",
    "few-dwells": f"under {FEW_DWELLS} dwells, so their means and error bars are rough",
    "long-moves": "some moves outlasted the run: the log lacks them, and t_move is the moving time per dwell",
    "drifting": "the speed differs between the replicas' first and second halves; try a higher refinement",
    "unfinished": "the job has not finished this run",
}


def _smoothness(tallies: Tally) -> tuple[Any, Any]:
    """Γ = ⟨T_n⟩² / (n Var T_n), from the laps of n revolutions."""
    laps, time, squares = (total(tallies, name) for name in ("laps", "lap_sum", "lap_squares"))
    excess = squares * laps / time**2 - 1
    value = (laps - 3) / laps / (LAP_REVOLUTIONS * excess)  # laps - 3 makes 1 / variance unbiased
    error = standard_error(tallies, {"laps": 1 / laps, "lap_sum": -2 / time, "lap_squares": 1 / squares})
    enough = laps >= FEWEST_LAPS
    return np.where(enough, value, np.nan), np.where(enough, value * error * (1 + excess) / excess, np.nan)


def _moving_time(tallies: Tally) -> tuple[Any, Any]:
    """Where a move never ended, the mean of the logged ones would be too short."""
    begun = total(tallies, "dwells") + total(tallies, "unfinished")
    by_share = (total(tallies, "duration") - total(tallies, "waiting")) / begun
    slopes = {"duration": 1, "waiting": -1, "dwells": -by_share, "unfinished": -by_share}
    cut_off = (total(tallies, "unfinished") > 0) & (total(tallies, "dwells") > 0)
    mean, error = ratio(tallies, "moving", "dwells")
    return np.where(cut_off, by_share, mean), np.where(cut_off, standard_error(tallies, slopes) / begun, error)


def _drifting(tallies: Tally) -> Any:
    early, _ = ratio(tallies, "early_revolutions", "early_duration")
    speed, _ = ratio(tallies, "revolutions", "duration")
    first, whole = total(tallies, "early_duration"), total(tallies, "duration")
    slopes = {
        "early_revolutions": 1 / first,
        "early_duration": -early / first,
        "revolutions": -1 / whole,
        "duration": speed / whole,
    }
    return abs(early - speed) > np.maximum(6 * standard_error(tallies, slopes), 1e-3 * abs(speed))


def estimates(tallies: Tally, keys: Columns) -> Columns:
    """The measured columns, but for the note. `keys` has the columns of the motors' keys."""
    with np.errstate(divide="ignore", invalid="ignore"):
        speed, speed_error = ratio(tallies, "revolutions", "duration")
        drag = 2 * math.pi * (keys["rotor_drag"] + keys["load"])
        of_dwells = {
            "t_wait": ratio(tallies, "waiting", "dwells"),
            "t_move": _moving_time(tallies),
            "move_angle": ratio(tallies, "angle", "dwells"),
        }
        # One replica that has nearly all the dwells says nothing about their scatter.
        spread_out = total(tallies, "dwells") ** 2 > 1.5 * product(tallies, "dwells", "dwells")
        pairs = {
            "speed_hz": (speed, speed_error),
            "torque": (drag * speed - keys["external_torque"], drag * speed_error),
            **{name: (mean, np.where(spread_out, error, np.nan)) for name, (mean, error) in of_dwells.items()},
            "smoothness": _smoothness(tallies),
        }
    columns = {name + suffix: pair[i] for name, pair in pairs.items() for i, suffix in enumerate(("", "_se"))}
    columns |= {name: total(tallies, name) for name in ("revolutions", "duration")}
    return columns | {name: total(tallies, name).astype(np.int64) for name in ("dwells", "replicas")}


def _notes(tallies: Tally, columns: Columns, capped: Any, unfinished: Any) -> NDArray[np.str_]:
    with np.errstate(divide="ignore", invalid="ignore"):
        flags = {
            "capped": capped & ~unfinished,
            "stalled": abs(columns["speed_hz"]) < 3 * columns["speed_hz_se"],
            "no-dwells": (columns["dwells"] == 0) & (columns["replicas"] > 0),
            "few-dwells": (columns["dwells"] > 0) & (columns["dwells"] < FEW_DWELLS),
            "long-moves": total(tallies, "unfinished") > 0,
            "drifting": _drifting(tallies),
            "unfinished": unfinished,
        }
    rows = np.array([flags[name] for name in NOTES]).T.tolist()
    return np.array([" ".join(name for name, raised in zip(NOTES, row, strict=True) if raised) for row in rows])


def summarise(config: Config, tallies: Tally, capped: Any, unfinished: Any = False) -> Columns:
    grid, blocks = Grid(config), []
    unfinished = np.broadcast_to(unfinished, len(grid))
    for start in range(0, len(grid), 4096):  # a whole grid of dicts would be large
        runs = slice(start, start + 4096)
        points = [resolve(grid.given(run)) for run in range(len(grid))[runs]]
        motors = [motor_of(point) for point in points]
        block = {name: np.array([point[name] for point in points]) for name in MOTOR_KEYS}
        block |= estimates(tallies[runs], block)
        block["burn_in"] = np.array([tuning.burn_in(motor, config.settings.refinement) for motor in motors])
        block["note"] = _notes(tallies[runs], block, capped[runs], unfinished[runs])
        blocks.append(block)
    return {name: np.concatenate([block[name] for block in blocks]) for name in COLUMN_UNITS}


def summarise_again(stored: Columns, tallies: Tally, capped: Any) -> Columns:
    """Stored runs with other tallies. Their motors stay as they were run, whatever their config would mean today."""
    columns = stored | estimates(tallies, stored)
    return columns | {"note": _notes(tallies, columns, capped, np.zeros(len(tallies), bool))}
