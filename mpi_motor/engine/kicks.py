"""The load on its hook. It stands still during a step, and catches up in *kicks*, at alarms of a constant rate."""

from mpi_motor.engine.constants import Constants
from mpi_motor.engine.state import State
from mpi_motor.engine.variant import FILMING
from mpi_motor.vector.lanes import Lanes, floats, inlined, load, maximum, sqrt, store, where

_MOST_RELAXATION = 1.9  # at 2, a kick would mirror the twist and never damp it


@inlined
def kick(
    c: Constants, state: State, kicked: Lanes, age: Lanes, torque: Lanes, stiffness: Lanes, noise: Lanes
) -> tuple[Lanes, Lanes]:
    """Give the load's move since its last kick, `age` ago. It is right in mean and variance at any kick rate.

    The pull acts for the mean age. Also returns how much further the load would have gone in the true one.
    """
    cruise = load(state.cruise)
    # Steady rotation is credited by the clock, since crediting it per kick would add the kicks' own noise.
    surplus = (torque + c.external_torque) * (1 / c.load) - cruise
    store(state.since_kick, where(kicked, 0.0, age))
    # Where the hook is stiffer than foreseen, a kick must still bring the load nearer to its equilibrium.
    per_torque = 1.0 / maximum(stiffness * (1 / _MOST_RELAXATION), c.load * c.kick_rate)
    # The kicks' random timing makes noise of the pull's swings, and of the load's lag. So much less is added.
    pull, lag, swing = surplus * c.load, cruise * (1 / c.kick_rate), load(state.swing)
    store(state.swing, where(kicked, swing + (pull * pull - swing) * (1 / 128), swing))
    gain = floats(1 / 512)
    if FILMING:  # after a change of state, the load's speed may change far faster than the noise would move it
        gain = where(pull * pull * per_torque > c.kt, floats(1 / 4), gain)
    store(state.cruise, where(kicked, cruise + surplus * gain, cruise))
    swing += c.own_swing * (pull * pull - swing)  # a hook that is wound far makes more of that noise than on average
    variance = maximum(per_torque * (2.0 * c.kt - swing * per_torque - 2.0 * stiffness * lag * lag), 0.0)
    if FILMING:  # the camera sees single kicks, and not the lag
        variance = maximum(per_torque * (2.0 * c.kt - swing * per_torque), 0.0) * (age * c.kick_rate)
    drift = pull * per_torque
    return where(kicked, cruise * age + drift + sqrt(variance) * noise, 0.0), drift * (age * c.kick_rate - 1.0)
