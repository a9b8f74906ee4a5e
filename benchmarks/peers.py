"""Seconds on one core to a standard error of 1 %, each tool at its longest step whose bias is within 1 %.

A step passes if its bias might be within 1 %, given the noise of measuring it, so doubt counts for the peers.
The lead is at our default setting. Compilation and burn-in are left out for all. The tools are timed in turns,
and each one's median counts."""

import math
import statistics
import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.motors import MOTORS, case_of
from benchmarks.rivals import Sample
from benchmarks.tools import OUTPUT, Row, one_core
from mpi_motor.config.schema import RUN_KEYS, Settings
from mpi_motor.engine.burn_in import burn_in_time
from mpi_motor.engine.replicas import simulate_batch
from mpi_motor.figures.sheet import Sheet, look
from mpi_motor.model.motor import Motor
from mpi_motor.model.resolution import make_motor
from mpi_motor.records import CONTROLS
from mpi_motor.sweep.rounds import guessed_pace
from mpi_motor.sweep.summary import estimates
from mpi_motor.sweep.tally import tally_of

TARGET, QUANTITIES = 0.01, {"speed_hz": "speed", "t_move": "⟨t_m⟩"}
STEPS = [1e-8 * 2**power for power in range(11, -3, -1)]
STEPS_PER_RUNG = 100_000_000
TURNS, STEPS_PER_TURN = 7, 2_000_000
Means = dict[str, tuple[float, float]]  # value and relative error


class Rung(NamedTuple):
    setting: float  # a time step, or a refinement
    cost: float  # per simulated second: steps for the peers, and seconds for the engine
    means: Means


def _estimates(motor: Motor, replicas: np.ndarray) -> dict[str, np.ndarray]:
    keys = {name: np.array([getattr(motor, name)]) for name in ("load", "rotor_drag", "external_torque")}
    return estimates(tally_of(replicas)[np.newaxis], keys, np.array([np.nan]))


def _engine(motor: Motor, refinement: float, seconds: float) -> tuple[Rung, float]:
    """Also returns the simulated time measured."""
    duration = seconds / guessed_pace(motor, Settings("duration", 1, refinement=refinement)).cost
    started = time.perf_counter()
    replicas = simulate_batch(motor, round(100 * refinement), duration, refinement=refinement, keep="none").replicas
    cost = (time.perf_counter() - started) / replicas["simulated"].sum()
    found = _estimates(motor, replicas)
    names = list(QUANTITIES) if found["dwells"][0] > 20 * duration and motor.coupling == "hook" else ["speed_hz"]
    return Rung(
        refinement, cost, {name: (found[name][0], found[f"{name}_se"][0] / found[name][0]) for name in names}
    ), duration


def _variances(motor: Motor, controlled: bool) -> dict[str, float]:
    """Relative variance × simulated seconds, with the controls or as the peers have it."""
    replicas = np.concatenate([simulate_batch(motor, seed, 8.0, keep="none").replicas for seed in range(12)])
    if not controlled:
        replicas[list(CONTROLS)] = 0
    found = _estimates(motor, replicas)
    return {name: (found[f"{name}_se"][0] / found[name][0]) ** 2 * found["duration"][0] for name in QUANTITIES}


def _means(sample: Sample, dt: float) -> Means:
    turned, moved, arrivals = sample.totals.T
    root = math.sqrt(len(turned))
    with np.errstate(all="ignore"):
        steps_a_move = moved.sum() / arrivals.sum()
        return {
            "speed_hz": (
                turned.mean() / (2 * math.pi * dt * sample.steps),
                turned.std(ddof=1) / root / abs(turned.mean()),
            ),
            "t_move": (steps_a_move * dt, (moved - steps_a_move * arrivals).std(ddof=1) / root / moved.mean()),
        }


def _passes(rung: Rung, truth: Means, name: str) -> bool:
    (value, error), (exact, exact_error) = rung.means[name], truth[name]
    return bool(error < 0.05 and abs(value / exact - 1) < TARGET + 2 * math.hypot(error, exact_error))


def _ladder(motor: Motor, truth: Means) -> list[Rung]:
    """The scheme's bias, which all its tools share, at ever smaller steps."""
    from benchmarks.rivals import in_c

    rungs: list[Rung] = []
    for dt in STEPS:
        burn_in = round(burn_in_time(motor, 1) / dt)
        steps = min(STEPS_PER_RUNG, round(1000 / dt)) // in_c.REPLICAS
        if np.isfinite(in_c.run(case_of(motor), dt, 0, 1000).totals).all():
            rungs.append(Rung(dt, 1 / dt, _means(in_c.run(case_of(motor), dt, burn_in, steps), dt)))
        if all(any(_passes(rung, truth, name) for rung in rungs) for name in truth):
            break
    return rungs


