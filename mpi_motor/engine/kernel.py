"""The inner loop: every replica takes one step at a time, each of its own length and duration.

The rotor diffuses over several corners of the potential, with the load held still, until an alarm rings or it reaches
the edge of the stretch that was surveyed. An alarm either offers a stator a jump, or gives the load a kick.
"""

from mpi_motor.engine import camera, events, forces, kicks, luck, rates
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.duration import draw_duration
from mpi_motor.engine.forces import Hook
from mpi_motor.engine.passage import Ending, draw_ending, kick_rate_at, look_ahead, place_of
from mpi_motor.engine.segment import solve_segments
from mpi_motor.engine.state import BACK, BACK_LUCK, FORWARD, State
from mpi_motor.engine.survey import survey
from mpi_motor.engine.variant import ANY_STATOR, FILMING
from mpi_motor.vector import LANES
from mpi_motor.vector.groups import group_from
from mpi_motor.vector.lanes import (
    Lanes,
    align_stack,
    first_lane,
    flagged,
    inlined,
    load,
    negate,
    store,
    to_double,
    to_float,
    where,
)
from mpi_motor.vector.processor import WIDTH
from mpi_motor.vector.random import two_coarse_uniforms, uniform

STEPS_PER_CHECK = 128  # so few that no stator can leave the range of the ticks in between
_NO_LOT = 1e30


@inlined
def _offer_jumps(c: Constants, state: State, rang: Lanes, ticket: Lanes, sampling: luck.Sampling) -> None:
    rotor = load(state.rotor)
    forces.face(c, state, rotor)
    forward = rates.offer(c, state, FORWARD, rotor, ticket, rang)
    jumper, x, stepped_back = forward.owner, forward.owner_x, rang & negate(rang)
    if not FILMING:
        luck.add_jumps(c, state, sampling, forward)
    if ANY_STATOR and c.reversible:
        back = rates.offer(c, state, BACK, rotor, ticket - forward.tickets, rang)
        jumper, x, stepped_back = where(back.taken, back.owner, jumper), where(back.taken, back.owner_x, x), back.taken
        events.add_to(state, BACK_LUCK, back.gained - back.tickets * sampling.per_alarm)
    if flagged(forward.taken | stepped_back):
        events.jump(c, state, jumper, x, forward.taken, stepped_back)


@inlined
def _move_load(c: Constants, state: State, hook: Hook, ending: Ending, turn: Lanes, time: Lanes, lot: Lanes) -> None:
    """Wind the hook by the rotor's turn, and let the load catch up where the `lot` falls to a kick."""
    torque = forces.wound_by(hook, turn).torque
    if FILMING:
        kick, belated = kicks.filmed_kick(c, state, lot < c.cruise_rate, time, torque, hook.stiffness)
    else:
        kick = kicks.kick(c, state, lot, kick_rate_at(c, state, ending), time, torque)
    twist = load(state.twist) + (turn - kick)
    store(state.twist, twist)
    if FILMING:
        camera.note_knot(state, lot < c.cruise_rate, load(state.clock), load(state.angle) - to_double(twist - belated))


@inlined
def _pass_marks_and_laps(state: State) -> None:
    lanes = flagged(load(state.clock) >= load(state.next_mark))
    while lanes:
        events.pass_mark(state, first_lane(lanes))
        lanes &= lanes - 1
    lanes = flagged(state.direction * (load(state.angle) - to_double(load(state.twist))) >= load(state.lap_goal))
    while lanes:
        events.finish_lap(state, first_lane(lanes))
        lanes &= lanes - 1


@inlined
def _take_step(c: Constants, state: State) -> None:
    # Diffuse: lay the segments out, and draw where the rotor ends up and how long that takes.
    hook = forces.hook(c, load(state.twist)) if c.hooked else forces.no_hook(c)
    arrived = survey(c, state, hook)
    solve_segments(c, state)
    outlook = look_ahead(c, state)
    chance, angle = two_coarse_uniforms(state.generator)
    ending = draw_ending(c, state, outlook, chance)
    if FILMING:  # a replica waits while the camera draws its frames
        ready = camera.catch_up(c, state)
        ending = Ending(ending[0], ending.exited & ready, ending.rang & ready, *ending[3:])
    else:
        events.arrive(state, arrived)  # as of the step's start
    happened, place = ending.exited | ending.rang, place_of(c, state, ending)
    time = where(happened, draw_duration(c, state, outlook, ending, angle) * (1 / c.diffusion), 0.0)

    turn = to_float(place.ticks) * c.tick
    store(state.rotor, load(state.rotor) + place.ticks)
    store(state.angle, load(state.angle) + to_double(turn))
    store(state.clock, load(state.clock) + to_double(time))
    store(state.phase_time, load(state.phase_time) + to_double(time))

    # The alarm's purpose: the lowest tickets are the stators', and the highest the load's.
    ticket = uniform(state.generator) * place.alarm_rate
    if c.hooked:
        _move_load(c, state, hook, ending, turn, time, where(ending.rang, place.alarm_rate - ticket, _NO_LOT))
    elif FILMING:
        is_knot = ending.rang & (ticket >= place.alarm_rate - c.idle_rate)
        camera.note_knot(state, is_knot, load(state.clock), load(state.angle))
    store(state.was_moving, load(state.moving))
    sampling = luck.add_motion(c, state, outlook, happened, ending.rang, time, place)
    _offer_jumps(c, state, ending.rang, ticket, sampling)
    if not FILMING:
        _pass_marks_and_laps(state)


def advance(c: Constants, state: State, steps: int) -> int:
    """Take up to `steps` steps and return how many. Fewer mean that the log or the film is full, or all is measured."""
    align_stack()
    for done in range(steps):
        if done % STEPS_PER_CHECK == 0:
            for first in range(0, LANES, WIDTH):
                events.rein_in(c, group_from(state, first))
                events.carry_sums(group_from(state, first))
            if not FILMING and (events.log_nearly_full(state, STEPS_PER_CHECK) or events.all_measured(state)):
                return done
        is_idle = True
        for first in range(0, LANES, WIDTH):
            if not FILMING or camera.has_frames_to_take(group_from(state, first)):
                _take_step(c, group_from(state, first))
                is_idle = False
        if is_idle:
            return done
        if state.clock[0] >= state.pause_at:
            return done + 1
    return steps
