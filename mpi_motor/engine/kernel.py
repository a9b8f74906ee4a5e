"""The inner loop: every replica takes one step at a time, each of its own length and duration.

The rotor diffuses, with the load held still, until it meets a corner of the potential or an alarm rings. An
alarm either offers a stator a jump, or gives the load a kick.
"""

from mpi_motor.engine import bottoms, camera, events, forces, passage, rates
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.forces import View
from mpi_motor.engine.state import (
    ALARM_LUCK,
    BACK,
    BACK_LUCK,
    BRAKING_LUCK,
    FORWARD,
    FORWARD_LUCK,
    IMPULSE,
    WEIGHTED_LUCK,
    State,
)
from mpi_motor.engine.step_sizes import LEAST_SLACK
from mpi_motor.engine.variant import ANY_STATOR, FILMING
from mpi_motor.vector.lanes import (
    Lanes,
    absolute,
    align_stack,
    first_lane,
    flagged,
    floats,
    inlined,
    integers,
    load,
    maximum,
    minimum,
    negate,
    sqrt,
    store,
    to_double,
    to_float,
    truncate,
    where,
)
from mpi_motor.vector.random import nearly_normal, two_normals, uniform

STEPS_PER_CHECK = 128  # so few that no stator can leave the range of the ticks in between
# The share of a side's width at which its stiffness is taken: 1/4 is right on level ground, 1/3 on a steep slope.
_MEAN_DEPTH = 0.28


@inlined
def _step_limit(c: Constants, state: State, view: View, moving: Lanes, limit: Lanes, ahead: bool) -> View:
    """The view as far as the step's edge: the next corner or `limit`, but not far into a curved potential."""
    limit = minimum(limit, c.longest_step)
    if ANY_STATOR and c.curved:
        in_reaches = absolute(view.stiffness) * (c.tick**2 / (c.reach**2 * c.kt))
        limit = minimum(limit, truncate(1.0 / sqrt(in_reaches + 1 / c.longest_step**2) + 1.0))
    if not (ANY_STATOR and c.sharp_bend):
        return View(minimum(view.ticks, limit), view.torque, view.stiffness)
    rotor, slack = load(state.rotor), load(state.slack)
    # Past the next corner, a moving rotor may go only as far as the torque cannot reach zero.
    safe = truncate(minimum(absolute(view.torque) * (1 / (c.steepest * c.tick)), c.gentle_step))
    passing = minimum(where(moving, safe, c.gentle_step), forces.to_sharp_corner(c, state, rotor, slack, ahead))
    extended = View(minimum(maximum(view.ticks, passing), limit), view.torque, view.stiffness)
    return forces.across_gentle_corners(c, state, rotor, slack, extended, ahead)


@inlined
def _survey(c: Constants, state: State) -> tuple[View, View, Lanes, Lanes, tuple[Lanes, Lanes]]:
    """The views to this step's edges, the ceiling on the rates, whether a move ends now, and the ticks to bottoms."""
    rotor, slack, moving = load(state.rotor), load(state.slack), load(state.moving) > 0
    behind, ahead = forces.look(c, state, rotor, slack, False), forces.look(c, state, rotor, slack, True)
    offer_rate, ceiling_behind, ceiling_ahead = rates.ceiling(c, state, rotor)
    arrived, bottom_behind, bottom_ahead = bottoms.nearby(c, state, rotor, behind, ahead, moving)
    moving = moving & negate(arrived)
    # The duration of a lopsided step is the least exact, which would show in the shortest moves.
    may_arrive = moving & (ahead.torque > c.no_torque) & (ahead.torque <= c.largest_drop + c.no_torque)
    to_bottom = minimum(minimum(where(may_arrive, ahead.ticks, c.longest_step), bottom_ahead), c.longest_step)
    approach = truncate(to_float(to_bottom) * c.approach)
    behind = _step_limit(c, state, behind, moving, minimum(minimum(ceiling_behind, bottom_behind), approach), False)
    ahead = _step_limit(c, state, ahead, moving, minimum(ceiling_ahead, bottom_ahead), True)
    return behind, ahead, offer_rate, arrived, (bottom_behind, bottom_ahead)


