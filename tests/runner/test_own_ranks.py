"""--ranks and ranks=."""

import os
import signal
from pathlib import Path

import h5py
import pytest
from support import (
    TINY_JOB,
    assert_same_data,
    call,
    command,
    data_of,
    descendants,
    finish,
    saved_bytes,
    start,
    wait_until,
    write,
)

from mpi_motor import InputError, Stopped, run_sweep

ENDLESS = "[motor]\nstators = 1\n[run]\nduration = 1e6\ndwell_log = 'none'"


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_ranks_give_the_same_data_and_the_same_errors(folder, capsys):
    call("run", write("c.toml", TINY_JOB), "-o", "alone.h5")
    assert "on 3 ranks" in command("run", "c.toml", "-o", "out.h5", "--ranks", 3).err
    run_sweep("c.toml", "own.h5", ranks=2).close()
    assert "on 2 ranks" in capsys.readouterr().err
    for path in "out.h5", "own.h5":
        assert_same_data(path, data_of("alone.h5"))
    with h5py.File("own.h5") as file:
        assert file["provenance"].attrs["ranks"] == 2
    with pytest.raises(InputError, match=r"differs in seed.*add extend=True"):
        run_sweep(
            {"seed": 2, "sweep": {"stators": [1, 3], "load": [0.05, 0.5]}, "run": {"duration": 0.3}}, "own.h5", ranks=2
        )
    with pytest.raises(Stopped, match="time limit"):
        run_sweep(write("long.toml", ENDLESS), "long.h5", ranks=2, time_limit=0.1)
    assert "Leave out --ranks" in command("run", "c.toml", "-o", "x.h5", "--ranks", 3, ranks=2, status=2).err


@pytest.mark.parametrize(("name", "early"), [("SIGINT", False), ("SIGINT", True), ("SIGKILL", False)])
def test_an_interrupt_keeps_the_work_and_no_process_is_left(folder, name, early):
    job = start("run", write("c.toml", ENDLESS), "-o", "out.h5", "--ranks", 2, start_new_session=True)
    wait_until(lambda: len(list(descendants(job.pid))) >= 3 if early else saved_bytes("out.h5"))
    others = list(descendants(job.pid))
    os.killpg(job.pid, getattr(signal, name))  # as a terminal does
    done = finish(job, status=75 if name == "SIGINT" else None, timeout=60)
    assert name == "SIGKILL" or done.err.count("stopped by SIGINT") == 1
    wait_until(lambda: not any(map(is_alive, others)), 20)
    assert early or saved_bytes("out.h5")
