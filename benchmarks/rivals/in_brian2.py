"""A neuron for each replica, in C++ standalone mode. A jump is a spike, so that it costs nothing in between."""

import functools
import tempfile
from typing import Any

import brian2 as b2
import numpy as np

from benchmarks import rivals
from benchmarks.rivals import JUMP, Case, Sample

REPLICAS = 64
TOTALS = "turned", "moved", "arrivals"


def _code(case: Case) -> tuple[str, str]:
    leads = [f"x{i}" for i in range(case.stators)]

    def count(limit: str) -> str:
        return "(" + " + ".join(f"int({x} <= {limit})" for x in leads) + ")"

    step = [
        f"behind = {count('0')}",
        "gap = 1000 + 0 * x0",
        *(f"gap = clip(gap, 0, abs({x}) + 1000 * int({x} <= 0))" for x in leads),
        "spring = SOFT * twist + WIDTH * (STIFF - SOFT) * (log(1 + exp((twist - KNEE) / WIDTH)) - AT_REST)"
        * case.hooked,
        f"turn = (TORQUE * (n - 2 * behind){' - spring' * case.hooked}) * h / drag + sqrt(variance) * randn()",
        "twist += turn - spring * h / load - sqrt(2 * KT * h / load) * randn()" * case.hooked,
        f"hazard -= h * (K_MINUS * behind + K_PLUS * ({count('JUMP')} - behind))",
        *(f"{x} -= turn" for x in leads),
        "touched = behind == balance - 1 and rand() < exp(clip(-2 * gap * (gap - turn) / variance, -50, 0))",
        f"arrived = moving * int({count('0')} >= balance or touched)",
        "turned += turn\nmoved += moving\narrivals += arrived\nmoving -= arrived",
    ]
    jump = ["hazard -= log(1 - rand())", "jumper = 0 * x0"]
    jump += [f"k{x} = K_MINUS * int({x} <= 0) + K_PLUS * int({x} > 0 and {x} <= JUMP)" for x in leads]
    jump += [f"lot = rand() * ({' + '.join(f'k{x}' for x in leads)})"]
    for x in leads:
        jump += [f"j{x} = int(lot >= 0 and lot < k{x})", f"lot -= k{x}", f"jumper += j{x} * {x}"]
    jump += [f"rank = {count('jumper')}", *(f"{x} += JUMP * j{x}" for x in leads)]
    jump += [f"moving = int(moving > 0 or (lot < 0 and rank <= balance and {count('0')} < balance))"]
    return "\n".join(step), "\n".join(jump)


@functools.lru_cache(maxsize=1)
def _build(case: Case, dt: float, burn_in: int, steps: int) -> tuple[Any, tempfile.TemporaryDirectory]:
    """The folder lasts as long as the result is kept. Brian2 holds one program at a time."""
    names = {name: value for name, value in vars(rivals).items() if name.isupper()}
    names |= {"n": case.stators, "balance": (case.stators + 1) // 2, "load": case.load, "drag": case.drag, "h": dt}
    names["variance"] = 2 * rivals.KT * dt / case.drag
    variables = [*(f"x{i}" for i in range(case.stators)), "twist", "hazard", "moving", *TOTALS]
    b2.prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O3", "-march=native", "-ffast-math", "-std=c++17"]
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j1"]
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.device.reinit()
    b2.device.activate(build_on_run=False)
    b2.seed(4)
    step, jump = _code(case)
    model, tick = "\n".join(f"{name} : 1" for name in variables), b2.defaultclock.dt
    group = b2.NeuronGroup(REPLICAS, model, threshold="hazard < 0", reset=jump, namespace=names)
    group.run_regularly(step)
    for i in range(case.stators):
        setattr(group, f"x{i}", JUMP * (i + 0.5) / case.stators)
    group.twist, group.moving, group.hazard = case.twist, 1, "-log(1 - rand())"
    network = b2.Network(group)
    network.run(burn_in * tick, namespace={})
    group.turned = group.moved = group.arrivals = 0
    network.run(steps * tick, namespace={})
    folder = tempfile.TemporaryDirectory()
    b2.device.build(directory=folder.name, run=False, with_output=False)
    return group, folder


def run(case: Case, dt: float, burn_in: int, steps: int) -> Sample:
    group, _ = _build(case, dt, burn_in, steps)
    b2.device.run(with_output=False)
    found = np.array([getattr(group, name)[:] for name in TOTALS]).T
    return Sample(found, steps, b2.device._last_run_time / (REPLICAS * steps))