@inlined
def _kick_load(
    c: Constants, state: State, kicked: Lanes, age: Lanes, torque: Lanes, stiffness: Lanes, noise: Lanes
) -> tuple[Lanes, Lanes]:
    """The load's move since its last kick, `age` ago: right in mean and variance at any kick rate.

    The pull acts for the mean age. Also returns how much further the load would have gone in the true one.
    """
    cruise = load(state.cruise)
    # Steady rotation is credited by the clock, since crediting it per kick would add the kicks' own noise.
    surplus = (torque + c.external_torque) * (1 / c.load) - cruise
    store(state.cruise, where(kicked, cruise + surplus * (1 / 128), cruise))
    store(state.since_kick, where(kicked, 0.0, age))
    # Where the hook is stiffer than foreseen, a kick must still not carry the load past its equilibrium.
    per_torque = 1.0 / maximum(stiffness, c.load * c.kick_rate)
    # The kicks' random timing makes noise of the pull's swings, and of the load's lag. So much less is added.
    pull, lag, swing = surplus * c.load, cruise * (1 / c.kick_rate), load(state.swing)
    store(state.swing, where(kicked, swing + (pull * pull - swing) * (1 / 128), swing))
    variance = maximum(per_torque * (2.0 * c.kt - swing * per_torque - 2.0 * stiffness * lag * lag), 0.0)
    if FILMING:  # the camera sees single kicks, and not the lag
        variance = maximum(per_torque * (2.0 * c.kt - swing * per_torque), 0.0) * (age * c.kick_rate)
    drift = pull * per_torque
    return where(kicked, cruise * age + drift + sqrt(variance) * noise, 0.0), drift * (age * c.kick_rate - 1.0)


@inlined
def _add_luck(state: State, row: int, gained: Lanes, rate: Lanes, per_alarm: Lanes, time: Lanes) -> None:
    """Jumps less the integral of their rate: that at the step's start by the clock, and any change at the alarms."""
    before = load(state.rate_before[row])
    events.add_to(state, row, gained - before * time - (rate - before) * per_alarm)
    store(state.rate_before[row], rate)


@inlined
def _offer_jumps(
    c: Constants, state: State, rang: Lanes, ticket: Lanes, per_alarm: Lanes, time: Lanes, ahead: View
) -> None:
    rotor = load(state.rotor)
    forces.face(c, state, rotor)
    forward = rates.offer(c, state, FORWARD, rotor, ticket, rang)
    jumper, x, stepped_back = forward.owner, forward.owner_x, rang & negate(rang)
    if not FILMING:
        weighted, weighted_rate = forward.gained * to_float(x), forward.weighted_tickets * (1 / c.jump)
        braking = where(x >= state.brakes_from, forward.gained, 0.0)
        _add_luck(state, FORWARD_LUCK, forward.gained, forward.tickets, per_alarm, time)
        _add_luck(state, WEIGHTED_LUCK, weighted * (1 / c.jump), weighted_rate, per_alarm, time)
        _add_luck(state, BRAKING_LUCK, braking, forward.braking_tickets, per_alarm, time)
    if ANY_STATOR and c.reversible:
        back = rates.offer(c, state, BACK, rotor, ticket - forward.tickets, rang)
        jumper, x, stepped_back = where(back.taken, back.owner, jumper), where(back.taken, back.owner_x, x), back.taken
        events.add_to(state, BACK_LUCK, back.gained - back.tickets * per_alarm)
    if flagged(forward.taken | stepped_back):
        events.jump(c, state, jumper, x, forward.taken, stepped_back, ahead)


@inlined
def _only(step: passage.Step, taken: Lanes) -> passage.Step:
    """Elsewhere nothing happens, and no time passes."""
    times = where(taken, step.time_behind, 0.0), where(taken, step.time_ahead, 0.0)
    return passage.Step(step.forward, step.exited & taken, step.rang & taken, step.distance, *times)


@inlined
def _unless_merged(state: State, step: passage.Step, arrived: Lanes) -> tuple[passage.Step, Lanes]:
    """A bottom among merged corners may still be a little way off. Such a replica waits a step, and looks closer."""
    unsure = arrived & (load(state.slack) > LEAST_SLACK)
    store(state.slack, where(unsure, LEAST_SLACK, load(state.slack)))
    return _only(step, negate(unsure)), arrived & negate(unsure)


