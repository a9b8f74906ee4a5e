"""The command that puts simulated recordings and a lab's traces through the same tables and pictures."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import h5py
import pandas as pd

from mpi_motor.cli.reading import wanted_values
from mpi_motor.errors import InputError
from mpi_motor.recording.traces import TraceOptions, read_trace
from mpi_motor.recording.view import Recording, film_of
from mpi_motor.result_conditions import recordings_of
from mpi_motor.results import open_results, selection_of, source_of
from mpi_motor.store.workspace import make_folder
from mpi_motor.tables import write_csv, write_table
from mpi_motor.wording import say

_UNITS = {"speed_hz": "Hz", "frequency": "Hz", "variance": "rad²"}
_UNITS |= dict.fromkeys(("time", "lag", "start", "duration", "interval", "shortest"), "s")
_FLAGS_OF = {
    "steadiness": ("window",),
    "switching": ("window", "threshold"),
    "intervals": ("window", "threshold"),
    "speed": ("window",),
    "histogram": ("window",),
}


def _is_results(path: Path) -> bool:
    return h5py.is_hdf5(path) if path.is_file() else path.suffix.lower() in (".h5", ".hdf5")


def _recordings(options: Namespace, motor: str | None, conditions: list[str]) -> Iterator[tuple[Recording, str | None]]:
    """Yield each recording, with the motor that is still to be chosen in it."""
    for path in options.files:
        if _is_results(path):
            results = open_results(path)
            for recording in recordings_of(selection_of(results), wanted_values(source_of(results).config, conditions)):
                yield recording.tracked() if options.tracked else recording, motor
            continue
        reading = TraceOptions(options.column, options.frame_rate, motor, options.decimal, options.sheet)
        recording, description, doubts = read_trace(path, reading)
        for line in description, *(f"Warning: {doubt}" for doubt in doubts):
            say(line)
        yield recording.tracked() if options.tracked and "x" in film_of(recording).parts else recording, None


def _check_flags(options: Namespace, conditions: list[str]) -> None:
    kinds = set(map(_is_results, options.files))
    if conditions and True not in kinds:
        raise InputError(f"--where {conditions[0]} chooses among a results file's conditions. A trace has only motor=.")
    if False not in kinds and (options.column or options.frame_rate or options.decimal or options.sheet):
        raise InputError("--column, --frame-rate, --decimal and --sheet say how to read a trace. Leave them out.")
    for flag in "window", "threshold":
        if getattr(options, flag) is not None and flag not in _FLAGS_OF.get(options.table, ()):
            tables = ", ".join(table for table, flags in _FLAGS_OF.items() if flag in flags)
            raise InputError(f"--{flag} does nothing for --table {options.table}. It goes with {tables}.")


def _say_of_all_motors(name: str, table: pd.DataFrame) -> None:
    if table.isna().any(axis=None):
        say(f"{name}: the three scatters need films of over 1, 10 and 20 s, and the dips of 10 s.")
    if len(table := table.dropna()) < 2:
        return
    speeds, usual = table["speed_hz"], table.median(numeric_only=True)
    scatters = ", ".join(f"{usual[column]:.1%}" for column in table if column.startswith("scatter"))
    say(
        f"{name}: {speeds.mean():.3g} Hz, and {speeds.std() / speeds.mean():.1%} between {len(table):,} motors. "
        f"The median motor has scatters of {scatters}, and {usual['dips_per_minute']:.2g} dips a minute."
    )


def recording(options: Namespace) -> None:
    motors = [text.partition("=")[2] for text in options.where if text.startswith("motor=")]
    conditions = [text for text in options.where if not text.startswith("motor=")]
    _check_flags(options, conditions)
    flags = {flag: getattr(options, flag) for flag in _FLAGS_OF.get(options.table, ())}
    method, tables, drawn = options.table.replace("histogram", "speed_histogram"), [], []
    of_each: dict[str, list[pd.DataFrame]] = {}
    for own, motor in _recordings(options, motors[-1] if motors else None, conditions):
        film, chosen = film_of(own), None if motor is None else motor.split(",")
        table = getattr(own, method)(motors=chosen, **flags)
        of_each.setdefault(film.title if film.is_simulated else "the traces", []).append(table)
        labels = ({"file": film.name} if len(options.files) > 1 else {}) | film.where
        tables.append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
        drawn += [(own, chosen)] if options.output else []
    if options.output:
        from mpi_motor.figures.recording import draw_together

        make_folder(options.output)
        say(str(draw_together("recording", drawn, **(flags if "threshold" in flags else {})).save(options.output)))
    whole = pd.concat(tables, ignore_index=True)
    labels_first = dict(whole[[*(name for name in whole if name not in table), *table]].items())
    if options.csv:
        write_csv(labels_first, sys.stdout)
        return
    write_table(labels_first, sys.stdout, _UNITS, labels=len(labels_first) - len(table.columns) + 1)
    sys.stdout.flush()
    for name, own_tables in of_each.items():
        if options.table == "steadiness":
            _say_of_all_motors(name, pd.concat(own_tables))
