"""Old files stay readable, bad ones are explained, and seeds pool."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import ROOT, TINY_JOB, assert_same_data, call, data_of, write

from mpi_motor import open_results
from mpi_motor.store.journal import WRITE_BYTES
from mpi_motor.store.layout import FORMAT_VERSION
from mpi_motor.store.writer import Appender


@pytest.mark.parametrize(
    "name", [f"format-{v}-{k}.h5" for v in range(1, FORMAT_VERSION + 1) for k in ("full", "binned")]
)
def test_a_file_of_each_format_opens_whole(folder, name):
    path = ROOT / "tests/files" / name
    with h5py.File(path) as file, open_results(path) as results:
        table = results.table()
        for column, stored in file["runs"].items():
            np.testing.assert_array_equal(
                table[column].tolist(), stored.asstr() if stored.dtype.kind == "S" else stored
            )
        for log in "waiting", "moving", "angle":
            assert [value for run in results for value in getattr(run, log)] == file["dwell"][log][:].tolist()
        assert results[1].trace()["rotor"].tolist() == file["trace/rotor"][1].tolist()
        assert results[0].distribution("moving").count == file["runs/dwells"][0] > 100
        assert results.axes == {"stators": [1, 2]}
    call("pool", path, "-o", "pooled.h5")
    pooled = open_results("pooled.h5").table()
    counted = ["stators", "load", "dwells", "revolutions", "duration", "replicas", "move_angle"]
    np.testing.assert_allclose(pooled[counted], table[counted], rtol=1e-12)
    for name in "speed_hz", "t_wait", "t_move":  # a pool estimates them afresh, and estimators differ between releases
        assert (abs(pooled[name] - table[name]) < 0.5 * pooled[f"{name}_se"]).all()


def spoil(path, how):
    if how in ("truncated", "empty", "text"):
        path.write_bytes({"truncated": path.read_bytes()[:-5000], "empty": b"", "text": b"a,b\n1,2\n"}[how])
    elif how in ("missing", "folder"):
        path.unlink()
        if how == "folder":
            path.mkdir()
    else:
        with h5py.File(path, "w" if how == "foreign" else "r+") as file:
            file.attrs["format_version"] = FORMAT_VERSION + (how == "newer")
            if how == "incomplete":
                del file["dwell/moving"]


@pytest.mark.parametrize(
    ("how", "said"),
    {
        "truncated": "truncated",
        "empty": "not an HDF5 file",
        "text": "not an HDF5 file",
        "foreign": "not from mpi-motor",
        "newer": "Upgrade",
        "incomplete": "damaged",
        "missing": "No such file",
        "folder": "Is a directory",
    }.items(),
)
def test_an_unusable_results_file_gets_a_clear_error(folder, how, said):
    spoil(Path(shutil.copy(ROOT / "tests/files/format-1-full.h5", "bad.h5")), how)
    for arguments in ["summary"], ["plot", "-o", "figures"], ["pool", "-o", "pooled.h5"]:
        message = call(*arguments, "bad.h5", status=2).err
        assert "bad.h5" in message
        assert said in message


def seeds(*numbers, log="full"):
    for seed in numbers:
        call(
            "run",
            write("c.toml", TINY_JOB),
            "-o",
            f"{seed}.h5",
            "--set",
            f"seed={seed}",
            "--set",
            f"run.dwell_log={log}",
        )
    return [f"{seed}.h5" for seed in numbers]


def test_pooling_joins_logs_and_takes_errors_from_all_replicas(folder):
    files = seeds(1, 2, 3)
    call("pool", *files, "-o", "all.h5")
    for index, run in enumerate(open_results("all.h5")):
        parts = [open_results(name)[index] for name in files]
        assert list(run.waiting) == [value for part in parts for value in part.waiting]
        assert run.t_wait == pytest.approx(np.mean([part.t_wait for part in parts]), abs=run.t_wait_se * 2)
        with h5py.File("all.h5") as file:
            own = slice(*file["replicas/offsets"][index : index + 2])
            speeds = file["replicas/revolutions"][own] / file["replicas/duration"][own]
        assert len(speeds) == sum(part.replicas for part in parts)
        assert run.speed_hz_se == pytest.approx(np.mean([part.speed_hz_se for part in parts]) / np.sqrt(3), rel=0.3)
    call("pool", "2.h5", "1.h5", "-o", "two.h5")
    call("pool", "3.h5", "two.h5", "-o", "stepwise.h5")
    stepwise, direct = open_results("stepwise.h5").table(), open_results("all.h5").table()
    np.testing.assert_allclose(stepwise["t_move_se"], direct["t_move_se"], rtol=1e-9)
    call("pool", *files[::-1], "-o", "reversed.h5")
    assert_same_data("reversed.h5", data_of("all.h5"))


def test_pooling_adds_histograms(folder):
    call("pool", *seeds(1, 2, log="histogram"), "-o", "all.h5")
    first, second, both = (h5py.File(name)["histogram/moving"][:] for name in ("1.h5", "2.h5", "all.h5"))
    assert (first + second == both).all()


def test_pooling_refuses_a_seed_twice_other_configs_and_an_existing_file(folder):
    call("pool", *seeds(1, 2), "-o", "both.h5")
    seeds(3, log="none")
    for files in ("1.h5", "1.h5"), ("both.h5", "2.h5"):
        assert "both hold seed" in call("pool", *files, "-o", "out.h5", status=2).err
    assert "run.dwell_log" in call("pool", "1.h5", "3.h5", "-o", "out.h5", status=2).err
    assert "--overwrite" in call("pool", "1.h5", "-o", "both.h5", status=2).err
    assert "pools several seeds" in call("run", "c.toml", "-o", "both.h5", status=2).err
    assert not [name for name in os.listdir() if name.startswith("out")]


@pytest.mark.parametrize("seed", range(4))
def test_pieces_of_any_size_land_in_order(folder, seed):
    rng = np.random.default_rng(seed)
    sizes = [*rng.choice([0, 1, 500, 30_000, WRITE_BYTES // 4, 700_000], 40), 3]
    shapes = {"log": (sum(sizes),), "rows": (sum(sizes) // 100, 100)}
    expected = {name: rng.random(shape, np.float32) for name, shape in shapes.items()}
    with h5py.File("pieces.h5", "w") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, (7 + shape[0], *shape[1:]), "<f4")
        out, cuts = Appender(file, dict.fromkeys(shapes, 7)), np.cumsum(sizes)[:-1]
        for log, rows in zip(np.split(expected["log"], cuts), np.split(expected["rows"], cuts // 100), strict=True):
            out.add("log", log)
            out.add("rows", rows)
        out.flush()
        for name in shapes:
            assert not file[name][:7].any()
            np.testing.assert_array_equal(file[name][7:], expected[name])


def test_an_older_file_keeps_the_load_that_its_bead_was_run_with(folder):
    old = ROOT / "tests/files/format-1-bead.h5"
    call("pool", old, "-o", "pooled.h5")
    pd.testing.assert_frame_equal(open_results("pooled.h5").table(), open_results(old).table(), rtol=1e-9)
    write("c.toml", open_results(old).config)
    call("run", "c.toml", "-o", "new.h5", "--set", "seed=2")
    assert open_results("new.h5")[0].load > 1.1 * open_results(old)[0].load
    assert "different loads" in call("pool", old, "new.h5", "-o", "mixed.h5", status=2).err
