"""Stopping, going on, and refusing to mix work."""

import errno
import json
import math
import os
import resource
import shutil
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import pytest
from faults import survive_kills
from hypothesis import given
from hypothesis import strategies as st
from support import (
    PATH,
    ROOT,
    TINY_JOB,
    assert_same_data,
    call,
    command,
    data_of,
    finish,
    rows_of,
    saved_bytes,
    start,
    wait_until,
    write,
)

from mpi_motor import InputError, Stopped, open_results, run_sweep
from mpi_motor.parallel.stopping import parse_time, slurm_seconds_left
from mpi_motor.records import REPLICA
from mpi_motor.store import journal
from mpi_motor.store.workspace import Workspace
from mpi_motor.vector import LANES

ENDLESS = "[motor]\nstators = 1\n[run]\nduration = 1e6\ndwell_log = 'none'"


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM", "SIGINT"])
def test_a_signal_stops_the_job_with_its_work_kept(folder, name, ranks):
    job = start("run", write("c.toml", ENDLESS), "-o", "out.h5", ranks=ranks)
    wait_until(lambda: saved_bytes("out.h5"))
    threads = 1 if ranks else len(os.listdir(f"/proc/{job.pid}/task"))  # an MPI library may have its own
    job.send_signal(getattr(signal, name))
    message = finish(job, status=75, timeout=30).err
    assert message.count(f"stopped by {name}") == 1
    assert "run the same command" in message
    assert threads == 1
    assert not Path("out.h5").exists()
    (row,) = rows_of(call("summary", "out.h5", "--csv").out)
    assert "unfinished" in row["note"].split()
    assert 70 < float(row["speed_hz"]) < 85


def test_time_limits_on_changing_ranks_end_in_the_same_data(folder, unbroken):
    config, expected = unbroken
    limit = 0.7
    for _ in range(12):  # no fixed limit falls inside the job on machines of every speed
        done = command("run", config, "-o", "out.h5", "--time-limit", f"{limit}s", ranks=3, status=None)
        if saved_bytes("out.h5"):
            break
        limit *= 1.5 if done.status else 0.5
        Path("out.h5").unlink(missing_ok=True)
    assert done.status == 75
    assert "at the time limit" in done.err
    with pytest.raises(Stopped, match="time limit"):
        run_sweep(config, "out.h5", time_limit=1e-6)
    assert len(os.listdir("out.h5.work")) <= 3 + 2
    assert "going on from" in command("run", config, "-o", "out.h5", ranks=2).err
    assert_same_data("out.h5", expected)
    assert os.listdir() == ["out.h5"]


def test_slurm_s_end_time_stops_the_job(folder):
    slurm = {"SLURM_JOB_ID": "7", "SLURM_JOB_END_TIME": str(int(time.time()) + 10), "PATH": ""}
    assert "before SLURM's" in command("run", write("c.toml", ENDLESS), "-o", "out.h5", env=slurm, status=75).err


def test_slurm_s_end_time_is_read_from_squeue(folder, monkeypatch):
    write("squeue", "#!/bin/sh\necho 8 5:00; echo 7 1-02:03:04").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{PATH}")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    assert slurm_seconds_left() == 93784


def test_time_forms():
    forms = {"90s": 90, "5m": 300, "2h": 7200, "30": 1800, "2:30": 150, "23:50:00": 85800, "1-2": 93600}
    forms |= {"1-0:30": 88200, "2-00:00:01": 172801, "1.5H": 5400, "0": math.inf, "UNLIMITED": math.inf}
    assert {text: parse_time(text) for text in forms} == forms
    for text in "soon", "-5", "1:2:3:4", "":
        with pytest.raises(InputError, match="not a time"):
            parse_time(text)


def test_kills_at_random_moments(folder, unbroken):
    survive_kills(*unbroken, kills=5, seed=1)


@pytest.mark.slow
def test_fifty_kills_at_random_moments(folder, unbroken):
    assert survive_kills(*unbroken, kills=50, seed=2) >= 3


