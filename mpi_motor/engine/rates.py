"""Which stator jumps when an alarm rings, by thinning.

Alarms ring at a ceiling on the rates, which holds for a whole segment. Each stator then owns as many tickets as a
staircase just above its rate, and takes an offered jump with the chance that is left.
"""

from typing import NamedTuple

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import BACK, USUAL_STAIRS, State
from mpi_motor.vector.elementary import decay
from mpi_motor.vector.lanes import (
    Lanes,
    floats,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    to_float,
    where,
)
from mpi_motor.vector.random import uniform


class Offer(NamedTuple):
    taken: Lanes
    owner: Lanes
    owner_x: Lanes
    tickets: Lanes  # of all the stators
    weighted_tickets: Lanes  # with each weighted by its stator's x, in ticks
    braking_tickets: Lanes  # of the stators that are past their bottom
    lag: Lanes  # the sum of their x, in ticks
    gained: Lanes  # 1 for an offer, plus the luck of its being taken or not


@inlined
def _staircase(state: State, sense: int, x: Lanes) -> Lanes:
    level = floats(state.stair[sense, 0])
    for j in range(1, USUAL_STAIRS):
        level = where(x >= state.stair_at[sense, j], state.stair[sense, j], level)
    for j in range(USUAL_STAIRS, state.stairs[sense]):
        level = where(x >= state.stair_at[sense, j], state.stair[sense, j], level)
    return level


@inlined
def jump_rate(c: Constants, state: State, sense: int, x: Lanes) -> Lanes:
    """Give a stator's rate: a line on each piece, times for back steps a Boltzmann factor of a parabolic energy."""
    start = integers(state.piece_at[sense, 0])
    for j in range(1, state.pieces[sense]):
        start = where(x >= state.piece_at[sense, j], state.piece_at[sense, j], start)
    past, rate, energy = to_float(x - start) * (1 / c.jump), floats(0.0), floats(0.0)
    for j in range(state.pieces[sense]):
        here, piece = start == state.piece_at[sense, j], state.piece[sense, j]
        rate = where(here, piece[0] + piece[1] * past, rate)
        if sense == BACK:
            energy = where(here, piece[2] + past * (piece[3] + past * piece[4]), energy)
    if sense == BACK:
        factor, _ = decay(maximum(energy, 0.0))
        rate = where(energy < 39.0, rate * factor, 0.0)
    return rate


@inlined
def offer(c: Constants, state: State, sense: int, rotor: Lanes, ticket: Lanes, rang: Lanes) -> Offer:
    """Find the stator that owns a ticket, and whether it takes the jump. The stators must face the rotor."""
    owner, owner_x, tickets, weighted = integers(0), integers(0), floats(0.0), floats(0.0)
    braking, lag = floats(0.0), floats(0.0)
    for i in range(c.stators):
        x = rotor - load(state.stators[i])
        reached, own = ticket >= tickets, _staircase(state, sense, x)
        owner, owner_x = where(reached, i, owner), where(reached, x, owner_x)
        tickets, weighted = tickets + own, weighted + own * to_float(x)
        lag += to_float(x)
        braking = where(x >= state.brakes_from, braking + own, braking)
    taken = offered = rang & (ticket >= 0.0) & (ticket < tickets)
    gained = where(offered, floats(1.0), 0.0)
    if state.pieces[sense]:  # none where the staircase is the rate itself
        chance = jump_rate(c, state, sense, owner_x) / maximum(_staircase(state, sense, owner_x), 1e-30)
        taken = offered & (uniform(state.generator) < chance)
        gained = where(offered, where(taken, floats(2.0), 1.0) - minimum(chance, 1.0), 0.0)
    return Offer(taken, owner, owner_x, tickets, weighted, braking, lag, gained)
