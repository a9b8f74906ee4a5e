"""The memory layout of a batch of replicas: the stator's tables, then a row per quantity and a column per replica."""

from typing import Any

import numpy as np

from mpi_motor.dwell_counts import MOST_OFFSET, SHAPES
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.records import LOGS
from mpi_motor.vector import LANES
from mpi_motor.vector.processor import WIDTH

State = Any
"""A record of the dtype below."""

MARKS = 3  # the measuring window's start, middle and end
NEVER = 1e300
FAR = 2**30  # ticks
LOG_SLOTS = 4096 + 32  # not a power of two, or the lanes' rows would compete for the same cache sets
ROWS = 400  # of a table; those of the back steps have the points of three
MOST_SEGMENTS = 18  # on a side
USUAL_STAIRS = 3  # of a rate, which the kernel keeps at hand; tables with fewer are padded
FORWARD, BACK = 0, 1
SUMS = (
    "forward_jumps",
    "back_jumps",
    "impulse",
    "alarm_luck",  # in time
    "forward_luck",
    "back_luck",
    "weighted_luck",
    "braking_luck",
    "lag_luck",
    "torque_luck",
)
"""What is added up at every step. The first two are indexed by FORWARD and BACK."""
IMPULSE, TIME_LUCK, FORWARD_LUCK, BACK_LUCK, WEIGHTED_LUCK, BRAKING_LUCK, LAG_LUCK, TORQUE_LUCK = range(2, len(SUMS))
REMEMBERED = 32  # of a replica's latest dwells: enough for MOST_OFFSET, and a whole number of vectors
FILM_SLOTS = 2048 + 8
OPENING = "opening_angle", "opening_twist", "opening_lead", "opening_phase"
"""When a shutter opens: the load's angle, the twist, and how far the stators' mean and the first lead the load."""
PICTURE = (*OPENING, "mean of the chords, from the opening", "mean of the path, from the chords", "cosine", "sine")
"""Of one frame. The last two are means too, of the angle since the opening."""
TIMES = "clock", "knot_time", "drawn_time", "shutter_time"
_MOTOR = "stators", "rotor", "twist", "cruise", "swing", "since_kick", "angle"
CARRIED = (*_MOTOR, *TIMES, "knot_angle", "drawn_angle", "shutter_open", *OPENING)
"""All that a filmed motor takes along when it leaves its lane, which it does as a frame starts."""
EXPOSURE = "exposed", "angle_integral", "integral_variance", "cosine_integral", "sine_integral"


_SEGMENTS = 2 * MOST_SEGMENTS + 1, WIDTH  # an odd number of rows spreads them over the cache's sets


def _rows(dtype: type, *names: str, shape: tuple[int, ...] = (LANES,)) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, dtype, shape) for name in names]


