"""Pooling files of different grids and amounts."""

import pytest
from support import call

from mpi_motor import open_results, run_sweep


def made(name, seed=1, duration=0.1, motor=None, **sweep):
    run_sweep({"seed": seed, "motor": motor or {}, "sweep": sweep, "run": {"duration": duration}}, name).close()
    return name


def test_new_points_are_added_and_shared_ones_combined(folder):
    files = made("a.h5", load=[0.1, 1]), made("b.h5", 2, 0.3, load=[0.5, 0.1])
    call("pool", *files, "-o", "all.h5")
    first, second, pooled = (open_results(name) for name in (*files, "all.h5"))
    assert pooled.axes == {"load": [0.1, 0.5, 1]}
    assert list(pooled[0].waiting) == [*first[0].waiting, *second[1].waiting]
    assert pooled[0].speed_hz_se < first[0].speed_hz_se
    assert (pooled[1].speed_hz, pooled[1].seed) == (second[0].speed_hz, 2)

    # Seed 2 is in the pool, but not at load 1.
    call("pool", "all.h5", made("c.h5", 2, load=[1]), "-o", "more.h5")
    assert [run.replicas for run in open_results("more.h5")] == [64, 32, 64]
    config = {"sweep": {"load": [0.1, 0.5, 1]}, "run": {"duration": 0.35}}
    assert [run.replicas for run in run_sweep(config, "all.h5", extend=True)] == [64, 64, 64]


def test_no_stream_is_counted_twice(folder):
    files = made("a.h5", load=[0.1, 1]), made("b.h5", 1, 0.3, load=[0.1, 0.5])
    assert "Left out 1 run" in call("pool", *files, "-o", "all.h5").err
    assert list(open_results("all.h5")[0].waiting) == list(open_results("b.h5")[0].waiting)
    for name, seeds in ("12.h5", (1, 2)), ("23.h5", (2, 3)):
        call("pool", *(made(f"{seed}.h5", seed) for seed in seeds), "-o", name)
    assert "both hold seed 2" in call("pool", "12.h5", "23.h5", "-o", "out.h5", status=2).err


@pytest.mark.parametrize(("loads", "shape"), [([0.1, 1], (2, 2)), ([0.1, 2, 3], (5,))])
def test_files_of_other_motors_make_an_axis_or_cases(folder, loads, shape):
    files = made("a.h5", load=[0.1, 1]), made("b.h5", motor={"stators": 2}, load=loads)
    call("pool", *files, "-o", "all.h5")
    pooled = open_results("all.h5")
    assert (pooled.to_xarray().speed_hz.shape, len(pooled.curves())) == (shape, 2)
    for run in (run for name in files for run in open_results(name)):
        assert pooled.one(stators=run.stators, load=run.load).moving[:].tolist() == run.moving[:].tolist()


def test_files_with_other_formulas_are_refused(folder):
    files = made("a.h5"), made("b.h5", motor={"k_plus": "k_minus / 3"})
    assert "the formula for k_plus" in call("pool", *files, "-o", "all.h5", status=2).err
