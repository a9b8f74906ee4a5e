"""Slow states in a film: the hook through a change, the truth beside the frames, and what a lab would detect."""

import contextlib
import itertools
import math
import tomllib

import h5py
import numpy as np
import pandas as pd
import pytest
from oracles import slow_film
from support import ROOT, assert_close, assert_same_data, call, command, data_of, write

import mpi_motor
from mpi_motor.recording import switches, takes
from mpi_motor.recording.script import load_script
from mpi_motor.store.journal import Journal


def switching(rate, camera, **motor):
    events = {"to_cw": {"change": {"cw": 1}, "rate": rate}, "to_ccw": {"change": {"cw": -1}, "rate": rate}}
    tables = {"states": {"cw": 1}, "events": events, "recording": camera, "run": {"precision": 0.05}}
    return {"motor": {"direction": "1 - 2 * cw", **motor}, **tables}


def mean_of_rows(values):
    return values.mean(axis=0), values.std(axis=0, ddof=1) / math.sqrt(len(values))


def turns_after_reversals(times, seconds, **motor):
    frames = np.rint(np.multiply(times, 10_000)).astype(int)
    config = switching(0.5 / times[-1], {"duration": seconds, "motors": 8, "exposure": 0}, **motor)
    recording, turns = mpi_motor.run_sweep(config, "out.h5").recording(), []
    for angles, senses in zip(np.asarray(recording.angle), np.asarray(recording.direction), strict=True):
        changes = np.flatnonzero(np.diff(senses)) + 1
        is_clear = np.diff(changes) > frames[-1]
        turns += [senses[at] * (angles[at + frames] - angles[at]) for at in changes[1:-1][is_clear[1:] & is_clear[:-1]]]
    return np.array(turns)


def test_the_load_runs_on_after_a_reversal_as_brute_force_found(folder):
    """The reference has a stated error of 0.01."""
    times, expected = np.array([0.5, 1, 2, 3, 5, 10, 20]) / 1e3, [-0.119, -0.130, 0.110, 0.499, 1.283, 3.233, 7.149]
    turns = turns_after_reversals(times, 8, stators=6, stator_torque=200, load=3)
    for row in zip(*mean_of_rows(turns), expected, strict=True):
        assert_close(*row, 0.01)


@pytest.mark.parametrize(
    "motor",
    [{"stators": 2, "load": 0.6}, {"stators": 3, "load": 1.5, "stator_torque": 150, "hook_soft": 900, "k_plus": 5000}],
)
def test_the_turn_after_a_reversal_agrees_with_the_slow_simulator(folder, motor):
    times = np.array([0.2, 0.5, 1, 2, 4, 8]) / 1e3
    ours, slow = turns_after_reversals(times, 6, **motor), slow_film.turns_after_reversals(1, times, 1e-7, 300, **motor)
    assert ours[:, 0].mean() < 0
    for row in zip(*mean_of_rows(ours), *mean_of_rows(slow), strict=True):
        assert_close(*row)
    for row in zip(
        *(part for own in (ours, slow) for part in mean_of_rows((own - own.mean(axis=0)) ** 2)), strict=True
    ):
        assert_close(*row)


def test_the_first_frame_after_a_reversal_is_not_a_kick_ahead(folder):
    """The reference is the slow simulator's, from 4,000 reversals. A kick ahead would be -0.0044."""
    motor = {"stators": 3, "load": 1.5, "stator_torque": 150, "hook_soft": 900, "k_plus": 5000}
    turns = turns_after_reversals(np.array([0.1, 8]) / 1e3, 20, **motor)
    assert_close(*mean_of_rows(turns[:, 0]), -0.0094, 0.0004)


def test_a_stalled_hook_is_wound_when_its_load_is_let_go(folder):
    """A light load then starts at the stall torque over its drag, far over the stators' pace."""
    stages = [{"duration": 0.01, "held": True}, {"duration": 0.001}]
    config = switching(1e-3, {"frame_rate": 1e6, "motors": 64, "exposure": 0}, stators=4, load=0.1)
    recording = mpi_motor.run_sweep(config | {"protocol": {"stages": stages}}, "out.h5").recording()
    turns = (recording.angle[:, 10_001] - recording.angle[:, 10_000]) * recording.direction[:, 10_000]
    assert not np.any(recording.angle[:, :10_001])
    assert_close(*mean_of_rows(turns), 4 * 505 / 0.1 * 1e-6, bias=0.05)


MANY_STATES = """
[motor]
direction = "1 - 2 * cw"
stators = "2 * bound"
stator_torque = 100
load = "3 + 3 * x"
external_torque = 40
orbit_radius = "0.2 + 0.1 * cw"
[states]
cw = 1
bound = 1
x = 1
[events]
a = { change = { cw = 1 }, rate = 3 }
b = { change = { cw = -1 }, rate = 3 }
c = { change = { bound = 1 }, rate = 3 }
d = { change = { bound = -1 }, rate = 3 }
e = { change = { x = 1 }, rate = 2 }
f = { change = { x = -1 }, rate = 2 }
[protocol]
stages = [{ duration = 30 }]
[recording]
frame_rate = 1000
motors = 3
[run]
precision = 0.05
"""


