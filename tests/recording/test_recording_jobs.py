"""Recordings as tasks: ranks, stops, turnover, extensions, exports and refusals."""

import gc
import math
import pickle
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from faults import survive_kills
from scipy import signal
from support import RECORDING_JOB, ROOT, assert_close, assert_same_data, call, command, data_of, write

import mpi_motor
from mpi_motor.recording import statistics, takes
from mpi_motor.store.journal import Journal

LONG_REEL = {
    "motor": {"stators": 1, "load": 20, "stator_torque": 100},
    "recording": {"frame_rate": 1e5, "duration": 3, "motors": 2},
    "run": {"precision": 0.05},
}


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    config = write(tmp_path_factory.mktemp("filmed") / "job.toml", RECORDING_JOB)
    call("run", config, "-o", config.with_suffix(".h5"))
    return config, config.with_suffix(".h5")


def test_the_data_is_the_same_on_any_ranks_and_after_kills(folder, filmed):
    command("run", filmed[0], "-o", "three.h5", ranks=3)
    assert_same_data("three.h5", data_of(filmed[1]))
    survive_kills(filmed[0], data_of(filmed[1]), kills=2, seed=1)


def stop_after_takes(patch, count):
    append, frames = Journal.append_take, []

    def counting(self, reel, began_in, take):
        if len(frames) == count:
            raise mpi_motor.Stopped("stopped by the test")
        frames.append(take.angles.shape[1])
        return append(self, reel, began_in, take)

    patch.setattr(Journal, "append_take", counting)
    return frames


