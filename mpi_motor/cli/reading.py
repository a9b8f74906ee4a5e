"""The commands that read results files. They need no MPI library."""

import contextlib
import shutil
import sys
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mpi_motor.cli.run_table import BIAS_MARK, run_table
from mpi_motor.config.load import load_config
from mpi_motor.config.schema import Config
from mpi_motor.config.values import plain_name
from mpi_motor.errors import InputError
from mpi_motor.records import HISTOGRAMS, LOGS
from mpi_motor.result_conditions import config_with, recordings_of, states_of, telling_apart, turnover_of
from mpi_motor.results import Results, columns_of, labelled_runs, open_results, selection_of, source_of
from mpi_motor.runner.saved import summary_so_far
from mpi_motor.store import pool as pooling
from mpi_motor.store.workspace import Workspace, make_folder
from mpi_motor.sweep.notes import NOTES, kind_of
from mpi_motor.sweep.summary import COLUMN_UNITS, Columns
from mpi_motor.tables import write_csv, write_table
from mpi_motor.wording import counted, say


def wanted_values(config: Config, conditions: Iterable[str]) -> dict[str, list[str]]:
    """Read --where: the values that each key may have."""
    spelt = {name.lower(): name for name in (*config.grid.column_units, *config.sweep.swept)}
    wanted = dict[str, list[str]]()
    for condition in conditions:
        name, equals, values = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition} has no value. Write key=value, as in stators=8.")
        name = spelt.get(plain_name(name), plain_name(name))
        if name in wanted and wanted[name] != values.split(","):
            raise InputError(f"--where names {name} twice. Give its values together, as in {name}=1,8.")
        wanted[name] = values.split(",")
    return wanted


def _selected(results: Results, conditions: Iterable[str]) -> Results:
    return results.select(**wanted_values(source_of(results).config, conditions))


def _key_of(condition: str) -> str:
    return plain_name(condition.partition("=")[0])


def _print(
    columns: Mapping[str, Any], as_csv: bool, units: Mapping[str, str] | None = None, labels: int | None = None
) -> None:
    if as_csv:
        write_csv(columns, sys.stdout)
    else:
        write_table(columns, sys.stdout, units, labels=labels)
    sys.stdout.flush()


def _remark(lines: Iterable[str]) -> None:
    for line in lines:
        say(textwrap.fill(line, shutil.get_terminal_size().columns, subsequent_indent="   "))


def _print_runs(columns: Columns, axes: list[str], as_csv: bool, refinement: float, oldest_format: int) -> None:
    if as_csv:
        _print(columns, as_csv)
        raised = {kind_of(flag) for note in set(columns["note"].tolist()) for flag in note.split()}
        for flag in (flag for flag in NOTES if flag in raised):
            say(f"{flag}: {NOTES[flag]}")
        return
    table = run_table(columns, axes, refinement, oldest_format)
    _print(table.columns, as_csv, table.units, len({*axes, "stators", "load"}))
    _remark(table.remarks)


def _quantiles(text: str | None) -> list[float]:
    with contextlib.suppress(ValueError):
        shares = [float(word) for word in text.split(",")] if text is not None else []
        if all(0 < share < 1 for share in shares):
            return shares
    raise InputError(f"--quantiles {text} is not a list of shares between 0 and 1. Write it as in 0.999,0.999999.")


def _print_dwells(options: Namespace, results: Results) -> None:
    from mpi_motor.analysis import dwell_table

    labels, units = len(results.axes) + 1, None
    if options.correlations:
        table, labels = dict(results.correlations().items()), labels + 2
    elif options.hazard:
        table, labels, units = dict(results.hazard().items()), labels + 2, dwell_table.HAZARD_UNITS
    else:
        source = source_of(results)
        quantities = HISTOGRAMS if source.is_binned and source.version < 3 else LOGS
        table = dwell_table.dwell_table(
            labelled_runs(results), list(quantities), _quantiles(options.quantiles), brief=not options.csv
        )
    _print(table, options.csv, units, labels)
    bounded = [name.removesuffix("_bias") for name in table if name.endswith("_bias") and f"{name[:-5]}_se" in table]
    if not options.csv and any((table[f"{name}_bias"] > table[f"{name}_se"]).any() for name in bounded):
        _remark([BIAS_MARK])


def _unfinished_summary(options: Namespace, workspace: Workspace) -> None:
    if (
        options.where
        or options.curves
        or _is_about_dwells(options)
        or options.turnover
        or options.states
        or options.set
    ):
        raise InputError(f"{options.results} is unfinished. Until it is, summary takes only --csv and --config.")
    config, columns = summary_so_far(workspace)
    done = sum("unfinished" not in note for note in columns["note"].tolist())
    say(f"{options.results} is unfinished: {done:,} of {counted(config.runs, 'run')} done. So far:")
    if options.config:
        sys.stdout.write(config.to_toml())
    else:
        _print_runs(
            columns, config.grid.swept, options.csv, config.settings.refinement, workspace.manifest().builds[0].format
        )


def _is_about_dwells(options: Namespace) -> bool:
    return bool(options.dwells or options.correlations or options.hazard)