@inlined
def _take_step(c: Constants, state: State) -> None:
    rotor, twist = load(state.rotor), load(state.twist)
    behind, ahead, offer_rate, arrived, to_bottoms = _survey(c, state)
    resistance, stiffness, stiffening = forces.hook(c, twist) if c.hooked else forces.no_hook(c)
    weight_behind = weight_ahead = floats(1.0)
    if c.slack > LEAST_SLACK:
        weight_behind, weight_ahead = forces.weights_past_slack(c, state, rotor, load(state.slack))

    alarm_rate = offer_rate + (c.kick_rate + c.idle_rate)
    alarm, beta = alarm_rate * (1 / c.diffusion), 1 / c.kt
    back, forth = to_float(behind.ticks) * c.tick, to_float(ahead.ticks) * c.tick
    back_stiffness = behind.stiffness + stiffness - stiffening * (_MEAN_DEPTH * back)
    forth_stiffness = ahead.stiffness + stiffness + stiffening * (_MEAN_DEPTH * forth)
    step = passage.step(
        passage.side(back, (resistance - behind.torque) * beta, back_stiffness * beta, alarm, weight_behind),
        passage.side(forth, (ahead.torque - resistance) * beta, forth_stiffness * beta, alarm, weight_ahead),
        state.generator,
    )
    if c.slack > LEAST_SLACK:
        step, arrived = _unless_merged(state, step, arrived)
    if FILMING:
        step = _only(step, camera.catch_up(state))
    events.arrive(state, arrived)  # as of the step's start; here, its branches hold up no arithmetic
    store(state.was_moving, load(state.moving))

    edge = where(step.forward, ahead.ticks, behind.ticks)
    inside = minimum(truncate(step.distance * (1 / c.tick) + 0.5), edge - 1)
    ticks = where(step.exited, edge, where(step.rang, inside, 0))
    ticks = where(step.forward, ticks, 0 - ticks)
    time_behind, time_ahead = step.time_behind * (1 / c.diffusion), step.time_ahead * (1 / c.diffusion)
    turn, time = to_float(ticks) * c.tick, time_behind + time_ahead
    clock, angle = load(state.clock) + to_double(time), load(state.angle) + to_double(turn)
    store(state.rotor, rotor + ticks)
    store(state.clock, clock)
    store(state.angle, angle)
    store(state.phase_time, load(state.phase_time) + to_double(time))
    store(state.slack, where(step.exited, c.slack, where(step.rang, integers(0), load(state.slack))))
    if ANY_STATOR and c.curved and c.slack > LEAST_SLACK:
        # Merged corners shift a rounded bottom, so that the rotor would pass between the two without ever arriving.
        on_bottom = step.exited & (edge == where(step.forward, to_bottoms[1], to_bottoms[0]))
        store(state.slack, where(on_bottom, LEAST_SLACK, load(state.slack)))

    # The view ahead from where the step ended is the rest of its side, unless it has passed corners.
    is_ahead = ticks >= 0
    slope = where(is_ahead, ahead.stiffness, behind.stiffness)
    linear = where(is_ahead, ahead.torque, behind.torque)
    onward = View(where(is_ahead, ahead.ticks, 0) - ticks, linear - slope * turn, slope)
    if (ANY_STATOR and c.sharp_bend) or c.slack > LEAST_SLACK:
        onward = forces.look(c, state, rotor + ticks, integers(0), True)

    # Alarms sample the time evenly, so each stands for this much of it.
    per_alarm = where(step.rang, 1.0 / alarm_rate, 0.0)
    on_slope = (onward.torque - linear) * per_alarm
    events.add_to(state, IMPULSE, behind.torque * time_behind + ahead.torque * time_ahead + on_slope)
    events.add_to(state, ALARM_LUCK, per_alarm - time)

    purpose = uniform(state.generator) * alarm_rate
    if c.hooked:
        kicked = step.rang & (purpose >= offer_rate + c.idle_rate)
        age = load(state.since_kick) + time
        torque = resistance + (stiffness + 0.5 * stiffening * turn) * turn
        noise = two_normals(state.generator)[0] if FILMING else nearly_normal(state.generator)
        kick, belated = _kick_load(c, state, kicked, age, torque, stiffness, noise)
        twist += turn - kick
        store(state.twist, twist)
        if FILMING:
            camera.note_knot(state, kicked, clock, angle - to_double(twist - belated))
    elif FILMING:
        camera.note_knot(state, step.rang & (purpose >= offer_rate), clock, angle)
    _offer_jumps(c, state, step.rang, purpose, per_alarm, time, onward)
    if FILMING:
        return

    lanes = flagged(clock >= load(state.next_mark))
    while lanes:
        events.pass_mark(state, first_lane(lanes))
        lanes &= lanes - 1
    lanes = flagged(state.direction * (angle - to_double(twist)) >= load(state.lap_goal))
    while lanes:
        events.finish_lap(state, first_lane(lanes))
        lanes &= lanes - 1


def advance(c: Constants, state: State, steps: int) -> int:
    """Take up to `steps` steps and return how many. Fewer mean that the log or the film is full, or all is measured."""
    align_stack()
    for done in range(steps):
        if done % STEPS_PER_CHECK == 0:
            events.rein_in(c, state)
            events.carry_sums(state)
            if not FILMING and (events.log_nearly_full(state, STEPS_PER_CHECK) or events.all_measured(state)):
                return done
        if FILMING and not flagged(negate(camera.is_full(state))):
            return done
        _take_step(c, state)
        if state.clock[0] >= state.pause_at:
            return done + 1
    return steps