STATE = np.dtype(
    [
        ("generator", np.int32, (4, LANES)),
        # The motor. Integer angles are in ticks and wrap.
        ("stators", np.int32, (int(MOTOR_KEYS["stators"].high), LANES)),
        ("lone_stator", np.int32, (1, LANES)),  # for looking at one that is about to jump
        *_rows(np.int32, "rotor", "moving", "was_moving"),
        *_rows(np.float32, "twist", "cruise", "swing", "since_kick"),
        *_rows(np.float64, "clock", "angle"),
        # The present step's segments: as `survey` lays them out, as `segment` solves them, and as `passage` joins them.
        *_rows(np.int32, "node", "outer_node", "is_edge", shape=_SEGMENTS),
        *_rows(np.float32, "width", "torque", "stiffness", "alarm_rate", "kick_rate", "tilt", shape=_SEGMENTS),
        *_rows(np.float32, "bulge", shape=_SEGMENTS),  # the potential's mean depth below its chord, in kT
        *_rows(np.float32, "slowing", "lopsided", "sag", "flatness", "inner_weight", "outer_weight", shape=_SEGMENTS),
        *_rows(np.float32, "outward", "inward", "area", shape=_SEGMENTS),  # γ - tilt, γ + tilt and 1 / γ²
        *_rows(np.float32, "past_outward", "past_inward", shape=_SEGMENTS),  # exp(-outward × width), and so on
        *_rows(np.float32, "within_outward", "within_inward", shape=_SEGMENTS),  # 1 less those
        *_rows(np.float32, "per_opening", shape=_SEGMENTS),  # 1 / (1 - exp(-2 γ width))
        *_rows(np.float32, "crossing_mean", "crossing_variance", "return_mean", "return_variance", shape=_SEGMENTS),
        *_rows(np.float32, "stay", "passing", "round_trips", "direct", "reflected", shape=_SEGMENTS),
        *_rows(np.float32, "direct_rate", "reflected_rate", "exit_rate", "alarms", shape=_SEGMENTS),
        *_rows(np.float32, "lots_from", "reflected_from", "exit_from", shape=_SEGMENTS),
        # The pair of dwells in progress, and the finished ones.
        *_rows(np.float64, "phase_time", "wait", "move_start"),
        *_rows(np.int32, "pair_open", "logged"),
        # SUMS: over the last few steps, and before those.
        ("recent", np.float32, (len(SUMS), LANES)),
        ("usual_rate", np.float32, (len(SUMS), LANES)),  # for each kind of luck, less what goes with the torque
        ("lag", np.float32, (LANES,)),  # the sum of the stators' x, in jumps
        ("earlier", np.float64, (len(SUMS), LANES)),
        # The camera.
        *_rows(np.float64, *TIMES[1:], "knot_angle", "drawn_angle", "frame", *OPENING, *EXPOSURE[:3]),
        *_rows(np.float32, *EXPOSURE[3:]),
        *_rows(np.int32, "shutter_open", "frames_taken", "frames_wanted"),
        ("picture", np.float64, (len(PICTURE), LANES)),
        # The state at the marks, and the times that the load takes for laps.
        *_rows(np.int32, "marks_passed"),
        *_rows(np.float64, "next_mark", "lap_goal", "lap_start", "laps", "lap_sum", "lap_squares"),
        *_rows(np.float64, "mark_time", "mark_angle", "mark_twist", shape=(MARKS, LANES)),
        ("mark_sums", np.float64, (MARKS, len(SUMS), LANES)),
        *_rows(np.float64, "window_start", "window_end", "direction", "expected_lap", shape=()),
        ("pause_at", np.float64),  # by the first replica's clock, for traces
        *_rows(np.float64, "frame_period", "exposure", "load_diffusion", shape=()),
        *_rows(np.int32, "has_orbit", shape=()),
        # The stator, as engine/tables.py lays it out.
        *_rows(np.int64, "corners", "sharp_corners", shape=()),
        *_rows(np.int64, "stairs", "pieces", shape=(2,)),
        ("first_torque", np.float32),
        ("brakes_from", np.int32),
        *_rows(np.int32, "corner_at", "sharp_at", shape=(ROWS,)),
        *_rows(np.float32, "corner_stiffness", "corner_step", "corner_stiffening", shape=(ROWS,)),
        ("ceiling", np.float32, (ROWS,)),  # before each corner, and after the last
        ("rate_per_torque", np.float32, (len(SUMS),)),  # how each kind of luck's rate goes with the torque
        *_rows(np.int32, "stair_at", "piece_at", shape=(2, ROWS)),
        ("stair", np.float32, (2, ROWS)),
        ("piece", np.float32, (2, ROWS, 5)),
        ("log", np.float32, (len(LOGS), LANES, LOG_SLOTS)),
        ("film", np.float64, (LANES, FILM_SLOTS, len(PICTURE))),
        # What `counting` makes of the log, and its working space.
        *((name, np.int32, SHAPES[name]) for name in ("bins", "fine_bins", "wait_and_move", "move_and_angle")),
        ("plain_sums", np.float64, (LANES, 3 + 2 * len(LOGS))),  # those of dwell_counts.SUMS before the products
        ("products", np.float64, (LANES, len(LOGS), REMEMBERED)),
        ("first_pairs", np.float64, (LANES, MOST_OFFSET, len(LOGS))),
        ("remembered", np.float64, (LANES, REMEMBERED)),
        ("sequence", np.float64, (REMEMBERED + len(LOGS) * LOG_SLOTS,)),
        ("logarithms", np.float32, (len(LOGS), LOG_SLOTS)),
        *((name, np.int32, (len(LOGS), LOG_SLOTS)) for name in ("fine_bin", "replica_bin", "joint_bin")),
    ]
)


def blank_state() -> State:
    """Make a state of zeros, aligned so that no vector straddles two cache lines."""
    memory = np.zeros(STATE.itemsize + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + STATE.itemsize].view(STATE)[0]
