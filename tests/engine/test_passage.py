"""The formulas of one step, without noise, against quadrature."""

import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve
from scipy.special import exprel

from mpi_motor.engine import forces, passage, segment, step_sizes
from mpi_motor.engine.state import blank_state
from mpi_motor.model.resolution import make_motor
from mpi_motor.vector.lanes import floats, integers, load, store
from mpi_motor.vector.processor import WIDTH


@numba.njit
def _look_ahead(c, state, out):
    segment.solve_segments(c, state)
    outlook = passage.look_ahead(c, state)
    store(out[0], outlook.ending_rate)


def one_step(first_side, second_side, alarm_rate=1e-6):
    """The chance of each side's edge, and the mean time. A segment is a width, an outward force and a curvature."""
    counts = {"downhill_segments": len(first_side), "uphill_segments": len(second_side)}
    c = step_sizes.tune(make_motor({}), 1.0)._replace(diffusion=1.0, **counts)
    state, out, edges = blank_state(), np.empty((1, WIDTH), np.float32), [len(first_side) - 1, sum(counts.values()) - 1]
    for row, (width, force, curvature) in enumerate([*first_side, *second_side]):
        state["width"][row], state["tilt"][row], state["bulge"][row] = width, force / 2, curvature * width**2 / 12
        state["alarm_rate"][row], state["is_edge"][row] = alarm_rate, row in edges
    _look_ahead(c, state, out)
    reaching = [state["passing"][first:edge, 0].prod() for first, edge in zip([0, edges[0] + 1], edges, strict=True)]
    time = state["alarms"][: edges[1] + 1, 0].sum(dtype=float) / alarm_rate / out[0, 0]
    return *(reaching * state["exit_rate"][edges, 0].astype(float) / out[0, 0]), time


@pytest.mark.parametrize("seed", range(12))
def test_a_step_over_many_segments_ends_as_a_walk_on_a_fine_grid_does(seed):
    rng, h = np.random.default_rng(seed), 1e-3
    ahead, behind = ([(rng.integers(1, 9) / 8, rng.normal(0, 4), 0) for _ in range(rng.integers(1, 6))] for _ in "ab")
    alarm_rate = 10 ** rng.uniform(-2, 1)
    pushes = [np.concatenate([np.full(round(w / h), force * h) for w, force, _ in side]) for side in (behind, ahead)]
    rise = np.r_[pushes[0][::-1], -pushes[1]]
    up, down = 1 / exprel(rise[1:]) / h**2, 1 / exprel(-rise[:-1]) / h**2
    leaving = sparse.diags([-down[1:], up + down + alarm_rate, -up[:-1]], [-1, 0, 1], format="csc")
    stay = spsolve(leaving.T, 1.0 * (np.arange(len(up)) == len(pushes[0]) - 1))
    expected = stay[-1] * up[-1], stay[0] * down[0], stay.sum()
    np.testing.assert_allclose(one_step(ahead, behind, alarm_rate), expected, rtol=1e-4)


def escape_time_by_steps(nodes, curvature, slope):
    """From each node to the last one, in the potential curvature x²/2 + slope x."""
    width = nodes[1] - nodes[0]
    pulls = [(-curvature * (x + width / 2) - slope, curvature * (x - width / 2) + slope) for x in nodes]
    up, down, time = np.array([one_step([(width, a, curvature)], [(width, b, curvature)]) for a, b in pulls]).T
    down[0] = 0  # a wall, far up the other side
    rates = np.diag(up + down) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
    return np.linalg.solve(rates[:-1, :-1], time[:-1])


def exact_escape_time(start, end, curvature, slope):
    x = np.linspace(-12, end, 200_001)
    potential = curvature * x**2 / 2 + slope * x
    time = cumulative_trapezoid(
        np.exp(potential) * cumulative_trapezoid(np.exp(-potential), x, initial=0), x, initial=0
    )
    return time[-1] - np.interp(start, x, time)


@pytest.mark.parametrize(
    ("barrier", "curvature", "slope", "tolerance"),
    [(3.0, 0, -2, 1e-4), (1.5, 1, 0, 0.005), (2.2, 1, 0, 0.005), (3.0, 1, 0, 0.005), (4.0, 1, 0, 0.005)],
)
def test_longest_steps_give_the_mean_time_to_escape_from_a_well(barrier, curvature, slope, tolerance):
    # Without the second-order terms in the curvature, these times are 0.7 to 1.3 % short.
    nodes = barrier - step_sizes.REACH * np.arange(8)[::-1]
    start = abs(nodes).argmin()
    found = escape_time_by_steps(nodes, float(curvature), slope)[start]
    assert found == pytest.approx(exact_escape_time(nodes[start], barrier, curvature, slope), rel=tolerance)


