"""The compiled kernel's cache."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import ROOT, TINY_JOB, assert_same_data, call, command, data_of, write

from mpi_motor.vector import cache


def kernels(folder="cache"):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder, "mpi-motor").iterdir()}


def not_made():
    pytest.fail("it was made again")


@pytest.fixture
def shared(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "shared"))
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    return folder / "shared" / "mpi-motor"


@pytest.fixture
def warm_copy(folder):
    """A cache that the test may add to, beside the tiny job and its results, warm.h5."""
    write("c.toml", TINY_JOB)
    call("run", "c.toml", "-o", "warm.h5")
    shutil.copytree(cache.cache_folder(), "cache/mpi-motor")
    return {"NUMBA_CACHE_DIR": str(folder / "cache")}


def test_ranks_fill_a_cold_cache_which_then_serves_every_motor_of_the_kind_without_numba(folder):
    """numba is turned off too, as by a user who is debugging code of their own."""
    write("c.toml", TINY_JOB)
    call("run", "c.toml", "-o", "warm.h5")
    env = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPROFILEIMPORTTIME": "1", "NUMBA_DISABLE_JIT": "1"}
    assert "numba" not in command("run", "c.toml", "-o", "cold.h5", ranks=4, env=env).err
    assert_same_data("cold.h5", data_of("warm.h5"))
    assert len(before := kernels()) == 1

    others = "--set", "sweep.potential=['asymmetric', 'symmetric']", "--set", "sweep.k_plus=[0, 1e5]"
    command("run", "c.toml", "-o", "others.h5", *others, env=env)
    assert kernels() == before


def test_one_process_compiles_while_the_others_wait(shared):
    made = []

    def make():
        made.append(time.sleep(0.2))
        return b"code"

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: cache.cached("kernel", make), range(4))) == {b"code"}
    assert len(made) == 1


def test_a_read_only_cache_is_read_and_a_private_one_takes_what_it_lacks(shared, monkeypatch):
    cache.cached("old", lambda: b"old code")
    writable = cache._writable
    monkeypatch.setattr(cache, "_writable", lambda path: path != shared and writable(path))
    assert cache.cached("old", not_made) == b"old code"
    assert cache.cached("new", lambda: b"new code") == cache.cached("new", not_made) == b"new code"
    assert os.listdir(shared) == ["old"]

    cache.cache_folder().chmod(0o777)  # now another user could have written it
    assert cache.cached("new", lambda: b"own code") == b"own code"


def test_a_file_that_is_cut_or_changed_anywhere_is_made_again(shared):
    cache.cached("kernel", lambda: b"code")
    sound = (shared / "kernel").read_bytes()
    for place in range(len(sound)):
        for damaged in sound[:place], sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :]:
            (shared / "kernel").write_bytes(damaged)
            assert cache.cached("kernel", lambda: b"fresh") == cache.cached("kernel", not_made) == b"fresh"


def test_a_kernel_with_bounds_checks_passes_them_and_is_kept_apart(warm_copy):
    before = len(os.listdir("cache/mpi-motor"))
    command("run", "c.toml", "-o", "checked.h5", env=warm_copy | {"NUMBA_BOUNDSCHECK": "1"})
    assert len(os.listdir("cache/mpi-motor")) == before + 1
    assert_same_data("checked.h5", data_of("warm.h5"))


def test_a_change_to_an_inner_function_is_never_served_stale(folder, warm_copy):
    shutil.copytree(ROOT / "mpi_motor", "mpi_motor", ignore=shutil.ignore_patterns("__pycache__"))
    command("run", "c.toml", "-o", "old.h5", env=warm_copy)
    physics = folder / "mpi_motor/engine/rates.py"
    times = physics.stat().st_atime_ns, physics.stat().st_mtime_ns
    write(physics, physics.read_text().replace("(ticket < tickets)", "(ticket < tickets * 0.5)"))
    os.utime(physics, ns=times)
    command("run", "c.toml", "-o", "new.h5", env=warm_copy)
    assert data_of("old.h5")["runs/speed_hz"] != data_of("new.h5")["runs/speed_hz"]


@pytest.mark.parametrize("fault", ["group", "world", "folder", "owner", "link"])
def test_code_that_another_user_could_have_written_is_not_loaded(shared, monkeypatch, fault):
    cache.cached("kernel", lambda: b"their code")
    if fault == "link":
        (shared / "kernel").symlink_to((shared / "kernel").rename(shared / "elsewhere"))
    elif fault == "owner" and os.getuid() == 0:
        os.chown(shared / "kernel", 4321, -1)
    elif fault == "owner":
        monkeypatch.setattr("os.getuid", lambda: 4321)
    else:
        (shared if fault == "folder" else shared / "kernel").chmod({"group": 0o664}.get(fault, 0o757))
    assert cache.cached("kernel", lambda: b"own code") == b"own code"


def test_a_generous_umask_still_gives_a_cache(shared):
    before = os.umask(0)
    try:
        assert cache.cached("kernel", lambda: b"code") == cache.cached("kernel", not_made)
    finally:
        os.umask(before)
    assert os.listdir(shared) == ["kernel"]
