"""The compiled kernel's cache."""

import os
import shutil

from support import ROOT, TINY_JOB, assert_same_data, call, command, data_of, write

from mpi_motor.engine import cache


def test_ranks_share_a_cold_cache_that_then_serves_every_motor_even_read_only(folder):
    write("c.toml", TINY_JOB)
    call("run", "c.toml", "-o", "warm.h5")
    env = {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    assert command("run", "c.toml", "-o", "cold.h5", ranks=4, env=env).out.count("data saved") == 1
    assert_same_data("cold.h5", data_of("warm.h5"))

    others = "--set", "sweep.potential=['asymmetric', 'parabolic']", "--set", "sweep.coupling=['hook', 'rigid']"
    log = command("run", "c.toml", "-o", "others.h5", *others, env=env).out
    assert (log.count("data saved"), log.count("data loaded")) == (0, 1)


def test_a_read_only_cache_is_copied_to_a_private_one(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "shared"))
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    write(cache.cache_folder() / "kernel.nbc", "code")
    writable = cache._writable
    monkeypatch.setattr(cache, "_writable", lambda path: "shared" not in path.parts and writable(path))
    assert cache.cache_folder() != cache.wanted_folder()
    assert (cache.cache_folder() / "kernel.nbc").read_text() == "code"
    cache.cache_folder().parent.chmod(0o777)
    assert cache.cache_folder() is None


def test_a_change_to_an_inner_function_is_never_served_stale(folder):
    shutil.copytree(ROOT / "mpi_motor", "mpi_motor", ignore=shutil.ignore_patterns("__pycache__"))
    write("c.toml", TINY_JOB)
    env = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command("run", "c.toml", "-o", "old.h5", env=env)
    physics = folder / "mpi_motor/engine/physics.py"
    times = physics.stat().st_atime_ns, physics.stat().st_mtime_ns
    write(physics, physics.read_text().replace("floats(c.k_plus)", "floats(c.k_plus / 2)"))
    os.utime(physics, ns=times)
    command("run", "c.toml", "-o", "new.h5", env=env)
    assert data_of("old.h5")["runs/speed_hz"] != data_of("new.h5")["runs/speed_hz"]
