"""Ways to run the product as a user does, and to compare what it writes."""

import contextlib
import csv
import io
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np

from mpi_motor.vector.loader import processor

ROOT = Path(__file__).parent.parent
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
SIGMAS = 4
TINY_JOB = "[sweep]\nstators = [1, 3]\nload = [0.05, 0.5]\n[run]\nduration = 0.3\n"
WIDE_VECTORS = "+avx512f" in processor()[1]  # the engine is then about twice as fast
# Some seconds of work in several rounds, with runs that are cut into many tasks, and one that never waits.
LONG_JOB = f"""
seed = 5
[sweep]
stators = [1, 8]
load = [0.01, 0.4, 20]
[run]
duration = {35 if WIDE_VECTORS else 20}
trace_interval = 1e-6
trace_samples = 50
"""
RECORDING_JOB = """
[motor]
stator_torque = 100
orbit_radius = 0.2
[sweep]
load = [0.5, 3]
[turnover]
sites = 3
binding = "2 * (sites - n)"
unbinding = "4 * n * exp(-torque / 200)"
[protocol]
start = 0
stages = [{ duration = 2 }, { duration = 0.5, held = true }, { duration = 2, external_torque = -60 }]
[recording]
frame_rate = 2000
motors = 5
noise = 5
[run]
precision = 0.02
"""


def start(*arguments, ranks=None, env=None, **options):
    launcher = [shutil.which("mpirun", path=PATH), "-n", str(ranks)] if ranks else []
    return subprocess.Popen(
        [*launcher, sys.executable, "-m", "mpi_motor", *map(str, arguments)],
        env={**os.environ, "PATH": PATH, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def descendants(pid):
    with contextlib.suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            for child in map(int, (thread / "children").read_text().split()):
                yield child
                yield from descendants(child)


def kill(pids):
    for pid in list(pids):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def _is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def _output_of(process, timeout):
    """Open MPI 4's mpirun may hang for good once its ranks are dead, whatever the program. It is then ended."""
    deadline, had_no_ranks = time.monotonic() + timeout, False
    while time.monotonic() < deadline:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=5)
        has_no_ranks = "mpirun" in str(process.args[0]) and not any(map(_is_running, descendants(process.pid)))
        if has_no_ranks and had_no_ranks:
            process.kill()
        had_no_ranks = has_no_ranks
    kill([process.pid, *descendants(process.pid)])
    raise subprocess.TimeoutExpired(process.args, timeout, *process.communicate(timeout=5))


def finish(process, status=0, timeout=300):
    out, err = _output_of(process, timeout)
    if status is not None:
        assert process.returncode == status, out + err
        assert "Traceback" not in err or status == 1
    return SimpleNamespace(out=out, err=err, status=process.returncode)


def command(*arguments, status=0, **options):
    """In a process of its own."""
    return finish(start(*arguments, **options), status)


def call(*arguments, status=0):
    """In this process, which is quicker."""
    from mpi_motor.cli.main import main
    from mpi_motor.parallel.stopping import Stop

    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    with Stop().catching_signals(), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            found = main(list(map(str, arguments)))
        except SystemExit as exit:
            found = exit.code
    done = SimpleNamespace(out=out.buffer.getvalue().decode(), err=err.buffer.getvalue().decode())
    assert found == status, done.err
    assert "Traceback" not in done.err
    return done


def leave_few_kicks(monkeypatch):
    """Takes away the load's kicks that arrivals need, which biases the dwells."""
    for name in "KICKS_ON_THE_WAY", "KICKS_IN_THE_WELL", "KICKS_FOR_QUICK_ROTOR", "KICKS_NEAR_STALL":
        monkeypatch.setattr(f"mpi_motor.engine.kick_rates.{name}", 0.0)


def wait_until(condition, timeout=120, interval=0.002):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(interval)


def saved_bytes(output):
    with contextlib.suppress(OSError):
        return sum(path.stat().st_size for path in Path(f"{output}.work").glob("journal-*"))
    return 0


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def data_of(path):
    """Every dataset's type, shape and bytes."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item.dtype, item.shape, np.asarray(item[()]).tobytes()

    with h5py.File(path) as file:
        file.visititems(note)
    assert len(found) > 40
    return found


def assert_same_data(path, expected):
    found = data_of(path)
    assert [name for name in found | expected if found.get(name) != expected.get(name)] == []


def assert_close(value, error, expected, expected_error=0.0, bias=0.0):
    assert abs(value - expected) <= bias * abs(expected) + SIGMAS * math.hypot(error, expected_error)
