"""The tables of `summary --dwells`, `--correlations` and `--hazard`: every run's rows, after its swept keys."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from mpi_motor.analysis.dwells import Distribution
from mpi_motor.records import HISTOGRAMS
from mpi_motor.tables import labelled

LabelledRuns = Iterator[tuple[dict[str, Any], Any]]
"""Each `Run`, after the values of its swept keys."""
QUANTILES = 0.1, 0.5, 0.9
HAZARD_UNITS = {"start": "s", "end": "s", "hazard": "1/s"}
_FIT_COLUMNS = {
    "exponential": ("exponential", ()),
    "gamma": ("gamma", ("shape", "scale")),
    "two exponentials": ("two_exp", ("fast_share", "fast_mean", "slow_mean")),
}
_BRIEF_MISFITS = ("exponential_misfit", "gamma_misfit", "two_exp_misfit")


def _statistics(distribution: Distribution, quantiles: Sequence[float]) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, statistic in distribution.statistics(quantiles).iterrows():
        row |= {name: statistic["value"], **{f"{name}_{part}": statistic[part] for part in ("se", "low", "high")}}
    return row


def _fits(distribution: Distribution) -> dict[str, float]:
    row, fitted = {}, {(fit.model, fit.parameter): fit for fit in distribution.fits().itertuples()}
    for model, (prefix, parameters) in _FIT_COLUMNS.items():
        for parameter in parameters:
            fit = fitted.get((model, parameter))
            row[f"{prefix}_{parameter}"] = fit.value if fit else math.nan
            row[f"{prefix}_{parameter}_se"] = fit.se if fit else math.nan
        row[f"{prefix}_misfit"] = next((fit.misfit for fit in fitted.values() if fit.model == model), math.nan)
    return row


def _row(distribution: Distribution, further: Sequence[float], brief: bool) -> dict[str, Any]:
    usual, asked = _statistics(distribution, QUANTILES), _statistics(distribution, further)
    asked = {name: value for name, value in asked.items() if name.startswith("p")}
    bounds = {f"{name}_bias": bound for name, bound in distribution.bias([*QUANTILES, *further]).items()}
    if not brief:
        return {**usual, **_fits(distribution), "note": distribution.note, **asked, **bounds}
    shown = {
        name: value
        for name, value in usual.items()
        if name.startswith(("mean", "cv") if asked else ("mean", "cv", "p50"))
    }
    shown = {name: value for name, value in (shown | asked | bounds).items() if not name.endswith(("_low", "_high"))}
    shown = {name: value for name, value in shown.items() if name.removesuffix("_bias") in shown}
    misfits = {} if asked else {name: _fits(distribution)[name] for name in _BRIEF_MISFITS}
    return {**shown, **misfits, "note": distribution.note}


def dwell_table(
    runs: LabelledRuns, quantities: Sequence[str], further: Sequence[float] = (), *, brief: bool
) -> dict[str, Any]:
    """Give a row for each run and quantity, with any `further` quantiles."""
    rows = []
    for labels, run in runs:
        for quantity in quantities:
            distribution = run.distribution(quantity)
            own = {"quantity": quantity, "count": distribution.count, **_row(distribution, further, brief)}
            rows.append(labelled(labels, own))
    return dict(pd.DataFrame(rows).items())


def _joined(parts: Iterator[tuple[dict[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    tables = [pd.DataFrame(labelled(labels, dict(table.items()))) for labels, table in parts]
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def correlation_table(runs: LabelledRuns) -> pd.DataFrame:
    return _joined((labels, run.correlations()) for labels, run in runs)


def hazard_table(runs: LabelledRuns) -> pd.DataFrame:
    def of_quantity(run: Any, quantity: Any) -> pd.DataFrame:
        table = run.distribution(quantity).hazard()
        table.insert(0, "quantity", quantity)
        return table

    return _joined((labels, of_quantity(run, name)) for labels, run in runs for name in HISTOGRAMS)
