"""Where a step ends: at the outer edge of one of its two sides, or in the segment where an alarm finds the rotor.

`survey` has laid the segments out in rows of the state. Here each side is folded from its edge inwards, which gives
the rate of every ending, and one ending is drawn. For constant forces that is exact. docs/method.md has the picture.
"""

from typing import NamedTuple

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import State
from mpi_motor.engine.variant import ANY_STATOR
from mpi_motor.vector.elementary import decay, log1p
from mpi_motor.vector.lanes import (
    Lanes,
    floats,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    negate,
    store,
    to_float,
    truncate,
    where,
)
from mpi_motor.vector.random import uniform

_NEGLIGIBLE = 1e-15  # a share of the local time; products of smaller ones would be slow subnormal numbers


class Outlook(NamedTuple):
    """What is expected of a step before it is drawn."""

    ending_rate: Lanes  # per unit of local time at the start
    proposal_rate: Lanes  # a little more, since some draws near an edge are rejected


class Ending(NamedTuple):
    segment: Lanes
    exited: Lanes
    rang: Lanes  # where neither this nor `exited` is set, the draw was rejected and nothing happened
    past_outer_node: Lanes  # whether the rotor was last at the segment's outer node, and not its inner one
    from_node: Lanes  # the distance from that node
    distance: Lanes  # from the inner node
    width: Lanes
    gamma: Lanes


@inlined
def side_of(c: Constants, side: int) -> tuple[int, int]:
    """Give the first row of a side's segments, and the row after its last."""
    return (c.downhill_segments, c.downhill_segments + c.uphill_segments) if side else (0, c.downhill_segments)


@inlined
def pick(rows: Lanes, row: int, is_chosen: Lanes, otherwise: Lanes) -> Lanes:
    return where(is_chosen, load(rows[row]), otherwise)


@inlined
def _fold(state: State, row: int, ending_beyond: Lanes) -> Lanes:
    """Join a segment to all that lies beyond it. From the rate of endings at its outer node, give that at its inner."""
    outward, inward, per_opening = load(state.outward[row]), load(state.inward[row]), load(state.per_opening[row])
    past_outward, past_inward = load(state.past_outward[row]), load(state.past_inward[row])
    from_inner, from_outer = load(state.inner_weight[row]) * per_opening, load(state.outer_weight[row]) * per_opening

    # The rates at which the rotor leaves each node for good, by an alarm or by crossing, and those of crossings alone.
    echo = past_outward * past_inward
    leaving_inner, leaving_outer = from_inner * (inward + outward * echo), from_outer * (outward + inward * echo)
    crossing_out = from_inner * (outward + inward) * past_outward
    crossing_in = from_outer * (outward + inward) * past_inward

    # A rotor that reaches the outer node stays there for some local time, and then comes back, or is gone for good.
    is_edge = load(state.is_edge[row]) > 0
    stay = where(is_edge, 0.0, 1.0 / (leaving_outer + ending_beyond))
    gone = where(is_edge, 1.0, ending_beyond * stay)
    store(state.stay[row], stay)
    store(state.exit_rate[row], where(is_edge, crossing_out, 0.0))
    store(state.passing[row], crossing_out * stay)
    store(state.round_trips[row], crossing_out * stay * crossing_in)

    # The density of alarms is the sum of one exponential that falls from the inner node, and its reflection.
    outer_stay = load(state.outer_weight[row]) * stay
    direct, reflected = outward * outer_stay + gone, inward * outer_stay - gone
    store(state.direct[row], direct)
    store(state.reflected[row], reflected)
    store(state.direct_rate[row], from_inner * direct * inward * load(state.within_outward[row]))
    store(state.reflected_rate[row], from_inner * reflected * outward * (past_outward * load(state.within_inward[row])))
    return load(state.inner_weight[row]) * outer_stay * (outward * inward) + leaving_inner * gone


@inlined
def look_ahead(c: Constants, state: State) -> Outlook:
    """Work out the rate of every ending, and leave their running total in the state for `draw_ending`."""
    ending_rate = floats(0.0)
    for side in range(2):
        first, end = side_of(c, side)
        rate = floats(0.0)
        for row in range(end - 1, first - 1, -1):
            rate = _fold(state, row, rate)
        ending_rate += rate

    proposals, local_time = floats(0.0), floats(1.0)
    for row in range(c.downhill_segments + c.uphill_segments):
        if row == c.downhill_segments:
            local_time = floats(1.0)  # at each node, as a share of that at the start
        direct, reflected = local_time * load(state.direct_rate[row]), local_time * load(state.reflected_rate[row])
        store(state.lots_from[row], where(local_time > 0.0, proposals, 1e30))
        proposals += direct
        store(state.reflected_from[row], proposals)
        proposals += maximum(reflected, 0.0)
        store(state.exit_from[row], proposals)
        proposals += local_time * load(state.exit_rate[row])
        store(state.alarms[row], direct + reflected)
        local_time *= load(state.passing[row])
        local_time = where(local_time > _NEGLIGIBLE, local_time, 0.0)
    return Outlook(ending_rate, proposals)


