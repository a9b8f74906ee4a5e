"""The commands that read results files. They need no MPI library."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from mpi_motor.config.load import load_config
from mpi_motor.config.values import plain_name
from mpi_motor.errors import InputError
from mpi_motor.results import Results, columns_of, open_results, recordings_of, source_of, telling_apart, turnover_of
from mpi_motor.runner.saved import summary_so_far
from mpi_motor.store import pool as pooling
from mpi_motor.store.workspace import Workspace, make_folder
from mpi_motor.sweep.notes import NOTES, kind_of
from mpi_motor.sweep.summary import COLUMN_UNITS, Columns, main_columns
from mpi_motor.tables import write_csv, write_table
from mpi_motor.wording import counted, say


def _wanted(results: Results, conditions: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """From --where."""
    config = source_of(results).config
    spelt = {name.lower(): name for name in (*config.column_units, *(config.turnover.sweep if config.turnover else ()))}
    for condition in conditions:
        name, equals, values = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition} has no value. Write key=value, as in stators=8.")
        yield spelt.get(plain_name(name), plain_name(name)), values.split(",")


def _selected(results: Results, conditions: Iterable[str]) -> Results:
    for name, values in _wanted(results, conditions):
        results = results.select(**{name: values})
    return results


def _print(columns: Mapping[str, Any], as_csv: bool, units: Mapping[str, str] | None = None) -> None:
    if as_csv:
        write_csv(columns, sys.stdout)
    else:
        write_table(columns, sys.stdout, units)


def _print_runs(columns: Columns, axes: list[str], as_csv: bool) -> None:
    _print(columns if as_csv else main_columns(columns, axes), as_csv, COLUMN_UNITS)
    raised = {kind_of(flag) for note in set(columns["note"].tolist()) for flag in note.split()}
    sys.stdout.flush()
    for flag in (flag for flag in NOTES if flag in raised):
        say(f"{flag}: {NOTES[flag]}")


def _unfinished_summary(options: Namespace, workspace: Workspace) -> None:
    if options.where or options.curves or options.dwells or options.turnover:
        raise InputError(
            f"{options.results} is unfinished. Leave out --where, --curves, --dwells and --turnover until it is."
        )
    config, columns = summary_so_far(workspace)
    done = sum("unfinished" not in note for note in columns["note"].tolist())
    say(f"{options.results} is unfinished: {done:,} of {counted(config.runs, 'run')} done. So far:")
    if options.config:
        sys.stdout.write(config.to_toml())
    else:
        _print_runs(columns, config.swept, options.csv)


def _distributions(results: Results) -> Iterator[tuple[dict[str, Any], Any]]:
    logs: list[Any] = ["waiting", "moving", *["angle"] * (source_of(results).config.settings.dwell_log == "full")]
    axes = list(results.axes)
    for run in results:
        for log in logs:
            yield {axis: getattr(run, axis) for axis in axes} | {"quantity": log}, run.distribution(log)


def _print_turnover(options: Namespace, results: Results) -> None:
    from mpi_motor.turnover.condition import NOTES as TURNOVER_NOTES
    from mpi_motor.turnover.tables import UNITS

    keys = {name.lower() for name in source_of(results).config.key_units}
    of_runs = [
        condition for condition in options.where if plain_name(condition.partition("=")[0]) in keys - {"stators"}
    ]
    turnover = turnover_of(_selected(results, of_runs), options.set)
    views: dict[str, Callable[[], Any]] = {
        "steady": turnover.table,
        "distribution": turnover.distribution,
        "protocol": turnover.protocol,
        "paths": turnover.paths,
    }
    table = views[options.turnover]()
    for condition in (condition for condition in options.where if condition not in of_runs):
        name, _, values = condition.partition("=")
        spelt = {column.lower(): column for column in table}.get(plain_name(name))
        cells = table[spelt].map("{:.5g}".format if table[spelt].dtype.kind in "fi" else str) if spelt else None
        if cells is None or not cells.isin(values.split(",")).any():
            choices = ", ".join(table if cells is None else cells.unique()[:30])
            raise InputError(f"--where {condition} matches nothing in {options.results}. Choose from {choices}.")
        table = table[cells.isin(values.split(","))]
    _print(dict(table.items()), options.csv, COLUMN_UNITS | UNITS)
    sys.stdout.flush()
    raised = " ".join(turnover.table()["note"]).split()
    for flag in (flag for flag in TURNOVER_NOTES if flag in raised):
        say(f"{flag}: {TURNOVER_NOTES[flag]}")


def summary(options: Namespace) -> None:
    workspace = Workspace(options.results)
    if workspace.has_job():
        if not options.results.exists():
            _unfinished_summary(options, workspace)
            return
        say(f"An unfinished job in {workspace.folder} is to replace this file.")
    if options.turnover:
        _print_turnover(options, open_results(options.results))
        return
    if options.set:
        raise InputError("--set changes only a turnover's rates here. Add --turnover, or leave it out.")
    results = _selected(open_results(options.results), options.where)
    if options.config:
        sys.stdout.write(results.config)
    elif options.curves:
        from mpi_motor.analysis.curves import CURVE_UNITS

        _print(dict(results.curves().items()), options.csv, COLUMN_UNITS | CURVE_UNITS)
    elif options.dwells:
        from mpi_motor.analysis.dwell_table import dwell_table

        _print(dwell_table(_distributions(results), brief=not options.csv), options.csv)
    else:
        _print_runs(columns_of(results), list(results.axes), options.csv)
        if source_of(results).config.recording:
            say(f"{options.results} also has a recording, for `mpi-motor plot` and `mpi-motor export`.")


def _plot_config(options: Namespace) -> None:
    from mpi_motor.figures.stators import draw_stators

    if options.data or options.where:
        raise InputError(
            f"{options.results} is a config, with no runs yet. Leave out --data and --where, or use --set."
        )
    sheet = draw_stators(load_config(options.results, options.set))
    make_folder(options.output)
    print(sheet.save(options.output))


def plot(options: Namespace) -> None:
    from mpi_motor.figures.suite import draw_results
    from mpi_motor.lab.measurements import Reading, read_measurements
    from mpi_motor.lab.overlay import draw_overlay

    if options.results.suffix.lower() == ".toml":
        _plot_config(options)
        return
    results, sheets = open_results(options.results), []
    keys = {name.lower() for name in columns_of(results)} - {"speed_hz", "torque"}
    of_the_data = [c for c in options.where if options.data and plain_name(c.partition("=")[0]) not in keys]
    results = _selected(results, (condition for condition in options.where if condition not in of_the_data))
    if options.data:
        parameters = source_of(results).config.parameter_names
        data = read_measurements(
            options.data, Reading(options.decimal, options.column, of_the_data, options.sheet), parameters
        )
        say(data[0].description)
        sheets.append(draw_overlay(results, data))
    make_folder(options.output)
    for sheet in *sheets, *draw_results(results, options.set):
        print(sheet.save(options.output))


def export(options: Namespace) -> None:
    from mpi_motor.recording.view import export_recording

    results = open_results(options.results)
    found = recordings_of(results, dict(_wanted(results, options.where)))
    if len(found) > 1:
        raise InputError(
            f"{options.results} has {len(found):,} such recordings, which differ in {telling_apart(found)}. "
            "Choose one with --where KEY=VALUE."
        )
    export_recording(found[0], options.output, options.motors and options.motors.split(","), options.overwrite)
    print(options.output)


def pool(options: Namespace) -> None:
    seeds, merger = pooling.pool(options.files, options.output, overwrite=options.overwrite, lock=not options.no_lock)
    say(f"{options.output} pools {counted(len(seeds), 'seed')}, in {counted(merger.config.runs, 'run')}.")
    if merger.repeats:
        say(f"Left out {counted(merger.repeats, 'run')} that another file holds with the same seed and no less data.")
