"""The formulas of one step, without noise, against quadrature."""

import numba
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from mpi_motor.engine import forces, passage, step_sizes
from mpi_motor.model.resolution import make_motor
from mpi_motor.vector import LANES
from mpi_motor.vector.lanes import floats, load, store


@numba.njit
def _sides(width, force, curvature, out):
    """For each lane: the rate of exits, and the time that passes, per unit of local time."""
    side = passage.side(floats(width), load(force), floats(curvature), floats(1e-6), floats(1.0))
    store(out[0], side.exit_rate)
    store(out[1], side.return_mean + side.exit_rate * 0.5 * side.area * side.crossing_mean)


def escape_time_by_steps(nodes, curvature, slope):
    """From each node to the last one, in the potential curvature x²/2 + slope x."""
    force = -(curvature * nodes + slope).astype(np.float32)
    ahead, behind = np.empty((2, 2, LANES), np.float32)
    _sides(nodes[1] - nodes[0], force, curvature, ahead)
    _sides(nodes[1] - nodes[0], -force, curvature, behind)
    behind[0, 0] = 0  # a wall, far up the other side
    up, down, time = ahead[0].astype(float), behind[0].astype(float), ahead[1] + behind[1]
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
    nodes = barrier - step_sizes.REACH * np.arange(LANES)[::-1]
    start = abs(nodes).argmin()
    found = escape_time_by_steps(nodes, float(curvature), slope)[start]
    assert found == pytest.approx(exact_escape_time(nodes[start], barrier, curvature, slope), rel=tolerance)


def test_the_hooks_slope_and_its_change_are_those_of_its_torque():
    @numba.njit
    def evaluate(c, twist, out):
        torque, stiffness, stiffening = forces.hook(c, load(twist))
        store(out[0], torque)
        store(out[1], stiffness)
        store(out[2], stiffening)

    def torque(y):
        knee, width = 2 * np.pi / 3, 2 * np.pi / 7
        return 400 * y + 3600 * width * (np.logaddexp(0, (y - knee) / width) - np.logaddexp(0, -knee / width))

    twist, out = np.linspace(-3, 7, LANES, dtype=np.float32), np.empty((3, LANES), np.float32)
    evaluate(step_sizes.tune(make_motor({}), 1.0), twist, out)
    h = 1e-3
    before, here, after = (torque(twist.astype(float) + shift) for shift in (-h, 0, h))
    np.testing.assert_allclose(out, [here, (after - before) / (2 * h), (after - 2 * here + before) / h**2], rtol=1e-4)
