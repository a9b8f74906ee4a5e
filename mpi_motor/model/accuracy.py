"""The stated bounds on the engine's bias. docs/performance.md says how they were measured."""

import math
from typing import Any

import numpy as np

FINEST = 16
SPEED_BIAS = 5e-4
_DWELL_BIAS = 1e-3, 4e-3  # with one stator, and with several
_BIAS_SHARE = 0.75  # of a precision, at the most


def bias_bounds(stators: Any, refinement: float) -> dict[str, Any]:
    """Relative. Coarser steps than the default lose accuracy faster than finer ones gain it."""
    scale = 1 / refinement if refinement >= 1 else refinement**-2
    dwell = np.where(np.asarray(stators) == 1, *_DWELL_BIAS) * scale
    return {"speed_hz": SPEED_BIAS * scale, "t_wait": dwell, "t_move": dwell}


def refinement_for(precision: float) -> float:
    """The least whole one whose bias in speed leaves room for noise."""
    return float(min(max(math.ceil(SPEED_BIAS / (_BIAS_SHARE * precision) - 1e-9), 1), FINEST))


def allowed_noise(precision: float, refinement: float) -> float:
    """The standard error that makes up a precision together with the bias, if that leaves room for any."""
    bias = bias_bounds(1, refinement)["speed_hz"]
    return math.sqrt(precision**2 - bias**2) if bias <= _BIAS_SHARE * precision * (1 + 1e-6) else precision
