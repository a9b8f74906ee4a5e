"""Compares two configs, to tell whether a job may go on with saved work, and what has changed."""

from dataclasses import replace
from typing import Any

from mpi_motor.config.schema import Config
from mpi_motor.config.unused import without_unread_parameters
from mpi_motor.model.motor import FIXED_DEFAULTS
from mpi_motor.model.resolution import ROUGH_DRAG


def _as_compared(stored: Config, wanted: Config) -> tuple[Config, Config]:
    """Leave out what does not count. A refinement that was left to the program may vary with its version."""
    if wanted.chose_refinement:
        wanted = replace(wanted, settings=wanted.settings._replace(refinement=stored.settings.refinement))
    return without_unread_parameters(stored), without_unread_parameters(wanted)


def is_same_job(stored: Config, wanted: Config) -> bool:
    stored, wanted = _as_compared(stored, wanted)
    return stored.to_toml() == wanted.to_toml()


def _runs_of(config: Config) -> tuple[Any, ...]:
    fixed = {name: value for name, value in config.grid.fixed.items() if value != FIXED_DEFAULTS.get(name)}
    fixed.pop(ROUGH_DRAG, None)
    return config.seed, config.settings, fixed, list(config.grid.axes.items())


def has_same_runs(stored: Config, wanted: Config) -> bool:
    """Tell whether two configs differ at most in their rates and their recordings, which need no other runs."""
    stored, wanted = _as_compared(stored, wanted)
    return _runs_of(stored) == _runs_of(wanted)


def entries(config: Config) -> dict[str, Any]:
    """Give every value of a config, under a name such as motor.load."""
    tables = config.tables().items()
    return {"seed": config.seed} | {f"{title}.{key}": value for title, table in tables for key, value in table.items()}


def differences(old: Config, new: Config) -> str:
    """Name the keys in which two configs differ."""
    before, after = entries(old), entries(new)
    return ", ".join(name for name in before | after if before.get(name) != after.get(name)) or "the order of the axes"
