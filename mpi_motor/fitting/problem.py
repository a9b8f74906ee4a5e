"""What a fit is asked: the measurements, the motor behind them, and the parameters left free."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.config.chain import with_runs
from mpi_motor.config.grid import Grid, rivals
from mpi_motor.config.schema import RUN_KEYS, Config, Settings
from mpi_motor.config.unused import idle_keys, refuse_idle_keys
from mpi_motor.config.values import plain_name
from mpi_motor.errors import InputError, blaming
from mpi_motor.fitting.ordering import in_own_order
from mpi_motor.fitting.parameters import Free, free_names, make_free, parse_bounds, parse_drag_error, parse_priors
from mpi_motor.lab.formats.grid import InMemory
from mpi_motor.lab.header_meanings import FIGURES, MEASURED, Observable
from mpi_motor.lab.measurements import DRAG_ERROR, Measurements
from mpi_motor.lab.read import Reading, read_measurements
from mpi_motor.lab.row_motors import given_beside, motors_of, settings_of_row
from mpi_motor.lab.select_columns import Vocabulary
from mpi_motor.lab.signs import with_usable_signs
from mpi_motor.model.chain import MECHANICS, Chain, Protocol
from mpi_motor.model.formulas import reached_names
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, FIXED_DEFAULTS, MOTOR_KEYS
from mpi_motor.model.observables import observables
from mpi_motor.model.resolution import Values, motor_formulas
from mpi_motor.wording import counted

MOST_PARAMETERS = 300
MOST_ROWS = 200_000  # in a file
MOST_SLOPES = 60 * 10**6  # rows times parameters, which sets the memory


class FitOptions(NamedTuple):
    """The flags of `mpi-motor fit`, as they are written."""

    free: Sequence[str]
    reading: Reading = Reading()
    bounds: Sequence[str] = ()
    priors: Sequence[str] = ()
    drag_error: str = ""
    robust: bool = False
    overrides: Sequence[str] = ()  # which the config holds already


class Problem(NamedTuple):
    """The data and the free parameters are sorted, so that their order as written changes no number."""

    data: list[Measurements]
    fixed: dict[str, Any]
    """All that is neither free nor a column, as `make_motor` takes it."""
    chain: Chain
    first_state: int
    """Decides the steady state only if the chain can end in several ways."""
    free: list[Free]
    drag_error: float
    robust: bool
    seed: int
    warnings: list[str]
    sources: list[str]
    """The files' names, in the order given."""
    labels: list[str]
    """The free parameters', likewise."""

    @property
    def description(self) -> str:
        data = sorted(self.data, key=lambda part: self.sources.index(part.source))
        return "\n".join(dict.fromkeys(part.description for part in data))

    def is_steady(self, data: Measurements) -> bool:
        return _is_steady(self.chain, data)


def _is_steady(chain: Chain, data: Measurements) -> bool:
    """Tell whether rows are means over the chain's steady state. With turnover alone, those of a given N are not."""
    return bool(chain.tops) or (bool(chain.events) and ("stators" not in data.columns or data.quantity not in MEASURED))


def _names_read(config: Config, data: Measurements) -> set[str]:
    """Find what formulas read for these rows, whose columns may replace some formulas."""
    given = given_beside(config.sweep.fixed, data.settings)
    return reached_names(
        [*motor_formulas(given), *(config.chain.formulas if _is_steady(config.chain, data) else ())], given
    )


def _check_loads(config: Config, data: Measurements) -> None:
    """Refuse formulas that leave a row without a single load."""
    given = given_beside(config.sweep.fixed, data.settings)
    causes = (
        ("rotor_drag", "external_torque") if "torque" in data.columns else () if "load" in data.columns else BEAD_KEYS
    )
    for name in causes:
        unknown = {"load", *(map(str.lower, config.chain.kinds[0]) if _is_steady(config.chain, data) else ())}
        if circular := reached_names([given.get(name)], given) & unknown:
            raise InputError(
                f"{config.source}: {name} depends on {min(circular)}, so the rows of {data.source} give no load. "
                "Add a column of loads."
            )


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
    read = set().union(*(_names_read(config, part) for part in data))
    if name in BEAD_KEYS and "bead_diameter" not in columns and name not in read:
        raise InputError(f"{said} has no effect, since {data[0].source} gives no bead sizes. Leave it out.")
    potentials = {
        config.motor.get("potential", FIXED_DEFAULTS["potential"]),
        *(own for part in data for own in part.columns.get("potential", ())),
    }
    if name == "braking_torque" and not potentials & {"asymmetric", CUSTOM}:
        raise InputError(f"{said} has no effect here. Add --set motor.potential=asymmetric, or leave it out.")
    values: dict[str, tuple[Any, ...]] = dict.fromkeys((*config.motor, *names, *columns), (1.0, 2.0))
    values["coupling"] = ("hook",) if "coupling" in columns else (config.motor.get("coupling", "hook"),)
    idle = idle_keys(values | {"potential": tuple(potentials)}, read)
    if name in idle or (name not in MOTOR_KEYS and name.lower() not in read):
        raise InputError(f"{said} has no effect, since no formula uses it, nor this motor. Leave it out, or use it.")