@pytest.mark.parametrize("damage", [None, "journal-0", "script.npz"])
def test_a_long_recording_goes_on_in_its_middle(folder, monkeypatch, damage):
    mpi_motor.run_sweep(LONG_REEL, "whole.h5")
    with monkeypatch.context() as patch:
        before = stop_after_takes(patch, 3)
        with pytest.raises(mpi_motor.Stopped):
            mpi_motor.run_sweep(LONG_REEL, "out.h5")
    with pytest.raises(mpi_motor.InputError, match=r"recording\.motors"):
        mpi_motor.run_sweep(LONG_REEL | {"recording": LONG_REEL["recording"] | {"motors": 3}}, "out.h5")
    write("c.toml", call("summary", "out.h5", "--config").out)
    assert "34% of the recording" in call("plan", "c.toml", "-o", "out.h5").out
    if damage:
        content = bytearray(Path("out.h5.work", damage).read_bytes())
        content[len(content) // 2] ^= 1
        Path("out.h5.work", damage).write_bytes(content if damage == "journal-0" else content[:99])
    if damage == "script.npz":
        assert "Delete it" in call("run", "c.toml", "-o", "out.h5", status=2).err
        Path("out.h5.work", damage).unlink()
    after = stop_after_takes(monkeypatch, None)
    mpi_motor.run_sweep(LONG_REEL, "out.h5")
    assert sum(before + after) == 300_001 + 2 * takes.MOST_FRAMES * (damage == "journal-0")
    assert_same_data("out.h5", data_of("whole.h5"))


def test_takes_join_without_a_seam(monkeypatch):
    """The hook's flutter comes back within a few frames, and would not if a take forgot the twist."""
    monkeypatch.setattr(takes, "MOST_FRAMES", 20)
    camera = {"frame_rate": 2000, "duration": 1, "motors": 32, "exposure": 0}
    run = mpi_motor.simulate(stators=1, stator_torque=100, load=0.2, rotor_drag=20, precision=0.05, recording=camera)
    angles = np.asarray(run.recording().angle)
    across, within = ((angles[:, at + 8 :: 20][:, :90] - angles[:, at::20][:, :90]).var(axis=1) for at in (16, 6))
    assert_close((across - within).mean(), (across - within).std() / math.sqrt(31), 0)


def test_each_frame_has_the_true_n_and_turns_at_the_speed_for_it(filmed):
    results = mpi_motor.open_results(filmed[1])
    recording, paths = results.recording(load=3), results.turnover().paths(motors=5).query("load == 3")
    time, counts, turns = recording.time, np.asarray(recording.stators), np.diff(recording.angle)
    for motor, path in paths.groupby("motor"):
        in_force = np.searchsorted(path["time"], time + 1e-12, side="right") - 1
        assert np.array_equal(counts[motor], path["stators"].to_numpy()[in_force])
    assert set(counts.ravel()) == {0, 1, 2, 3}
    held, driven = (time[:-1] >= 2) & (time[1:] < 2.5), time[:-1] >= 2.5
    assert not turns[:, held].any()
    for during, field in (time[1:] < 2, 0), (driven, -60):
        for n in range(4):  # on the plateau, and so in closed form
            own = turns[(counts[:, 1:] == n) & (counts[:, :-1] == n) & during]
            error = math.sqrt(2 * 4.085 / 3.02 * 2000 / len(own))
            assert_close(2000 * own.mean(), error, (100 * n + field) / 3.02)
    assert abs(turns).max() < 0.05 + 6 * math.sqrt(2 * 4.085 / 3 / 2000)  # no jump where pieces meet
    assert abs(recording.angle[:, 0]).max() < 0.2


def test_a_long_stay_is_cut_up_and_every_frame_is_filmed_once(folder):
    law = {"sites": 1, "binding": 1, "unbinding": 0}
    motor = {"coupling": "rigid", "load": 20, "stator_torque": 100, "k_plus": 600, "k_minus": 1200}
    camera = {"frame_rate": 10, "duration": 450, "motors": 4, "exposure": 0}
    results = mpi_motor.run_sweep(
        {"motor": motor, "turnover": law, "recording": camera, "run": {"duration": 9}}, "a.h5"
    )
    turns = np.diff(results.recording().angle)
    assert len(np.unique(turns)) == turns.size
    assert_close(turns.mean(), turns.std() / math.sqrt(turns.size), 10 / 20.02)
    assert_close(turns.var(), turns.var() * math.sqrt(2 / turns.size), 2 * 4.085 / 20.02 / 10)


def test_a_file_gains_a_recording_or_conditions_and_drops_none(folder, filmed):
    config = tomllib.loads(RECORDING_JOB)
    fewer = config | {"sweep": {"load": [3]}}
    plain = {name: table for name, table in fewer.items() if name != "recording"}
    mpi_motor.run_sweep(plain | {"motor": {"stator_torque": 100}}, "out.h5")
    mpi_motor.run_sweep(fewer, "out.h5", extend=True)
    for change in {"recording": {"motors": 6}}, {"turnover": config["turnover"] | {"binding": 2}}:
        with pytest.raises(mpi_motor.InputError, match="would drop the recordings"):
            mpi_motor.run_sweep(config | change, "out.h5", extend=True)
        with pytest.raises(mpi_motor.InputError, match="exists"):
            mpi_motor.run_sweep(fewer | change, "out.h5")
    mpi_motor.run_sweep(config, "out.h5", extend=True)
    assert_same_data("out.h5", data_of(filmed[1]))
    assert "cannot be pooled" in call("pool", "out.h5", filmed[1], "-o", "all.h5", status=2).err
    assert "cannot pool" in call("job", filmed[0], "--seeds", 4, status=2).err


def test_a_rate_that_fails_only_with_the_true_torque_keeps_the_runs(folder):
    config = {"turnover": {"sites": 1, "binding": 1, "unbinding": "200 - torque"}, "recording": {"duration": 0.01}}
    with pytest.raises(mpi_motor.InputError, match="The runs are kept"):
        mpi_motor.run_sweep(config, "out.h5")
    config["turnover"]["unbinding"] = 1
    assert mpi_motor.run_sweep(config, "out.h5").recording().angle.shape == (1, 100)


def test_exports_hold_what_the_file_does(folder, filmed):
    with h5py.File(filmed[1]) as file:
        assert file["recording/conditions/load"][:].tolist() == [0.5, 3]
        stored = {name: file["recording"][name][1][[3, 0]] for name in ("angle", "x", "y", "stators")}
    assert "differ in load" in call("export", filmed[1], "-o", "a.csv", status=2).err
    for name in "a.csv", "a.NPZ":
        call("export", filmed[1], "-o", name, "--where", "load=3", "--motors", "3,0")
    table, arrays = pd.read_csv("a.csv"), np.load("a.NPZ")
    assert (arrays["motor"].tolist(), arrays["frame_rate"], table["motor"].unique().tolist()) == ([3, 0], 2000, [3, 0])
    assert np.allclose(table["time"], np.tile(arrays["time"], 2), rtol=1e-12)
    for name, values in stored.items():
        assert np.array_equal(arrays[name], values)
        assert np.allclose(table[name], values.ravel(), rtol=1e-6, atol=1e-7)
    for flags, said in [
        (["-o", "a.csv"], "--overwrite"),
        (["-o", "a.txt"], "neither"),
        (["-o", "no/a.csv"], "no folder"),
        (["-o", "b.csv", "--motors", "5"], "from 0 to 4"),
    ]:
        assert said in call("export", filmed[1], "--where", "load=3", *flags, status=2).err
    assert sorted(path.name for path in folder.iterdir()) == ["a.NPZ", "a.csv"]


def test_frames_act_like_an_array_and_pickle(filmed):
    recording = pickle.loads(pickle.dumps(mpi_motor.open_results(filmed[1]).select(load=3).recording()))
    frames, array = recording.angle, np.array(recording.angle)
    index = np.s_
    for at in -1, index[1, 5], index[1:4, ::-7], index[[2, 0], 3], index[..., 2], index[[0, 1], [4, 5]], array > 9:
        assert np.array_equal(frames[at], array[at])
    assert np.array_equal((2 * frames).mean(axis=1), 2 * frames.mean(axis=1))
    assert recording.table(2).columns.tolist() == ["time", "angle", "x", "y", "stators"]


def test_the_statistics_in_pieces_are_those_of_the_whole(folder, monkeypatch):
    monkeypatch.setattr(statistics, "PIECE", 2**13)
    recording = mpi_motor.run_sweep(LONG_REEL, "out.h5").recording()
    angles = np.asarray(recording.angle)
    speeds = np.diff(angles[:, ::700]) / (2 * math.pi * 0.007)
    assert np.allclose(recording.speed(0.007)["speed_hz"], speeds.ravel())
    assert np.array_equal(recording.speed_histogram(0.007, 9)["count"], np.histogram(speeds, 9)[0])
    for segment in 1000, 333:
        frequencies, density = signal.welch(np.diff(angles), 1e5, nperseg=segment)
        found = recording.spectrum(segment / 1e5)
        whole = density.mean(axis=0)[2:] / (2 * np.sin(math.pi * frequencies[2:] / 1e5)) ** 2
        assert np.allclose(found["density"], whole[: len(found)], rtol=1e-9, atol=0)
    low = recording.spectrum().query("100 < frequency < 5000")
    flat = low["density"] * (math.pi * low["frequency"]) ** 2  # a diffusion's is D / (π f)²
    assert_close(flat.mean(), 2 * flat.std() / math.sqrt(len(flat)), 4.085 / 20.02, bias=0.005)
    turn = (angles[:, -1] - angles[:, 0]).mean() / 299_999
    for lag, variance, _ in recording.variance().to_numpy():
        frames = round(lag * 1e5)
        whole = ((angles[:, frames:] - angles[:, :-frames] - frames * turn) ** 2).mean() / (1 - frames / 599_998)
        assert variance == pytest.approx(whole, rel=1e-9 if frames < 16 else 0.02)


def test_plot_draws_each_condition(filmed):
    figures = mpi_motor.plot(mpi_motor.open_results(filmed[1]).select(load=3))
    labels = [axes.get_ylabel() for axes in figures["recording"].axes]
    assert {"true number of stators", "y (nm)", "variance of the angle (rad²)"} < set(labels)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[recording]", "lacks a duration"),
        ("[recording]\nduration = 1\nframe_rate = 2e6", "1 to 1e6 Hz"),
        ("[recording]\nduration = 1\nexposure = 100", "exposure = 100 is out of range"),
        ("[recording]\nduration = 1e-4", "fewer than two frames"),
        ("[recording]\nduration = 1e5\nmotors = 1000", "over the limit of 100,000,000,000"),
        ("[recording]\nduration = 1\norbit_radius = 0.2", "belongs under [motor]"),
        ("[motor]\nload = 0\n[recording]\nduration = 1", "needs a load to film"),
        ("[run]\nframe_rate = 10", "belongs under [recording]"),
        (RECORDING_JOB.replace("motors = 5", "duration = 9"), "outlasts the protocol"),
    ],
)
def test_a_recording_that_cannot_be_made_is_refused(folder, text, said):
    assert said in call("run", write("c.toml", text), "-o", "out.h5", status=2).err
    assert not Path("out.h5.work").exists()


