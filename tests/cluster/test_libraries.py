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
ENVIRONMENTS = {"Open MPI 4": ".venv-cluster", "Open MPI 5": ".venv-openmpi5", "MPICH": ".venv"}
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


def without_leniency(path):
    """The Makefile lets Open MPI 4 oversubscribe, which a user's shell does not."""
    unset = [word for name in os.environ if name.startswith("OMPI_MCA") for word in ("-u", name)]
    return "env", *unset, f"PATH={path}"


@pytest.mark.parametrize("library", ["Open MPI 5"])
@pytest.mark.parametrize("kind", ["one-node", "requeue", "array"])
def test_a_template_starts_where_slurm_counts_hardware_threads(slurm, folder, path, kind):
    two_cores = "HWLOC_SYNTHETIC=package:1 core:2 pu:2", "HWLOC_THISSYSTEM=1"
    shape = "--parsable", "--nodes=1", "--ntasks=4", "--array=0", ROOT / f"jobs/{kind}.sbatch"
    report = slurm.wait(slurm(*without_leniency(path), *two_cores, "sbatch", *shape, write("c.toml", TINY_JOB), "o.h5"))
    assert "4 runs on 4 ranks" in report
    assert "JobState=COMPLETED" in report, report


@pytest.mark.parametrize("library", ["Open MPI 4", "Open MPI 5"])
def test_own_ranks_in_an_allocation_of_one_task(slurm, folder, path):
    line = f"mpi-motor run {write('c.toml', TINY_JOB)} -o out.h5 --ranks 3 && mpi-motor doctor"
    report = slurm.wait(slurm(*without_leniency(path), "sbatch", "--parsable", "-n1", "-c3", "--wrap", line))
    assert all(text in report for text in ("4 runs on 3 ranks", "--ntasks=N", "JobState=COMPLETED")), report


@pytest.mark.parametrize("library", ["Open MPI 4"])
def test_own_ranks_that_start_on_another_node(slurm, folder, path):
    """Only the first node sees this temporary folder, as only a login node sees its own."""
    (private := folder / "private").mkdir()
    slurm("mount", "-t", "tmpfs", "none", private)
    try:
        allocation = "env", f"PATH={path}", f"TMPDIR={private}", "salloc", "--nodelist=node2", "-n2"
        slurm(*allocation, "mpi-motor", "run", write("c.toml", TINY_JOB), "-o", "out.h5", "--ranks", 2)
    finally:
        slurm("umount", private)
    assert {file.name for file in folder.iterdir()} == {"private", "c.toml", "out.h5"}
