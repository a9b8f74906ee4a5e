"""vmap over replicas and scan over steps, in float32, with the random numbers drawn a block at a time."""

import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.rivals import AT_REST, JUMP, K_MINUS, K_PLUS, KNEE, KT, SOFT, STIFF, TORQUE, WIDTH, Case, Sample

REPLICAS, BLOCK = 256, 100


def _step(case: Case, dt: float, state: Any, normals: Any, uniforms: Any) -> Any:
    # The stators are a tuple, which XLA fuses into one loop over replicas; an axis of them is far slower.
    lead, twist, moving, totals = state
    n, balance, variance = case.stators, (case.stators + 1) // 2, 2 * KT * dt / case.drag

    def count(flags: Any) -> Any:
        return sum(jnp.where(flag, 1.0, 0.0) for flag in flags)

    behind = count(x <= 0 for x in lead)
    gap = functools.reduce(jnp.minimum, (jnp.where(x > 0, x, 1e3) for x in lead))
    spring = 0.0
    if case.hooked:
        spring = SOFT * twist + WIDTH * (STIFF - SOFT) * (jnp.log(1 + jnp.exp((twist - KNEE) / WIDTH)) - AT_REST)
    turn = (TORQUE * (n - 2 * behind) - spring) * (dt / case.drag) + jnp.sqrt(variance) * normals[0]
    if case.hooked:
        twist += turn - spring * (dt / case.load) - jnp.sqrt(2 * KT * dt / case.load) * normals[1]
    lot, jumps = uniforms[0], []
    for x in lead:
        chance = dt * jnp.where(x <= 0, K_MINUS, jnp.where(x <= JUMP, K_PLUS, 0.0))
        jumps.append((lot >= 0) & (lot < chance))
        lot -= chance
    lead = [x - turn for x in lead]
    touched = (behind == balance - 1) & (uniforms[1] < jnp.exp(-2 * gap * (gap - turn) / variance))
    arrived = moving & ((count(x <= 0 for x in lead) >= balance) | touched)
    totals = totals[0] + turn, totals[1] + moving, totals[2] + arrived
    jumper = sum(jnp.where(jumped, x, 0.0) for jumped, x in zip(jumps, lead, strict=True))
    rank = count(x <= jumper for x in lead)
    lead = tuple(x + JUMP * jumped for jumped, x in zip(jumps, lead, strict=True))
    released = (lot < 0) & (rank <= balance) & (count(x <= 0 for x in lead) < balance)
    return lead, twist, (moving & ~arrived) | released, totals


@functools.partial(jax.jit, static_argnums=(0, 1))
def _blocks(case: Case, dt: float, state: Any, key: Any, blocks: int) -> Any:
    step = jax.vmap(functools.partial(_step, case, dt), in_axes=(0, 1, 1))

    def block(index: Any, state: Any) -> Any:
        first, second = jax.random.split(jax.random.fold_in(key, index))
        normals = jax.random.normal(first, (BLOCK, 1 + case.hooked, REPLICAS))
        uniforms = jax.random.uniform(second, (BLOCK, 2, REPLICAS))
        return jax.lax.scan(lambda state, drawn: (step(state, *drawn), None), state, (normals, uniforms))[0]

    return jax.lax.fori_loop(0, blocks, block, state)


def run(case: Case, dt: float, burn_in: int, steps: int) -> Sample:
    zeros, blocks = jnp.zeros(REPLICAS), max(steps // BLOCK, 1)
    lead = tuple(zeros + JUMP * (i + 0.5) / case.stators for i in range(case.stators))
    first, second = jax.random.split(jax.random.key(3, impl=GENERATOR))
    state = _blocks(case, dt, (lead, zeros + case.twist, zeros == 0, (zeros,) * 3), first, burn_in // BLOCK)
    jax.block_until_ready(state)
    started = time.perf_counter()
    totals = np.array(_blocks(case, dt, (*state[:3], (zeros,) * 3), second, blocks)[3], float).T
    return Sample(totals, blocks * BLOCK, (time.perf_counter() - started) / (REPLICAS * blocks * BLOCK))


GENERATOR = "threefry2x32"