def test_a_stored_recording_opens_whole_and_a_stored_half_goes_on(folder):
    """The job was stopped after 60 of its 100 frames."""
    whole = ROOT / "tests/files/format-2-recording.h5"
    with h5py.File(whole) as file:
        stored = {name: file["recording"][name][0] for name in ("angle", "x", "y", "stators")}
    old = mpi_motor.open_results(whole).recording()
    assert all(np.array_equal(getattr(old, name), values) for name, values in stored.items())

    shutil.copytree(ROOT / "tests/files/format-2-unfinished", "out.h5.work")
    angles = mpi_motor.run_sweep(write("c.toml", call("summary", "out.h5", "--config").out), "out.h5").recording().angle
    assert np.array_equal(angles[:, :58], stored["angle"][:, :58])
    assert abs(np.diff(angles) - 100 / 3.02 / 2000).max() < 5 * math.sqrt(2 * 4.085 / 3 / 2000)


def test_takes_of_an_older_script_that_is_lost_are_filmed_again(folder):
    shutil.copytree(ROOT / "tests/files/format-2-unfinished", "out.h5.work")
    Path("out.h5.work/script.npz").unlink()
    angles = mpi_motor.run_sweep(write("c.toml", call("summary", "out.h5", "--config").out), "out.h5").recording().angle
    assert abs(np.diff(angles) - 100 / 3.02 / 2000).max() < 5 * math.sqrt(2 * 4.085 / 3 / 2000)


