"""Dwell-time estimators, on samples whose law is known."""

import math

import numpy as np
import pytest
from scipy import signal, stats
from support import SIGMAS, assert_close, call, rows_of

from mpi_motor import simulate
from mpi_motor.analysis import dwell_sources
from mpi_motor.analysis.dwells import Distribution


def from_log(log, sizes):
    return Distribution(dwell_sources.from_log(log, sizes))


def sample(values, replicas=64):
    return from_log(values, np.full(replicas, len(values) // replicas))


def fitted(distribution):
    return distribution.fits().set_index(["model", "parameter"])


def test_statistics_densities_and_fit_of_a_gamma_sample():
    law = stats.gamma(3, scale=2e-5)
    values = law.rvs(256_000, random_state=1)
    distribution = sample(values)
    found, fits = distribution.statistics(), fitted(distribution)
    exact = {"mean": law.mean(), "cv": 3**-0.5, **{f"p{p}": law.ppf(p / 100) for p in (10, 50, 90)}}
    for name, value in exact.items():
        assert_close(found.loc[name, "value"], found.loc[name, "se"], value)
    assert found.loc["p50", "value"] == pytest.approx(np.median(values), rel=3e-4)
    shape, _, scale = stats.gamma.fit(values, floc=0)
    assert fits.loc["gamma", "value"].tolist() == pytest.approx([shape, scale], rel=1e-6)
    assert_close(shape, fits.loc[("gamma", "shape"), "se"], 3)
    gap = stats.kstest(values, stats.expon(scale=values.mean()).cdf).statistic
    assert fits.loc[("exponential", "mean"), "misfit"] == pytest.approx(gap, abs=1e-3)
    assert fits.loc[("gamma", "shape"), "misfit"] < 2 / math.sqrt(len(values))

    bins = distribution.density().query("count > 100")
    density = (law.cdf(bins["high"]) - law.cdf(bins["low"])) / (bins["high"] - bins["low"])
    assert (abs(bins["density"] - density) < SIGMAS * bins["density_se"]).all()
    assert (abs(bins["survival"] - law.sf(bins["low"])) < SIGMAS * bins["survival_se"]).all()


def test_two_exponentials_are_recovered_with_errors_of_the_right_size():
    rng, exact = np.random.default_rng(2), [0.3, 1e-5, 2e-4]
    draws = [rng.exponential(np.where(rng.random(12_800) < 0.3, 1e-5, 2e-4)) for _ in range(40)]
    fits = [fitted(sample(values)).loc["two exponentials"] for values in draws]
    scores = np.array([(fit["value"] - exact) / fit["se"] for fit in fits])
    assert (abs(scores.mean(axis=0)) < SIGMAS / math.sqrt(len(fits))).all()
    assert (abs(scores.std(axis=0) - 1) < SIGMAS / math.sqrt(2 * len(fits))).all()


def test_one_exponential_is_not_split_in_two():
    fits = fitted(sample(np.random.default_rng(3).exponential(1e-4, 64_000)))
    assert fits.loc[("two exponentials", "fast_share"), "value"] == 0
    assert_close(*fits.loc[("exponential", "mean"), ["value", "se"]], 1e-4)


def test_intervals_cover_the_truth_when_dwells_are_correlated():
    """Errors that ignored this correlation would be four times too small."""
    rng, covered = np.random.default_rng(4), []
    exact = np.array([1, 1, *stats.expon.ppf([0.1, 0.5, 0.9])])
    for _ in range(200):
        normal = signal.lfilter([math.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(32, 700)))[:, 100:]
        found = sample(-stats.norm.logsf(normal.ravel()), 32).statistics()
        covered.append((found["low"] < exact) & (exact < found["high"]))
    for share in np.mean(covered, axis=0):
        assert_close(share, math.sqrt(0.95 * 0.05 / 200), 0.95)


def test_a_log_is_read_in_bounded_pieces(monkeypatch):
    values, sizes = np.random.default_rng(5).exponential(1e-3, 6400), []

    class Watched:
        def __getitem__(self, span):
            sizes.append(span.stop - span.start)
            return values[span]

    whole = sample(values, 4).statistics()
    monkeypatch.setattr(dwell_sources, "_CHUNK", 70)
    np.testing.assert_allclose(from_log(Watched(), np.full(4, 1600)).statistics(), whole)
    assert (max(sizes), sum(sizes)) == (70, 6400)


@pytest.mark.parametrize(("count", "note"), [(0, "no dwells"), (1, "too few"), (7, "too few")])
def test_few_or_no_dwells_are_reported_as_such(count, note):
    distribution = from_log(np.full(count, 1e-3), np.r_[count, np.zeros(31, int)])
    assert note in distribution.note
    assert distribution.fits().empty
    assert distribution.statistics()["se"].drop("mean").isna().all()
    assert not distribution.statistics().loc["mean", "se"] < 1e-3 / math.sqrt(max(count, 1))
    assert distribution.density()["count"].sum() == count


def test_a_light_load_moves_one_jump_at_a_time():
    """Unless a second jump comes first, a move undoes one jump, less the rotor's distance from the bottom."""
    run = simulate(stators=1, load=0, rotor_drag=0.001, duration=1)
    assert run.distribution("angle").statistics().loc["p50", "value"] == pytest.approx(math.pi / 26, rel=0.03)
    assert run.move_angle == pytest.approx(run.angle[:].mean(), rel=1e-4)


def test_summary_of_dwells_has_a_row_for_each_log(curves_file):
    rows = rows_of(call("summary", curves_file, "--dwells", "--csv", "--where", "load=0.002,50").out)
    assert [row["quantity"] for row in rows] == ["waiting", "moving", "angle"] * 4
    assert 0.9 < float(rows[0]["gamma_shape"]) < 1.1
    assert (rows[-1]["note"], rows[-1]["mean"]) == ("no dwells", "nan")