def _print_states(options: Namespace, results: Results) -> None:
    from mpi_motor.states import kinetics
    from mpi_motor.states.view import UNITS, RoughRuns, notes_of

    config = config_with(source_of(results), options.set)
    keys = {name.lower() for name in (*config.grid.key_units, *config.sweep.swept)} - {
        *map(str.lower, config.chain.kinds[0])
    }
    of_conditions = [condition for condition in options.where if _key_of(condition) in keys]
    chosen, name = (options.set, wanted_values(config, of_conditions)), options.states or options.turnover
    view: Any = (
        states_of(selection_of(results), *chosen) if options.states else turnover_of(selection_of(results), *chosen)
    )
    views: dict[str, Callable[[], Any]] = {
        "steady": view.table,
        "distribution": lambda: view.distribution(options.of) if options.states else view.distribution(),
        "passages": lambda: view.passages(options.of, options.between and options.between.split(",")),
        "protocol": view.protocol,
        "paths": view.paths,
    }
    with warnings.catch_warnings(action="ignore", category=RoughRuns):  # the notes follow the table
        table = views[name]()
    for condition in (condition for condition in options.where if condition not in of_conditions):
        name, _, values = condition.partition("=")
        spelt = {column.lower(): column for column in table}.get(plain_name(name))
        cells = table[spelt].map("{:.5g}".format if table[spelt].dtype.kind in "fi" else str) if spelt else None
        if cells is None or not cells.isin(values.split(",")).any():
            choices = ", ".join(table if cells is None else cells.unique()[:30])
            raise InputError(f"--where {condition} matches nothing in {options.results}. Choose from {choices}.")
        table = table[cells.isin(values.split(","))]
    _print(
        dict(table.items()),
        options.csv,
        COLUMN_UNITS | UNITS | {f"{event}_hz": "1/s" for event in config.chain.events},
        len(config.sweep.swept),
    )
    raised = " ".join(notes_of(states_of(selection_of(results), *chosen))).split()
    for flag in (flag for flag in kinetics.NOTES if flag in raised):
        say(f"{flag}: {kinetics.NOTES[flag]}")


def summary(options: Namespace) -> None:
    if options.quantiles is not None and not options.dwells:
        raise InputError("--quantiles are those of the dwells. Add --dwells.")
    if (options.of and options.states not in ("distribution", "passages")) or (
        options.between and options.states != "passages"
    ):
        raise InputError("--of goes with --states distribution or --states passages, and --between with the second.")
    workspace = Workspace(options.results)
    if workspace.has_job():
        if not options.results.exists():
            _unfinished_summary(options, workspace)
            return
        say(f"An unfinished job in {workspace.folder} is to replace this file.")
    if options.turnover or options.states:
        _print_states(options, open_results(options.results))
        return
    if options.set:
        raise InputError("--set changes only the rates of events here. Add --states or --turnover, or leave it out.")
    results = _selected(open_results(options.results), options.where)
    if options.config:
        sys.stdout.write(results.config)
    elif options.curves:
        from mpi_motor.analysis.curves import CURVE_UNITS

        _print(dict(results.curves().items()), options.csv, COLUMN_UNITS | CURVE_UNITS)
    elif _is_about_dwells(options):
        _print_dwells(options, results)
    else:
        source = source_of(results)
        origin = source.config.settings.refinement, int(source.provenance.get("oldest_format", 1))
        _print_runs(columns_of(results), list(results.axes), options.csv, *origin)
        if source_of(results).config.recording:
            say(f"{options.results} also has a recording, for the commands recording, plot and export.")


def _plot_config(options: Namespace) -> None:
    from mpi_motor.figures.stators import draw_stators

    if options.data or options.where:
        raise InputError(
            f"{options.results} is a config, with no runs yet. Leave out --data and --where, or use --set."
        )
    sheet = draw_stators(load_config(options.results, options.set).grid)
    make_folder(options.output)
    print(sheet.save(options.output))


def plot(options: Namespace) -> None:
    from mpi_motor.figures.overlay import draw_overlay
    from mpi_motor.figures.suite import draw_results
    from mpi_motor.lab.read import Reading, read_measurements
    from mpi_motor.lab.select_columns import Vocabulary

    if not options.data and (options.column or options.sheet or options.decimal):
        raise InputError("--column, --sheet and --decimal say how to read measurements. Add --data DATA.csv.")
    if options.results.suffix.lower() == ".toml":
        _plot_config(options)
        return
    results, sheets = open_results(options.results), []
    config = config_with(source_of(results), options.set)
    keys = {name.lower() for name in (*columns_of(results), *config.sweep.swept)} - {"speed_hz", "torque"}
    of_the_data = [condition for condition in options.where if options.data and _key_of(condition) not in keys]
    wanted = wanted_values(config, (condition for condition in options.where if condition not in of_the_data))
    of_rates = {name: wanted.pop(name) for name in list(wanted) if name in config.conditions.only_in_rates}
    results = results.select(**wanted)
    if options.data:
        reading = Reading(options.decimal, options.column, of_the_data, options.sheet)
        vocabulary = Vocabulary(config.grid.parameter_names, config.conditions.read_names)
        data = read_measurements(options.data, reading, vocabulary)
        say(data[0].description)
        sheets.append(draw_overlay(results, data))
    make_folder(options.output)
    for sheet in *sheets, *draw_results(results, options.set, of_rates):
        print(sheet.save(options.output))


def export(options: Namespace) -> None:
    from mpi_motor.recording.view import export_recording

    results = open_results(options.results)
    found = recordings_of(selection_of(results), wanted_values(source_of(results).config, options.where))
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
