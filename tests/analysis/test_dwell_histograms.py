"""`dwell_log = "histogram"` answers all that a full log does, with true errors, through every way of adding runs."""

import math
import shutil

import h5py
import numpy as np
import pytest
from scipy import stats
from support import ROOT, SIGMAS, assert_close, assert_same_data, call, command, data_of, rows_of, write

from mpi_motor import InputError, dwell_counts, open_results, run_sweep, simulate
from mpi_motor.analysis import dwell_sources, memory
from mpi_motor.engine.replicas import simulate_batch
from mpi_motor.model.resolution import make_motor
from mpi_motor.store import gathering

RIGID = {"load": 0.1, "coupling": "rigid", "dwell_log": "histogram"}
# From the Fokker–Planck equation: the CVs of waits and of moves, and four correlations at lag 1.
EXACT = {
    1: (1.0003, 0.6628, -0.0010, 0, 0, 0),
    2: (1.0220, 0.7536, 0.0687, 0, 0, 0.0113),
    3: (1.0022, 0.8293, 0.1343, 0.0853, 0.0128, 0.0383),
}
PAIRS = [("waiting", "moving"), ("moving", "waiting"), ("waiting", "waiting"), ("moving", "moving")]


def shape_and_memory(run):
    table = run.correlations().set_index(["first", "second", "lag"])
    cvs = [run.distribution(name).statistics(()).loc["cv", ["value", "se"]] for name in ("waiting", "moving")]
    return np.array([*cvs, *(table.loc[*pair, 1] for pair in PAIRS)]).T


@pytest.mark.parametrize("stators", EXACT)
def test_histograms_give_the_exact_shapes_and_correlations(stators):
    values, errors = shape_and_memory(simulate(stators=stators, dwells=3e6, **RIGID))
    assert (abs(values - EXACT[stators]) < SIGMAS * errors + 1e-3).all()


def test_their_intervals_cover_95_times_in_100():
    found = np.array([shape_and_memory(simulate(stators=3, duration=0.5, seed=seed, **RIGID)) for seed in range(120)])
    covered = abs(found[:, 0] - EXACT[3]) < stats.t.ppf(0.975, 31) * found[:, 1]
    assert_close(covered.mean(), math.sqrt(0.95 * 0.05 / covered.size) * 1.3, 0.95)


@pytest.fixture(scope="module", params=[{"stators": 1, "load": 0.1}, {"stators": 2, "load": 1, "ion_motive_force": 90}])
def both(request):
    """One task each, so the two hold the same dwells."""
    keys = request.param | {"duration": 4 if request.param["stators"] == 1 else 1}
    full, binned = (simulate(**keys, dwell_log=kind) for kind in ("full", "histogram"))
    assert full.dwells == binned.dwells
    return full, binned


@pytest.mark.parametrize("quantity", ["waiting", "moving", "angle"])
def test_every_statistic_and_its_error_is_the_log_s(both, quantity):
    full, binned = (run.distribution(quantity) for run in both)
    assert full.note == binned.note
    for table in (lambda of: of.statistics((0.01, 0.5, 0.99))), (lambda of: of.fits()):
        np.testing.assert_allclose(table(binned)["value"], table(full)["value"], rtol=1e-3)
        np.testing.assert_allclose(table(binned)["se"], table(full)["se"], rtol=0.2)
    hazards = [of.hazard().query("count > 200") for of in (binned, full)]
    np.testing.assert_allclose(*(table[["hazard", "survival"]] for table in hazards), rtol=2e-3)
    np.testing.assert_allclose(*(table[["hazard_se", "survival_se"]] for table in hazards), rtol=0.2, atol=1e-12)


def test_correlations_and_joint_laws_are_the_log_s(both):
    np.testing.assert_allclose(*(run.correlations()["correlation"] for run in both), atol=1e-6)
    np.testing.assert_allclose(*(run.correlations()["correlation_se"] for run in both), rtol=0.02)
    for pair in memory.JOINT_LAWS:
        full, binned = (run.joint(*pair).set_index([f"{name}_low" for name in pair])["count"] for run in both)
        assert full.sub(binned, fill_value=0).abs().sum() <= 1e-3 * full.sum() == 1e-3 * both[0].dwells


def test_a_lag_counts_the_dwells_that_begin_later_within_one_replica():
    batch = simulate_batch(make_motor({"stators": 1, "load": 0.1}), 3, 12.0)
    sizes, logs = (
        batch.replicas["dwells"].astype(int),
        dict(zip(("waiting", "moving", "angle"), batch.logs, strict=True)),
    )
    table = memory.correlations(memory.counts_of_logs(list(batch.logs.astype(float)), sizes))
    replica = np.repeat(np.arange(32), sizes)
    for row in table.itertuples():
        offset = row.lag - (row.first == "waiting" and row.second != "waiting")
        first = np.flatnonzero(replica[: len(replica) - offset] == replica[offset:])
        plain = np.corrcoef(logs[row.first][first], logs[row.second][first + offset])[0, 1]
        assert row.correlation == pytest.approx(plain, abs=0.2 * row.correlation_se)
    assert len(table) == 9 * 8 + 2


def test_the_hazard_of_an_exponential_wait_is_flat_far_into_its_tail():
    run = simulate(stators=1, k_plus=2e4, k_minus=2e4, cutoff=3, dwells=4e6, **RIGID | {"load": 0})
    waits = run.distribution("waiting")
    bins = waits.hazard().query("count > 30")
    assert bins["survival"].min() < 2e-4
    assert (abs(bins["hazard"] - 2e4) < SIGMAS * bins["hazard_se"] + 2e4 * 0.05 * (bins["start"] < 2e-6) + 60).all()
    assert (
        abs(bins["survival"] - np.exp(-2e4 * bins["start"])) <= SIGMAS * bins["survival_se"] + bins["survival_bias"]
    ).all()
    far = waits.statistics((1 - 1e-5, 1 - 1e-9))
    assert_close(*far.loc["p99.999", ["value", "se"]], math.log(1e5) / 2e4)
    assert math.isnan(far.iloc[-1]["se"])


