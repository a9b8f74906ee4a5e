"""Finds the conditions among some results, and gives their slow states and their recordings."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_motor.config.chain_checks import check_chain
from mpi_motor.config.comparison import has_same_runs
from mpi_motor.config.conditions import Condition
from mpi_motor.config.load import stored_config
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError, blaming
from mpi_motor.selection import Selection, rows_with
from mpi_motor.store.reader import ResultsFile

if TYPE_CHECKING:
    from mpi_motor.recording.view import Recording
    from mpi_motor.states.view import States, Turnover


def _conditions_of(runs: Selection, config: Config, values: Mapping[str, Any], thing: str) -> list[Condition]:
    """Choose the conditions among these runs. `values` may also name a parameter that only the rates use."""
    name, labels = runs.source.name, config.sweep.swept
    runs = runs.having({key: value for key, value in values.items() if key not in labels})
    if not (chosen := config.conditions.with_runs_among(runs.indices)):
        raise InputError(f"the chosen runs of {name} are only a protocol's stages. Choose a condition's.")
    for key in (key for key in values if key in labels):
        column = np.array([condition.labels[key] for condition in chosen])
        chosen = list(itertools.compress(chosen, rows_with(column, values[key], f"{name} has no {thing} with {key}")))
    return chosen


def config_with(source: ResultsFile, overrides: Sequence[str]) -> Config:
    """Give the file's config with other rates, which need no other runs."""
    if not overrides:
        return source.config
    if source.config.chain.events:
        config = stored_config(source.config_text, source.name, overrides)
        if has_same_runs(source.config, config) and config.recording == source.config.recording:
            if config.chain.tops:
                with blaming(source.name):
                    check_chain(config)
            return config
    raise InputError(
        f"{source.name} has no runs for that change. Only the rates of events, and parameters that nothing else "
        "uses, can be changed afterwards; for others, run the config."
    )


def states_of(runs: Selection, overrides: Sequence[str] = (), values: Mapping[str, Any] | None = None) -> "States":
    from mpi_motor.states.view import States

    source = runs.source
    if not source.config.chain.events:
        raise InputError(f"{source.name} has no slow states. Add [states] and [events] to its config, and run that.")
    config = config_with(runs.source, overrides)
    conditions = _conditions_of(runs, config, values or {}, "condition")
    return States(config, source.columns, conditions, *([] if overrides else [source.drawn_from]))


def turnover_of(runs: Selection, overrides: Sequence[str] = (), values: Mapping[str, Any] | None = None) -> "Turnover":
    from mpi_motor.states.view import Turnover

    if not config_with(runs.source, overrides).chain.changes_stators:
        raise InputError(f"{runs.source.name} has no turnover. Add a [turnover] table to its config, and run that.")
    return Turnover(states_of(runs, overrides, values))


def recordings_of(runs: Selection, values: Mapping[str, Any]) -> list["Recording"]:
    from mpi_motor.recording.view import Recording, stored_film

    source = runs.source
    if not source.config.recording:
        raise InputError(f"{source.name} has no recording. Add a [recording] table to its config, and run that.")
    chosen = _conditions_of(runs, source.config, values, "recording")
    return [Recording(stored_film(source, condition.number, condition.labels)) for condition in chosen]


def telling_apart(recordings: Sequence["Recording"]) -> str:
    from mpi_motor.recording.view import film_of

    rows = [film_of(recording).where for recording in recordings]
    return ", ".join(name for name in rows[0] if len({str(row[name]) for row in rows}) > 1)
