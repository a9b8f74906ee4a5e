"""`run` and `summary`, from outside."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import TINY_JOB, assert_same_data, call, command, data_of, leave_few_kicks, rows_of, write

from mpi_motor import open_results
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.parallel.launcher import missing_library_remedy


@pytest.mark.parametrize("ranks", [1, 2, 3, 8])
def test_any_number_of_ranks_gives_the_same_data(folder, unbroken, ranks):
    config, expected = unbroken
    done = command("run", config, "-o", "out.h5", ranks=ranks)
    assert_same_data("out.h5", expected)
    assert (done.out, os.listdir()) == ("", ["out.h5"])
    assert f"on {ranks} rank" in done.err


def test_more_ranks_than_tasks(folder):
    write("c.toml", "[run]\nduration = 0.01\ndwell_log = 'histogram'")
    call("run", "c.toml", "-o", "one.h5")
    command("run", "c.toml", "-o", "many.h5", ranks=4)
    assert_same_data("many.h5", data_of("one.h5"))


@pytest.fixture
def finished(folder):
    write("c.toml", TINY_JOB)
    call("run", "c.toml", "-o", "out.h5")
    return Path("out.h5").read_bytes()


def test_summary_has_every_key_and_matches_the_file(finished):
    rows = rows_of(call("summary", "out.h5", "--csv").out)
    assert list(rows[0])[: len(MOTOR_KEYS)] == list(MOTOR_KEYS)
    assert [(row["stators"], row["load"]) for row in rows] == [("1", "0.05"), ("1", "0.5"), ("3", "0.05"), ("3", "0.5")]
    with h5py.File("out.h5") as file:
        offsets = file["dwell/offsets"][:]
        assert all("units" in column.attrs for column in file["runs"].values())
        for index, row in enumerate(rows):
            assert float(row["speed_hz"]) == file["runs/speed_hz"][index]
            log = file["dwell/moving"][offsets[index] : offsets[index + 1]]
            assert (len(log), log.mean()) == (
                int(row["dwells"]),
                pytest.approx(file["replicas/moving"][32 * index :][:32].sum() / len(log), rel=1e-4),
            )
    table = call("summary", "out.h5", "--where", "stators=3").out.splitlines()
    assert len(table) == 4
    assert "±" in table[2]


def test_a_file_s_own_config_makes_it_again(finished):
    write("again.toml", call("summary", "out.h5", "--config").out)
    call("run", "again.toml", "-o", "again.h5")
    assert_same_data("again.h5", data_of("out.h5"))


def test_histograms_count_what_the_full_log_holds(finished):
    call("run", "c.toml", "-o", "binned.h5", "--set", "run.dwell_log=histogram")
    with h5py.File("binned.h5") as file:
        assert len(file["dwell/waiting"]) == 0
        for index, run in enumerate(open_results("out.h5")):
            for name in "waiting", "moving":
                edges = np.r_[0, file["histogram/edges"][1:-1], np.inf]
                below = np.histogram(getattr(run, name)[:], edges)[0].cumsum()
                assert abs(file[f"histogram/{name}"][index].cumsum() - below).max() <= 1  # rounding, at an edge


def test_a_finished_job_says_so_and_changes_nothing(finished):
    assert "already finished" in call("run", "c.toml", "-o", "out.h5").err
    assert Path("out.h5").read_bytes() == finished


def test_an_existing_file_is_replaced_only_when_asked(finished):
    change = "run", "c.toml", "-o", "out.h5", "--set", "motor.k_plus=6000"
    assert "differs in motor.k_plus" in call(*change, status=2).err
    assert Path("out.h5").read_bytes() == finished
    call(*change, "--overwrite")
    assert open_results("out.h5")[0].k_plus == 6000
    write("notes.txt", "mine")
    assert "--overwrite" in call("run", "c.toml", "-o", "notes.txt", status=2).err
    assert "the config itself" in call("run", "c.toml", "-o", "c.toml", "--overwrite", status=2).err
    assert sorted(os.listdir()) == ["c.toml", "notes.txt", "out.h5"]


@pytest.mark.parametrize("output", ["missing/out.h5", ".", "c.toml/out.h5", "x" * 300 + ".h5"], ids=lambda x: x[:16])
def test_an_unwritable_output_is_refused(folder, output):
    write("c.toml", TINY_JOB)
    assert "-o" in call("run", "c.toml", "-o", output, status=2).err
    assert os.listdir() == ["c.toml"]


@pytest.mark.parametrize(("dwells", "said"), [("1e14", "over the limit"), ("1e9", "the disk has 1 GB free")])
def test_too_large_an_output_is_refused(folder, monkeypatch, dwells, said):
    monkeypatch.setattr("mpi_motor.store.workspace.Workspace.free_bytes", lambda self: 10**9)
    write("c.toml", f"[motor]\nload = 0.1\n[run]\ndwells = {dwells}")
    assert said in call("run", "c.toml", "-o", "out.h5", status=2).err
    assert os.listdir() == ["c.toml"]


def test_bad_input_under_mpirun_is_reported_once(folder):
    write("c.toml", "[motor]\nlod = 1")
    assert command("run", "c.toml", "-o", "out.h5", ranks=3, status=2).err.count("Did you mean load") == 1


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_mismatched_launcher_is_refused_before_writing(folder, variable):
    write("c.toml", TINY_JOB)
    assert "does not match" in command("run", "c.toml", "-o", "out.h5", env={variable: "4"}, status=2).err
    assert os.listdir() == ["c.toml"]


def test_without_an_mpi_library_only_many_ranks_fail(folder):
    write("c.toml", TINY_JOB)
    no_library = {"MPI4PY_LIBMPI": str(folder / "missing.so")}
    failed = command("run", "c.toml", "-o", "out.h5", env=no_library | {"PMI_SIZE": "2"}, status=1)
    assert "MPI4PY_LIBMPI" in failed.err
    assert "Traceback" not in failed.err
    command("run", "c.toml", "-o", "out.h5", env=no_library)
    assert "none (cannot load MPI library)" in command("doctor", env=no_library, status=1).out


def test_the_remedy_for_a_missing_library_suits_the_site(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder / "bin"))
    assert "pip install mpich" in missing_library_remedy()
    for name in "bin/mpiexec", "lib/libmpi.so.40":
        Path(name).parent.mkdir()
        write(name, "").chmod(0o755)
    assert f"export LD_LIBRARY_PATH={folder}/lib:" in missing_library_remedy()
    assert "install mpich" not in missing_library_remedy()
    monkeypatch.setenv("CRAYPE_VERSION", "2")
    assert "cray-mpich-abi" in missing_library_remedy()


def test_a_terminal_gets_a_bar_and_a_log_plain_lines(folder, monkeypatch):
    write("c.toml", TINY_JOB)
    screen, terminal = pty.openpty()
    arguments = [sys.executable, "-m", "mpi_motor", "run", "c.toml", "-o", "bar.h5"]
    subprocess.run(arguments, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"\x1b[" in os.read(screen, 10_000)
    monkeypatch.setattr("mpi_motor.runner.progress.FIRST_LINE", 0.0)
    log = call("run", "c.toml", "-o", "log.h5").err
    assert "\x1b" not in log
    assert "of 4 runs done, about" in log


def test_help_and_reading_import_neither_numba_nor_mpi(curves_file, folder):
    def imported(*arguments):
        lines = command(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).err.splitlines()
        return {line.split("|")[-1].strip() for line in lines}

    assert not {"numpy", "numba", "h5py", "mpi4py"} & imported("--help")
    reading = imported("plot", curves_file, "-o", "figures", "--where", "stators=1", "--where", "load=50")
    assert "h5py" in reading
    assert not {"numba", "mpi4py"} & reading


def test_check_passes_a_default_config_and_can_fail(folder, monkeypatch):
    keys = "stators = 1", "load = 0.075", "rotor_drag = 0.002", "stator_torque = 180", "hook_soft = 1200"
    write("c.toml", "\n".join(["[motor]", *keys, "rate_ratio = 0.1"]))
    assert "BIASED" not in call("check", "c.toml", "--precision", "2e-3").out
    leave_few_kicks(monkeypatch)
    for name in "KICKS_FOR_PULL", "_LEAST_FOR_PULL":
        monkeypatch.setattr(f"mpi_motor.engine.kick_rates.{name}", 0.1)
    assert "Raise [run] refinement" in call("check", "c.toml", status=1).err
