"""The stated bounds on the engine's bias. docs/performance.md says how they were measured."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

FINEST = 16
SPEED_BIAS = 5e-4
_DWELL_BIAS = 1e-3, 4e-3  # with one stator, and with several
_BIAS_SHARE = 0.75  # of a precision, at the most


def bias_bounds(stators: Any, refinement: float, of_version_1_0: Any = False) -> dict[str, Any]:
    """Give the bounds as shares of each mean.

    Coarser steps than the default lose accuracy faster than finer ones gain it.
    """
    scale = 1 / refinement if refinement >= 1 else refinement**-2
    dwell = np.where(of_version_1_0, 0.01, np.where(np.asarray(stators) == 1, *_DWELL_BIAS)) * scale
    return {"speed_hz": np.where(of_version_1_0, 0.005, SPEED_BIAS) * scale, "t_wait": dwell, "t_move": dwell}


def refinement_for(precision: float) -> float:
    """Choose the least whole refinement whose bias in speed leaves room for noise."""
    return float(min(max(math.ceil(SPEED_BIAS / (_BIAS_SHARE * precision) - 1e-9), 1), FINEST))


def allowed_noise(precision: float, refinement: float) -> float:
    """Give the standard error that makes up a precision together with the bias, if that leaves room for any."""
    bias = bias_bounds(1, refinement)["speed_hz"]
    return math.sqrt(precision**2 - bias**2) if bias <= _BIAS_SHARE * precision * (1 + 1e-6) else precision


def speed_scale(columns: Mapping[str, Any]) -> Any:
    """Say what the speed's bound is a share of. With back steps the speed is a difference, and errs as its parts do."""
    stepping = columns["forward_jumps_hz"] / columns["stators"] * columns["jump"] / (2 * math.pi)
    return np.fmax(abs(columns["speed_hz"]), np.where(columns["back_jumps_hz"] > 0, stepping, 0.0))