def _assumptions(config: Config, data: Measurements, given: Collection[str]) -> Iterator[str]:
    """Warn of defaults that go straight into a fitted torque."""
    if "stators" not in given and not config.chain.changes_stators and data.quantity in MEASURED:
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
    """Drop the columns of free keys.

    A column that is the same in every row, as in a summary's CSV, gives only a starting value.
    """
    freed = sorted(set().union(*map(rivals, names)).intersection(data.columns))
    notes = [f"the column for {name} gives only the starting value, since that is free." for name in freed]
    return data._replace(columns={name: own for name, own in data.columns.items() if name not in freed}).warned(*notes)


def _with_errors_for_stalls(data: list[Measurements]) -> Iterator[Measurements]:
    """Give a stall torque an error, where it stands among speeds that have theirs."""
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
    """Name the kind of rows whose scatter gives these their error, or none if they state their own.

    Torques of a curve scatter as its speeds do.
    """
    return "" if f"{data.quantity}_se" in data.columns else "speed_hz" if "torque" in data.beside else data.quantity


def _check_counts(data: Sequence[Measurements], free: Sequence[Free]) -> None:
    source, rows = data[0].source, sum(len(part.lines) for part in data)
    if len(free) > MOST_PARAMETERS:
        column = next(own.column for own in free if own.column)
        raise InputError(
            f"the groups of {column} make {len(free):,} parameters, over the limit of {MOST_PARAMETERS}. "
            "Group by another column, or choose some with --where."
        )
    if rows * len(free) > MOST_SLOPES:
        raise InputError(
            f"{rows:,} rows times {len(free):,} parameters is over the limit of {MOST_SLOPES:,}. Average some rows."
        )
    kinds = {scatter_kind(part): part for part in data if scatter_kind(part)}
    if rows + sum(own.prior is not None for own in free) < len(free) + len(kinds):
        left_out = dict.fromkeys(
            f" It {note}" for part in data for note in part.warnings if note.startswith("left out")
        )
        raise InputError(
            f"{source} has {counted(rows, 'usable row')}, too few for {counted(len(free), 'parameter')}. Add more"
            f"{', or their errors' if kinds else ''}.{''.join(left_out)}"
        )
    for kind, part in kinds.items():
        if sum(len(other.lines) for other in data if scatter_kind(other) == kind) < 2 + (kind in FIGURES):
            raise InputError(f"{part.source} has too few values of {kind} to show their error. Add a column {kind}_se.")


def _start(name: str, data: Sequence[Measurements], fixed: Mapping[str, Any]) -> float:
    first = next((part for part in data if "bead_diameter" in part.columns or name not in BEAD_KEYS), data[0])
    with blaming(f"{first.source}: line {first.lines[0]}"):
        return float(Values(settings_of_row(first, 0, fixed))[name])


def _unused_tables(config: Config) -> Iterator[str]:
    if config.protocol.stages:
        yield f"[protocol] in {config.source} is not used: a fit compares steady states, and no course in time."
    if config.recording:
        yield f"[recording] in {config.source} is not used: a fit compares mean speeds, and films nothing."
    if config.settings != Settings("revolutions", RUN_KEYS["revolutions"].default):  # type: ignore[arg-type]
        yield f"[run] in {config.source} is not used: a fit chooses how much to simulate by itself."


def _check_config(config: Config, data: Sequence[Measurements]) -> None:
    # What the data gives replaces what the config says, so a sweep's own config can serve.
    from_data = set.intersection(*(set().union(*map(rivals, [*part.columns, "load"])) for part in data))
    if swept := [axis for axis in config.sweep.swept if axis not in from_data]:
        raise InputError(
            f"{config.source} sweeps {swept[0]}, but a fit needs one value. Add --set motor.{swept[0]}=VALUE."
        )
    kinds = "bead_diameter", "potential"
    stand_ins = {name: tuple(part.columns[name]) for part in data for name in kinds if name in part.columns}
    with blaming(config.source):
        refuse_idle_keys(config, config.sweep.values | stand_ins)
    for part in data:
        _check_loads(config, part)


def _groups_as_written(files: Sequence[Sequence[Measurements]], column: str) -> list[str]:
    if not column:
        return [""]
    rows = (
        sorted(row for part in file for row in zip(part.lines, part.groups[column].tolist(), strict=True))
        for file in files
    )
    return list(dict.fromkeys(label for own in rows for _, label in own))


