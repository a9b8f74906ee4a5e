"""Stators from tables, and back steps: against the oracles, and against what thermodynamics demands."""

import math

import numpy as np
import pytest
from oracles import sheets, slow_stator
from oracles.table import parameters
from oracles.tables import on_grid
from random_motors import random_stator
from scipy import stats
from support import SIGMAS, assert_close

from mpi_motor import run_sweep, simulate
from mpi_motor.config.load import make_config
from mpi_motor.engine import sides, start, step_sizes
from mpi_motor.engine.machine import advance
from mpi_motor.engine.replicas import simulate_batch
from mpi_motor.engine.state import BACK, FORWARD

KT, JUMP = 4.0847, math.pi / 26
V = {"torque": [[0, 505], [0, -505]], "rate": [[-1, 0], [-1, 12000], [0, 12000], [0, 24000]]}
SAWTOOTH = {
    "repeat": 2,
    "torque": [[-1.5, 180], [0, 180], [0, -540], [0.5, -540]],
    "rate": [[-1.5, 0], [0, 0], [0, 5e4], [0.25, 5e4], [0.25, 0], [0.5, 0]],
}
SINE = {
    "repeat": 2,
    "torque": [[x, -250 * math.sin(math.pi * x)] for x in np.linspace(-1, 1, 61)],
    "rate": [[-1, 0], [-0.1, 0], [0.2, 6e4], [0.6, 0], [1, 0]],
}
TWO_WELLS = {
    "torque": [[-0.6, 400], [-0.5, -150], [-0.3, -150], [-0.3, 300], [0, 300], [0.002, -500]],
    "rate": [[-1.5, 0], [-0.5, 15000], [0, 15000], [0, 30000]],
}


def motor_of(motor, stator):
    return make_config({"motor": motor, "stator": stator}, "").grid[0]


@pytest.mark.parametrize("seed", range(16))
def test_a_random_stator_matches_fokker_planck(seed):
    motor, stator = random_stator(seed)
    run = simulate(stator=stator, duration=5, dwell_log="none", **motor)
    for name, exact in sheets.solve(stator, **motor).items():
        # A speed may be a small difference, and a rate too low for any jump to be seen.
        floor = 0.002 * 30 if name == "speed_hz" else 1.0
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), exact, floor / SIGMAS, bias=0.003)


@pytest.mark.parametrize(
    ("stator", "motor"),
    [
        (SAWTOOTH, {"stators": 3, "load": 0.3, "ion_motive_force": 120}),
        (SAWTOOTH, {"stators": 4, "load": 0.1, "ion_motive_force": 60, "coupling": "rigid", "bottom": "middle"}),
        (SAWTOOTH, {"stators": 2, "load": 0.1, "ion_motive_force": 100, "coupling": "rigid", "external_torque": -400}),
        (SINE, {"stators": 2, "load": 0.1, "ion_motive_force": 200}),
        (TWO_WELLS, {"stators": 2, "load": 0.05, "coupling": "rigid"}),
        (V, {"stators": 4, "load": 0.05, "coupling": "rigid", "bottom": "middle"}),
    ],
    ids=lambda given: str(given) if "load" in given else "",
)
def test_dwells_match_the_slow_simulator(stator, motor):
    slow, run = slow_stator.simulate(stator, 1, 0.3, 1e-8, 24, **motor), simulate(stator=stator, duration=3, **motor)
    assert slow["dwells"] > 1000
    for name in "speed_hz", "forward_jumps_hz", "back_jumps_hz", "t_wait", "t_move", "move_angle":
        assert_close(getattr(run, name), getattr(run, f"{name}_se"), slow[name], slow[f"{name}_se"], 0.01)
    assert min(run.waiting.min(), run.moving.min()) > 0
    assert_close(run.waiting.sum() + run.moving.sum(), 12 * run.moving.max(), 3.0)
    if stator is not TWO_WELLS:  # in which a move backwards is possible, but too rare to count on
        assert (run.angle.min() < 0) == (stator is not V)


def test_a_rounded_bottom_is_found_with_any_number_of_segments(monkeypatch):
    keys = {"stator": SINE, "stators": 2, "load": 0.2, "coupling": "rigid", "offsets": "random", "duration": 2}
    runs = []
    for segments in (1, 1), (5, 4):
        monkeypatch.setattr(step_sizes, "_first_segments", lambda *_, segments=segments: segments)
        monkeypatch.setattr(sides, "CHOICES", (segments,))
        runs.append(simulate(ion_motive_force=0, **keys))
    for name in "t_wait", "t_move":
        assert_close(*(getattr(run, name + part) for run in runs for part in ("", "_se")))


