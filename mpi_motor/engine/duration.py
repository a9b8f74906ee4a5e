"""How long a step took, given where it ended. Times are multiplied by the diffusion constant.

The local time at the start is exponential. From the local time at one node, that at the next follows by a known law
(Ray and Knight). These carry the long tail of a stay in a well, and are drawn exactly. Given them, each side's time
has a known mean and variance, and is drawn from an inverse Gaussian law, which is exact for a side without corners.
"""

import math
from typing import NamedTuple

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.passage import Ending, Outlook, pick, side_of
from mpi_motor.engine.segment import crossing_moments
from mpi_motor.engine.state import State
from mpi_motor.vector.elementary import decay, log1p, sine
from mpi_motor.vector.lanes import Lanes, floats, inlined, integers, load, maximum, sqrt, where
from mpi_motor.vector.random import exponential, inverse_gaussian, two_chi_squared, two_coarse_uniforms

_BRIEF = 2.0  # a stay counts as brief while its local time is under a half of the width
_CROSSED = 1e15  # stands for a width of nothing, so that no stay is brief


class SideTime(NamedTuple):
    mean: Lanes
    variance: Lanes
    per_width: Lanes  # of the first segment, or _CROSSED


@inlined
def _across(state: State, row: int, local_time: Lanes, passes: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Draw the local time at a segment's outer node, and the mean and the variance of the number of its crossings.

    Round trips are Poisson events in the inner node's local time. Each stays at the outer node for an exponential
    local time, as does the last excursion if it `passes`. That sum is a squared distance in a plane of two normals.
    """
    waiting, angle = two_coarse_uniforms(state.generator)
    trips = local_time * load(state.round_trips[row])
    trips = where(passes, trips, trips + log1p(0.0 - waiting))  # those after the first, if there is one
    is_reached, trips, first_stay = trips >= 0.0, maximum(trips, 0.0), exponential(state.generator)
    surplus = sqrt(trips * first_stay) * sine((angle - 0.5) * math.pi)
    outer_time = where(is_reached, maximum(trips + first_stay + 2.0 * surplus, 0.0) * load(state.stay[row]), 0.0)
    crossings = where(is_reached, where(passes, floats(1.0), 2.0) + 2.0 * (trips + surplus), 0.0)
    return outer_time, crossings, 2.0 * trips


@inlined
def _time_on_side(c: Constants, state: State, side: int, local_time: Lanes, passed: Lanes) -> SideTime:
    """Draw the local times along a side, whose rows before `passed` the last excursion has crossed."""
    first, end = side_of(c, side)
    mean, variance, crossed = floats(0.0), floats(0.0), floats(0.0)
    for row in range(first, end):
        passes, weighted = passed > row, local_time * load(state.inner_weight[row])
        crossings, crossing_time = where(passes, floats(1.0), 0.0), load(state.crossing_mean[row])
        if row < end - 1:
            local_time, crossings, doubt = _across(state, row, local_time, passes)
            weighted += local_time * load(state.outer_weight[row])
            variance += doubt * crossing_time * crossing_time
        mean += weighted * load(state.return_mean[row]) + crossings * crossing_time
        variance += weighted * load(state.return_variance[row]) + crossings * load(state.crossing_variance[row])
        crossed += crossings * crossings
    return SideTime(mean, variance, where(crossed > 0.0, _CROSSED, 1.0 / load(state.width[first])))


@inlined
def _last_stretch(c: Constants, state: State, ending: Ending) -> tuple[Lanes, Lanes, Lanes]:
    """Give the mean and the variance of the time from the last node to the alarm, and the segment's 1/γ².

    That way is a whole crossing, less the crossing of what is left.
    """
    mean, variance, area = load(state.crossing_mean[0]), load(state.crossing_variance[0]), load(state.area[0])
    for row in range(1, c.downhill_segments + c.uphill_segments):
        here = ending.segment == row
        mean, variance = pick(state.crossing_mean, row, here, mean), pick(state.crossing_variance, row, here, variance)
        area = pick(state.area, row, here, area)
    rest = ending.gamma * maximum(ending.width - ending.from_node, 1e-9)
    rest_mean, rest_variance = crossing_moments(rest, 1.0 / decay(rest + rest)[1])
    mean, variance = mean - 0.5 * area * rest_mean, variance - 0.5 * area * area * rest_variance
    return maximum(mean, 0.0), maximum(variance, 0.0), area


@inlined
def _least_crossing(mean: Lanes, area: Lanes) -> Lanes:
    """Give a fixed part of the time for a long crossing, which leaves the rest with an inverse Gaussian's skewness."""
    excess = maximum(mean - 0.75 * area, 0.0)
    return area * excess / (6.2 * excess + 10.7 * area)  # a fit to the exact law, by numerical inversion


@inlined
def _with_last_stretch(side: SideTime, ending: Ending, last: tuple[Lanes, Lanes, Lanes]) -> tuple[Lanes, SideTime]:
    """Add the way to the step's end to its side's time, and split a fixed part off that."""
    last_mean, last_variance, area = last
    fixed = where(ending.exited, _least_crossing(side.mean + last_mean, area), 0.0)
    return fixed, SideTime(side.mean + last_mean - fixed, side.variance + last_variance, side.per_width)


@inlined
def _draw_side(side: SideTime, height: Lanes, chi_squared: Lanes, chance: Lanes) -> Lanes:
    """Draw a side's time. `height` is the local time at the start, plus the way from there to an alarm."""
    # A brief stay cannot have felt the segment's end, so it has the short times of a wide one with the same mean.
    mean, brief = maximum(side.mean, 1e-30), maximum(1.0 - _BRIEF * height * side.per_width, 0.0)
    pace = mean / maximum(height, 1e-20)
    variance = side.variance + where(brief > 0.0, brief * (2.0 * mean * pace * pace - side.variance), 0.0)
    return inverse_gaussian(mean, maximum(variance, 0.0), chi_squared, chance)


@inlined
def _either(is_first: Lanes, first: SideTime, second: SideTime) -> SideTime:
    return SideTime(
        where(is_first, first.mean, second.mean),
        where(is_first, first.variance, second.variance),
        where(is_first, first.per_width, second.per_width),
    )


@inlined
def draw_duration(c: Constants, state: State, outlook: Outlook, ending: Ending, angle: Lanes) -> Lanes:
    """Draw the step's duration. `angle` is a further uniform number."""
    local_time = exponential(state.generator) / outlook.ending_rate
    passed, ends_downhill = (
        ending.segment + where(ending.past_outer_node, integers(1), 0),
        ending.segment < c.downhill_segments,
    )
    downhill = _time_on_side(c, state, 0, local_time, where(ends_downhill, passed, 0))
    uphill = _time_on_side(c, state, 1, local_time, where(ends_downhill, 0, passed))
    last_side, other_side = _either(ends_downhill, downhill, uphill), _either(ends_downhill, uphill, downhill)
    fixed, last_side = _with_last_stretch(last_side, ending, _last_stretch(c, state, ending))
    chi_squared, chances = two_chi_squared(state.generator, angle), two_coarse_uniforms(state.generator)
    on_last_side = _draw_side(last_side, local_time + ending.from_node, chi_squared[0], chances[0])
    height = where(last_side.per_width < _CROSSED, local_time, 1.0)  # nor is the other side's, after a crossing
    return fixed + on_last_side + _draw_side(other_side, height, chi_squared[1], chances[1])
