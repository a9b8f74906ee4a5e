"""The commands and their flags. Imports nothing heavy, so that --help is instant."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from mpi_motor.errors import InputError
from mpi_motor.parallel.stopping import parse_time
from mpi_motor.paths import user_path
from mpi_motor.version import VERSION

JOB_KINDS = ("one-node", "many-nodes", "requeue", "array")
LAUNCHERS = ("mpiexec", "srun")
_EXIT_STATUS = "Exit status: 0 done; 2 bad input; 75 stopped early with its work kept; 1 anything else."

_EXAMPLES = {
    "examples": "mpi-motor examples quick-start",
    "run": "mpirun -n 2 mpi-motor run configs/torque-speed.toml -o curves.h5",
    "summary": "mpi-motor summary curves.h5 --curves --where stators=1,8",
    "plot": "mpi-motor plot curves.h5 -o figures",
    "recording": "mpi-motor recording recording.h5 my-bead.csv --table switching -o figures",
    "export": "mpi-motor export recording.h5 --motors 0 -o motor.csv",
    "plan": "mpi-motor plan configs/torque-speed.toml --set run.revolutions=1e4 --ranks 64",
    "job": "mpi-motor job configs/torque-speed.toml --set run.revolutions=1e4 > job.sbatch",
    "pool": "mpi-motor pool seed-1.h5 seed-2.h5 -o all.h5",
    "doctor": "mpi-motor doctor",
    "check": "mpirun -n 2 mpi-motor check configs/torque-speed.toml --runs 4",
    "paper": "mpirun -n 2 mpi-motor paper --quick -o paper",
    "fit": "mpirun -n 2 mpi-motor fit configs/example-data.csv --free stator_torque,k_plus -o fit",
}


class _Help(argparse.HelpFormatter):
    """Leaves an indented line whole, so that it can be copied."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        return "\n".join(line if line.startswith(" ") else fill(line, width, indent) for line in text.splitlines())


def _page(command: str) -> dict[str, Any]:
    epilog = f"example:\n  {_EXAMPLES[command]}\n\n{_EXIT_STATUS}"
    return {"epilog": epilog, "formatter_class": _Help, "allow_abbrev": False}


def _time(text: str) -> float:
    try:
        return parse_time(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _between(kind: Callable[[str], Any], low: float, high: float) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is out of range. Give {low:g} to {high:g}.")
        return kind(text)

    return number


_count = _between(int, 1, 10**6)
_DATA_FLAGS = "--column", "--sheet", "--decimal"
_FLAGS: dict[str, dict[str, Any]] = {
    "config": {"metavar": "CONFIG", "type": os.path.expanduser, "help": "a TOML file; see `mpi-motor examples`"},
    "results": {"metavar": "RESULTS.h5", "type": user_path, "help": "a file written by run or pool"},
    "--set": {
        "action": "append",
        "default": [],
        "metavar": "TABLE.KEY=VALUE",
        "help": "override a config key, as in motor.k_plus=6000, sweep.stators=[1,8] or seed=2",
    },
    "--time-limit": {"type": _time, "metavar": "TIME", "help": "stop after this long: 90s, 5m, 2h or 23:50:00"},
    "--overwrite": {"action": "store_true", "help": "replace an existing output, and saved work of another config"},
    "--extend": {"action": "store_true", "help": "keep what the output holds, and compute only what the config adds"},
    "--no-lock": {"action": "store_true", "help": "take no locks: where there are none, or a crashed node holds one"},
    "--where": {
        "action": "append",
        "default": [],
        "metavar": "KEY=VALUE",
        "help": "only the runs with this value, or one of several, as in stators=1,8",
    },
    "--decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the data's decimal mark (. or ,) if ambiguous"},
    "--column": {
        "action": "append",
        "default": [],
        "metavar": "NAME=HEADER",
        "help": "what a column of the data holds, as in stators=N, 'bead_diameter (nm)=Size' or ignore=3",
    },
    "--sheet": {"metavar": "NAME", "help": "the data's sheet, in a workbook that has several"},
}