LOGISTIC = [[x, 12000 + 12000 / (1 + math.exp(-x))] for x in np.linspace(-1, 11, 63)]


@pytest.mark.parametrize(
    ("potential", "stator"),
    [
        ("symmetric", V),
        ("symmetric", V | {"torque": [[-3, 505], [0, 505], [0, -505]]}),
        ("asymmetric", {"torque": [[0, 266.88], [0, -5070.8]], "rate": [[-1, 0], [-1, 1e4], [0, 1e4], [0, 2e5]]}),
        ("parabolic", {"torque": [[-0.5, 505], [0.5, -505]], "rate": [[-1, 0], *LOGISTIC]}),
    ],
)
def test_a_built_in_stator_written_as_a_table_is_the_same_motor(potential, stator):
    keys = {"stators": 3, "load": 0.2, "duration": 3}
    own, table = simulate(potential=potential, **keys), simulate(stator=stator, seed=2, **keys)
    for name in "speed_hz", "t_wait", "t_move":
        assert_close(*(getattr(run, name + part) for run in (table, own) for part in ("", "_se")))


@pytest.mark.parametrize(
    "keys",
    [
        {"stator": SAWTOOTH, "stators": 3, "load": 0.2},
        {"stator": SINE, "stators": 2, "load": 0.2, "coupling": "rigid", "offsets": "random"},
        {"stator": TWO_WELLS, "stators": 1, "load": 0.1, "coupling": "rigid"},
        {"potential": "parabolic", "stators": 2, "stator_torque": 150, "load": 0.1},
    ],
    ids=lambda keys: str(list(keys.values())[1:]),
)
def test_without_an_ion_motive_force_nothing_turns(keys):
    run = simulate(ion_motive_force=0, duration=5, dwell_log="none", **keys)
    assert_close(run.speed_hz, run.speed_hz_se, 0)
    assert_close(run.forward_jumps_hz, run.forward_jumps_hz_se, run.back_jumps_hz, run.back_jumps_hz_se)
    assert run.back_jumps_hz > 1000
    assert math.isnan(run.efficiency)


@pytest.mark.parametrize("torque", [SAWTOOTH["torque"], SINE["torque"][::10]], ids=["sawtooth", "rounded"])
def test_a_lone_stator_in_equilibrium_has_boltzmann_s_distribution(torque):
    """x is taken at alarms, which idle ones make all but even in time."""
    stator = {"repeat": 2, "torque": torque, "rate": [[-1, 0], [-0.3, 0], [-0.3, 8e3], [0, 8e3], [0, 0], [1, 0]]}
    motor = motor_of({"stators": 1, "load": 0, "coupling": "rigid", "ion_motive_force": 0}, stator)
    c = step_sizes.tune(motor, 1.0)._replace(idle_rate=1e8)
    state, samples = start.fresh_state(motor, c, 1), []
    origin = start.fill_tables(state, c, motor.stator, motor.jump_energy)
    for _ in range(130):
        advance(c, state, 25_000)
        samples += ((state["rotor"] - state["stators"][0]) / c.jump + origin).tolist()
    x = (np.arange(2000) + 0.5) / 1000
    weights = np.cumsum(np.exp(np.cumsum(on_grid(parameters(), stator, x, 1e-3)[0]) * 1e-3 * JUMP / KT))
    assert stats.kstest(np.array(samples[320:]) % 2, lambda at: np.interp(at, x, weights / weights[-1])).pvalue > 1e-4


def test_the_power_never_exceeds_what_the_ions_bring(folder):
    sweep = {"external_torque": [-900, -300, 0, 600], "ion_motive_force": [40, 170]}
    motor = {"stators": 2, "load": 0.5, "coupling": "rigid", "ions_per_jump": 2}
    table = run_sweep({"motor": motor, "stator": SAWTOOTH, "sweep": sweep, "run": {"duration": 2}}, "out.h5").table()
    net = table.forward_jumps_hz - table.back_jumps_hz
    brought = 2 * 0.160218 * table.ion_motive_force * net
    assert (table.power < brought).all()
    np.testing.assert_allclose(table.power, table.torque * 2 * math.pi * table.speed_hz)
    np.testing.assert_allclose(table.efficiency, table.power / brought)
    np.testing.assert_allclose(table.ions_per_revolution, 2 * net / table.speed_hz)
    assert [("backwards" in note) for note in table.note] == (table.speed_hz < 0).tolist() != [False] * 8


