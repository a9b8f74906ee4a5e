"""One step of a diffusing particle: from its start until it leaves an interval, or a Poisson alarm rings.

The force may differ on the two sides of the start, so a step can begin on a kink. For constant forces the place
where the step ends is exact, and so are the mean and the variance of its duration. docs/method.md derives the
formulas. Times here are multiplied by the diffusion constant, which makes them squared lengths.
"""

from typing import Any, NamedTuple

from mpi_motor.vector.elementary import decay, log1p
from mpi_motor.vector.lanes import Lanes, absolute, inlined, maximum, minimum, negate, sqrt, where
from mpi_motor.vector.random import exponential, inverse_gaussian, two_chi_squared, two_coarse_uniforms, uniform

_BRIEF = 2.0  # a stay counts as brief while its height is under a half of the width


class Side(NamedTuple):
    """The excursions from the start into one side. Rates are per unit of local time at the start."""

    width: Lanes
    inverse_width: Lanes
    gamma: Lanes  # √(tilt² + alarm rate)
    area: Lanes  # 1 / gamma²
    falloff: Lanes  # without the edge, the alarm would find the particle at x with density exp(-falloff x)
    within: Lanes  # the share of that density inside the edge
    opening: Lanes  # 1 - exp(-2 gamma width)
    sag: Lanes  # how far the potential lies below its chord, in kT
    exit_rate: Lanes
    alarm_rate: Lanes  # before those alarms are rejected that the edge forestalls
    ending_rate: Lanes
    return_mean: Lanes  # of the time spent on excursions that come back
    return_variance: Lanes
    crossing_mean: Lanes  # of the last excursion, if it reaches the edge; in the units of `_crossing_moments`
    crossing_variance: Lanes


class Step(NamedTuple):
    forward: Lanes
    exited: Lanes
    rang: Lanes  # where neither this nor `exited` is set, the draw was rejected and nothing happened
    distance: Lanes
    time_behind: Lanes
    time_ahead: Lanes


