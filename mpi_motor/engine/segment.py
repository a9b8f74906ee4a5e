"""Diffusion on one segment: a stretch on which the force is constant, or changes gently, and alarms ring at one rate.

A segment has an inner node, on the side of the step's start, and an outer one. Rates are per unit of *local time* at
a node, which is the time spent within a small distance of it, over that distance. Forces are in kT per radian, and
times are multiplied by the diffusion constant, which makes them squared lengths. docs/method.md derives the formulas.

The work comes in short stages, each of which is done for all segments in turn. The processor can then start on the
next segment while it waits for a root or a quotient.
"""

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import State
from mpi_motor.vector.elementary import decay
from mpi_motor.vector.lanes import Lanes, absolute, floats, inlined, load, sqrt, store, where


@inlined
def crossing_moments(z: Lanes, per_opening: Lanes) -> tuple[Lanes, Lanes]:
    """Give 2γ² × the mean and 2γ⁴ × the variance of the time to cross a width z/γ without coming back."""
    y, ratio = z * z, (z + z) * per_opening
    z_coth = ratio - z
    z_csch_squared = ratio * (ratio - (z + z))
    cancels = y < 0.5
    mean = where(cancels, y * (1 / 3 + y * (-1 / 45 + y * (2 / 945))), z_coth - 1.0)
    variance = where(cancels, y * y * (1 / 45 - y * (4 / 945)), 0.5 * (z_coth + z_csch_squared) - 1.0)
    return mean, variance


@inlined
def _straighten(c: Constants, state: State, row: int) -> None:
    """Replace a curved segment by a straight one that lies a little lower, leans, and has a slightly slower clock.

    That is a diffusion in its own right, so its chances and times agree with each other. The leaning and the slowing
    go with the square of the curvature, and are fitted so that mean exit times are exact to that order.
    """
    width, tilt = load(state.width[row]), load(state.tilt[row])
    z_squared = (tilt * tilt + load(state.alarm_rate[row]) * (1 / c.diffusion)) * (width * width)
    flatness = 3.0 / (1.0 + sqrt(4.0 + z_squared))  # within 3 %, which is plenty here
    sag = load(state.bulge[row]) * flatness
    leaning = sag * sag * tilt * flatness * (0.118 - 0.061 * flatness)
    store(state.slowing[row], 1.0 + sag * sag * (1 / 3 - flatness * (2 / 15)))
    store(state.tilt[row], tilt + leaning)
    store(state.lopsided[row], leaning * width)


@inlined
def _find_exponents(c: Constants, state: State, row: int) -> None:
    """Give the density of the time in a segment, which is a sum of exp(-outward x) and exp(-inward (width - x))."""
    tilt, slowing = load(state.tilt[row]), load(state.slowing[row]) if c.has_curvature else floats(1.0)
    alarm = load(state.alarm_rate[row]) * (1 / c.diffusion) * slowing
    gamma = sqrt(tilt * tilt + alarm)
    larger = gamma + absolute(tilt)
    smaller = alarm / larger  # γ - |tilt|, without the cancellation
    store(state.outward[row], where(tilt > 0.0, smaller, larger))
    store(state.inward[row], where(tilt > 0.0, larger, smaller))
    store(state.area[row], slowing / (tilt * tilt + alarm))


@inlined
def _decay_across(state: State, row: int) -> None:
    past_outward, within_outward = decay(load(state.outward[row]) * load(state.width[row]))
    past_inward, within_inward = decay(load(state.inward[row]) * load(state.width[row]))
    store(state.past_outward[row], past_outward)
    store(state.past_inward[row], past_inward)
    store(state.within_outward[row], within_outward)
    store(state.within_inward[row], within_inward)
    store(state.per_opening[row], 1.0 / (within_outward + past_outward * within_inward))


@inlined
def _time_excursions(c: Constants, state: State, row: int) -> None:
    """Give the mean and the variance of the time for a crossing, and for the excursions that come back."""
    width, area = load(state.width[row]), load(state.area[row])
    per_width, z = 1.0 / width, 0.5 * (load(state.outward[row]) + load(state.inward[row])) * width
    mean, variance = crossing_moments(z, load(state.per_opening[row]))
    store(state.crossing_mean[row], 0.5 * area * mean)
    store(state.crossing_variance[row], 0.5 * area * area * variance)
    store(state.return_mean[row], per_width * area * (mean - variance))
    spread = (mean - variance) * mean - (1.0 + mean) * variance
    store(state.return_variance[row], 0.5 * per_width * area * area * spread)

    # The potential lies below its chord where the rotor feels it, which is a Boltzmann factor on each node.
    inner_weight = outer_weight = floats(1.0)
    if c.has_curvature:
        flatness = 3.0 * mean / (z * z)  # 1 on level ground, and near 0 on a steep slope
        sag, lopsided = load(state.bulge[row]) * flatness, load(state.lopsided[row])
        weight = 1.0 + sag * (1.0 + sag * (1 / 3 + flatness * (1 / 15)))
        inner_weight, outer_weight = weight - lopsided * weight, weight + lopsided * weight
        store(state.sag[row], sag)
        store(state.flatness[row], flatness)
    store(state.inner_weight[row], inner_weight)
    store(state.outer_weight[row], outer_weight)


@inlined
def solve_segments(c: Constants, state: State) -> None:
    """Work out each of the step's segments on its own."""
    rows = c.downhill_segments + c.uphill_segments
    for row in range(rows if c.has_curvature else 0):
        _straighten(c, state, row)
    for row in range(rows):
        _find_exponents(c, state, row)
    for row in range(rows):
        _decay_across(state, row)
    for row in range(rows):
        _time_excursions(c, state, row)
