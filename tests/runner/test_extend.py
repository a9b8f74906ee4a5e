"""Finished files that grow."""

import itertools
import math
import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from faults import survive_kills_of_an_extension
from support import ROOT, TINY_JOB, assert_same_data, call, data_of, write

from mpi_motor import InputError, Stopped, open_results, run_sweep
from mpi_motor.runner import job
from mpi_motor.version import VERSION

SMALL = {"sweep": {"load": [0.1, 1]}, "motor": {"stators": 2}, "run": {"duration": 0.2, "trace_interval": 1e-6}}


def grown(**changes):
    return SMALL | {title: SMALL.get(title, {}) | table for title, table in changes.items()}


@pytest.mark.parametrize("log", ["full", "histogram", "none"])
def test_new_values_axes_and_parameters_give_what_a_fresh_job_does(folder, monkeypatch, log):
    monkeypatch.setattr("mpi_motor.store.base.PIECE", 300)
    run_sweep(grown(run={"dwell_log": log}), "out.h5").close()
    sweep = {"load": [3, 1, 0.5, 0.1], "stators": [1, 2], "pace": [1, 0.5]}
    config = grown(sweep=sweep, motor={"k_plus": "12000 * pace"}, run={"dwell_log": log})
    run_sweep(config, "fresh.h5").close()

    performed, perform = [], job.perform
    monkeypatch.setattr(job, "perform", lambda task, *rest: (performed.append(task.run), perform(task, *rest))[1])
    with run_sweep(config, "out.h5", extend=True) as results:
        old = results.select(stators=2, pace=1, load=[0.1, 1]).table().index
    assert set(performed) == set(range(16)) - set(old)
    assert_same_data("out.h5", data_of("fresh.h5"))
    assert sorted(os.listdir()) == ["fresh.h5", "out.h5"]


def test_a_larger_goal_keeps_the_old_dwells_and_adds_others(folder):
    logs = []
    for dwells in 2000, 20_000, 60_000:
        with run_sweep({"motor": {"load": 0.1}, "run": {"dwells": dwells}}, "out.h5", extend=True) as results:
            logs.append(results[0].waiting[:])
        assert dwells <= len(logs[-1]) < dwells + 15_000
    assert all(np.array_equal(new[: len(old)], old) for old, new in itertools.pairwise(logs))
    with h5py.File("out.h5") as file:
        assert len(set(file["replicas/waiting"][:])) == len(file["replicas/waiting"]) >= 96


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("sweep.load=[0.05, 5]", "lacks 2 of the runs in .*out.h5, such as that with stators = 1, load = 0.5"),
        ("motor.k_plus=6000", "lacks 4 of the runs"),
        ("seed=2", "whose seed is 1"),
        ("run.dwell_log=none", "dwell_log = 'full'"),
        ("run.precision=1e-4", "as its precision needs"),
    ],
)
def test_a_config_that_would_drop_or_mix_data_is_refused(folder, change, said):
    arguments = write("c.toml", TINY_JOB), "-o", "out.h5"
    call("run", *arguments)
    before = Path("out.h5").read_bytes()
    for name in "run", "plan", "job":
        assert re.search(said, call(name, *arguments, "--extend", "--set", change, status=2).err)
    assert (Path("out.h5").read_bytes(), sorted(os.listdir())) == (before, ["c.toml", "out.h5"])


def test_plan_and_job_know_what_is_left_and_run_points_to_extend(folder):
    arguments = write("c.toml", TINY_JOB), "-o", "out.h5", "--set", "run.duration=20"
    call("run", *arguments, "--set", "run.dwell_log=none")
    more = *arguments, "--set", "run.dwell_log=none", "--set", "sweep.stators=[1, 3, 2]"
    assert "add --extend" in call("run", *more, status=2).err

    def tasks(*flags):
        return int(call("plan", *more, *flags).out.split("tasks")[1].split()[1])

    assert "2 of the runs" in call("plan", *more, "--extend").out
    assert 0 < tasks("--extend") < 0.6 * tasks()
    assert "--extend)" in call("job", *more, "--extend").out
    call("run", *more, "--extend")
    assert "0 of the runs" in call("plan", *more, "--extend").out
    assert "already finished" in call("run", *more, "--extend").err


def test_a_stopped_extension_leaves_the_file_whole_and_notices_its_replacement(folder):
    run_sweep(SMALL, "out.h5").close()
    before, larger = data_of("out.h5"), grown(run={"duration": 0.5})
    with pytest.raises(Stopped):
        run_sweep(larger, "out.h5", extend=True, time_limit=1e-9)
    assert_same_data("out.h5", before)
    run_sweep(grown(run={"duration": 0.1}), "other.h5").close()
    shutil.move("other.h5", "out.h5")
    with pytest.raises(InputError, match="extends another"):
        run_sweep(larger, "out.h5", extend=True)
    assert run_sweep(larger, "out.h5", extend=True, overwrite=True)[0].replicas == 64


@pytest.mark.parametrize("kind", ["full", "binned"])
def test_a_file_of_the_first_release_extends(folder, kind):
    old = open_results(ROOT / f"tests/files/format-1-{kind}.h5")
    shutil.copy(ROOT / f"tests/files/format-1-{kind}.h5", "out.h5")
    arguments = "run", write("c.toml", old.config), "-o", "out.h5", "--extend", "--set", "sweep.stators=[1, 2, 3]"
    call(*arguments)
    with open_results("out.h5") as results:
        pd.testing.assert_frame_equal(results[:2].table(), old.table(), rtol=1e-9)
        assert results[1].trace().equals(old[1].trace())
        assert results[1].distribution("moving").density().equals(old[1].distribution("moving").density())
    call(*arguments, "--set", "run.duration=10")
    with h5py.File("out.h5") as file:
        assert file["provenance"].attrs["versions"].decode() == f"1.0.0 {VERSION}"
        assert file["provenance"].attrs["oldest_format"] == 1
    mixed, fresh = open_results("out.h5")[0], open_results("out.h5")[2]
    bounds = {"speed_hz": 0.005, "t_wait": 0.01, "t_move": 0.01}  # of that release
    wanted = math.ceil(
        max(bound * getattr(mixed, name) / getattr(mixed, f"{name}_se") for name, bound in bounds.items())
    )
    assert mixed.note == f"refine-to-{wanted}"
    assert np.isnan(mixed.forward_jumps_hz) != np.isnan(fresh.forward_jumps_hz)


def test_kills_at_random_moments_of_an_extension(folder):
    survive_kills_of_an_extension(kills=4, seed=1)


@pytest.mark.slow
def test_twenty_kills_at_random_moments_of_an_extension(folder):
    assert survive_kills_of_an_extension(kills=20, seed=2) >= 2
