"""Rank 0 hands tasks to ranks as they fall free, and computes too.

There are no threads. A task calls its heartbeat every millisecond or two: there rank 0 answers the others, and
they listen for the end. A rank asks for more just before it runs out, so it need not wait for the answer.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from mpi_motor.errors import MotorError
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import NAP, World, portable

BUNDLE_COST, LARGEST_BUNDLE = 0.03, 8  # cheap tasks travel together
ASK_AHEAD = 0.02  # estimated seconds of work left when a rank asks for more
SERVE_ONLY_FROM = 128  # ranks, from which rank 0's disk writes would cost the others more than it computes

Heartbeat = Callable[[float], None]
Work = Callable[[Any, Heartbeat], Any]


class Queue(Protocol):
    """Tasks can be anything with a `cost` in seconds."""

    @property
    def finished(self) -> bool: ...
    def take(self) -> Any: ...
    def finish(self, task: Any, outcome: Any) -> None: ...


def take_bundle(queue: Queue, largest: int = LARGEST_BUNDLE) -> list[Any]:
    bundle: list[Any] = []
    cost = 0.0
    while cost < BUNDLE_COST and len(bundle) < largest and (task := queue.take()) is not None:
        bundle.append(task)
        cost += task.cost
    return bundle


class _Ended(Exception):
    """Rank 0 has called the work off."""


class _Post:
    """Messages that never block, so that two ranks cannot wait for each other."""

    def __init__(self, world: World) -> None:
        self._comm = world.comm if world.size > 1 else None
        self._in_flight: deque[Any] = deque()

    def send(self, rank: int, *message: Any) -> None:
        assert self._comm
        self._in_flight.append(self._comm.isend(message, rank))
        while self._in_flight and self._in_flight[0].Test():
            self._in_flight.popleft()

    def receive(self) -> Any:
        # The first probe may only fetch a message from the network, for the second one to find.
        found = self._comm and (self._comm.improbe() or self._comm.improbe())
        return found.recv() if found else None

    def flush(self) -> None:
        for request in self._in_flight:
            while not request.Test():
                time.sleep(NAP)


class _Leader:
    def __init__(self, world: World, queue: Queue, stop: Stop, report: Callable[[], None], bundle: int) -> None:
        self.world, self.queue, self.stop, self.report, self.bundle = world, queue, stop, report, bundle
        self.post = _Post(world)
        self.free: deque[int] = deque()
        self.present = world.size - 1

    def serve(self, share_done: float = 0.0) -> None:
        while message := self.post.receive():
            kind, content = message
            if kind == "free":
                self.free.append(content)
            elif kind == "done":
                for task, outcome in content:
                    self.queue.finish(task, outcome)
            else:
                self.present -= 1
                raise content
            self.hand_out()
        self.hand_out()
        self.stop.check()
        self.report()

    def hand_out(self) -> None:
        while self.free and (bundle := take_bundle(self.queue, self.bundle)):
            self.post.send(self.free.popleft(), bundle)

    def run(self, work: Work) -> None:
        try:
            while not self.queue.finished:
                self.serve()
                if self.world.size < SERVE_ONLY_FROM and (task := self.queue.take()) is not None:
                    self.queue.finish(task, work(task, self.serve))
                else:
                    time.sleep(NAP / 5)
        finally:
            self.dismiss()

    def dismiss(self) -> None:
        for rank in range(1, self.world.size):
            self.post.send(rank, None)
        while self.present:
            if message := self.post.receive():
                self.present -= message[0] == "gone"
            else:
                time.sleep(NAP)
        self.post.flush()


class _Follower:
    def __init__(self, world: World, stop: Stop) -> None:
        self.rank, self.stop = world.rank, stop
        self.post = _Post(world)
        self.bundles: deque[list[Any]] = deque()
        self.asked = self.ended = False
        self.task_cost = self.later_cost = 0.0

    def listen(self) -> None:
        if message := self.post.receive():
            self.ended = message[0] is None
            self.bundles.append(message[0])
            self.asked = False

    def heartbeat(self, share_done: float) -> None:
        self.listen()
        if self.ended:
            raise _Ended
        self.stop.check()
        if not self.asked and not self.bundles and self.later_cost + self.task_cost * (1 - share_done) < ASK_AHEAD:
            self.post.send(0, "free", self.rank)
            self.asked = True

    def compute(self, work: Work) -> None:
        while True:
            self.heartbeat(1.0)
            if not self.bundles:
                time.sleep(NAP)
                continue
            bundle, done = self.bundles.popleft(), []
            for position, task in enumerate(bundle):
                self.task_cost, self.later_cost = task.cost, sum(later.cost for later in bundle[position + 1 :])
                done.append((task, work(task, self.heartbeat)))
            self.post.send(0, "done", done)

    def run(self, work: Work) -> None:
        failure: MotorError | None = None
        try:
            self.compute(work)
        except _Ended:
            pass
        except Exception as error:
            failure = portable(error, self.rank)
        self.post.send(0, "gone", failure)
        while not self.ended:
            self.listen()
            time.sleep(NAP)
        self.post.flush()


def dispatch(
    world: World,
    queue: Queue | None,
    work: Work,
    stop: Stop,
    report: Callable[[], None] = lambda: None,
    largest_bundle: int = LARGEST_BUNDLE,
) -> None:
    """Work through rank 0's queue; the other ranks have none. A stop or an error on any rank is raised on all."""
    if queue is None:
        world.gather(lambda: _Follower(world, stop).run(work))
    else:
        world.gather(lambda: _Leader(world, queue, stop, report, largest_bundle).run(work))
