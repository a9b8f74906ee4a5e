"""Permissions, locks, waiting jobs and plain terminals."""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import PATH, call, command, write

from mpi_motor.store import file_system, workspace

JOB = "[motor]\nstators = 1\n[run]\nduration = 0.05\n"


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_group(folder, mode):
    call("run", write("c.toml", JOB + "[recording]\nduration = 0.01"), "-o", "a.h5")
    call("export", "a.h5", "-o", "a.csv")
    group = 12345 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    for name in "a.h5", "a.csv":
        os.chown(name, -1, group)
        os.chmod(name, mode)
    call("run", "c.toml", "-o", "a.h5", "--extend", "--set", "sweep.stators=[1,2]")
    call("run", "c.toml", "-o", "a.h5", "--overwrite")
    call("export", "a.h5", "-o", "a.csv", "--overwrite")
    assert {(os.stat(name).st_mode & 0o777, os.stat(name).st_gid) for name in ("a.h5", "a.csv")} == {(mode, group)}


def test_the_work_on_a_private_file_is_private(folder):
    call("run", write("c.toml", JOB), "-o", "a.h5")
    os.chmod("a.h5", 0o600)
    call("run", "c.toml", "-o", "a.h5", "--extend", "--set", "run.duration=1e3", "--time-limit", "0.3s", status=75)
    assert os.stat("a.h5.work").st_mode & 0o077 == 0


@pytest.mark.parametrize("kind", ["lockf", "flock"])
def test_either_kind_of_lock_keeps_a_job_out_and_the_way_out_is_named(folder, monkeypatch, kind):
    """On GPFS only the first kind reaches another node. The second is that of a job of an earlier release."""
    monkeypatch.setattr(workspace, "LOCK_PATIENCE", 0.0)
    os.mkdir("a.h5.work")
    with open("a.h5.work/claim", "w") as claim:
        getattr(fcntl, kind)(claim, fcntl.LOCK_EX)
        assert "add --no-lock" in call("run", write("c.toml", JOB), "-o", "a.h5", status=2).err
        call("run", "c.toml", "-o", "a.h5", "--no-lock")


def test_our_lock_is_seen_by_fcntl_in_another_process(folder):
    with workspace.Workspace(Path("a.h5")).claimed():
        code = "import fcntl; fcntl.lockf(open('a.h5.work/claim', 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
        assert "BlockingIOError" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


def test_nfs_gets_the_serial_writer(folder, monkeypatch):
    mounts = "a / ext4 rw 0 0\nb:/x /my\\040home nfs4 rw 0 0\nc /my\\040home/fast lustre rw 0 0\n"
    monkeypatch.setattr(file_system, "_MOUNTS", write("mounts", mounts))
    paths = "/a.h5", "/my home/a.h5", "/my home/fast/a.h5"
    assert [workspace.Workspace(Path(path)).allows_parallel_writing for path in paths] == [True, False, True]


def test_a_job_s_log_says_what_was_edited_while_it_waited(folder):
    write("a.sbatch", call("job", write("a.toml", JOB), "--ranks", 1).out)
    env = os.environ | {"PATH": PATH, "SLURM_NTASKS": "1"}

    def log():
        return subprocess.run(["bash", "a.sbatch"], env=env, capture_output=True, text=True, check=True).stderr

    assert "has changed" not in log()
    os.remove("a.h5")
    write("a.toml", JOB.replace("0.05", "0.07"))
    assert "wrote this script: run.duration is now 0.07." in log()


def test_a_summary_in_ascii_stays_in_line(folder):
    call("run", write("c.toml", JOB), "-o", "a.h5", "--set", "sweep.load=[0.01,0.1]")
    header, _, *rows = command("summary", "a.h5", env={"PYTHONIOENCODING": "ascii"}).out.splitlines()
    end = header.index("speed_hz") + len("speed_hz")
    assert all("+/-" in row and "\\" not in row and row[end - 1].isdigit() and row[end] == " " for row in rows)