def _check_agreement(tools: dict[str, object]) -> None:
    """The tools must really run the same scheme."""
    case, dt = case_of(make_motor({"stators": 4})), 3e-7
    found = {name: _means(tool.run(case, dt, 20_000, 16_000_000 // tool.REPLICAS), dt) for name, tool in tools.items()}
    for tool, means in found.items():
        for name, (value, error) in means.items():
            expected, expected_error = found["C"][name]
            if not abs(value / expected - 1) < 0.01 + 4 * math.hypot(error, expected_error):
                raise SystemExit(f"{tool} gives {name} = {value}, but C gives {expected}")


def _timed_in_turns(
    motor: Motor, own: list[Rung], tools: dict[str, Any], dt: float
) -> tuple[list[Rung], dict[str, float]]:
    """The engine's rungs, and each tool's seconds a step. Turns are short, since a machine's speed drifts."""
    own_costs, tool_costs = [[] for _ in own], {name: [] for name in tools}
    for _ in range(TURNS):
        for rung, costs in zip(own, own_costs, strict=True):
            costs.append(_engine(motor, rung.setting, 0.06)[0].cost)
        for name, tool in tools.items():
            tool_costs[name].append(tool.run(case_of(motor), dt, 1000, STEPS_PER_TURN // tool.REPLICAS).seconds)
    return (
        [rung._replace(cost=statistics.median(costs)) for rung, costs in zip(own, own_costs, strict=True)],
        {name: statistics.median(costs) for name, costs in tool_costs.items()},
    )


def _frontier(
    rungs: list[Rung], scale: float, truth: Means, name: str, variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least total error, bias and noise, that each cost can buy."""
    costs = np.geomspace(1e-4, 1e3, 71)
    errors = [
        np.hypot(r.means[name][0] / truth[name][0] - 1, np.sqrt(variance * r.cost * scale / costs)) for r in rungs
    ]
    return costs, 100 * np.fmin.reduce(errors)


def measure() -> list[Row]:
    rows, sheet = [], Sheet("error-against-cost", 10, 4, (2.9, 2.4))
    with one_core():
        from benchmarks.rivals import in_brian2, in_c, in_jax, in_numba

        tools = {"numba": in_numba, "C": in_c, "JAX": in_jax, "Brian2": in_brian2}
        _check_agreement(tools)
        simulate_batch(make_motor({}), 0, 1e-3)
        for title, given in MOTORS.items():
            motor = make_motor(given)
            (_, _, truth), _ = _engine(motor, 3.0, 5.0)
            variances = [_variances(motor, controlled) for controlled in (False, True)]
            own = [_engine(motor, refinement, 1.5)[0] for refinement in (RUN_KEYS["refinement"].low, 0.5, 1.0)]
            ladder = _ladder(motor, truth)
            own, step_costs = _timed_in_turns(motor, own, tools, ladder[-1].setting)
            contenders = {"mpi-motor": (own, 1.0)} | {name: (ladder, cost) for name, cost in step_costs.items()}
            for quantity in truth:
                panel = sheet.panel("core-seconds", f"error in {QUANTITIES[quantity]} (%)", title, "xy")
                plain, controlled = (found[quantity] for found in variances)
                row = {"motor": title, "quantity": quantity, "default": controlled / TARGET**2 * own[-1].cost}
                for index, (name, (rungs, scale)) in enumerate(contenders.items()):
                    # Where no step passes, the smallest one tried still bounds the peer's time from below.
                    best = next((rung for rung in rungs if _passes(rung, truth, quantity)), rungs[-1])
                    variance = controlled if name == "mpi-motor" else plain
                    row[name] = variance / TARGET**2 * best.cost * scale
                    panel.draw(*_frontier(rungs, scale, truth, quantity, variance), name, color=look(index)["color"])
                panel.axes.axhline(100 * TARGET, color="0.8", linewidth=0.6, zorder=0)
                panel.axes.set_ylim(0.2, 50)
                if not rows:
                    panel.legend()
                lead = min(row[name] for name in tools) / row["default"]
                rows.append(row | {"peers_step": best.setting, "lead": lead, "of_it_estimator": plain / controlled})
            print(title, {name: f"{1e9 * contenders[name][1]:.1f} ns a step" for name in tools}, flush=True)
    sheet.save(OUTPUT)
    return rows
