"""`paper --quick`, and a test for what each figure claims."""

import math

import pandas as pd
import pytest
from support import assert_close, command

from mpi_motor.paper.sweeps import CONFIGS, paper_config
from mpi_motor.paper.verdicts import Claim, Estimate, about


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    command("paper", "--quick", "-o", folder, "--time-limit", "3s", "--overwrite", ranks=2, status=75)
    command("paper", "--quick", "-o", folder, "--overwrite", ranks=2)
    return folder


@pytest.fixture(scope="module")
def claims(paper):
    return pd.read_csv(paper / "claims.csv", index_col="claim")


def assert_within_range(claims, *names):
    """Quick runs are too noisy to always agree outright, so their own error widens the range."""
    for name in names:
        claim = claims.loc[name]
        assert_close(
            claim["ours"], claim["ours_se"], min(max(claim["ours"], claim["accepted_low"]), claim["accepted_high"])
        )
        assert claim["ours_se"] < 0.3 * max(abs(claim["ours"]), 0.2)


def test_every_panel_is_drawn_and_every_claim_has_a_value(paper, claims):
    panels = {"fig_s1": 1, "fig_s2": 4, "fig_s2_table_drag": 4, "fig_s3": 4, "fig_s4": 2, "fig_s5": 2, "fig_s6": 3}
    for name, count in (panels | {"torque_speed": 1, "delta": 2, "smoothness": 2}).items():
        assert (paper / f"{name}.png").stat().st_size > 10_000
        assert pd.read_csv(paper / f"{name}.csv")["panel"].nunique(dropna=False) == count
    assert claims.index.is_unique
    assert claims[["ours", "ours_se"]].notna().all(axis=None)
    assert (paper / "report.md").read_text().count("**disagrees**") == (claims["verdict"] == "disagrees").sum()


def test_the_full_version_has_at_least_500_revolutions_a_point():
    settings = [paper_config(name, quick=False).settings for name in CONFIGS]
    assert all(each.amount >= (500 if each.goal == "revolutions" else 1e5) for each in settings)


def test_verdicts_follow_from_the_error_bar():
    verdicts = [
        Claim("", "", "", about(100), Estimate(*ours)).verdict for ours in ((105, 2), (114, 2), (125, 2), (math.nan, 1))
    ]
    assert verdicts == ["agrees", "undecided", "disagrees", "undecided"]


def test_fig_s1_the_hook_stiffens_tenfold(paper):
    curve = pd.read_csv(paper / "fig_s1.csv")
    for twist, torque in curve[["y", "x"]].to_numpy()[::50]:
        bend = math.log((1 + math.exp((twist - 2.0944) / 0.8976)) / (1 + math.exp(-2.0944 / 0.8976)))
        assert torque == pytest.approx(400 * twist + 3600 * 0.8976 * bend, rel=1e-4)


def test_fig_s2_moves_shorten_ten_thousandfold_and_cross_the_waits_at_170_hz(claims):
    assert_within_range(claims, "s2_move_decades", "s2_shortest_move", "s2_crossover", "s2_crossover_at_knee")


def test_fig_s2_waits_are_exponential_and_moves_peaked_at_low_load(claims):
    assert_within_range(claims, "s2_exponential_0.1", "s2_peaked_0.1")


def test_fig_s2_does_not_follow_from_the_printed_rotor_drag(claims):
    assert set(claims.loc[["s2_crossover_table_drag", "s2_shortest_move_table_drag"], "verdict"]) == {"disagrees"}


def test_fig_s3_the_plateau_widens_with_r_and_the_cutoff(claims):
    assert_within_range(claims, "s3_sigma_high_r", "s3_sigma_cutoff_3", "s3_cutoff_limit")
    assert set(claims.loc[["s3_knee_rises", "s3_cutoff_widens", "s3_small_plateau"], "verdict"]) == {"agrees"}


def test_fig_s4_asymmetric_torque_grows_with_n_and_the_curves_have_a_plateau(claims):
    assert_within_range(claims, "s4_torque_linear", "s4_plateau")


def test_fig_s5_the_parabolic_bottom_nearly_keeps_the_top_speed_and_widens_the_plateau(claims):
    assert_within_range(claims, "s5_torque_linear")
    # One stator is 13 % faster than many, unlike in the paper. The figure is that of version 1.0's full run.
    assert_close(*claims.loc["s5_speed_independent", ["ours", "ours_se"]], 1.130, 0.006)
    assert claims.loc["s5_wider_plateau", "verdict"] == "agrees"


def test_fig_s6_concavity_comes_from_r_and_not_from_the_spring(claims):
    assert_within_range(claims, "s6_same_curve_0.5", "s6_same_curve_1", "s6_straight")
    assert claims.loc["s6_concavity_rises_0.5", "verdict"] == "agrees"


def test_torque_speed_the_top_speed_does_not_depend_on_n(claims):
    assert_within_range(claims, "symmetric_speed_independent", "symmetric_torque_linear")


def test_delta_changes_sign_as_r_grows(paper):
    delta = pd.read_csv(paper / "delta.csv").query("series == 'symmetric'")
    assert delta["y"].iloc[0] * delta["y"].iloc[-1] < 0
    assert (abs(delta["y"]) > 4 * delta["y_se"]).iloc[[0, -1]].all()


def test_smoothness_reaches_pi_tau_over_kt_at_high_load(paper):
    points = pd.read_csv(paper / "smoothness.csv").query("series == 'load = 50'")
    assert len(points) == 4
    for stators, value, error in points[["x", "y", "y_se"]].to_numpy():
        assert_close(value, error, math.pi * 505 * stators / 4.0847)