@numba.njit
def _bent(c, state, from_node, width, out):
    store(out, passage._bend(c, state, integers(0), load(from_node), floats(width)))


def endings_on_a_parabola(start, widths, alarm_rate):
    """The places where a step with one segment on each side may end, and their chances, in the potential x²/2."""
    c = step_sizes.tune(make_motor({}), 1.0)._replace(diffusion=1.0, downhill_segments=1, uphill_segments=1)
    state, out = blank_state(), np.empty((1, WIDTH), np.float32)
    for row, (sense, width) in enumerate(zip((1, -1), widths, strict=True)):
        state["width"][row], state["bulge"][row] = width, width**2 / 12
        state["tilt"][row], state["alarm_rate"][row], state["is_edge"][row] = (
            -(sense * start + width / 2) / 2,
            alarm_rate,
            1,
        )
    _look_ahead(c, state, out)
    shares, weights = np.polynomial.legendre.leggauss(32)
    places, chances = [], []
    for row, (sense, width) in enumerate(zip((1, -1), widths, strict=True)):
        x, bent = ((shares + 1) / 2 * width).astype(np.float32), np.empty(32, np.float32)
        state["sag"][0], state["flatness"][0] = state["sag"][row], state["flatness"][row]
        for first in range(0, 32, WIDTH):
            _bent(c, state, x[first : first + WIDTH], np.float32(width), bent[first : first + WIDTH])
        outward, inward = float(state["outward"][row, 0]), float(state["inward"][row, 0])
        density = weights * np.exp(-outward * x) * -np.expm1(-(outward + inward) * (width - x))
        places += [start + sense * bent, [start + sense * width]]
        chances += [density / density.sum() * state["alarms"][row, 0], [state["exit_rate"][row, 0]]]
    chances = np.concatenate(chances).astype(float)
    return np.concatenate(places), chances / chances.sum(), state["alarms"][:2, 0].sum() / alarm_rate / chances.sum()


@pytest.mark.parametrize("alarm_rate", [0.5, 5, 30])
@pytest.mark.parametrize("barrier", [2.5, 4.5])
def test_alarms_do_not_change_the_time_to_climb_a_parabola(barrier, alarm_rate):
    width = 1 / np.hypot(1 / step_sizes.REACH, np.sqrt(alarm_rate) / step_sizes.ALARM_REACH)
    x = np.linspace(-6, barrier, 200)
    spread, onwards, time = CubicSpline(x, np.eye(len(x))), np.zeros((len(x), len(x))), np.zeros(len(x))
    for at, start in enumerate(x[:-1]):
        widths = min(width, barrier - start), min(width, step_sizes.APPROACH * (barrier - start))
        places, chances, time[at] = endings_on_a_parabola(start, widths, alarm_rate)
        onwards[at] = chances @ spread(np.clip(places, -6, barrier))
    found = spread(0.0) @ np.linalg.solve(np.eye(len(x)) - onwards, time)
    assert found == pytest.approx(exact_escape_time(0.0, barrier, 1, 0), rel=6e-4)


def test_the_hook_after_a_further_turn_has_its_torque_and_that_torque_s_derivatives():
    @numba.njit
    def evaluate(c, twist, turn, out):
        torque, stiffness, stiffening, _ = forces.wound_by(forces.hook(c, load(twist)), turn)
        store(out[0], torque)
        store(out[1], stiffness)
        store(out[2], stiffening)

    def torque(y):
        knee, width = 2 * np.pi / 3, 2 * np.pi / 7
        return 400 * y + 3600 * width * (np.logaddexp(0, (y - knee) / width) - np.logaddexp(0, -knee / width))

    twist, out = np.linspace(-3, 7, WIDTH, dtype=np.float32), np.empty((3, WIDTH), np.float32)
    h = 1e-3
    for turn, tolerances in (0.0, [1e-4] * 3), (-0.25, [3e-4, 2e-3, 0.05]):
        evaluate(step_sizes.tune(make_motor({}), 1.0), twist, np.float32(turn), out)
        before, here, after = (torque(twist.astype(float) + turn + shift) for shift in (-h, 0, h))
        exact = here, (after - before) / (2 * h), (after - 2 * here + before) / h**2
        for found, expected, tolerance, floor in zip(out, exact, tolerances, (400, 0, 0), strict=True):
            # The torque passes through zero, so its error is also held against the soft hook's over a radian.
            np.testing.assert_allclose(found, expected, rtol=tolerance, atol=floor * tolerance)
