"""Every run's dwell statistics and fits, as one table."""

import math
from typing import Any, Literal

import pandas as pd

from mpi_motor.analysis.dwells import Distribution
from mpi_motor.results import Results, source_of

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


def dwell_table(results: Results, *, brief: bool) -> dict[str, Any]:
    quantities: list[Literal["waiting", "moving", "angle"]] = ["waiting", "moving"]
    if source_of(results).config.settings.dwell_log == "full":
        quantities.append("angle")
    rows, axes = [], list(results.axes)
    for run in results:
        for quantity in quantities:
            distribution = run.distribution(quantity)
            numbers = {name: value for name, value in _numbers(distribution).items() if name in _BRIEF or not brief}
            where = {axis: getattr(run, axis) for axis in axes}
            rows.append(
                {**where, "quantity": quantity, "count": distribution.count, **numbers, "note": distribution.note}
            )
    return dict(pd.DataFrame(rows).items())