def test_a_stored_switching_film_opens_whole_and_its_stored_half_goes_on(folder):
    """The job was stopped after 60 of its 100 frames."""
    whole = ROOT / "tests/files/format-3-recording.h5"
    with h5py.File(whole) as file:
        stored = {name: file["recording"][name][0] for name in ("angle", "direction", "states/cw")}
    old = mpi_motor.open_results(whole).recording()
    assert all(map(np.array_equal, (old.angle, old.direction, old.states["cw"]), stored.values()))

    shutil.copytree(ROOT / "tests/files/format-3-unfinished", "out.h5.work")
    new = mpi_motor.run_sweep(write("c.toml", call("summary", "out.h5", "--config").out), "out.h5").recording()
    assert np.array_equal(new.angle[:, :60], stored["angle"][:, :60])
    assert np.array_equal(new.direction, stored["direction"])
    assert abs(np.diff(new.angle)).max() < 100 / 3.02 / 2000 + 5 * math.sqrt(2 * 4.085 / 3 / 2000)


@pytest.mark.parametrize("log", ["full", "histogram"])
def test_no_large_array_waits_for_the_garbage_collector(folder, log):
    """It seldom runs in a job, so a rank's memory would grow with every task and take."""
    config = {
        "motor": {"stators": 1, "load": 0.1, "orbit_radius": 0.2},
        "run": {"duration": 1.0, "dwell_log": log},
        "recording": {"frame_rate": 100_000, "duration": 0.1, "motors": 4},
    }
    mpi_motor.run_sweep(config, "first.h5")  # compiling leaves garbage of its own
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        mpi_motor.run_sweep(config, "out.h5")
        gc.collect()
        sizes = [held.nbytes for held in gc.get_referents(*gc.garbage) if isinstance(held, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert max(sizes, default=0) < 100_000