@pytest.mark.parametrize("full_at", ["journal", "results"])
def test_a_full_disk_loses_nothing(folder, full_at):
    write("c.toml", TINY_JOB)
    call("run", "c.toml", "-o", "whole.h5")
    size = int(Path("whole.h5").stat().st_size * (0.4 if full_at == "journal" else 0.95))
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}
    message = command("run", "c.toml", "-o", "out.h5", status=75, **limit).err
    assert ("lack of room for " + str(folder / "out.h5") + (".work" if full_at == "journal" else " ")) in message
    assert not Path("out.h5").exists()
    call("run", "c.toml", "-o", "out.h5")
    assert_same_data("out.h5", data_of("whole.h5"))


def leave_unwritten(monkeypatch, output):
    def stop(*arguments):
        raise Stopped("stopped")

    with monkeypatch.context() as patch:
        patch.setattr("mpi_motor.runner.job.write_results", stop)
        call("run", write("c.toml", TINY_JOB), "-o", output, status=75)
    return Path(f"{output}.work/journal-0")


@pytest.mark.parametrize("damage", ["torn end", "flipped bit", "bad header", "zeros", "gone"])
def test_damaged_work_is_redone(folder, monkeypatch, damage):
    path = leave_unwritten(monkeypatch, "out.h5")
    call("run", "c.toml", "-o", "whole.h5")
    data = bytearray(path.read_bytes())
    if damage in ("flipped bit", "bad header"):
        in_first_log = LANES * REPLICA.itemsize + 200
        data[in_first_log if damage == "flipped bit" else 12] ^= 1
    path.write_bytes({"torn end": data[:-5], "zeros": data + bytes(5000), "gone": b""}.get(damage, data))
    kept = {"torn end": 3, "flipped bit": 3, "zeros": 4}.get(damage)
    message = call("run", "c.toml", "-o", "out.h5").err
    assert f"from {kept} saved" in message if kept else "saved" not in message
    assert_same_data("out.h5", data_of("whole.h5"))


def test_a_journal_cut_anywhere_yields_exactly_its_whole_records(folder, monkeypatch):
    path = leave_unwritten(monkeypatch, "out.h5")
    data = path.read_bytes()
    with open(path, "rb") as file:
        ends = [entry.end for entry in journal.entries(file, verify_bulk=True)]
    monkeypatch.setattr("mpi_motor.store.workspace.TASKS_PER_READ", 10)

    @given(st.integers(0, len(data)) | st.sampled_from(ends))
    def check(length):
        path.write_bytes(data[:length])
        saved, _ = Workspace(Path("out.h5")).read_journal(0, mend=True)
        whole = [end for end in ends if end <= length]
        assert (saved.size, path.stat().st_size) == (len(whole), max(whole, default=0))

    check()


def test_a_long_journal_is_read_in_parts(folder, monkeypatch):
    leave_unwritten(monkeypatch, "out.h5")
    monkeypatch.setattr("mpi_motor.store.workspace.TASKS_PER_READ", 3)
    assert "from 4 saved" in call("run", "c.toml", "-o", "out.h5").err


