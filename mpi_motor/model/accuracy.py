"""The stated bounds on the engine's bias. docs/performance.md says how they were measured."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

FINEST = 16
SPEED_BIAS = 5e-4
MOST_JUMPS_A_DWELL = 5000  # for which the bounds on the dwells hold
_DWELL_BIAS = 1e-3, 4e-3  # with one stator or without the hook, and with several on the hook
_SHARE_BIAS, _TAIL_BIAS = 0.5, 100  # in a distribution function and relative to its tail, as multiples of _DWELL_BIAS
_BIAS_SHARE = 0.75  # of a precision, at the most


def bias_bounds(stators: Any, coupling: Any, refinement: float, of_version_1_0: Any = False) -> dict[str, Any]:
    """Give the bounds as shares of each mean.

    Coarser steps than the default lose accuracy faster than finer ones gain it.
    """
    scale = 1 / refinement if refinement >= 1 else refinement**-2
    is_tight = (np.asarray(stators) == 1) | (np.asarray(coupling) == "rigid")
    dwell = np.where(of_version_1_0, 0.01, np.where(is_tight, *_DWELL_BIAS)) * scale
    return {"speed_hz": np.where(of_version_1_0, 0.005, SPEED_BIAS) * scale, "t_wait": dwell, "t_move": dwell}


class DistributionBias(NamedTuple):
    """Bounds on the bias of a distribution of dwells. It may be stretched, or its shares may be off."""

    of_scale: float
    of_share: float
    of_tail: float  # relative to the share on the nearer side

    def in_share(self, share: Any) -> Any:
        return np.minimum(self.of_share, self.of_tail * np.minimum(share, 1 - share))


def distribution_bias(stators: int, coupling: str, refinement: float, of_version_1_0: bool) -> DistributionBias:
    of_mean = float(bias_bounds(stators, coupling, refinement, of_version_1_0)["t_move"])
    return DistributionBias(of_mean, _SHARE_BIAS * of_mean, min(_TAIL_BIAS * of_mean, 0.5))


def refinement_for(precision: float) -> float:
    """Choose the least whole refinement whose bias in speed leaves room for noise."""
    return float(min(max(math.ceil(SPEED_BIAS / (_BIAS_SHARE * precision) - 1e-9), 1), FINEST))


def allowed_noise(precision: float, refinement: float) -> float:
    """Give the standard error that makes up a precision together with the bias, if that leaves room for any."""
    bias = bias_bounds(1, "hook", refinement)["speed_hz"]
    return math.sqrt(precision**2 - bias**2) if bias <= _BIAS_SHARE * precision * (1 + 1e-6) else precision


def speed_scale(columns: Mapping[str, Any]) -> Any:
    """Say what the speed's bound is a share of. With back steps the speed is a difference, and errs as its parts do."""
    stepping = columns["forward_jumps_hz"] / columns["stators"] * columns["jump"] / (2 * math.pi)
    return np.fmax(abs(columns["speed_hz"]), np.where(columns["back_jumps_hz"] > 0, stepping, 0.0))
