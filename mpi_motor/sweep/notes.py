"""The words in a run's note."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_motor.model.accuracy import FINEST, MOST_JUMPS_A_DWELL, bias_bounds, speed_scale
from mpi_motor.sweep.tally import Tally, product, ratio, standard_error, total

FEW_DWELLS = 100
_ROUNDING = 5e-6
_REFINE, _PAST_FINEST = "refine-to-R", "bias-limited"
SAY_BIAS_IS_LARGER = _REFINE, _PAST_FINEST
NOTES = {
    "capped": "stopped short of its goal, at the cap or for lack of progress; [run] max_duration sets the cap",
    "stalled": "the speed is within 3 standard errors of zero, or within rounding",
    "backwards": "the load turns backwards, by more than 3 standard errors",
    "astray": "a stator has run ahead of the rotor or been left behind, so that only its tables' end values act",
    "no-dwells": "the rotor never completed a wait and a move, so t_move has only a bound, at 95 %",
    "few-dwells": f"under {FEW_DWELLS} dwells, so their means and error bars are rough",
    "rare-arrivals": (
        f"over {MOST_JUMPS_A_DWELL:,} jumps a dwell, so the dwells may be biased by a per cent or more; "
        "a higher refinement cuts that"
    ),
    "long-moves": "some moves outlasted the run: the log lacks them, and t_move is the moving time per dwell",
    "drifting": "the speed differs between the replicas' first and second halves; try a higher refinement",
    _REFINE: "a standard error is under the bound on the bias; [run] refinement = R would bring the bound down to it",
    _PAST_FINEST: f"a standard error is under the bound on the bias even at refinement {FINEST}; quote the bound",
    "unfinished": "the job has not finished this run",
}


def kind_of(word: str) -> str:
    """Give the entry of NOTES that explains a word."""
    return _REFINE if word.startswith(_REFINE[:-1]) else word


def has_rare_arrivals(tallies: Tally) -> Any:
    """Tell whether a run is past the bounds on the dwells' bias, and has dwells enough for that to show."""
    dwells = total(tallies, "dwells")
    return (dwells >= FEW_DWELLS) & (total(tallies, "forward_jumps") > MOST_JUMPS_A_DWELL * dwells)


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


def _refinement_words(tallies: Tally, columns: Mapping[str, Any], refinement: float) -> list[str]:
    """Name the refinement that each run would need.

    A run with replicas of version 1.0 has that version's bounds. One with no others stays as it was noted.
    """
    has_old, has_new = np.isnan(total(tallies, "burn_in")), product(tallies, "alarm_luck", "alarm_luck") > 0

    sizes = {**columns, "speed_hz": speed_scale(columns)}

    def shortfall(at: float) -> Any:
        bounds = bias_bounds(columns["stators"], columns["coupling"], at, has_old)
        return np.fmax.reduce([bound * sizes[name] / columns[f"{name}_se"] for name, bound in bounds.items()])

    needed = np.where(has_new & (shortfall(refinement) > 1), np.maximum(np.ceil(shortfall(1.0)), 1), 0)
    return [_PAST_FINEST if r > FINEST else _REFINE.replace("R", f"{r:.0f}") if r else "" for r in needed.tolist()]


def notes(
    tallies: Tally, columns: Mapping[str, Any], capped: Any, unfinished: Any, refinement: float
) -> NDArray[np.str_]:
    with np.errstate(divide="ignore", invalid="ignore"):
        # The engine's torques are rounded, which shows where the stators' and an external one cancel.
        drag = 2 * np.pi * (columns["load"] + columns["rotor_drag"])
        doubt = np.maximum(3 * columns["speed_hz_se"], _ROUNDING * abs(columns["external_torque"]) / drag)
        flags = {
            "capped": capped & ~unfinished,
            "stalled": abs(columns["speed_hz"]) <= doubt,
            "backwards": columns["speed_hz"] < -doubt,
            "astray": total(tallies, "astray") > 0,
            "no-dwells": (columns["dwells"] == 0) & (columns["replicas"] > 0),
            "few-dwells": (columns["dwells"] > 0) & (columns["dwells"] < FEW_DWELLS),
            "rare-arrivals": has_rare_arrivals(tallies),
            "long-moves": total(tallies, "unfinished") > 0,
            "drifting": _drifting(tallies),
        }
        words = [np.where(raised, name, "").tolist() for name, raised in flags.items()]
        words.append(_refinement_words(tallies, columns, refinement))
    words.append(np.where(unfinished, "unfinished", "").tolist())
    return np.array([" ".join(filter(None, row)) for row in zip(*words, strict=True)])
