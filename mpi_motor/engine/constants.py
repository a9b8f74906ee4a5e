"""What the kernel knows of a motor. Its angles are whole numbers of *ticks*, about a millionth of a jump each."""

from typing import NamedTuple

SLACK = 4  # ticks, by which rounding may part corners that coincide
FURTHEST_STATOR = 1400  # in jumps; beyond any table, and well inside the range of the ticks


class Constants(NamedTuple):
    """What the kernel knows, beside the stator's tables. Integer lengths are in ticks, the rest in pN·nm, s and rad."""

    any_stator: bool  # which variant of the kernel runs
    stators: int
    tick: float
    jump: int
    period: int  # of the stator's tables; 0 for none
    horizon: int  # with no bottom this near, there is none
    curved: bool  # whether the stator's torque slopes anywhere
    reversible: bool
    middle: bool  # whether a flat bottom counts at its middle
    no_torque: float  # a sum of torques under this is zero but for rounding
    largest_drop: float  # of the summed torque, at one corner
    steepest: float  # stiffness of all the stators
    sharp_bend: float  # the least change of stiffness at which a segment must end; 0 if it ends at every corner
    gentle_segment: int  # the longest that passes corners
    kt: float
    diffusion: float
    external_torque: float
    hooked: bool
    load: float
    hook_soft: float
    hook_stiff: float
    hook_knee: float
    hook_knee_width: float
    softplus_at_rest: float
    kick_rate: float  # with no pull on the load
    kicks_for_pull: float  # further kicks a second, for each square of the pull
    cruise_rate: float  # the least of all kicks, at which the cruise is credited; 0 if the load has none
    carried_pull: float  # the mean pull that the cruise leaves to the kicks
    idle_rate: float  # alarms that do nothing but end a step
    moving_rate: float  # further idle alarms, while the rotor moves
    active_rate: float  # of alarms, where a stator may jump
    reach: float
    has_curvature: bool  # from the hook or from the stators
    longest_segment: int
    longest_side: int
    approach: float
    brakes_at_bottom: int  # the fewest V-shaped stators whose braking stops the rotor
    times_dwells: bool
    downhill_segments: int
    uphill_segments: int