def test_counts_and_totals_lose_nothing_at_a_million_million_pairs():
    one = dwell_counts.unpack(simulate_batch(make_motor({"stators": 1}), 1, 1.0, keep="histogram").counts)
    packed = dwell_counts.pack(one)
    for _ in range(30):
        packed = dwell_counts.added([packed, packed])
    many = dwell_counts.unpack(packed)
    assert (many.fine_bins == one.fine_bins << 30).all()
    assert many.sums["count"].sum() > 1e12
    np.testing.assert_allclose(*(dwell_counts.as_table(of.sums).sum(axis=0) / of.apart[0] for of in (many, one)), 1e-13)
    np.testing.assert_allclose(*(memory.correlations(of)["correlation_se"] for of in (many, one)), rtol=0.03)


JOB = '[motor]\nstators = 1\nload = 0.1\ncoupling = "rigid"\n[run]\nduration = 900\ndwell_log = "histogram"'


def test_the_data_is_the_same_on_two_ranks_and_bundles_add_up(folder, monkeypatch):
    call("run", write("c.toml", JOB), "-o", "one.h5")
    command("run", "c.toml", "-o", "two.h5", ranks=2)
    assert_same_data("two.h5", data_of("one.h5"))
    monkeypatch.setattr(gathering, "TASKS_PER_BUNDLE", 2)
    one, bundled = open_results("one.h5")[0], run_sweep("c.toml", "bundled.h5")[0]
    assert one.replicas > 4 * 32
    assert one.joint("waiting", "moving").equals(bundled.joint("waiting", "moving"))
    np.testing.assert_allclose(*(run.correlations()["correlation"] for run in (one, bundled)), atol=1e-12)


def test_extending_and_pooling_keep_every_pair(folder):
    arguments = "run", write("c.toml", JOB), "--set", "run.duration=3"
    call(*arguments, "-o", "1.h5")
    call(*arguments, "-o", "2.h5", "--set", "seed=2")
    call(*arguments[:2], "-o", "2.h5", "--set", "seed=2", "--set", "run.duration=9", "--extend")
    call("pool", "1.h5", "2.h5", "-o", "all.h5")
    first, second, pooled = (open_results(name)[0] for name in ("1.h5", "2.h5", "all.h5"))
    assert pooled.joint("moving", "angle")["count"].sum() == pooled.dwells == first.dwells + second.dwells
    assert second.distribution("angle").count == second.dwells > 2.8 * first.dwells
    means = [
        run.distribution("moving").statistics().loc["mean", "value"] * run.dwells for run in (first, second, pooled)
    ]
    assert means[2] == pytest.approx(means[0] + means[1], rel=1e-12)


@pytest.mark.parametrize("version", [1, 2])
def test_older_histograms_give_what_they_can_and_more_once_they_have_grown(folder, version):
    shutil.copy(ROOT / f"tests/files/format-{version}-binned.h5", "old.h5")
    old = open_results("old.h5")[0]
    assert "older format" in old.distribution("moving").note
    assert old.distribution("moving").statistics().loc["mean", "se"] > 0
    assert {row["quantity"] for row in rows_of(call("summary", "old.h5", "--hazard", "--csv").out)} == {
        "waiting",
        "moving",
    }
    assert "--extend" in call("summary", "old.h5", "--correlations", status=2).err
    write("c.toml", call("summary", "old.h5", "--config").out)
    call("run", "c.toml", "-o", "old.h5", "--extend", "--set", "run.duration=1")
    grown = open_results("old.h5")[0]
    assert grown.distribution("moving").count == grown.dwells - old.dwells
    assert f"leaves out {old.dwells:,}" in grown.distribution("moving").note
    assert grown.correlations()["correlation_se"].notna().all()
    with h5py.File("old.h5") as file:
        assert file["histogram/moving"][0].sum() == grown.dwells


def test_damaged_histograms_are_explained(folder):
    call("run", write("c.toml", JOB), "--set", "run.duration=1", "-o", "out.h5")
    with h5py.File("out.h5", "r+") as file:
        file["counts/packed"][500:520] = 0
    assert "damaged" in call("summary", "out.h5", "--dwells", status=2).err


def test_a_run_without_dwells_or_without_a_log_says_so():
    run = simulate(load=30, duration=0.1, dwell_log="histogram")
    assert run.correlations()["correlation"].isna().all()
    assert run.joint("waiting", "moving").empty
    assert run.distribution("moving").hazard().empty
    with pytest.raises(InputError, match="dwell_log"):
        simulate(duration=0.01, dwell_log="none").correlations()


def test_a_log_s_memory_is_read_in_bounded_pieces(monkeypatch):
    logs, sizes = list(np.random.default_rng(1).exponential(1e-4, (3, 3200))), np.r_[np.full(31, 100), 100]
    whole = memory.correlations(memory.counts_of_logs(logs, sizes))
    monkeypatch.setattr(memory, "_CHUNK", 13)
    np.testing.assert_allclose(
        memory.correlations(memory.counts_of_logs(logs, sizes))["correlation"], whole["correlation"]
    )
    assert dwell_sources.from_log(logs[0], sizes).sums[:, 0].tolist() == sizes.tolist()
