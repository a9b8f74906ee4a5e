"""What a fit found, as tables and in words."""

import io
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mpi_motor.fitting.best import kind_names
from mpi_motor.fitting.blocks import along_a_curve, row_values
from mpi_motor.fitting.parameters import Free
from mpi_motor.fitting.profiles import Interval
from mpi_motor.fitting.search import Found
from mpi_motor.lab.header_meanings import FIGURES
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import BEAD_KEYS, MOTOR_KEYS
from mpi_motor.tables import write_table
from mpi_motor.wording import counted, line_numbers

ENTANGLED, POOR_FIT = 0.98, 0.001
LOOSE = 0.5  # a relative error beyond which a parameter counts as not fixed
DISCOUNTED = 0.3  # a weight, which a row has from 3.6 errors off
FAR_OUT = 4.5  # errors


def _parameter(own: Free, position: float, axis: int, interval: Interval, curvature_error: float) -> dict[str, Any]:
    """Make a parameter's row.

    The error is the interval's width, as that of a normal law. An open end is at infinity, or at a bound.
    """
    ends = [float(own.axis.value(end.point[axis])) for end in interval[:2]]
    for side, end in enumerate(interval[:2]):
        at_bound = own.is_bounded[side] and abs(end.point[axis] - own.limits[side]) < 1e-6
        if not (end.is_closed or at_bound):
            ends[side] = float(own.axis.value(math.inf if side else -math.inf))
    width = (interval.high.point[axis] - interval.low.point[axis]) / (2 * interval.quantile)
    closed = interval.low.is_closed + interval.high.is_closed
    error = own.axis.slope(position) * [math.inf, curvature_error, width][closed]
    error = error if closed == 2 or curvature_error < LOOSE else math.inf
    return {
        "parameter": own.label,
        "value": float(own.axis.value(position)),
        "se": error,
        "low": ends[0],
        "high": ends[1],
    }


