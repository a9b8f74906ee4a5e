"""Run under mpirun: prints the seconds that rank 0 spends on a task, messages and book-keeping included."""

import time

from mpi_motor.config.schema import Settings
from mpi_motor.model.resolution import make_motor
from mpi_motor.parallel import dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.sweep.schedule import Outcome, Schedule
from mpi_motor.sweep.tally import tally_of
from mpi_motor.sweep.tasks import Task, perform


def main() -> None:
    world, motor, settings = World.join(), make_motor({}), Settings("duration", 2e6, dwell_log="none")
    outcome = Outcome(
        tally_of(perform(Task(0, 0, 1.0, 0.0), motor, 1, settings, lambda share: None).replicas).tobytes()
    )
    schedule = world.on_root(lambda: Schedule([motor], settings))
    serve, busy = dispatch._Leader.serve, 0.0

    def timed_serve(leader: dispatch._Leader, share_done: float = 0.0) -> None:
        """Idle polls count too, so this errs on the high side."""
        nonlocal busy
        started = time.perf_counter()
        serve(leader)
        busy += time.perf_counter() - started

    dispatch.SERVE_ONLY_FROM, dispatch._Leader.serve = 2, timed_serve
    dispatch.dispatch(world, schedule, lambda task, heartbeat: outcome, Stop())
    if schedule:
        print(busy / len(schedule.places()))


main()