def test_other_work_is_never_mixed_in(folder, monkeypatch):
    saved = leave_unwritten(monkeypatch, "out.h5").read_bytes()
    change = "run", "c.toml", "-o", "out.h5", "--set", "seed=2"
    assert "differs from c.toml in seed" in call(*change, status=2).err
    manifest = Path("out.h5.work/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    assert "a later mpi-motor" in call("run", "c.toml", "-o", "out.h5", status=2).err
    manifest.write_text("{")
    assert "damaged" in call("run", "c.toml", "-o", "out.h5", status=2).err
    assert Path("out.h5.work/journal-0").read_bytes() == saved
    assert "saved" not in call(*change, "--overwrite").err


def test_the_same_command_with_overwrite_goes_on(folder, monkeypatch):
    leave_unwritten(monkeypatch, "out.h5")
    assert "has not finished" in call("plot", "out.h5", "-o", "figures", status=2).err
    assert "from 4 saved" in call("run", "c.toml", "-o", "out.h5", "--overwrite").err


def test_a_second_job_is_refused_but_a_dead_one_blocks_nothing(folder, monkeypatch):
    monkeypatch.setattr("mpi_motor.store.workspace.LOCK_PATIENCE", 0.2)
    arguments = "run", write("c.toml", ENDLESS), "-o", "out.h5"
    first = start(*arguments)
    try:
        wait_until(lambda: saved_bytes("out.h5"))
        Path("link.h5").symlink_to("out.h5")
        for second in arguments, (*arguments, "--overwrite"), (*arguments[:3], "link.h5"):
            assert f"another job (process {first.pid}" in call(*second, status=2).err
        assert "unfinished" in call("summary", "out.h5").err
    finally:
        first.kill()
        finish(first, status=None)
    assert "going on from" in call(*arguments, "--time-limit", "1s", status=75).err


def test_a_file_system_without_locks_gets_a_remedy_that_works(folder, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    monkeypatch.setattr("fcntl.fcntl", no_locks)
    arguments = "run", write("c.toml", TINY_JOB), "-o", "out.h5"
    assert "--no-lock" in call(*arguments, status=2).err
    assert os.listdir() == ["c.toml"]
    call(*arguments, "--no-lock")
    with pytest.raises(InputError, match="add lock=False"):
        run_sweep("c.toml", "own.h5")
    assert len(run_sweep("c.toml", "own.h5", lock=False)) == 4


def test_an_old_hdf5_on_a_file_system_without_fallocate(folder, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    class OldFile(h5py.File):
        def __init__(self, *arguments, **options):
            if "locking" in options:
                raise ValueError("HDF5 version >= 1.12.1 or 1.10.x >= 1.10.7 required for file locking options.")
            super().__init__(*arguments, **options)

    call("run", write("c.toml", TINY_JOB), "-o", "whole.h5")
    monkeypatch.setattr("mpi_motor.store.hdf5._allocate", unsupported)
    monkeypatch.delattr("os.posix_fallocate")
    monkeypatch.setattr("h5py.File", OldFile)
    leave_unwritten(monkeypatch, "out.h5")
    with monkeypatch.context() as patch:
        patch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=1000))
        assert "lack of room" in call("run", "c.toml", "-o", "out.h5", status=75).err
    call("run", "c.toml", "-o", "out.h5")
    assert_same_data("out.h5", data_of("whole.h5"))


def old_job(config=None):
    """A job that version 1.0 left with two of its four runs, and all four traces, done."""
    shutil.copytree(ROOT / "tests/files/format-1-unfinished", "out.h5.work")
    manifest = Path("out.h5.work/manifest.json")
    saved = json.loads(manifest.read_text())
    manifest.write_text(json.dumps(saved | {"config": config or saved["config"]}))
    return write("c.toml", config or saved["config"])


def test_an_earlier_release_s_unfinished_job_is_summarised_and_goes_on(folder):
    config = old_job()
    before = rows_of(call("summary", "out.h5", "--csv").out)
    assert [row["dwells"] for row in before] == ["0", "3", "0", "9"]
    with pytest.raises(Stopped):
        run_sweep(config, "out.h5", time_limit=1e-9)
    assert "from 6 saved" in command("run", config, "-o", "out.h5", ranks=2).err
    after = rows_of(call("summary", "out.h5", "--csv").out)
    assert [after[run] for run in (1, 3)] == [before[run] for run in (1, 3)]
    assert all(float(row["duration"]) > 0.09 and int(row["dwells"]) for row in after)
    with h5py.File("out.h5") as file:
        assert (len(file["provenance"].attrs["code"].split()), file["provenance"].attrs["oldest_format"]) == (2, 1)
        assert file["dwell/moving"][:].min() > 0
        assert file["trace/time"][:, -1].min() > 0


def test_an_earlier_release_s_beads_keep_their_drag(folder):
    text = open_results(ROOT / "tests/files/format-1-bead.h5").config
    config = old_job(text)
    Path("out.h5.work/journal-0").unlink()
    assert run_sweep(config, "out.h5")[0].load == open_results(ROOT / "tests/files/format-1-bead.h5")[0].load


def test_another_build_s_tasks_are_kept_and_no_stream_is_used_twice(folder, monkeypatch):
    path = leave_unwritten(monkeypatch, "out.h5")
    manifest = path.with_name("manifest.json")
    longer = json.loads(manifest.read_text())["config"].replace("duration = 0.3", "duration = 0.5")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"code": "older", "config": longer}))
    call("run", "c.toml", "-o", "first.h5")
    for whole, first in zip(run_sweep(write("c.toml", longer), "out.h5"), open_results("first.h5"), strict=True):
        assert (whole.duration, whole.replicas) == (pytest.approx(0.5, rel=0.01), 64)
        assert whole.waiting[: first.dwells].tolist() == first.waiting[:].tolist()
        assert whole.waiting[first.dwells] != first.waiting[0]
