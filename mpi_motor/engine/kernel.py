"""The inner loop: every replica takes one step at a time, each of its own length and duration.

The rotor diffuses, with the load held still, until it meets a corner of the potential or an alarm rings. An
alarm either offers a stator a jump, or gives the load a kick.
"""

from mpi_motor.engine import events, passage
from mpi_motor.engine.physics import View, hook, jump_rate, no_hook, rate_ceiling, survey
from mpi_motor.engine.state import State
from mpi_motor.engine.tuning import Constants
from mpi_motor.vector.lanes import (
    Lanes,
    align_stack,
    bits_of_float,
    first_lane,
    flagged,
    float_from_bits,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    to_double,
    to_float,
    truncate,
    unsigned_minimum,
    where,
)
from mpi_motor.vector.random import normal_and_chi_squared, uniform

STEPS_PER_CHECK = 128  # so few that no stator can leave the range of the ticks in between
# The share of a side's width at which its stiffness is taken: 1/4 is right on level ground, 1/3 on a steep slope.
_MEAN_DEPTH = 0.28


@inlined
def _step_limits(c: Constants, state: State, behind: View, ahead: View) -> tuple[Lanes, Lanes]:
    """Ticks to the edges of this step: the next corners or the bottom, but not far into a curved potential."""
    longest = integers(c.longest_step)
    if c.half_width:
        in_reaches = maximum(behind.stiffness, ahead.stiffness) * (c.tick**2 / (c.reach**2 * c.kt))
        longest = truncate(1.0 / sqrt(in_reaches + 1 / c.longest_step**2) + 1.0)
    to_bottom = where(load(state.moving) > 0, load(state.bottom) - load(state.rotor), c.longest_step)
    # The duration of a lopsided step is the least exact, which would show in the shortest moves.
    approach = truncate(to_float(minimum(to_bottom, c.longest_step)) * c.approach)
    return minimum(minimum(behind.ticks, longest), approach), minimum(minimum(ahead.ticks, longest), to_bottom)


@inlined
def _kick_load(
    c: Constants, state: State, kicked: Lanes, age: Lanes, torque: Lanes, stiffness: Lanes, noise: Lanes
) -> Lanes:
    """The load's move since its last kick, `age` ago: right in mean and variance at any kick rate."""
    cruise = load(state.cruise)
    # Steady rotation is credited by the clock, since crediting it per kick would add the kicks' own noise.
    surplus = (torque + c.external_torque) * (1 / c.load) - cruise
    store(state.cruise, where(kicked, cruise + surplus * (1 / 128), cruise))
    store(state.since_kick, where(kicked, 0.0, age))
    # Where the hook is stiffer than foreseen, a kick must still not carry the load past its equilibrium.
    per_torque = 1.0 / maximum(stiffness, c.load * c.kick_rate)
    variance = c.kt * per_torque * (2.0 - stiffness * per_torque)  # keeps the twist Boltzmann
    return where(kicked, cruise * age + surplus * c.load * per_torque + sqrt(variance) * noise, 0.0)


@inlined
def _offer_jump(c: Constants, state: State, rotor: Lanes, ticket: Lanes) -> Lanes:
    """Thinning: each stator owns as many tickets as its rate ceiling, and jumps on the first k(x) of them."""
    owner, place = integers(c.stators - 1), bits_of_float(ticket)
    for i in range(c.stators - 1):
        ticket -= rate_ceiling(c, rotor - load(state.stators[i]))
        left = bits_of_float(ticket)  # as integers, positive numbers keep their order, and negative ones are huge
        owner, place = owner - (left >> 31), unsigned_minimum(place, left)
    stator = load(state.stators[0])
    for i in range(1, c.stators):
        stator = where(owner == i, load(state.stators[i]), stator)
    return where(float_from_bits(place) < jump_rate(c, rotor - stator), owner, -1)


@inlined
def _take_step(c: Constants, state: State) -> None:
    rotor, twist = load(state.rotor), load(state.twist)
    behind, ahead, offer_rate = survey(c, state.stators, rotor, load(state.slack))
    resistance, stiffness, stiffening = hook(c, twist) if c.hooked else no_hook(c)
    back_ticks, forth_ticks = _step_limits(c, state, behind, ahead)

    alarm_rate = offer_rate + (c.kick_rate + c.idle_rate)
    alarm, beta = alarm_rate * (1 / c.diffusion), 1 / c.kt
    noise, chi_squared = normal_and_chi_squared(state.generator)
    back, forth = to_float(back_ticks) * c.tick, to_float(forth_ticks) * c.tick
    back_stiffness = behind.stiffness + stiffness - stiffening * (_MEAN_DEPTH * back)
    forth_stiffness = ahead.stiffness + stiffness + stiffening * (_MEAN_DEPTH * forth)
    step = passage.step(
        passage.side(back, (resistance - behind.torque) * beta, back_stiffness * beta, alarm),
        passage.side(forth, (ahead.torque - resistance) * beta, forth_stiffness * beta, alarm),
        state.generator,
        chi_squared,
    )

    edge = where(step.forward, forth_ticks, back_ticks)
    inside = minimum(truncate(step.distance * (1 / c.tick) + 0.5), edge - 1)
    ticks = where(step.exited, edge, where(step.rang, inside, 0))
    ticks = where(step.forward, ticks, 0 - ticks)
    rotor += ticks
    turn, time = to_float(ticks) * c.tick, step.duration * (1 / c.diffusion)
    clock, angle = load(state.clock) + to_double(time), load(state.angle) + to_double(turn)
    store(state.rotor, rotor)
    store(state.clock, clock)
    store(state.angle, angle)
    store(state.phase_time, load(state.phase_time) + to_double(time))
    store(state.slack, where(step.exited, c.slack, where(step.rang, integers(0), load(state.slack))))

    purpose = uniform(state.generator) * alarm_rate
    jumper = where(step.rang, _offer_jump(c, state, rotor, purpose), -1)
    if c.hooked:
        kicked = step.rang & (purpose >= offer_rate + c.idle_rate)
        age = load(state.since_kick) + time
        torque = resistance + (stiffness + 0.5 * stiffening * turn) * turn
        twist += turn - _kick_load(c, state, kicked, age, torque, stiffness, noise)
        store(state.twist, twist)

    lanes = flagged((load(state.moving) > 0) & (rotor - load(state.bottom) >= 0))
    while lanes:
        events.arrive(state, first_lane(lanes))
        lanes &= lanes - 1
    if flagged(jumper >= 0):
        events.jump(c, state, jumper)
    lanes = flagged(clock >= load(state.next_mark))
    while lanes:
        events.pass_mark(state, first_lane(lanes))
        lanes &= lanes - 1
    lanes = flagged(state.direction * (angle - to_double(twist)) >= load(state.lap_goal))
    while lanes:
        events.finish_lap(state, first_lane(lanes))
        lanes &= lanes - 1


def advance(c: Constants, state: State, steps: int) -> int:
    """Take up to `steps` steps and return how many. Fewer mean that the log is nearly full or all is measured."""
    align_stack()
    for done in range(steps):
        if done % STEPS_PER_CHECK == 0:
            if events.rein_in(c, state) or done == 0:
                events.settle_bottoms(c, state)
            if events.log_nearly_full(state, STEPS_PER_CHECK) or events.all_measured(state):
                return done
        _take_step(c, state)
        if state.clock[0] >= state.pause_at:
            return done + 1
    return steps
