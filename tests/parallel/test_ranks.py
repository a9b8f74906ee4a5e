"""Run on several ranks at once, under pytest-mpi."""

import os
import signal
import time
from typing import NamedTuple

import h5py
import pytest
from support import assert_same_data, data_of

from mpi_motor import InputError, MotorError, Stopped, run_sweep
from mpi_motor.config.load import make_config
from mpi_motor.parallel.dispatch import dispatch
from mpi_motor.parallel.stopping import Stop
from mpi_motor.parallel.world import World
from mpi_motor.runner.job import run_job

pytestmark = pytest.mark.mpi(min_size=2)


class Chore(NamedTuple):
    number: int
    cost: float


class Chores:
    def __init__(self, costs):
        self.waiting, self.done = [Chore(*pair) for pair in enumerate(costs)], {}
        self.count = len(costs)

    @property
    def finished(self):
        return len(self.done) == self.count

    def take(self):
        return self.waiting.pop(0) if self.waiting else None

    def finish(self, task, outcome):
        assert task.number not in self.done
        self.done[task.number] = outcome


@pytest.fixture
def world():
    return World.join()


def test_every_task_is_done_once_and_every_rank_works(world):
    def work(task, heartbeat):
        for step in range(5):
            time.sleep(0.002)
            heartbeat(step / 5)
        return world.rank

    chores = world.on_root(lambda: Chores([0.05] * 60 + [1e-4] * 100))
    dispatch(world, chores, work, Stop())
    assert world.share(lambda: (len(chores.done), set(chores.done.values()))) == (160, set(range(world.size)))


def test_rank_0_serves_the_others_while_it_computes(world):
    def work(task, heartbeat):
        deadline = time.monotonic() + 60
        while world.rank == 0 and len(chores.done) < chores.count - 1:
            assert time.monotonic() < deadline
            heartbeat(0.0)
        time.sleep(0.002)
        return world.rank

    chores = world.on_root(lambda: Chores([1.0] * 100))
    dispatch(world, chores, work, Stop())
    assert world.share(lambda: list(chores.done.values()).count(0)) == 1


def test_from_many_ranks_on_rank_0_only_serves(world, monkeypatch):
    monkeypatch.setattr("mpi_motor.parallel.dispatch.SERVE_ONLY_FROM", 2)
    chores = world.on_root(lambda: Chores([1.0] * 30))
    dispatch(world, chores, lambda task, heartbeat: world.rank, Stop())
    assert world.share(lambda: 0 not in chores.done.values())


@pytest.mark.parametrize("culprit", [0, 1])
@pytest.mark.parametrize("event", ["error", "signal"])
def test_an_error_or_a_signal_on_any_rank_ends_all(world, culprit, event):
    def work(task, heartbeat):
        if world.rank == culprit and event == "error":
            raise ZeroDivisionError("the cause")
        if world.rank == culprit:
            os.kill(os.getpid(), signal.SIGUSR1)
        for _ in range(60_000):
            time.sleep(0.001)
            heartbeat(0.0)
        raise AssertionError("never called off")

    chores = world.on_root(lambda: Chores([1.0] * 50))
    kind, said = (MotorError, f"(?s)rank {culprit} failed.*the cause") if event == "error" else (Stopped, "SIGUSR1")
    with Stop().catching_signals() as stop, pytest.raises(kind, match=said):
        dispatch(world, chores, work, stop)


@pytest.mark.parametrize("log", ["full", "histogram", "none"])
def test_all_ranks_together_write_what_one_writes_alone(world, tmp_path, monkeypatch, log):
    monkeypatch.setattr("mpi_motor.engine.replicas.LEAST_OVERRUN_STEPS", 0)  # so that some moves stay unfinished
    shared = world.share(lambda: tmp_path)
    run = {"duration": 15, "dwell_log": log, "trace_interval": 1e-6, "trace_samples": 20}
    config = {"motor": {"stators": 4}, "sweep": {"load": [0.1, 9]}, "run": run}
    run_sweep(config, shared / "together.h5").close()
    world.on_root(lambda: run_job(World(), make_config(config, ""), shared / "alone.h5", Stop()))
    assert_same_data(shared / "together.h5", data_of(shared / "alone.h5"))
    with h5py.File(shared / "together.h5") as file:
        assert b"long-moves" in b" ".join(file["runs/note"][:])
        assert file["provenance"].attrs["writer"] == (b"mpio" if h5py.get_config().mpi else b"serial")


@pytest.mark.parametrize("differing", ["config", "output", "overwrite"])
def test_ranks_that_ask_for_different_sweeps_are_all_refused(world, tmp_path, differing):
    shared = world.share(lambda: tmp_path)
    arguments = {"config": {"run": {"duration": 0.01}}, "output": shared / "out.h5"}
    own = {"config": {"run": {"duration": 0.02}}, "output": shared / "own.h5", "overwrite": True}
    with pytest.raises(InputError, match=f"ranks 0 and 1 differ in {differing}.*comm=MPI.COMM_SELF"):
        run_sweep(**arguments | ({differing: own[differing]} if world.rank == 1 else {}))
    assert os.listdir(shared) == []


def test_each_communicator_runs_a_sweep_of_its_own(world, tmp_path):
    shared, group = world.share(lambda: tmp_path), world.rank % 2
    config = {"motor": {"stators": 1 + group}, "run": {"duration": 0.01}}
    assert run_sweep(config, shared / f"{group}.h5", comm=world.comm.Split(group))[0].stators == 1 + group
