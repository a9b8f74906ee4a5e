"""What a fit is asked: the measurements, the motor behind them, and the parameters left free."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.config.conditions import conditions, reached_names, swept_values
from mpi_motor.config.joint import refuse_idle_keys
from mpi_motor.config.load import blaming
from mpi_motor.config.schema import Config, rivals
from mpi_motor.config.values import plain_name
from mpi_motor.errors import InputError
from mpi_motor.fitting.parameters import Free, free_names, make_free, parse_bounds, parse_drag_error, parse_priors
from mpi_motor.lab.cells import Text
from mpi_motor.lab.headers import FIGURES
from mpi_motor.lab.measurements import DRAG_ERROR, Measurements, Reading, read_measurements
from mpi_motor.lab.motors import motors_of, settings_of_row
from mpi_motor.lab.signs import with_usable_signs
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, MOTOR_KEYS
from mpi_motor.model.resolution import value_of
from mpi_motor.model.turnover import Turnover
from mpi_motor.wording import counted

MOST_PARAMETERS = 60
MOST_ROWS = 200_000  # in a file


class Wishes(NamedTuple):
    """The flags of `mpi-motor fit`, as they are written."""

    free: Sequence[str]
    reading: Reading = Reading()
    bounds: Sequence[str] = ()
    priors: Sequence[str] = ()
    drag_error: str = ""
    robust: bool = False
    overrides: Sequence[str] = ()  # which the config holds already


class Problem(NamedTuple):
    data: list[Measurements]
    fixed: dict[str, Any]
    """All that is neither free nor a column, as `make_motor` takes it."""
    turnover: Turnover | None
    free: list[Free]
    drag_error: float
    robust: bool
    seed: int
    warnings: list[str]

    @property
    def description(self) -> str:
        return "\n".join(dict.fromkeys(data.description for data in self.data))


def _swept(config: Config) -> list[str]:
    """By the user, and not by a turnover."""
    return list(swept_values(config, conditions(config)[0])) if config.turnover else config.swept


def _own_names(config: Config) -> list[str]:
    of_rates = [*config.turnover.parameters, *_swept(config)] if config.turnover else []
    return list(dict.fromkeys(name for name in (*config.parameter_names, *of_rates) if name not in MOTOR_KEYS))


def _check_free(name: str, names: Collection[str], config: Config, data: Sequence[Measurements]) -> None:
    said, columns = f"--free {name}", {key for part in data for key in part.columns}
    for part in data:
        if varying := [key for key in rivals(name) if len(set(part.columns.get(key, ()))) > 1]:
            raise InputError(
                f"{said} cannot be fitted, since {part.source} gives each row its own {varying[0]}. "
                "Leave it out, or that column, with --column ignore=HEADER."
            )
    if both := rivals(name).intersection(names) - {name}:
        raise InputError(f"{said} and {min(both)} set the same thing. Keep one.")
    if name in BEAD_KEYS and "bead_diameter" not in columns:
        raise InputError(f"{said} has no effect, since {data[0].source} gives no bead sizes. Leave it out.")
    potentials = {config.motor.get("potential"), *(own for part in data for own in part.columns.get("potential", ()))}
    if name == "braking_torque" and not potentials & {"asymmetric", CUSTOM}:
        raise InputError(f"{said} has no effect here. Add --set motor.potential=asymmetric, or leave it out.")
    given = {key: (1.0, 2.0) for key in (*names, *columns) if key in MOTOR_KEYS or key in names}
    is_idle = name in dataclasses.replace(config, axes=given | {"potential": tuple(potentials)}).idle_names
    if is_idle and name.lower() not in reached_names(config.turnover.rates.values() if config.turnover else (), {}):
        raise InputError(f"{said} has no effect, since no formula uses it. Leave it out, or use it in one.")


def _assumptions(config: Config, data: Measurements, given: Collection[str]) -> Iterator[str]:
    """Defaults that go straight into a fitted torque."""
    if "stators" not in given and not config.turnover:
        yield (
            f"nothing gives the number of stators, so every motor is taken to have {MOTOR_KEYS['stators'].default}. "
            "Give it with --set motor.stators=N, or name its column with --column stators=HEADER."
        )
    defaults = {"viscosity": "a viscosity of 1 mPa s", "orbit_radius": "no orbit", "wall_distance": "no wall"}
    if "bead_diameter" in data.columns and (missing := [name for name in defaults if name not in given]):
        yield (
            f"the beads' drag assumes {', '.join(defaults[name] for name in missing)}, and a fitted torque is in "
            f"proportion to it. Give {', '.join(missing)} as columns or with --set motor.KEY=VALUE."
        )
    if np.any(data.beside.get(DRAG_ERROR, 0)):
        yield "the loads' errors are taken as one error of calibration, which moves all the rows together."


def _without_free_columns(data: Measurements, names: Collection[str]) -> Measurements:
    """A column that is the same in every row, as in a summary's CSV, gives only a starting value."""
    freed = sorted(set().union(*map(rivals, names)).intersection(data.columns))
    notes = [f"the column for {name} gives only the starting value, since that is free." for name in freed]
    return data._replace(columns={name: own for name, own in data.columns.items() if name not in freed}).warned(*notes)