@inlined
def _bend(c: Constants, state: State, segment: Lanes, from_node: Lanes, width: Lanes) -> Lanes:
    """Place the rotor on a curved segment, further from its node than on the straight one that stood for it."""
    sag, flatness, share = load(state.sag[0]), load(state.flatness[0]), from_node / width
    for row in range(1, c.downhill_segments + c.uphill_segments):
        sag, flatness = pick(state.sag, row, segment == row, sag), pick(state.flatness, row, segment == row, flatness)
    # The shape is fitted so that a rotor which alarms keep stopping still climbs a parabola in the exact mean time.
    shape = (1.0 + 0.6 * sag) * (1.0 - share * flatness) - share * (0.16 * share * flatness + sag)
    return from_node * (1.0 + sag * (1.0 - share) * shape)


@inlined
def draw_ending(c: Constants, state: State, outlook: Outlook, chance: Lanes) -> Ending:
    """Draw the segment, and then the place in it. `chance` is a further uniform number."""
    lot, segment = uniform(state.generator) * outlook.proposal_rate, integers(0)
    reflected_from, exit_from = load(state.reflected_from[0]), load(state.exit_from[0])
    width, outward, inward = load(state.width[0]), load(state.outward[0]), load(state.inward[0])
    within_outward, within_inward = load(state.within_outward[0]), load(state.within_inward[0])
    direct, reflected = load(state.direct[0]), load(state.reflected[0])
    for row in range(1, c.downhill_segments + c.uphill_segments):
        here = lot >= load(state.lots_from[row])
        segment, width = where(here, row, segment), pick(state.width, row, here, width)
        reflected_from = pick(state.reflected_from, row, here, reflected_from)
        exit_from = pick(state.exit_from, row, here, exit_from)
        outward, inward = pick(state.outward, row, here, outward), pick(state.inward, row, here, inward)
        within_outward = pick(state.within_outward, row, here, within_outward)
        within_inward = pick(state.within_inward, row, here, within_inward)
        direct, reflected = pick(state.direct, row, here, direct), pick(state.reflected, row, here, reflected)
    exited, is_reflected = lot >= exit_from, lot >= reflected_from

    quantile = uniform(state.generator) * where(is_reflected, within_inward, within_outward)
    fallen = minimum(log1p(0.0 - quantile) * (-1.0 / where(is_reflected, inward, outward)), width)
    to_outer = where(is_reflected, fallen, width - fallen)

    # The density there is made of excursions from the inner node and from the outer. An edge takes some of it away.
    echo, from_inner = decay((outward + inward) * to_outer)
    height = chance * (direct + maximum(reflected, 0.0) * echo)
    rang = negate(exited) & (height < direct + reflected * echo)
    past_outer_node = exited | (height >= from_inner)
    from_node = where(exited, 0.0, where(past_outer_node, to_outer, where(is_reflected, width - fallen, fallen)))

    bent = _bend(c, state, segment, from_node, width) if c.has_curvature else from_node
    distance = where(past_outer_node, width - bent, bent)
    return Ending(segment, exited, rang, past_outer_node, from_node, distance, width, 0.5 * (outward + inward))


class Place(NamedTuple):
    """Where a step has ended."""

    ticks: Lanes  # from its start
    torque: Lanes  # the stators', there
    segment_torque: Lanes  # their mean over the segment
    alarm_rate: Lanes


@inlined
def place_of(c: Constants, state: State, ending: Ending) -> Place:
    """Put a step's end on a tick, inside its segment unless it reached the edge."""
    node, outer_node, alarm_rate = load(state.node[0]), load(state.outer_node[0]), load(state.alarm_rate[0])
    torque, stiffness = load(state.torque[0]), load(state.stiffness[0])
    for row in range(1, c.downhill_segments + c.uphill_segments):
        here = ending.segment == row
        node, outer_node = pick(state.node, row, here, node), pick(state.outer_node, row, here, outer_node)
        alarm_rate, torque = pick(state.alarm_rate, row, here, alarm_rate), pick(state.torque, row, here, torque)
        if ANY_STATOR:
            stiffness = pick(state.stiffness, row, here, stiffness)
    inside = truncate(ending.distance * (1 / c.tick) + 0.5)
    inside = where(outer_node > node, minimum(node + inside, outer_node - 1), maximum(node - inside, outer_node + 1))
    ticks = where(ending.exited, outer_node, where(ending.rang, inside, 0))
    from_middle = to_float((ticks - node) + (ticks - outer_node)) * (0.5 * c.tick)
    return Place(ticks, torque - stiffness * from_middle if ANY_STATOR else torque, torque, alarm_rate)


@inlined
def kick_rate_at(c: Constants, state: State, ending: Ending) -> Lanes:
    rate = load(state.kick_rate[0])
    for row in range(1, c.downhill_segments + c.uphill_segments):
        rate = pick(state.kick_rate, row, ending.segment == row, rate)
    return rate
