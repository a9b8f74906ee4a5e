"""Checks all that depends on several keys of a config, at every point of its grid."""

from collections.abc import Iterator

from mpi_motor.config.grid import TABLE_AXES
from mpi_motor.config.schema import Config
from mpi_motor.config.unused import refuse_idle_keys
from mpi_motor.config.values import MOST_RUNS, suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula, reached_names
from mpi_motor.model.motor import DIRECTION, MOTOR_KEYS
from mpi_motor.model.resolution import make_motor, resolve

_NUMBERS = [name for name, key in MOTOR_KEYS.items() if not key.choices]
# No other key follows from these, and no limit joins them to another, unless a formula names them.
_INDEPENDENT = {"coupling", "stators", "offsets", "load", "rotor_drag", "external_torque", "bottom", "ion_motive_force"}


def _formulas_of_runs(config: Config) -> Iterator[tuple[str, Formula]]:
    for name, value in config.grid.fixed.items():
        if isinstance(value, Formula):
            yield f"[{'parameters' if name in config.parameters else 'motor'}] {name}", value
    for name in ("torque", "rate") if config.stator else ():
        for number, point in enumerate(getattr(config.stator, name), 1):
            yield from ((f"[stator] {name}, point {number}:", entry) for entry in point if isinstance(entry, Formula))


def check_names(config: Config) -> None:
    """Refuse a formula with a name that nothing defines."""
    chain, known = config.chain, [*config.sweep.parameter_names, *config.chain.tops, *_NUMBERS, "kT", "pi"]
    lower = {name.lower() for name in known}
    if taken := [name for name in config.sweep.parameter_names if name.lower() in chain.known_names]:
        raise InputError(f"[parameters] has {taken[0]}, which the formulas of [{chain.title}] know already. Rename it.")
    for event in chain.events.values():
        if unknown := sorted(reached_names([event.rate], config.sweep.fixed) - lower - {*chain.known_names}):
            close = suggestion(unknown[0], [*known, *chain.known_names])
            raise InputError(
                f'{event.where} = "{event.rate}" has an unknown name, {unknown[0]}. '
                f"{close + ' ' if close.startswith('Did') else ''}Define it under [parameters], "
                f"or use a key or one of {', '.join(chain.known_names)}."
            )
    for where, formula in _formulas_of_runs(config):
        if unknown := sorted(formula.names - lower):
            close = suggestion(unknown[0], known)
            remedy = close if close.startswith("Did") else "Give a number, or define it under [parameters]."
            raise InputError(f'{where} "{formula}" is not a number, and {unknown[0]} is an unknown name. {remedy}')


def _check_every_motor(config: Config) -> None:
    """Work out each motor now. A formula may fail anywhere in the grid, and had better not do so after hours."""
    grid = config.grid
    axes = [name for name in grid.axes if name not in _INDEPENDENT - config.conditions.read_names]
    for point in grid.points_along(axes):
        given = grid.given_at(point)
        try:
            if lacking := [name for name in grid.parameter_names if name not in given]:
                raise InputError(f"nothing gives {lacking[0]}. Give it in every case, or under [parameters].")
            resolve(given)
            make_motor(given)
        except InputError as error:
            where = ", ".join(f"{name} = {point[name]}" for name in axes)
            raise InputError(f"at {where}: {error}" if where else str(error)) from None


def check_grid(config: Config) -> None:
    grid = config.grid
    if len(grid) > MOST_RUNS:
        sizes = " × ".join(f"{len(values)} {name}" for name, values in grid.axes.items())
        raise InputError(f"[sweep] makes {len(grid):,} runs ({sizes}), over the limit of {MOST_RUNS:,}. Split it.")
    refuse_idle_keys(config, grid.values)
    if (
        config.stator
        or DIRECTION.name in grid.values
        or set(TABLE_AXES) & set(grid.axes)
        or any(_formulas_of_runs(config))
    ):
        _check_every_motor(config)
    else:  # only one corner of the grid can break a joint limit
        resolve({name: (min if name == "wall_distance" else max)(axis) for name, axis in grid.values.items()})