def _with_errors_for_stalls(data: list[Measurements]) -> Iterator[Measurements]:
    """A stall among speeds with errors needs one too."""
    for part in data:
        others = [o.columns for o in data if o.source == part.source and "speed_hz_se" in o.columns]
        if (
            part.quantity == "stall_torque"
            and "torque" in part.beside
            and "stall_torque_se" not in part.columns
            and others
        ):
            share = float(np.median(others[0]["speed_hz_se"] / np.maximum(abs(others[0]["speed_hz"]), 1e-30)))
            errors = {"stall_torque_se": share * part.columns["stall_torque"]}
            part = part._replace(columns=part.columns | errors).warned(
                f"the stall torque in line {part.lines[0]} has no error, and is given the speeds' median one of "
                f"{share:.1%}. Give its own in a column torque_se."
            )
        yield part


def scatter_kind(data: Measurements) -> str:
    """Rows without errors take one from the scatter of their kind. Torques of a curve scatter as its speeds do."""
    return "" if f"{data.quantity}_se" in data.columns else "speed_hz" if "torque" in data.beside else data.quantity


def _check_counts(data: Sequence[Measurements], free: Sequence[Free]) -> None:
    source, rows = data[0].source, sum(len(part.lines) for part in data)
    if len(free) > MOST_PARAMETERS:
        column = next(own.column for own in free if own.column)
        raise InputError(
            f"the groups of {column} make {len(free):,} parameters, over the limit of {MOST_PARAMETERS}. "
            "Group by another column, or choose some with --where."
        )
    kinds = {scatter_kind(part): part for part in data if scatter_kind(part)}
    if rows + sum(own.prior is not None for own in free) < len(free) + len(kinds):
        left_out = dict.fromkeys(
            f" It {note}" for part in data for note in part.warnings if note.startswith("left out")
        )
        raise InputError(
            f"{source} has {counted(rows, 'usable row')}, too few for {counted(len(free), 'parameter')}. Add more"
            f"{', or their errors' * bool(kinds)}.{''.join(left_out)}"
        )
    for kind, part in kinds.items():
        if sum(len(other.lines) for other in data if scatter_kind(other) == kind) < 2 + (kind in FIGURES):
            raise InputError(f"{part.source} has too few values of {kind} to show their error. Add a column {kind}_se.")


def _start(name: str, data: Measurements, fixed: Mapping[str, Any]) -> float:
    with blaming(f"{data.source}: line {data.lines[0]}"):
        return float(value_of(name, settings_of_row(data, 0, fixed)))


def pose_problem(sources: Sequence[Path | Text], config: Config, wishes: Wishes) -> Problem:
    own, law = _own_names(config), config.turnover
    names, driven = free_names(wishes.free, own), bool(config.motor.get("external_torque"))
    bounds, priors = parse_bounds(wishes.bounds, names), parse_priors(wishes.priors, names)
    groups = list(dict.fromkeys(filter(None, names.values())))
    data = [
        with_usable_signs(part, driven or "external_torque" in names)
        for source in sources
        for part in read_measurements(source, wishes.reading, own, groups, turnover=bool(law), most_rows=MOST_ROWS)
    ]
    # What the data gives replaces what the config says, so a sweep's own config can serve.
    from_data = set.intersection(*(set().union(*map(rivals, [*part.columns, "load"])) for part in data))
    if swept := [axis for axis in _swept(config) if axis not in from_data]:
        raise InputError(
            f"{config.source} sweeps {swept[0]}, but a fit needs one value. Add --set motor.{swept[0]}=VALUE."
        )
    columns = {name: values for part in data for name, values in part.settings.items()}
    with blaming(config.source):
        stand_ins = {name: tuple(columns[name]) for name in ("bead_diameter", "potential") if name in columns}
        refuse_idle_keys(config, config.values | stand_ins)
    fixed = config.fixed | (law.parameters if law else {})
    free = []
    for name, column in names.items():
        _check_free(name, names, config, data)
        labels = (
            list(dict.fromkeys(label for part in data for label in part.groups[column].tolist())) if column else [""]
        )
        first = next((part for part in data if "bead_diameter" in part.columns or name not in BEAD_KEYS), data[0])
        free += make_free(name, column, labels, _start(name, first, fixed), bounds, priors)
    data = [_without_free_columns(part, names) for part in _with_errors_for_stalls(data)]
    _check_counts(data, free)

    replaced = set().union(*map(rivals, [*names, "load"]))
    fixed = {name: value for name, value in fixed.items() if name not in replaced}
    for part in data:  # so that a row which gives no motor is refused with its line
        motors_of(part, fixed | {own.name: float(own.axis.value(own.start)) for own in free})
    overruled = [text for text in wishes.overrides if plain_name(text.partition("=")[0].rpartition(".")[2]) in columns]
    warnings = [warning for part in data for warning in part.warnings]
    warnings += [f"--set {text} has no effect, since a column gives that key." for text in overruled]
    warnings += [note for part in data for note in _assumptions(config, part, [*config.motor, *part.columns, *names])]
    drag_error = parse_drag_error(wishes.drag_error)
    return Problem(data, fixed, law, free, drag_error, wishes.robust, config.seed, list(dict.fromkeys(warnings)))
