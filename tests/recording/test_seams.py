"""A film that is joined from pieces: its seams against its interior, and the whole against an unbroken film."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal
from support import assert_close

import mpi_motor
from mpi_motor.recording import cutting, seams

# A motor, a frame rate, a duration, and the frames in which the load's motion is correlated.
LOADS = {
    "light": ({"stators": 4, "stator_torque": 100, "load": 0.05, "k_plus": 0, "k_minus": 6000}, 10_000, 330, 2),
    "heavy": (
        {"stators": 4, "stator_torque": 60, "load": 10, "k_plus": 0, "k_minus": 60, "rotor_drag": 2},
        100,
        40_000,
        3,
    ),
}


def filmed(load, naive=False, pieces="many", **motor):
    keys, frame_rate, duration, lag = LOADS[load]
    found, join, closest = SimpleNamespace(lag=lag, twists=[]), seams.join, seams.closest

    def joining(*arguments):
        joined = join(*arguments)
        found.seams = np.sort(joined["first"])[1:]
        return joined

    def choosing(before, after):
        at = 0 if naive else closest(before, after)
        found.twists.append((before["twist"][at] - after["twist"][at], before["twist"].std()))
        return at

    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"REEL_COST": 1e-9, "IN_MANY_REELS": 4, "IN_TWO_REELS": 4}.items():
            patch.setattr(cutting, name, value)
        patch.setattr(seams, "join", joining)
        patch.setattr(seams, "closest", choosing)
        if naive:
            patch.setattr(seams, "_off_lattice", lambda before, after: np.zeros(len(before)))
        motors = 32 if pieces == "one" else 1
        camera = {"frame_rate": frame_rate, "duration": duration / motors, "motors": motors, "pieces": pieces}
        run = mpi_motor.simulate(recording=camera | {"exposure": 0}, precision=0.05, **keys | motor)
    found.angles = np.asarray(run.recording().angle)
    return found


@pytest.fixture(scope="module", params=LOADS)
def joined(request):
    return request.param, filmed(request.param)


def mean_and_error(values):
    return values.mean(), values.std() / math.sqrt(len(values))


def about(film, middles):
    """The variance of the turn across some frames, its correlation from one side to the other, and its roughness."""
    angles = film.angles[0]
    angles = angles - np.linspace(0, angles[-1], len(angles))
    turns = [angles[middles + lag] - angles[middles - lag] for lag in (1, film.lag, 3 * film.lag)]
    before, after = (sign * (angles[middles + sign * film.lag] - angles[middles]) for sign in (-1, 1))
    return [mean_and_error(values) for values in (*np.square(turns), before * after, turns[1])]


def assert_seams_are_like_the_interior(film):
    interior = np.concatenate([film.seams[:-1] + np.diff(film.seams) * part // 10 for part in range(3, 8)])
    for at_seams, within in zip(about(film, film.seams), about(film, interior), strict=True):
        assert_close(*at_seams, *within)


def twist_s_jump(film):
    """In units of its deviation. Independent pieces would have √2."""
    jumps, deviations = np.transpose(film.twists)
    return math.sqrt(np.mean(jumps**2) / np.mean(deviations**2))


def test_no_seam_shows(joined):
    assert len(joined[1].seams) > 1000
    assert_seams_are_like_the_interior(joined[1])
    assert twist_s_jump(joined[1]) < 0.25


@pytest.mark.parametrize("load", LOADS)
def test_a_naive_seam_shows(load):
    film = filmed(load, naive=True)
    assert twist_s_jump(film) > 1.2
    with pytest.raises(AssertionError):
        assert_seams_are_like_the_interior(film)


def test_a_joined_film_has_the_spectrum_and_the_speed_of_unbroken_ones(joined):
    def statistics(angles):
        turns = np.diff(angles)
        density = signal.welch(turns, nperseg=2048)[1]
        bands = [density[:, low : 4 * low].mean(axis=1) for low in (2, 8, 32, 128)]
        return [mean_and_error(values) for values in (*bands, turns.mean(axis=1), (turns**4).mean(axis=1))]

    unbroken = filmed(joined[0], pieces="one")
    assert not unbroken.twists
    for ours, theirs in zip(statistics(joined[1].angles.reshape(32, -1)), statistics(unbroken.angles), strict=True):
        assert_close(*ours, *theirs)


@pytest.mark.parametrize(
    "offsets", ["staggered", *(pytest.param(own, marks=pytest.mark.slow) for own in ("aligned", "random"))]
)
def test_the_rotor_s_steps_stay_on_one_lattice(offsets, monkeypatch):
    """A lab finds the steps from the angles' histogram, which seams at random places would smear."""
    monkeypatch.setitem(
        LOADS,
        "slow",
        (
            {"stators": 2, "load": 0.5, "rotor_drag": 0.2, "k_plus": 50, "k_minus": 600, "potential": "asymmetric"},
            1000,
            150,
            1,
        ),
    )
    film = filmed("slow", hook_soft=40_000, hook_stiff=40_000, offsets=offsets)
    harmonics = np.exp(1j * np.multiply.outer([52, 104], film.angles[0]))
    within_pieces = [abs(part.mean(axis=1)) for part in np.split(harmonics, film.seams, axis=1)]
    assert len(film.seams) > 30
    assert abs(harmonics.mean(axis=1)).max() > 0.9 * np.mean(within_pieces, axis=0).max() > 0.1


def test_a_load_that_remembers_for_too_long_is_filmed_in_one_piece(monkeypatch):
    monkeypatch.setitem(LOADS, "viscous", ({"stators": 1, "load": 3000}, 100, 60, 1))
    assert len(filmed("viscous").seams) == 0
