"""Every run's dwell statistics and fits, as one table."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from mpi_motor.analysis.dwells import Distribution
from mpi_motor.tables import labelled

_FIT_COLUMNS = {
    "exponential": ("exponential", ()),
    "gamma": ("gamma", ("shape", "scale")),
    "two exponentials": ("two_exp", ("fast_share", "fast_mean", "slow_mean")),
}
_BRIEF = ("mean", "mean_se", "cv", "cv_se", "p50", "p50_se", "exponential_misfit", "gamma_misfit", "two_exp_misfit")


def _numbers(distribution: Distribution) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, statistic in distribution.statistics().iterrows():
        row |= {name: statistic["value"], **{f"{name}_{part}": statistic[part] for part in ("se", "low", "high")}}
    fitted = {(fit.model, fit.parameter): fit for fit in distribution.fits().itertuples()}
    for model, (prefix, parameters) in _FIT_COLUMNS.items():
        for parameter in parameters:
            fit = fitted.get((model, parameter))
            row[f"{prefix}_{parameter}"], row[f"{prefix}_{parameter}_se"] = (
                (fit.value, fit.se) if fit else [math.nan] * 2
            )
        row[f"{prefix}_misfit"] = next((fit.misfit for fit in fitted.values() if fit.model == model), math.nan)
    return row


def dwell_table(distributions: Iterable[tuple[dict[str, Any], str, Distribution]], *, brief: bool) -> dict[str, Any]:
    """Make a row of each distribution, which comes with its run's swept keys and the name of its quantity."""
    rows = []
    for labels, quantity, distribution in distributions:
        numbers = {name: value for name, value in _numbers(distribution).items() if name in _BRIEF or not brief}
        own = {"quantity": quantity, "count": distribution.count, **numbers, "note": distribution.note}
        rows.append(labelled(labels, own))
    return dict(pd.DataFrame(rows).items())
