"""Every template, through sbatch, to a correct file."""

import shlex
from pathlib import Path

import h5py
import pytest
from support import PATH, ROOT, TINY_JOB, assert_same_data, command, data_of, saved_bytes, wait_until, write

pytestmark = pytest.mark.cluster
SMALL = "--nodes=1", "--ntasks=2"
TWO_NODES = "--nodes=2", "--ntasks=2"
CONFIG, OUTPUT = "it's my config.toml", 'the "results".h5'


@pytest.fixture
def expected(folder):
    command("run", write(CONFIG, TINY_JOB), "-o", "expected.h5")
    return data_of("expected.h5")


@pytest.mark.parametrize("kind", ["one-node", "many-nodes", "requeue"])
def test_template(slurm, expected, kind):
    report = slurm.wait(slurm.submit(*SMALL, ROOT / f"jobs/{kind}.sbatch", CONFIG, OUTPUT))
    assert "JobState=COMPLETED" in report, report
    assert_same_data(OUTPUT, expected)
    with h5py.File(OUTPUT) as file:
        assert (file["provenance"].attrs["ranks"], file["provenance"].attrs["writer"]) == (2, b"mpio")


def test_array_template_and_pooling(slurm, expected):
    report = slurm.wait(slurm.submit(*SMALL, "--array=0-1", ROOT / "jobs/array.sbatch", CONFIG, "out.h5"))
    assert report.count("JobState=COMPLETED") == 2, report
    assert_same_data("out-seed-1.h5", expected)
    command("run", CONFIG, "-o", "second.h5", "--set", "seed=2")
    command("pool", "expected.h5", "second.h5", "-o", "direct.h5")
    command("pool", *Path().glob("out-seed-*.h5"), "-o", "out.h5")
    assert_same_data("out.h5", data_of("direct.h5"))


@pytest.mark.parametrize("kind", ["one-node", "requeue", "array"])
def test_jobs_on_a_node_share_no_temporary_folder(slurm, folder, kind):
    """A starting mpirun removes that folder if it is empty, even when another has just made it."""
    script = '#!/bin/sh\ndirname "$OMPI_MCA_orte_jobfam_session_dir" > "used-$SLURM_JOB_ID"'
    write("mpi-motor", script).chmod(0o755)
    shape = "--nodelist=node1", "--ntasks=1", "--array=0-1", f"--export=ALL,PATH={folder}:{PATH}"
    report = slurm.wait(slurm.submit(*shape, ROOT / f"jobs/{kind}.sbatch"))
    used = {Path(path.read_text().strip()) for path in folder.glob("used-*")}
    assert len(used) == 2, report
    assert not any(path.exists() for path in used)


def test_a_script_from_job_runs(slurm, expected):
    write("job.sbatch", command("job", CONFIG, "-o", OUTPUT, "--ranks", "2", "--partition", "debug").out)
    assert "JobState=COMPLETED" in slurm.wait(slurm.submit("job.sbatch"))
    assert_same_data(OUTPUT, expected)


def test_srun_without_pmi_is_refused(slurm, folder):
    line = f"srun --mpi=none mpi-motor run {write('c.toml', TINY_JOB)} -o out.h5"
    report = slurm.wait(slurm.submit(*SMALL, "--wrap", line))
    # MPICH would run on as separate jobs, for mpi-motor to refuse. Open MPI refuses by itself.
    assert "JobState=FAILED" in report
    assert "does not match the MPI library" in report or "PMI support" in report, report
    assert not list(folder.glob("out.h5*"))


def warn(slurm, job):
    wait_until(lambda: saved_bytes("out.h5"))
    slurm("scancel", "--batch", "--signal=USR1", job)


@pytest.mark.parametrize(("kind", "shape"), [("one-node", SMALL), ("many-nodes", TWO_NODES)])
def test_the_warning_signal_stops_a_job_that_then_goes_on(slurm, folder, unbroken, kind, shape):
    arguments = *shape, ROOT / f"jobs/{kind}.sbatch", unbroken[0], "out.h5"
    warn(slurm, job := slurm.submit(*arguments))
    report = slurm.wait(job)
    assert "ExitCode=75:0" in report, report
    assert "going on from" in slurm.wait(slurm.submit(*arguments))
    assert_same_data("out.h5", unbroken[1])


def test_the_long_job_requeues_itself(slurm, folder, unbroken):
    warn(slurm, job := slurm.submit(*TWO_NODES, ROOT / "jobs/requeue.sbatch", unbroken[0], "out.h5"))
    wait_until(lambda: slurm("squeue", "-h", "-j", job, "-o", "%T") == "PENDING", interval=0.3)
    # SLURM would hold it back for two minutes. Not "now": slurmd refuses a job in the second in which it was killed.
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+2")
    report = slurm.wait(job)
    assert all(text in report for text in ("Restarts=1", "JobState=COMPLETED", "NumNodes=2", "going on from")), report
    assert_same_data("out.h5", unbroken[1])


def test_a_dead_rank_ends_the_job_under_pmi2(slurm, folder):
    """Only MPICH speaks pmi2, so a script stands in for its ranks."""
    write("mpi-motor", '#!/bin/sh\n[ "$SLURM_PROCID" = 1 ] && kill -KILL $$\nexec sleep 600').chmod(0o755)
    stand_in = f"--export=ALL,SLURM_MPI_TYPE=pmi2,PATH={folder}:{PATH}"
    report = slurm.wait(slurm.submit(*TWO_NODES, stand_in, ROOT / "jobs/many-nodes.sbatch"))
    assert all(text in report for text in ("JobState=FAILED", "task 1: Killed")), report


@pytest.mark.slow
def test_a_job_stops_by_itself_before_slurm_s_limit(slurm, folder):
    line = f"mpirun -n 2 mpi-motor run {write('c.toml', '')} --set run.duration=1e6 --set run.dwell_log=none -o out.h5"
    report = slurm.wait(slurm.submit(*SMALL, "--time=1", "--wrap", line))
    assert all(text in report for text in ("ExitCode=75:0", "before SLURM's time limit")), report


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_commands_typed_in_an_srun_shell(slurm, folder, mpi):
    """A plain command runs on one rank, and a launcher's on as many as it starts."""
    write("c.toml", TINY_JOB)
    typed = (
        "mpi-motor run c.toml -o plain.h5; srun --overlap --mpi=pmix -n 2 sh -c 'mpi-motor run c.toml -o srun.h5; :'"
    )
    shell = shlex.join(
        ["srun", f"--mpi={mpi}", "-N1", "-n4", "--pty", "bash", write("typed.sh", f"tty || exit 0\n{typed}").name]
    )
    said = slurm("script", "-qec", shell, "/dev/null")
    assert "plain.h5: 4 runs on 1 rank" in said
    assert "srun.h5: 4 runs on 2 ranks" in said
