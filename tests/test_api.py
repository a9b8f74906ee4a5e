import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import call, write

import mpi_motor
from mpi_motor import InputError, open_results, run_sweep, simulate


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(mpi_motor, name).__doc__ for name in mpi_motor.__all__)


def test_selecting_runs(curves_file):
    with open_results(curves_file) as results:
        assert (len(results), list(results.axes)) == (24, ["stators", "load"])
        assert [run.stators for run in results.select(load=50, potential=" Symmetric")] == [1, 8]
        assert results.select(stators=8, load=[0.002, 50]).table().index.tolist() == [12, 23]
        printed = float(f"{results[3].load:.5g}")
        assert results.one(stators=1, load=printed).load == results[3].load != printed
        with pytest.raises(InputError, match="Choose from 1, 8"):
            results.select(stators=2)
        with pytest.raises(InputError, match="Did you mean stators"):
            results.select(stator=1)
        with pytest.raises(InputError, match="Give load too"):
            results.one(stators=1)
        log = results[0].waiting
    with pytest.raises(InputError, match="closed"):
        log[:5]


def test_a_log_slices_like_an_array(curves_file):
    log = open_results(curves_file)[11].moving
    whole = np.asarray(log)
    assert (log[-1], np.concatenate(list(log.chunks(7))).tolist()) == (whole[-1], whole.tolist())

    @given(st.slices(len(log) + 5))
    def check(span):
        assert log[span].tolist() == whole[span].tolist()

    check()


def test_simulate_takes_numpy_numbers_and_explains_mistakes():
    assert simulate(stators=np.int64(2), load=np.float32(0.5), duration=0.01).stators == 2
    with pytest.raises(InputError, match="Did you mean duration"):
        simulate(duraton=1)
    with pytest.raises(InputError, match="trace_interval"):
        simulate(duration=0.01).trace()


def test_a_log_acts_like_an_array_and_is_read_in_pieces(curves_file, monkeypatch):
    log = open_results(curves_file)[0].waiting
    whole = np.asarray(log)
    np.testing.assert_array_equal(log * 1e6, whole * 1e6)
    np.testing.assert_array_equal(1 / np.log(log + log), 1 / np.log(2 * whole))
    assert (log.shape, log.argmax(), np.median(log)) == (whole.shape, whole.argmax(), np.median(whole))
    mask, picks = log > 1e-5, [5, -1, 2000, 5]
    assert pd.Series(log).count() == len(whole) > 2000

    monkeypatch.setattr("mpi_motor.log._PIECE", 300)
    monkeypatch.setattr(mpi_motor.Log.chunks, "__defaults__", (300,))
    lengths, read = [], mpi_motor.Log._slice
    monkeypatch.setattr(mpi_motor.Log, "_slice", lambda self, span: (lengths.append(len(span)), read(self, span))[1])
    for reduce in np.mean, np.sum, np.min, np.max, np.std, lambda values: values.var(ddof=1):
        assert reduce(log) == pytest.approx(reduce(whole), rel=1e-12)
    for index in mask, picks:
        np.testing.assert_array_equal(log[index], whole[index])
    assert max(lengths) == 300
    with pytest.raises(IndexError):
        log[[len(log)]]


def simulated(stators):
    return simulate(stators=stators, load=0.1, dwells=200)


def test_runs_come_back_from_other_processes():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        runs = pool.map(simulated, [1, 2])
    assert [run.waiting[:].tolist() for run in runs] == [simulated(count).waiting[:].tolist() for count in (1, 2)]


def test_pickled_results_keep_their_summary_and_never_read_another_file_s_logs(folder, monkeypatch):
    with run_sweep({"motor": {"load": 0.1}, "run": {"dwells": 200}}, "out.h5") as results:
        pickled, first = pickle.dumps(results), results[0].moving[0]
    monkeypatch.chdir("/")
    assert pickle.loads(pickled)[0].moving[0] == first
    run_sweep({"seed": 2, "run": {"dwells": 200}}, folder / "out.h5", overwrite=True)
    stale = pickle.loads(pickled)
    assert stale.table().equals(results.table())
    with pytest.raises(InputError, match="has been replaced"):
        stale[0].moving[0]


def test_ordinary_python_values_are_taken(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    assert simulate(load=np.array(0.1), stators=np.array(2), seed=np.array(3), duration=0.01).seed == 3
    config = {"sweep": {"load": np.array(1.0), "stators": pd.Series([1, 2])}, "run": {"duration": 0.01}}
    write("c.toml", run_sweep(config, "~/out.h5", time_limit="5m").config)
    assert len(run_sweep("~/c.toml", "out.h5", time_limit=np.array(60))) == len(open_results("~/out.h5")) == 2
    call("run", "~/c.toml", "--output=~/out.h5")
    assert sorted(os.listdir()) == ["c.toml", "out.h5"]
    for wrong in {"time_limit": "soon"}, {"time_limit": [1]}, {"comm": "all"}, {"output": None}:
        with pytest.raises(InputError, match="is not a"):
            run_sweep(**{"config": config, "output": "out.h5"} | wrong)


def test_a_fresh_seed_is_recorded_and_a_stopped_job_keeps_it(folder):
    first, second = (simulate(seed=None, duration=0.01) for _ in range(2))
    assert first.speed_hz != second.speed_hz == simulate(seed=second.seed, duration=0.01).speed_hz
    config = {"seed": None, "run": {"duration": 0.01}}
    with pytest.raises(mpi_motor.Stopped, match="make the same call"):
        run_sweep(config, "out.h5", time_limit=1e-9)
    drawn = Path("out.h5.work/manifest.json").read_text()
    assert f"seed = {run_sweep(config, 'out.h5')[0].seed}\\n" in drawn
    with pytest.raises(InputError, match=r"differs in seed\. Change output, or add overwrite=True"):
        run_sweep(config, "out.h5")


def test_a_large_array_does_not_part_the_engine_s_code_from_its_constants():
    """Every gap that could hold the code is filled, and one page is left free beyond 3 GB of address space."""
    code = """
import mmap, numpy as np, mpi_motor
from mpi_motor.engine import replicas
fillers = [mmap.mmap(-1, 4096) for _ in range(3000)]
big = np.empty(400_000_000)
fillers += [mmap.mmap(-1, 4096) for _ in range(3000)]
for page in fillers[1500:1508:2]:
    page.close()
print(mpi_motor.simulate(dwells=500).dwells)
"""
    assert int(subprocess.check_output([sys.executable, "-c", code])) >= 500


@pytest.mark.parametrize("interval", [1e-9, 1e-7, 1e-4])
def test_a_trace_s_times_all_differ(interval):
    trace = simulate(stators=1, load=5, coupling="rigid", duration=0.01, trace_interval=interval).trace()
    assert (trace["time"].diff()[1:] > 0).all()
