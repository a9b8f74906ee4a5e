"""Checks all that depends on several keys of a config."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mpi_motor.config.schema import TABLE_AXES, Config
from mpi_motor.config.values import MOST_RUNS, suggestion
from mpi_motor.errors import InputError
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, MOTOR_KEYS
from mpi_motor.model.resolution import make_motor, resolve

_NUMBERS = [name for name, key in MOTOR_KEYS.items() if not key.choices]
# No other key follows from these, and no limit joins them to another, unless a formula names them.
_INDEPENDENT = {"coupling", "stators", "offsets", "load", "rotor_drag", "external_torque", "bottom", "ion_motive_force"}


def _formulas(config: Config) -> Iterator[tuple[str, Formula]]:
    for title, table in ("motor", config.motor), ("parameters", config.parameters):
        yield from ((f"[{title}] {name}", value) for name, value in table.items() if isinstance(value, Formula))
    for name in ("torque", "rate") if config.stator else ():
        for number, point in enumerate(getattr(config.stator, name), 1):
            yield from ((f"[stator] {name}, point {number}:", entry) for entry in point if isinstance(entry, Formula))


def check_names(config: Config) -> None:
    known = [*config.parameter_names, *_NUMBERS, "kT", "pi"]
    for where, formula in _formulas(config):
        if unknown := sorted(formula.names - {name.lower() for name in known}):
            close = suggestion(unknown[0], known)
            remedy = close if close.startswith("Did") else "Give a number, or define it under [parameters]."
            raise InputError(f'{where} "{formula}" is not a number, and {unknown[0]} is an unknown name. {remedy}')


def refuse_idle_keys(config: Config, values: Mapping[str, tuple[Any, ...]]) -> None:
    """A key that would do nothing is more likely a mistake than a wish."""
    potentials = values.get("potential", ())
    if config.stator and CUSTOM not in potentials:
        raise InputError(f'[stator] has no effect with potential = "{potentials[0]}". Remove one of the two.')
    if CUSTOM in potentials and not config.stator:
        raise InputError('potential = "custom" needs a [stator] table, with its torque and rate. Add one.')
    if "braking_torque" in values and not {"asymmetric", CUSTOM}.intersection(potentials):
        raise InputError('braking_torque acts only with potential = "asymmetric". Set that, or remove the key.')
    stray = [name for name in BEAD_KEYS if name in values and not (name == "orbit_radius" and config.recording)]
    if stray and "bead_diameter" not in values:
        raise InputError(f"{stray[0]} describes a bead, and acts only with bead_diameter. Add that, or remove it.")


def _check_every_motor(config: Config) -> None:
    """A formula may fail anywhere in the grid, and had better not do so after hours of work."""
    axes = {name: axis for name, axis in config.axes.items() if name not in _INDEPENDENT - config.used_names}
    parameters = config.parameter_names
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        given = config.given(config.first_point | point)
        try:
            if lacking := [name for name in parameters if name not in given]:
                raise InputError(f"nothing gives {lacking[0]}. Give it in every case, or under [parameters].")
            resolve(given)
            make_motor(given)
        except InputError as error:
            where = ", ".join(f"{name} = {value}" for name, value in point.items())
            raise InputError(f"at {where}: {error}" if where else str(error)) from None


def check_grid(config: Config) -> None:
    if config.runs > MOST_RUNS:
        sizes = " × ".join(f"{len(values)} {name}" for name, values in config.axes.items())
        raise InputError(f"[sweep] makes {config.runs:,} runs ({sizes}), over the limit of {MOST_RUNS:,}. Split it.")
    refuse_idle_keys(config, config.values)
    if config.stator or set(TABLE_AXES) & set(config.axes) or any(_formulas(config)):
        _check_every_motor(config)
    else:  # only one corner of the grid can break a joint limit
        resolve({name: (min if name == "wall_distance" else max)(axis) for name, axis in config.values.items()})
