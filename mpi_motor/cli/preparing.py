"""The commands that come before a job."""

import math
import shutil
import sys
from argparse import Namespace
from typing import Any

from mpi_motor.config.load import load_config
from mpi_motor.config.recording import recording_shape
from mpi_motor.config.schema import Config
from mpi_motor.config.unused import warnings_about
from mpi_motor.errors import InputError
from mpi_motor.wording import counted, say, spoken_size, spoken_time


def config_of(options: Namespace) -> Config:
    def load() -> Config:
        return load_config(options.config, options.set)

    if output := getattr(options, "output", None):
        from mpi_motor.runner.admission import unless_begun

        config = unless_begun(load, output)
    else:
        config = load()
    for warning in warnings_about(config):
        say(f"Warning: {warning}")
    return config


def _axis_in_words(values: tuple[Any, ...]) -> str:
    def in_words(value: Any) -> str:
        if isinstance(value, dict):
            return f"({', '.join(f'{name} = {in_words(own)}' for name, own in value.items())})"
        return value if isinstance(value, str) else f"{value:.5g}"

    words = list(map(in_words, values))
    return ", ".join(words if len(words) <= 8 else [*words[:3], "…", *words[-2:]])


def plan(options: Namespace) -> None:
    from mpi_motor.runner.admission import check_size
    from mpi_motor.runner.forecast import forecast, memory_per_rank
    from mpi_motor.runner.saved import work_so_far
    from mpi_motor.store.workspace import Workspace
    from mpi_motor.sweep.rounds import LONGEST_TASK, cap

    config = config_of(options)
    settings = config.settings
    lines = {"runs": f"{config.runs:,}"}
    lines |= {f"  {name}": f"{len(axis):,} values: {_axis_in_words(axis)}" for name, axis in config.grid.axes.items()}
    if config.chain.events:
        each = counted(config.conditions.runs_each, "run")
        lines[config.chain.title] = f"{counted(config.chain.size, 'state')}, and {each} for each condition and stage"
        lines["events"] = f"{', '.join(config.chain.events)}; each rate is the whole motor's, and not one site's"
    if config.recording:
        lines["recording"] = "{:,} × {:,} × {:,} (conditions, motors, frames)".format(*recording_shape(config))
    lines["each run"] = f"{settings.goal} = {settings.amount:g}, within a cap of {cap(settings):g} simulated seconds"
    lines["refinement"] = f"{settings.refinement:g}{', chosen for the precision' if config.chose_refinement else ''}"
    if options.extend and not options.output:
        raise InputError("--extend needs the file that is to be extended. Add -o RESULTS.h5.")
    done = work_so_far(config, Workspace(options.output), options.extend) if options.output else None
    if done and done.runs:
        filming = f" and {1 - done.filmed:.0%} of the recording" if config.recording else ""
        left = config.runs - done.runs.runs_done
        lines["left to do"] = f"{left:,} of the runs{filming}, on which the times below are spent"
    cost = forecast(config, done=done)
    lines["tasks"] = f"about {cost.tasks:,.0f}"
    lines["core-hours"] = f"{cost.core_seconds / 3600:.3g} ({spoken_time(cost.core_seconds)} on one core like this)"
    for ranks in [options.ranks] if options.ranks else sorted({1, cost.useful_ranks}):
        lines[f"wall time on {counted(ranks, 'rank')}"] = spoken_time(cost.wall_seconds(ranks))
    lines["most ranks worth asking for"] = f"{cost.useful_ranks:,}"
    lines["dwell pairs"] = f"about {cost.dwells:.2g}"
    lines["file size"] = f"{spoken_size(cost.size)}, and {spoken_size(cost.saved_size)} more while the job runs"
    lines["memory"] = f"about {spoken_size(memory_per_rank(config, cost))} a rank"
    for label, text in lines.items():
        print(f"{label:30}{text}")
    sys.stdout.flush()
    if cost.longest_chain > 12 * LONGEST_TASK:
        say(f"Burn-in makes some tasks last about {spoken_time(cost.longest_chain / 2)}, which a stop can lose.")
    for outlook, motor in dict(reversed(cost.outlooks)).items():
        say(
            f"Some runs {outlook}, such as that with {counted(motor.stators, 'stator')} at load {motor.load:.3g}, "
            "where the rotor seldom rests. Leave such loads out, or set [run] max_duration."
        )
    check_size(config, cost.size)
    if cost.size + cost.saved_size > (free := shutil.disk_usage(".").free):
        say(f"That does not fit here: this disk has {spoken_size(free)} free.")


def job(options: Namespace) -> None:
    from mpi_motor.cluster.request import JobOptions, request_for
    from mpi_motor.cluster.script import job_script

    chosen = JobOptions(**{name: getattr(options, name) for name in JobOptions._fields})
    request, wall_seconds = request_for(config_of(options), chosen)
    sys.stdout.flush()
    sys.stdout.buffer.write(job_script(request).encode(errors="surrogateescape"))
    starts = math.ceil(wall_seconds / request.seconds)
    over = f", over {counted(starts, 'start')}" if starts > 1 else ""
    say(f"About {spoken_time(wall_seconds)} on {counted(request.ranks, 'rank')}{over}. Save the script and sbatch it.")


def doctor(options: Namespace) -> int:
    from mpi_motor.cluster.doctor import examine

    healthy = True
    for finding in examine():
        print(f"{'MEND' if finding.broken else 'ok':6}{finding.subject:21}{finding.found}", flush=True)
        if finding.advice:
            print(f"{'':27}{finding.advice}")
        healthy &= not finding.broken
    return 0 if healthy else 1
