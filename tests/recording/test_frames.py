"""The frames' statistics, against closed forms and the slow simulator."""

import math

import numpy as np
import pytest
from oracles import slow_film
from scipy import signal
from support import SIGMAS, assert_close

import mpi_motor

KT = 1.380649e-2 * 295.85
# Its steps last about half a millisecond, so the frames range from far shorter to far longer.
PLATEAU = {"stators": 1, "stator_torque": 100, "k_plus": 600, "k_minus": 1200, "load": 20}


def filmed(frame_rate, frames, exposure, motors=32, **keys):
    camera = {"frame_rate": frame_rate, "duration": frames / frame_rate, "motors": motors, "exposure": exposure}
    return mpi_motor.simulate(recording=camera, precision=0.05, **keys).recording()


def mean_of_rows(values):
    return values.mean(axis=0), values.std(axis=0, ddof=1) / math.sqrt(len(values))


@pytest.mark.parametrize("exposure", [0, 0.5, 1])
@pytest.mark.parametrize("frame_rate", [100, 5000, 250_000])
def test_a_rigid_motor_on_the_plateau_is_a_drifting_brownian_angle(frame_rate, exposure):
    recording = filmed(frame_rate, 70_000, exposure, coupling="rigid", **PLATEAU)
    turns = np.diff(recording.angle) - 100 / 20.02 / frame_rate
    unit = KT / 20.02 / frame_rate
    assert_close(*mean_of_rows(turns.mean(axis=1)), 0)
    assert_close(*mean_of_rows((turns**2).mean(axis=1) / unit), 2 * (1 - exposure / 3))
    assert_close(*mean_of_rows((turns[:, 1:] * turns[:, :-1]).mean(axis=1) / unit), exposure / 3)
    assert_close(*mean_of_rows((turns**4).mean(axis=1) / (turns**2).mean(axis=1) ** 2), 3)
    assert np.array_equal(recording.time, np.arange(70_000) / frame_rate)


@pytest.mark.parametrize(("load", "rotor_drag", "frame_rate"), [(0.5, 3, 3000), (5, 5, 100_000), (0.004, 3, 50_000)])
def test_a_load_on_a_linear_hook_has_the_variance_of_its_two_modes(load, rotor_drag, frame_rate):
    """The plain engine takes the last load as rigidly attached, but a camera sees it flutter."""
    keys = PLATEAU | {"load": load, "rotor_drag": rotor_drag, "hook_stiff": 400, "k_plus": 6000, "k_minus": 12000}
    table = filmed(frame_rate, 20_000, 0, **keys).variance().iloc[:20]
    drag, relaxation = load + rotor_drag, 400 * (1 / load + 1 / rotor_drag)
    for lag, variance, error in table.to_numpy():
        exact = 2 * KT * (lag / drag - (rotor_drag / drag) ** 2 / 400 * math.expm1(-relaxation * lag))
        assert_close(variance, error, exact, bias=0.02)


def bands(angles):
    density = signal.welch(np.diff(angles), nperseg=512)[1]
    return mean_of_rows(np.transpose([density[:, low : 4 * low].mean(axis=1) for low in (4, 16, 64)]))


@pytest.mark.parametrize(
    ("motor", "frame_rate", "exposure"),
    [
        ({"stators": 2, "load": 0.2}, 50_000, 1),
        ({"stators": 1, "load": 0.02}, 250_000, 0.5),
        ({"stators": 1, "load": 0.1, "coupling": "rigid"}, 250_000, 0),
    ],
)
def test_the_spectrum_and_the_tails_agree_with_the_slow_simulator(motor, frame_rate, exposure):
    slow, _ = slow_film.film(1, frame_rate, frame_rate // 50, exposure, 3e-8, motors=24, burn_in=3e-3, **motor)
    ours = np.asarray(filmed(frame_rate, 10_000, exposure, **motor).angle)
    for band in zip(*bands(ours), *bands(slow), strict=True):
        assert_close(*band, bias=0.02)
    tails = [mean_of_rows((np.diff(angles) ** 4).mean(axis=1)) for angles in (ours, slow)]
    assert_close(*tails[0], *tails[1], bias=0.04)


def test_the_variance_grows_at_long_lags_as_the_smoothness_says():
    """For a drifting diffusion, Γ = 2πω / (the variance's slope)."""
    camera = {"frame_rate": 50, "duration": 4, "motors": 32, "exposure": 0}
    run = mpi_motor.simulate(stators=1, load=0.1, revolutions=20_000, recording=camera)
    angles = np.asarray(run.recording().angle)
    omega = 2 * math.pi * run.speed_hz
    squares = [((angles[:, lag:] - angles[:, :-lag] - omega * lag / 50) ** 2).mean(axis=1) for lag in (1, 3)]
    slope, error = mean_of_rows((squares[1] - squares[0]) * 25)
    assert error < 0.05 * slope
    assert_close(2 * math.pi * omega / slope, 2 * math.pi * omega * error / slope**2, run.smoothness, run.smoothness_se)


def test_any_stator_turns_in_its_recording_as_it_does_in_its_run():
    camera = {"frame_rate": 1000, "duration": 0.3, "motors": 32}
    run = mpi_motor.simulate(stators=2, load=0.3, ion_motive_force=120, precision=2e-3, recording=camera)
    angles = run.recording().angle
    speeds = (angles[:, -1] - angles[:, 0]) / (2 * math.pi * 0.299)
    assert_close(*mean_of_rows(speeds), run.speed_hz, run.speed_hz_se, bias=1e-3)


@pytest.mark.parametrize("frame_rate", [25, 2000])
def test_the_exposure_blurs_the_orbit_as_it_would_that_of_a_brownian_angle(frame_rate):
    """The mean of exp(iθ) over a time T has the mean square 2 Re (exp(-zT) - 1 + zT) / (zT)², with z = D - iω."""
    keys = PLATEAU | {"load": 1.0, "k_plus": 6000, "k_minus": 12000, "coupling": "rigid", "orbit_radius": 0.2}
    recording = filmed(frame_rate, 500, 1, **keys)
    place, z = recording.x + 1j * recording.y, (KT - 100j) / 1.02 / frame_rate
    exact = 2 * ((np.expm1(-z) + z) / z**2).real
    assert_close(*mean_of_rows((abs(place / 200) ** 2).mean(axis=1)), exact, bias=2e-3)
    if frame_rate == 2000:
        assert abs(np.angle(place * np.exp(-1j * np.asarray(recording.angle)))).max() < 0.01


def test_the_noise_is_white_and_touches_only_x_and_y():
    camera = {"duration": 0.5, "motors": 3}
    clean, noisy = (
        mpi_motor.simulate(bead_diameter=1, orbit_radius=0.2, precision=0.05, recording=camera | extra).recording()
        for extra in ({}, {"noise": 5})
    )
    assert np.array_equal(clean.angle, noisy.angle)
    noise = np.r_[noisy.x - clean.x, noisy.y - clean.y] / 5
    assert abs(np.cov(np.r_[noise[:, 1:], noise[:, :-1]]) - np.eye(12)).max() < SIGMAS * math.sqrt(2 / 5000)
