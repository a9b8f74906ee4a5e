"""Runs, stopping and the templates under each MPI library."""

import glob
import os
import platform
import signal
import subprocess
from pathlib import Path

import h5py
import pytest
from support import ROOT, TINY_JOB, assert_same_data, command, data_of, finish, saved_bytes, wait_until, write

pytestmark = pytest.mark.cluster
ENVIRONMENTS = {"Open MPI": ".venv-cluster", "MPICH": ".venv"}
if platform.machine() == "x86_64":
    ENVIRONMENTS["Intel MPI"] = ".venv-intel"
ENDLESS = "[motor]\nstators = 1\n[run]\nduration = 1e6\ndwell_log = 'none'"
SMALL = "--nodes=1", "--ntasks=2"


@pytest.fixture(params=ENVIRONMENTS)
def library(request):
    return request.param


@pytest.fixture
def path(library):
    return f"{ROOT / ENVIRONMENTS[library] / 'bin'}:{os.environ['PATH']}"


def launch(path, *words):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(list(map(str, words)), env=os.environ | {"PATH": path}, text=True, **pipes)


def exported(path, library, launcher):
    """Under srun, Intel MPI must be shown SLURM's PMI library."""
    pmi = glob.glob("/usr/lib/*/libpmi2.so.0")[0]
    return f"--export=ALL,PATH={path}" + f",I_MPI_PMI_LIBRARY={pmi}" * ((library, launcher) == ("Intel MPI", "srun"))


def script(kind, launcher):
    template = (ROOT / f"jobs/{kind}.sbatch").read_text()
    return write("job.sbatch", template.replace("launcher=mpiexec", f"launcher={launcher}"))


def test_mpirun_gives_the_same_data_and_doctor_runs_the_engine(folder, library, path):
    command("run", write("c.toml", TINY_JOB), "-o", "alone.h5")
    finish(launch(path, "mpirun", "-n", 2, "mpi-motor", "run", "c.toml", "-o", "out.h5"))
    assert_same_data("out.h5", data_of("alone.h5"))
    report = finish(launch(path, "mpi-motor", "doctor")).out
    assert library in report
    assert "2 ranks that see each other and run the engine" in report


def test_usr1_stops_mpiexec_with_75(folder, path):
    job = launch(path, "mpiexec", "-n", 2, "mpi-motor", "run", write("c.toml", ENDLESS), "-o", "out.h5")
    wait_until(lambda: saved_bytes("out.h5"))
    job.send_signal(signal.SIGUSR1)
    assert "stopped by SIGUSR1" in finish(job, status=75, timeout=60).err


@pytest.mark.parametrize("launcher", ["mpiexec", "srun"])
def test_the_warning_signal_requeues_the_long_job(slurm, folder, library, path, launcher):
    arguments = exported(path, library, launcher), script("requeue", launcher), write("c.toml", ENDLESS), "out.h5"
    job = slurm.submit(*SMALL, *arguments)
    try:
        wait_until(lambda: saved_bytes("out.h5") or not slurm("squeue", "-h", "-j", job), interval=0.2)
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_until(lambda: slurm("squeue", "-h", "-j", job, "-o", "%T") in ("PENDING", ""), interval=0.3)
        assert "Restarts=1" in slurm("scontrol", "show", "job", job), slurm.wait(job)
    finally:
        slurm("scancel", job)
    assert "stopped by SIGUSR1" in slurm.wait(job)


@pytest.mark.parametrize(
    ("kind", "launcher", "nodes"), [("one-node", "mpiexec", 1), ("many-nodes", "srun", 2), ("array", "srun", 1)]
)
def test_a_template_finishes(slurm, folder, library, path, kind, launcher, nodes):
    command("run", write("c.toml", TINY_JOB), "-o", "alone.h5")
    shape = f"--nodes={nodes}", "--ntasks=2", "--array=0", exported(path, library, launcher)
    report = slurm.wait(slurm.submit(*shape, script(kind, launcher), "c.toml", "out.h5"))
    assert "JobState=COMPLETED" in report, report
    (output,) = Path().glob("out*.h5")
    assert_same_data(output, data_of("alone.h5"))
    with h5py.File(output) as file:
        assert file["provenance"].attrs["ranks"] == 2


def test_own_ranks_start_and_stop(folder, path):
    job = launch(path, "mpi-motor", "run", write("c.toml", ENDLESS), "-o", "out.h5", "--ranks", 2)
    wait_until(lambda: saved_bytes("out.h5"))
    job.send_signal(signal.SIGINT)
    assert "on 2 ranks" in finish(job, status=75, timeout=20).err