def test_the_new_columns_errors_match_their_scatter():
    motor = {"stators": 2, "load": 0.5, "coupling": "rigid", "ion_motive_force": 170, "external_torque": -100}
    runs = [simulate(stator=SAWTOOTH, duration=0.7, seed=seed, dwell_log="none", **motor) for seed in range(100)]
    for name in "forward_jumps_hz", "back_jumps_hz", "power", "ions_per_revolution", "efficiency":
        values, errors = np.array([(getattr(run, name), getattr(run, f"{name}_se")) for run in runs]).T
        assert_close(values.std(ddof=1) / np.sqrt(np.mean(errors**2)), 1 / math.sqrt(200), 1)


def test_mobility_and_diffusion_obey_einstein_s_relation(folder):
    motor = {"stators": 2, "load": 0.3, "coupling": "rigid", "ion_motive_force": 0}
    config = {"motor": motor, "stator": SAWTOOTH, "run": {"duration": 60, "dwell_log": "none"}}
    pushed = run_sweep(config | {"sweep": {"external_torque": [-10, 10]}}, "out.h5").table()
    mobility = 2 * math.pi * (pushed.speed_hz[1] - pushed.speed_hz[0]) / 20
    error = 2 * math.pi * math.hypot(*pushed.speed_hz_se) / 20
    free = np.concatenate([simulate_batch(motor_of(motor, SAWTOOTH), seed, 0.5).replicas for seed in range(150)])
    diffusion = np.mean((2 * math.pi * free["revolutions"]) ** 2 / (2 * free["duration"]))
    assert_close(mobility, error, diffusion / KT, diffusion / KT * math.sqrt(2 / len(free)))


@pytest.mark.parametrize(
    ("stator", "note"),
    [
        (V | {"rate": [[0, 5e4]]}, "astray"),
        (V | {"rate": [[0, 0]]}, "stalled"),
        ({"torque": [[0, -200]], "rate": V["rate"]}, "backwards"),
        ({"repeat": 1, "torque": [[0, 0], [1, 0]], "rate": [[0, 0], [1, 0]]}, "stalled"),
    ],
)
def test_a_stator_that_does_not_work_ends_with_a_note(stator, note):
    assert note in simulate(stator=stator, stators=2, revolutions=500, max_duration=0.5, load=0.1).note.split()


@pytest.mark.parametrize("seed", range(40))
def test_the_ceiling_bounds_the_rates_wherever_a_step_can_reach(seed):
    given, stator = random_stator(seed)
    given |= {"offsets": "random", "stators": 2} if seed % 2 else {}
    motor = motor_of(given, stator)
    c = step_sizes.tune(motor, 1.0)
    state = start.fresh_state(motor, c, 0)
    origin = start.fill_tables(state, c, motor.stator, motor.jump_energy)
    x = np.arange(0, c.period or 5 * c.jump, 2003) - (0 if c.period else 3 * c.jump)

    def stairs(sense, at):
        count = max(state["stairs"][sense], 1)
        at = at % c.period if c.period else at
        return state["stair"][sense][np.maximum(np.searchsorted(state["stair_at"][sense][:count], at, "right") - 1, 0)]

    rate = motor.stator.rate_at((x + 0.5) / c.jump + origin)
    assert (rate <= stairs(FORWARD, x) * 1.0001 + 1).all()
    sharp = np.add.outer([-c.period, 0, c.period], state["sharp_at"][: state["sharp_corners"]]).ravel()
    for at in x[::7]:  # a segment ends at a sharp corner, if not before
        low, high = max([at - c.jump, *sharp[sharp <= at]]), min([at + c.jump, *sharp[sharp > at]])
        reach = np.linspace(low, high - 1, 200).astype(int)
        level = state["ceiling"][np.searchsorted(state["corner_at"][: state["corners"]], at, "right")]
        assert (stairs(FORWARD, reach) + stairs(BACK, reach)).max() <= level * 1.0001