def _any_state(chain: Chain) -> dict[str, int]:
    """Give values of the states for formulas that are worked out before the states are."""
    return {name: chain.kinds[0].get(name, 0) for name in chain.tops}


def _read_by_motors(config: Config) -> set[str]:
    """Find what the states' motors depend on. Motors that are equal at the start may differ once any of it changes."""
    return reached_names(motor_formulas(config.sweep.fixed), config.sweep.fixed) | {"external_torque"}


def _with_known_states(data: Measurements, chain: Chain) -> Measurements:
    for name in (name for name in chain.tops if name in data.columns):
        if (bad := np.flatnonzero(~np.isin(data.columns[name], chain.names[name]))).size:
            raise InputError(
                f"{data.source}: line {data.lines[bad[0]]}: {name} = {data.columns[name][bad[0]]:g} is no value of "
                f"that state. If the column is its mean, add --column {name}_mean={name}."
            )
    if data.quantity == "cw_mean" and chain.tops.get("cw") == 1 and data.columns["cw_mean"].max() > 1.5:
        raise InputError(f"{data.source}: a bias is a share of 1. If it is in per cent, put (%) in its header.")
    return data


def _at_a_load(data: Measurements, config: Config) -> Measurements:
    """Take measurements of states that give no load to be at the config's."""
    if data.quantity in MEASURED or not {"load", "bead_diameter", "torque"}.isdisjoint(data.columns):
        return data
    load = float(Values(config.sweep.fixed | _any_state(config.chain))["load"])
    data = data._replace(columns=data.columns | {"load": np.full(len(data.lines), load)})
    if config.conditions.read_by_rates.isdisjoint({*MECHANICS, "load"}) or "load" in config.motor:
        return data
    return data.warned(
        f"the rows give no load, and are taken to be at {load:.3g}. Add a column, or --set motor.load=L."
    )


def pose_problem(sources: Sequence[Path | InMemory], config: Config, options: FitOptions) -> Problem:
    """Read the data, and check that it and the config leave something to fit."""
    own, chain = config.sweep.parameter_names, config.chain
    names = free_names(options.free, own)
    bounds, priors = parse_bounds(options.bounds, names), parse_priors(options.priors, names)
    driven = bool(config.motor.get("external_torque")) or "external_torque" in names
    measurable = [Observable.of(name, unit) for name, (unit, _) in observables(chain).items()]
    vocabulary = Vocabulary([*own, *chain.tops, *measurable], config.conditions.read_names, chain.changes_stators)
    groups = list(dict.fromkeys(filter(None, names.values())))
    files = [
        [
            _at_a_load(_with_known_states(with_usable_signs(part, driven), chain), config)
            for part in read_measurements(source, options.reading, vocabulary, groups, MOST_ROWS)
        ]
        for source in sources
    ]
    data = in_own_order(files)
    _check_config(config, data)
    free = []
    for name, column in names.items():
        _check_free(name, names, config, data)
        start = _start(name, data, config.sweep.fixed | _any_state(chain))
        free += make_free(name, column, _groups_as_written(files, column), start, bounds, priors)
    labels, columns = [own.label for own in free], {name for part in data for name in part.settings}
    free.sort(key=lambda own: (own.name, own.group))
    data = [_without_free_columns(part, names) for part in _with_errors_for_stalls(data)]
    _check_counts(data, free)

    if not _read_by_motors(config).isdisjoint(name.lower() for name in {*names, *columns} - {*chain.tops, "load"}):
        chain = with_runs(chain, Grid(config.sweep.fixed, {}), Protocol(), merge=False) if chain.tops else chain
    fixed = given_beside(config.sweep.fixed, names) | _any_state(chain)
    for part in data:  # so that a row which gives no motor is refused with its line
        motors_of(part, fixed | {own.name: float(own.axis.value(own.start)) for own in free})
    overruled = [text for text in options.overrides if plain_name(text.partition("=")[0].rpartition(".")[2]) in columns]
    warnings = [warning for part in data for warning in part.warnings]
    warnings += [f"--set {text} has no effect, since a column gives that key." for text in overruled]
    warnings += [note for part in data for note in _assumptions(config, part, [*config.motor, *part.columns, *names])]
    return Problem(
        data=data,
        fixed=fixed,
        chain=chain,
        first_state=chain.state_at(config.protocol.start) if chain.events else 0,
        free=free,
        drag_error=parse_drag_error(options.drag_error),
        robust=options.robust,
        seed=config.seed,
        warnings=list(dict.fromkeys([*warnings, *_unused_tables(config)])),
        sources=list(map(str, sources)),
        labels=labels,
    )