def parameter_tables(found: Found) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the values with their intervals, and their correlations."""
    free, influences = found.objective.model.problem.free, found.objective.influences(found.point)[0][:-2]
    covariance = influences @ influences.T
    errors, labels = np.sqrt(np.diag(covariance)), pd.Index([own.label for own in free], name="parameter")
    rows = [_parameter(own, found.point[at], at, found.intervals[at], errors[at]) for at, own in enumerate(free)]
    correlations = pd.DataFrame(covariance / np.outer(errors, errors), labels, labels)
    order = found.objective.model.problem.labels
    return pd.DataFrame(rows).set_index("parameter").loc[order], correlations.loc[order, order]


def residual_table(found: Found) -> pd.DataFrame:
    """Give a row for each measurement.

    Speeds and torques are as given, and follow from each other where they were not.
    """
    objective, model, point = found.objective, found.objective.model, np.r_[found.point[:-2], 0.0]
    predicted = objective.predicted(found.point)
    errors = np.where(objective.kinds == "", objective.stated, objective.errors(predicted))
    parts = []
    for block, series in zip(model.blocks, kind_names(model, model.blocks), strict=True):
        data, rows, given = block.data, block.rows, model.given(block, point)
        loads, chain = math.nan if data.quantity in FIGURES else model.loads(block, point), model.problem.chain
        varies = model.problem.is_steady(data) and (chain.changes_stators or isinstance(given.get("stators"), Formula))
        given |= {"load": 0.0 if data.quantity in FIGURES else loads} | ({"stators": 1} if varies else {})
        field, rotor_drag, stators = (
            row_values(name, given, block.varying | {"load": given["load"]}, len(rows))
            for name in ("external_torque", "rotor_drag", "stators")
        )
        own: dict[str, Any] = {
            "stators": math.nan if varies else stators.astype(int),
            "load": loads,
            "external_torque": field,
        }
        is_speed, drag = data.quantity == "speed_hz", 2 * math.pi * (loads + rotor_drag)
        speed, error = (objective.measured[rows], errors[rows]) if is_speed else (math.nan, math.nan)
        if data.quantity == "stall_torque" and "torque" in data.beside:
            speed = 0.0
        own |= {"speed_hz": speed, "speed_hz_se": error, "torque": drag * speed - field, "torque_se": drag * error}
        for name in {"torque", "torque_se"} & set(data.beside):
            own[name] = np.where(np.isnan(data.beside[name]), own[name], data.beside[name])
        own |= {"model_speed_hz": predicted[rows] if is_speed else math.nan, "line": data.lines, "file": data.source}
        parts.append(pd.DataFrame(own | {"series": series, "quantity": data.quantity}, index=rows))
    table = pd.concat(parts).sort_index()
    table = table.assign(measured=objective.measured, error=errors, model=predicted)
    table = table.assign(residual=(objective.measured - predicted) / errors, weight=objective.weights(found.point))
    order = np.lexsort((table["line"], table["file"].map(model.problem.sources.index)))
    return table.iloc[order].reset_index(drop=True)


def goodness(found: Found) -> dict[str, float]:
    """Measure how well the model fits.

    χ² is that of the rows with stated errors which were not discounted, and of the priors.
    """
    objective, point = found.objective, found.point
    kept, priors = objective.weights(point) >= DISCOUNTED, objective.prior_residuals(point)
    tested = np.r_[(objective.kinds == "") & kept, np.full(len(priors), True)]
    left = 1 - objective.influences(point)[1][: len(tested)]
    chi_squared = float(np.sum(np.r_[objective.plain_residuals(point), priors][tested] ** 2))
    has_errors = tested[: len(kept)].any()
    freedom = round((left[tested] if has_errors else left).sum())
    moving = kept & (objective.measured != 0)
    misses = objective.measured[moving] / objective.predicted(point)[moving] - 1
    return {
        "chi_squared": chi_squared if has_errors else math.nan,
        "degrees_of_freedom": freedom,
        "p_value": float(special.chdtrc(freedom, chi_squared)) if has_errors and freedom > 0 else math.nan,
        "rms_relative_residual": math.sqrt(np.mean(misses**2)) if moving.any() else math.nan,
        "curve_error": found.curve_error,
        "simulations": found.simulations,
    }


def _lines(rows: pd.DataFrame) -> str:
    return line_numbers(list(dict.fromkeys(rows["line"])), 12)


def _of_parameters(found: Found, values: pd.DataFrame, correlations: pd.DataFrame) -> Iterator[str]:
    free = found.objective.model.problem.free
    place_of = {own.label: at for at, own in enumerate(free)}
    places, entangled = [place_of[label] for label in values.index], correlations.to_numpy()
    for shown, (at, row) in enumerate(zip(places, values.itertuples(), strict=True)):
        own, (low, high, *_) = free[at], found.intervals[at]
        edges = [side for side in (0, 1) if abs(found.point[at] - own.limits[side]) < 1e-3]
        if not (low.is_closed or high.is_closed):
            yield f"the data cannot fix {own.label}: its value here means little. Hold it fixed, or use --prior."
        elif edges and own.is_bounded[edges[0]]:
            yield f"{own.label} ended at its bound, so the data would take it further."
        elif edges:
            yield f"{own.label} ended at the edge of the search. Start nearer with --set, or give --bounds."
        elif not (low.is_closed and high.is_closed):
            limit = f"over {row.low:.3g}" if low.is_closed else f"under {row.high:.3g}"
            yield f"the data cannot fix {own.label}, but says only that it is {limit}."
        elif own.axis.is_logarithmic and row.se > LOOSE * abs(row.value):
            yield f"the data cannot fix {own.label} well: quote its interval, and not its value."
        for other, correlation in zip(places[:shown], entangled[shown], strict=False):
            if abs(correlation) > ENTANGLED and own.name != free[other].name:
                pair = f"{free[other].label} and {own.label}"
                yield f"the data fixes only a combination of {pair} (correlation {correlation:.3f})."


def warnings(found: Found, values: pd.DataFrame, correlations: pd.DataFrame, residuals: pd.DataFrame) -> Iterator[str]:
    model = found.objective.model
    yield from model.problem.warnings
    if varying := sorted({name for block in model.blocks for name in block.varying} - along_a_curve(model.problem)):
        yield f"the rows differ in {', '.join(varying)}. The fit uses each row's own; its curves show the median."
    yield from _of_parameters(found, values, correlations)
    for file, rows in residuals.groupby("file", sort=False):
        if len(discounted := rows[rows["weight"] < DISCOUNTED]):
            yield f"--robust discounted {counted(len(discounted), 'row')} of {file} ({_lines(discounted)})."
        elif len(far := rows[rows["residual"].abs() > FAR_OUT]) and len(far) < len(rows) / 5:
            yield f"{file} is over {FAR_OUT} errors off in {_lines(far)}. --robust would discount such rows."
    if not found.converged:
        yield "the search did not settle. Start again from the values here, or free fewer parameters."
    if goodness(found)["p_value"] < POOR_FIT:
        yield "the model misses the data by more than their errors, so the parameters' errors are too small."


def in_words(found: Found, values: pd.DataFrame, numbers: dict[str, float]) -> str:
    problem, table = found.objective.model.problem, io.StringIO()
    columns = {"parameter": values.index.to_numpy(str), "value": values["value"], "value_se": values["se"]}
    columns["95 % interval"] = [
        f"{low:.5g} to {high:.5g}" for low, high in zip(values["low"], values["high"], strict=True)
    ]
    units = {own.label: MOTOR_KEYS[own.name].unit for own in problem.free if own.name in MOTOR_KEYS}
    columns["unit"] = [units.get(label, "") for label in values.index]
    write_table(columns, table, encoding=getattr(sys.stdout, "encoding", None))
    if math.isnan(numbers["chi_squared"]):
        test = "It has no errors: they are taken from this scatter, which leaves no test of the fit"
    elif math.isnan(numbers["p_value"]):
        test = "The rows with errors are too few for a test of the fit"
    else:
        freedom = f"{counted(int(numbers['degrees_of_freedom']), 'degree')} of freedom"
        test = f"χ² = {numbers['chi_squared']:.1f} for {freedom} (p = {numbers['p_value']:.2g})"
    lines = [f"The data differs from the fit by {numbers['rms_relative_residual']:.1%} (rms). {test}."]
    lines += [f"Curves from {found.simulations:,} simulations met fresh ones within {found.curve_error:.2%} (rms)."]
    is_carried = found.objective.model.has_drag_error or any(own.name in BEAD_KEYS for own in problem.free)
    if not is_carried and any(data.quantity not in FIGURES for data in problem.data):
        lines += ["The errors leave out that of the drag, which usually rules. State it with --drag-error."]
    return "\n".join([table.getvalue(), *lines])