@inlined
def _crossing_moments(z: Lanes, opening: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """2γ² × mean and 2γ⁴ × variance of the time to cross a width z/γ without coming back, and z (coth z + 1)."""
    y = z * z
    ratio = (z + z) / opening
    z_coth = ratio - z
    z_csch_squared = ratio * ratio * (1.0 - opening)
    cancels = y < 0.5
    mean = where(cancels, y * (1 / 3 + y * (-1 / 45 + y * (2 / 945))), z_coth - 1.0)
    variance = where(cancels, y * y * (1 / 45 - y * (4 / 945)), 0.5 * (z_coth + z_csch_squared) - 1.0)
    return mean, variance, ratio


@inlined
def side(width: Lanes, force: Lanes, curvature: Lanes, alarm: Lanes, weight: Lanes) -> Side:
    """`force` is outwards, just beside the start, and falls by `curvature` per unit length; both are in kT.

    `weight` is the Boltzmann factor of any step in the potential right at the start.
    """
    tilt = 0.5 * force - 0.25 * curvature * width
    gamma = sqrt(tilt * tilt + alarm)
    z, larger = gamma * width, gamma + absolute(tilt)
    reciprocal = 1.0 / (z * larger)  # divisions are dear, so this one serves four
    smaller = alarm * z * reciprocal  # gamma - |tilt|, without the cancellation
    falloff, escape = where(tilt > 0.0, smaller, larger), where(tilt > 0.0, larger, smaller)
    inverse_gamma, inverse_width = width * larger * reciprocal, gamma * larger * reciprocal
    area = inverse_gamma * inverse_gamma

    echo, opening = decay(z + z)
    beyond, within = decay(falloff * width)
    mean, variance, ratio = _crossing_moments(z, opening)
    sag = 0.25 * curvature * area * mean
    # A sagging potential is both easier to cross and more often occupied. The second-order terms run from 0.4 and
    # 0.6 on level ground to 0 and 1 on a steep slope.
    level = 3.0 * mean * area * inverse_width * inverse_width
    second = level * (0.24 + 0.16 * level)
    conductance = weight + weight * sag * (1.0 + second * sag)
    occupancy = weight + weight * sag * (1.0 + (1.0 - second) * sag)
    exit_rate = conductance * inverse_width * ratio * beyond
    per_width = occupancy * inverse_width
    return Side(
        width,
        inverse_width,
        gamma,
        area,
        falloff,
        within,
        opening,
        sag,
        exit_rate=exit_rate,
        alarm_rate=occupancy * escape * within,
        ending_rate=exit_rate + (occupancy * escape - per_width * ratio * (beyond - echo)),
        return_mean=per_width * area * (mean - variance),
        return_variance=0.5 * per_width * area * area * ((mean - variance) * mean - (1.0 + mean) * variance),
        crossing_mean=mean,
        crossing_variance=variance,
    )


@inlined
def _time_on(
    side: Side, height: Lanes, mean: Lanes, variance: Lanes, exited: Lanes, chi_squared: Lanes, chance: Lanes
) -> Lanes:
    """The time spent on one side. `height` is the local time, and on the last side also the distance gone.

    On a wide side, and short of its edge, the law is inverse Gaussian. Elsewhere it is bent towards the true one.
    """
    # A brief stay cannot have felt the edge, so it has the short times of a wide side with the same mean.
    brief = where(exited, 0.0, maximum(1.0 - height * side.inverse_width * _BRIEF, 0.0))
    pace = mean / maximum(height, 1e-20)
    variance += brief * (2.0 * mean * pace * pace - variance)
    return inverse_gaussian(maximum(mean, 1e-30), maximum(variance, 0.0), chi_squared, chance)


@inlined
def _least_crossing(mean: Lanes, area: Lanes) -> Lanes:
    """A fixed part of the time for a long crossing, which gives the rest an inverse Gaussian's skewness."""
    excess = maximum(mean - 0.75 * area, 0.0)
    return area * excess / (6.2 * excess + 10.7 * area)  # a fit to the exact law, by numerical inversion


@inlined
def step(behind: Side, ahead: Side, generator: Any) -> Step:
    # Which side, and whether by its edge or by the alarm.
    backward_rate = behind.exit_rate + behind.alarm_rate
    lot = uniform(generator) * (backward_rate + ahead.exit_rate + ahead.alarm_rate)
    forward = lot >= backward_rate
    exited = (lot < behind.exit_rate) | (lot >= backward_rate + ahead.alarm_rate)

    # Where the alarm finds the particle: an exponential density, thinned near the absorbing edge.
    width = where(forward, ahead.width, behind.width)
    quantile = uniform(generator) * where(forward, ahead.within, behind.within)
    found_at = log1p(0.0 - quantile) * (-1.0 / where(forward, ahead.falloff, behind.falloff))
    rest = maximum(width - where(exited, width, found_at), 1e-9)
    rest_z = where(forward, ahead.gamma, behind.gamma) * rest
    _, rest_opening = decay(2.0 * rest_z)
    keeping, angle = two_coarse_uniforms(generator)
    kept = keeping * where(forward, ahead.opening, behind.opening) < rest_opening
    rest_share = rest * where(forward, ahead.inverse_width, behind.inverse_width)
    sag = where(forward, ahead.sag, behind.sag)
    bent = found_at * (1.0 + sag * (1.0 + sag) * rest_share * rest_share)

    # How long it took: excursions that came back, for an exponential local time, and then the last one.
    local_time = exponential(generator) / (behind.ending_rate + ahead.ending_rate)
    rest_mean, rest_variance, _ = _crossing_moments(rest_z, rest_opening)
    last_mean = maximum(where(forward, ahead.crossing_mean, behind.crossing_mean) - rest_mean, 0.0)
    last_variance = maximum(where(forward, ahead.crossing_variance, behind.crossing_variance) - rest_variance, 0.0)
    area = where(forward, ahead.area, behind.area)
    last_mean, last_variance = 0.5 * area * last_mean, 0.5 * area * area * last_variance
    fixed = where(
        exited,
        _least_crossing(last_mean + local_time * where(forward, ahead.return_mean, behind.return_mean), area),
        0.0,
    )
    distance, last_mean = minimum(bent, width), last_mean - fixed
    chi_squared, chances = two_chi_squared(generator, angle), two_coarse_uniforms(generator)
    time_behind = _time_on(
        behind,
        local_time + where(forward, 0.0, distance),
        local_time * behind.return_mean + where(forward, 0.0, last_mean),
        local_time * behind.return_variance + where(forward, 0.0, last_variance),
        exited,
        chi_squared[0],
        chances[0],
    ) + where(forward, 0.0, fixed)
    time_ahead = _time_on(
        ahead,
        local_time + where(forward, distance, 0.0),
        local_time * ahead.return_mean + where(forward, last_mean, 0.0),
        local_time * ahead.return_variance + where(forward, last_variance, 0.0),
        exited,
        chi_squared[1],
        chances[1],
    ) + where(forward, fixed, 0.0)

    rang = negate(exited) & kept
    happened = exited | rang
    times = where(happened, time_behind, 0.0), where(happened, time_ahead, 0.0)
    return Step(forward, exited, rang, distance, *times)