def parser() -> argparse.ArgumentParser:
    description = "Simulate the bacterial flagellar motor with many stators (Meacci and Tu, 2009)."
    top = argparse.ArgumentParser(prog="mpi-motor", description=description, **_page("run"))
    top.add_argument("--version", action="version", version=f"mpi-motor {VERSION}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, *flags: str, output: str = "") -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, **_page(name))
        if output:
            sub.add_argument("-o", "--output", required=True, type=user_path, metavar=output, help="where to write")
        for flag in flags:
            sub.add_argument(flag, **_FLAGS[flag])
        return sub

    examples = command("examples", "list the example configs, or write one or all of them out")
    examples.add_argument("name", nargs="?", metavar="NAME", help="the one to write; without it, -o writes all")
    examples.add_argument("-o", "--output", type=user_path, metavar="FILE|FOLDER", help="where to write (here)")
    examples.add_argument("--overwrite", action="store_true", help="replace files that differ")

    resumable = "--time-limit", "--overwrite", "--no-lock"
    purpose = "run a sweep, go on with it, or extend it (under mpirun, or with --ranks)"
    run = command("run", purpose, "config", "--set", "--extend", *resumable, output="RESULTS.h5")
    run.add_argument("--ranks", type=_count, metavar="P", help="start this many ranks, in place of mpirun")
    run.add_argument("--serial-writer", action="store_true", help="let rank 0 alone write, even with parallel h5py")

    summary = command("summary", "print a row for each run, finished or not", "results", "--where")
    summary.add_argument("--csv", action="store_true", help="every column, at full precision")
    view = summary.add_mutually_exclusive_group()
    view.add_argument("--curves", action="store_true", help="a row for each torque–speed curve instead")
    view.add_argument("--dwells", action="store_true", help="statistics and fits of the dwell logs instead")
    view.add_argument("--correlations", action="store_true", help="how each dwell goes with the later ones instead")
    view.add_argument("--hazard", action="store_true", help="the rate at which dwells end, against their age, instead")
    summary.add_argument("--quantiles", metavar="SHARES", help="further ones for --dwells, such as 0.999,0.999999")
    views = "steady", "distribution", "protocol", "paths"
    purpose = "the turnover instead: a row for each condition (steady, the default), each n, each time or each event"
    view.add_argument("--turnover", nargs="?", const=views[0], choices=views, help=purpose)
    purpose = "the slow states instead, likewise; or the times of whole passages between two values of a state"
    view.add_argument("--states", nargs="?", const=views[0], choices=(*views, "passages"), help=purpose)
    summary.add_argument("--of", metavar="STATE", help="the state of a distribution or of passages")
    summary.add_argument("--between", metavar="A,B", help="the two values of passages (default: the state's ends)")
    summary.add_argument("--set", **_FLAGS["--set"])
    view.add_argument("--config", action="store_true", help="the resolved config instead")

    plot = command("plot", "draw a results file, or a config's stator, as PNG, PDF and CSV", "--where", output="FOLDER")
    plot.add_argument("results", metavar="FILE", type=user_path, help="RESULTS.h5, or CONFIG.toml before it is run")
    plot.add_argument("--set", **_FLAGS["--set"])
    plot.add_argument("--data", type=user_path, metavar="DATA.csv", help="measurements to overlay, with residuals")
    for flag in _DATA_FLAGS:
        plot.add_argument(flag, **_FLAGS[flag])

    purpose = "tables and a picture of recordings, and of a lab's traces beside them"
    recording = command("recording", purpose, "--where", "--sheet", "--decimal")
    recording.add_argument("files", nargs="+", type=user_path, metavar="FILE", help="RESULTS.h5, or a tracker's table")
    tables = "steadiness", "switching", "intervals", "speed", "histogram", "spectrum", "variance"
    recording.add_argument("--table", choices=tables, default=tables[0], help="which to print (steadiness)")
    recording.add_argument("--csv", action="store_true", help="at full precision")
    recording.add_argument("-o", "--output", type=user_path, metavar="FOLDER", help="draw them together there too")
    recording.add_argument("--window", type=float, metavar="SECONDS", help="over which the speed is filtered")
    recording.add_argument("--threshold", type=float, metavar="HZ", help="the speed at which a reversal counts")
    recording.add_argument("--tracked", action="store_true", help="find the angle from x and y, as a lab would")
    recording.add_argument("--frame-rate", type=float, metavar="HZ", help="of a trace, in place of its times")
    meaning = "what a column of a trace holds, as in 'angle (deg)=Phi' or x=3"
    recording.add_argument("--column", action="append", default=[], metavar="NAME=HEADER", help=meaning)

    export = command("export", "write a recording as CSV or NPZ", "results", "--where", output="FILE.csv|FILE.npz")
    export.add_argument("--motors", metavar="I,J", help="only these, counted from 0 (all)")
    export.add_argument("--overwrite", action="store_true", help="replace an existing output")

    plan = command("plan", "print a sweep's grid and what it will cost", "config", "--set", "--extend")
    plan.add_argument("-o", "--output", type=user_path, metavar="RESULTS.h5", help="count only what it still lacks")
    plan.add_argument("--ranks", type=_count, metavar="P", help="give the wall time on this many ranks")

    job = command("job", "print a SLURM script for a sweep", "config", "--set", "--extend")
    job.add_argument(
        "-o", "--output", type=user_path, metavar="RESULTS.h5", help="the job's output (default: CONFIG.h5)"
    )
    job.add_argument("--kind", choices=JOB_KINDS, help="default: the simplest that suits --nodes and --max-time")
    job.add_argument("--launcher", choices=LAUNCHERS, help="default: srun for many-nodes, or where there is no mpiexec")
    job.add_argument("--ranks", type=_count, metavar="P", help="default: as many as pay, up to 32 a node")
    job.add_argument("--nodes", type=_count, default=1, metavar="N", help="default: 1")
    job.add_argument("--seeds", type=_count, metavar="N", help="make an array of this many seeds")
    job.add_argument("--max-time", type=_time, default=86400.0, metavar="TIME", help="the queue's limit (24h)")
    job.add_argument("--partition", help="passed to SLURM")
    job.add_argument("--account", help="passed to SLURM")

    pool = command("pool", "merge files of other seeds, grids or amounts", "--no-lock", output="POOLED.h5")
    pool.add_argument("files", nargs="+", type=user_path, metavar="RESULTS.h5")
    pool.add_argument("--overwrite", action="store_true", help="replace an existing output")

    command("doctor", "report MPI, HDF5 and numba as found, and what to mend")

    check = command("check", "measure a config's bias against finer steps (under mpirun)", "config", "--set")
    check.add_argument("--runs", type=_count, default=8, metavar="N", help="grid points to sample (8)")
    precision = _between(float, 1e-6, 0.1)
    check.add_argument("--precision", type=precision, default=1e-4, metavar="E", help="of each speed (0.0001)")

    paper = command("paper", "redo the paper's figures and claims (under mpirun)", *resumable, output="FOLDER")
    paper.add_argument("--quick", action="store_true", help="a preview: fewer loads and revolutions, longer steps")

    fit = command("fit", "fit parameters to measurements (under mpirun)", "--set", *_DATA_FLAGS, output="FOLDER")
    measured = "speeds with a torque, load or bead size; mean stators; or a stall torque, knee or zero-load speed"
    fit.add_argument("data", nargs="+", type=user_path, metavar="DATA.csv", help=measured)
    rows = "only these rows of the data, as in strain=WT, stators=1,2, cell!=7 or 'load<5'"
    fit.add_argument("--where", action="append", default=[], metavar="COLUMN=VALUE", help=rows)
    free = "what to fit, as in stator_torque,k_plus; k_plus:strain has a value for each strain in the data"
    fit.add_argument("--free", required=True, metavar="KEY,KEY", help=free)
    fit.add_argument("--config", metavar="CONFIG", help="gives the fixed and the starting values, and any turnover")
    fit.add_argument("--bounds", action="append", default=[], metavar="KEY=LOW:HIGH", help="either side may be empty")
    fit.add_argument("--prior", action="append", default=[], metavar="KEY=MEAN+-SD", help="normal; SD may be in %%")
    fit.add_argument("--drag-error", default="", metavar="SHARE", help="of the drags' calibration, as in 10%%")
    fit.add_argument("--robust", action="store_true", help="discount rows that lie far from the rest")
    fit.add_argument("--overwrite", action="store_true", help="replace an earlier fit in the folder")
    return top