def test_every_state_has_its_truth_and_its_speed_in_the_lab_s_sense(folder):
    call("run", write("c.toml", MANY_STATES), "-o", "out.h5")
    command("run", "c.toml", "-o", "two.h5", ranks=2)
    assert_same_data("two.h5", data_of("out.h5"))
    results = mpi_motor.open_results("out.h5")
    recording, paths = results.recording(), results.states().paths(motors=3)
    with h5py.File("out.h5") as file:
        truth = {name: file[f"recording/states/{name}"][0].astype(int) for name in ("cw", "bound", "x")}
    for motor, path in paths.groupby("motor"):
        in_force = np.searchsorted(path["time"], recording.time + 1e-12, side="right") - 1
        for name, values in truth.items():
            assert np.array_equal(values[motor], path[name].to_numpy()[in_force])
            assert np.array_equal(values[motor], recording.states[name][motor])
    assert np.array_equal(recording.direction, 1 - 2 * truth["cw"])
    assert np.array_equal(recording.stators, 2 * truth["bound"])
    assert np.allclose(np.hypot(recording.x, recording.y), 200 + 100 * truth["cw"], rtol=0.01)
    assert abs(np.angle((recording.x + 1j * recording.y) * np.exp(-1j * recording.angle))).max() < 0.01
    code = 4 * truth["cw"] + 2 * truth["bound"] + truth["x"]
    is_settled = np.lib.stride_tricks.sliding_window_view(code, 42, axis=1).std(axis=2) == 0
    for own in range(8):
        turns = np.diff(recording.angle)[:, 40:][is_settled & (code[:, 41:] == own)]
        drag, torque = 3.02 + 3 * (own & 1), 100 * (own & 2) * (1 - own // 4 * 2) + 40
        assert_close(1000 * turns.mean(), math.sqrt(2 * 4.085 / drag * 1000 / len(turns)), torque / drag)
    call("export", "out.h5", "-o", "a.csv", "--motors", "1")
    assert np.array_equal(pd.read_csv("a.csv")[["cw", "state_x"]].T, [truth["cw"][1], truth["x"][1]])


def test_a_stopped_film_of_joined_pieces_and_many_states_goes_on_to_the_same_data(folder, monkeypatch):
    monkeypatch.setattr(takes, "MOST_FRAMES", 1000)
    config, append, count = write("c.toml", MANY_STATES), Journal.append_take, itertools.count(1)
    mpi_motor.run_sweep(config, "whole.h5")

    def stopping(*arguments):
        if next(count) % 3 == 0:
            raise mpi_motor.Stopped("stopped by the test")
        return append(*arguments)

    monkeypatch.setattr(Journal, "append_take", stopping)
    while not (folder / "out.h5").exists():
        with contextlib.suppress(mpi_motor.Stopped):
            mpi_motor.run_sweep(config, "out.h5")
            break
        assert len(load_script(folder / "out.h5.work/script.npz").pieces) > 9
    assert next(count) > 4
    assert_same_data("out.h5", data_of("whole.h5"))


def test_a_mirror_image_turns_backwards(folder):
    config = {"sweep": {"direction": [1, -1]}, "recording": {"duration": 0.1}, "run": {"precision": 0.01}}
    results = mpi_motor.run_sweep(config, "out.h5")
    for sense in 1, -1:
        speed = results.recording(direction=sense).speed(0.09)["speed_hz"].item()
        assert speed == pytest.approx(sense * results[0].speed_hz, rel=0.05)


def test_a_slow_camera_misses_short_intervals_and_a_fast_one_finds_them(folder, monkeypatch):
    config = switching(4, {"frame_rate": 2000, "duration": 20, "motors": 4}, stators=2, stator_torque=200, load=0.5)
    recording = mpi_motor.run_sweep(config, "out.h5").recording()
    fine, coarse = (recording.switching(window).set_index(["kind", "direction"]) for window in (0.002, 0.2))
    for sense in 1, -1:
        assert_close(*fine.loc[("true", sense), ["interval", "interval_se"]], 1 / 4)
        assert fine.loc[("detected", sense), "interval"] == pytest.approx(fine.loc[("true", sense), "interval"], 0.04)
        assert coarse.loc[("detected", sense), "interval"] > 1.4 * fine.loc[("true", sense), "interval"]
    table = recording.intervals(0.002, motors=0)
    true, found = (table.query(f"kind == '{kind}'")["start"].to_numpy() for kind in ("true", "detected"))
    delays = found - true[np.searchsorted(true, found, side="right") - 1]
    assert 2e-4 < np.median(delays) < 1e-3  # the hook unwinds first
    monkeypatch.setattr(switches, "PIECE", 77)
    pd.testing.assert_frame_equal(recording.intervals(0.002, motors=0), table)
    assert "direction -1" in " ".join(axes.get_title("left") for axes in mpi_motor.plot(recording)["recording"].axes)


@pytest.mark.slow
def test_the_real_bead_has_the_scatters_of_real_ones(folder):
    config = tomllib.loads((ROOT / "configs/real-bead.toml").read_text(encoding="utf-8"))
    table = mpi_motor.run_sweep(config, "out.h5", ranks=2).recording().tracked().steadiness()
    speeds, usual = table["speed_hz"], table.median()
    found = [speeds.mean(), speeds.std() / speeds.mean(), *usual.iloc[2:]]
    print(found)
    assert found == pytest.approx([44, 0.165, 0.047, 0.032, 0.032, 2.7], rel=0.25)
