"""vmap over replicas and scan over steps, in float32.

The random numbers come from a counter and a hash, which is quicker than jax.random.
"""

import functools
import os
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.rivals import AT_REST, JUMP, K_MINUS, K_PLUS, KNEE, KT, SOFT, STIFF, TORQUE, WIDTH, Case, Sample

REPLICAS, BLOCK = 256, 100
os.environ["XLA_FLAGS"] = "--xla_cpu_prefer_vector_width=512 --xla_cpu_enable_fast_math=true"  # read at first use


def _step(case: Case, dt: float, state: Any, normals: Any, uniforms: Any) -> Any:
    lead, twist, moving, totals = state
    n, balance, variance = case.stators, (case.stators + 1) // 2, 2 * KT * dt / case.drag

    def count(flags: Any) -> Any:
        return jnp.where(flags, 1.0, 0.0).sum()

    behind, gap, spring = count(lead <= 0), jnp.where(lead > 0, lead, 1e3).min(), 0.0
    if case.hooked:
        spring = SOFT * twist + WIDTH * (STIFF - SOFT) * (jnp.log(1 + jnp.exp((twist - KNEE) / WIDTH)) - AT_REST)
    turn = (TORQUE * (n - 2 * behind) - spring) * (dt / case.drag) + jnp.sqrt(variance) * normals[0]
    if case.hooked:
        twist += turn - spring * (dt / case.load) - jnp.sqrt(2 * KT * dt / case.load) * normals[1]
    # Each stator has its own part of (0, 1), so one random number serves them all.
    lot = uniforms[0] - jnp.arange(n) / n
    jumps = (lot >= 0) & (lot < dt * jnp.where(lead <= 0, K_MINUS, jnp.where(lead <= JUMP, K_PLUS, 0.0)))
    lead -= turn
    touched = (behind == balance - 1) & (uniforms[1] < jnp.exp(-2 * gap * (gap - turn) / variance))
    arrived = jnp.where((count(lead <= 0) >= balance) | touched, moving, 0.0)
    rank = count(lead <= jnp.where(jumps, lead, 1e3).min())
    lead += jnp.where(jumps, JUMP, 0.0)
    released = (count(jumps) > 0) & (rank <= balance) & (count(lead <= 0) < balance)
    return (
        lead,
        twist,
        jnp.where(released, 1.0, moving - arrived),
        (totals[0] + turn, totals[1] + moving, totals[2] + arrived),
    )


def _uniforms(counters: Any) -> Any:
    """MurmurHash3's finaliser."""
    bits = (counters ^ (counters >> 16)) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    return (((bits ^ (bits >> 16)) >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


@functools.partial(jax.jit, static_argnums=(0, 1))
def _blocks(case: Case, dt: float, state: Any, first: int, blocks: int) -> Any:
    step = jax.vmap(functools.partial(_step, case, dt), in_axes=-1, out_axes=-1)
    counters = jnp.arange(BLOCK * 4 * REPLICAS, dtype=jnp.uint32).reshape(BLOCK, 4, REPLICAS)

    def block(index: Any, state: Any) -> Any:
        own = counters + index.astype(jnp.uint32) * counters.size
        drawn = 2**0.5 * jax.lax.erf_inv(2 * _uniforms(own[:, : 1 + case.hooked]) - 1), _uniforms(own[:, 2:])
        return jax.lax.scan(lambda state, drawn: (step(state, *drawn), None), state, drawn)[0]

    return jax.lax.fori_loop(first, first + blocks, block, state)


def run(case: Case, dt: float, burn_in: int, steps: int) -> Sample:
    zeros, early, blocks = jnp.zeros(REPLICAS), burn_in // BLOCK, max(steps // BLOCK, 1)
    lead = zeros + JUMP * (jnp.arange(case.stators)[:, None] + 0.5) / case.stators
    state = jax.block_until_ready(_blocks(case, dt, (lead, zeros + case.twist, zeros + 1, (zeros,) * 3), 0, early))
    started = time.perf_counter()
    totals = np.array(_blocks(case, dt, (*state[:3], (zeros,) * 3), early, blocks)[3], float).T
    return Sample(totals, blocks * BLOCK, (time.perf_counter() - started) / (REPLICAS * blocks * BLOCK))
