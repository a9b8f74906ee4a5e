"""`plan`, `job` and `doctor`."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import PATH, ROOT, TINY_JOB, call, command, write

from mpi_motor import open_results
from mpi_motor.cli.arguments import JOB_KINDS
from mpi_motor.cluster.script import MOST_RESTARTS, template
from mpi_motor.config.load import load_config
from mpi_motor.runner.forecast import forecast, forecast_runs, size_bound


def test_plan_foresees_the_file_s_size_and_tasks(unbroken):
    path, _ = unbroken
    config, results = load_config(path), path.with_suffix(".h5")
    expected = forecast(config)
    assert expected.size == pytest.approx(results.stat().st_size, rel=0.1)
    assert expected.tasks == pytest.approx(open_results(results).table()["replicas"].sum() / 32, rel=0.25)
    assert size_bound(config) > results.stat().st_size


def test_plan_weights_a_sample_of_a_larger_grid_correctly(folder):
    write("c.toml", "[sweep]\nstators = [1, 2, 3]\nload = {from=0.01, to=1, points=30}\n[run]\nrevolutions = 10")
    call("run", "c.toml", "-o", "out.h5")
    expected = forecast_runs(load_config("c.toml"), probes=30)
    assert expected.dwells == pytest.approx(open_results("out.h5").table()["dwells"].sum(), rel=0.25)
    printed = call("plan", "c.toml", "--ranks", "4").out
    for label in "90", "30 values", "core-hours", "wall time on 4 ranks", "most ranks worth", "file size":
        assert label in printed


@pytest.mark.parametrize("kind", JOB_KINDS)
def test_the_templates_are_what_job_fills_in(kind):
    assert (ROOT / "jobs" / f"{kind}.sbatch").read_text() == template(kind)


SCONTROL = 'if [ "$1" = show ]; then echo "MpiDefault   = ${SITE_MPI:-none}"; else echo "$@" > requeued; fi'


def run_script(script, launcher, **env):
    """With stand-ins for the programs that the script calls."""
    Path("bin").mkdir(exist_ok=True)
    for name, body in {"mpiexec": launcher, "srun": launcher, "scontrol": SCONTROL}.items():
        write(f"bin/{name}", f"#!/bin/bash\n{body}").chmod(0o755)
    write("job.sbatch", re.sub(r"^export PATH.*", "", script, flags=re.MULTILINE))
    env |= {"PATH": f"{os.getcwd()}/bin:{PATH}", "SLURM_NTASKS": "2", "SLURM_ARRAY_TASK_ID": "3", "SLURM_JOB_ID": "7"}
    return subprocess.run(["bash", "job.sbatch"], env=env, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("kind", JOB_KINDS)
def test_paths_in_a_script_stay_text(folder, kind):
    name = 'it\'s "my" $(touch hit) `touch hit`; é\n#SBATCH --x'
    write(f"{name}.toml", TINY_JOB)
    script = call("job", f"{name}.toml", "--kind", kind, "--set", "sweep.potential=['symmetric']").out
    words = run_script(script, r'printf "%s\0" "$@"').stdout.split("\0")
    seeded = ("-seed-4", ["--set", "seed=4"]) if kind == "array" else ("", [])
    arguments = [
        f"{folder}/{name}.toml",
        "-o",
        f"{folder}/{name}{seeded[0]}.h5",
        "--set",
        "sweep.potential=['symmetric']",
    ]
    assert words[words.index("run") + 1 : -1] == arguments + seeded[1]
    assert not Path("hit").exists()
    assert "--x" not in script[: script.index("export PATH")]


@pytest.mark.parametrize(
    ("status", "restarts", "requeued"), [(75, 0, True), (0, 0, False), (2, 0, False), (75, MOST_RESTARTS, False)]
)
def test_the_long_job_passes_the_warning_on_and_requeues_only_when_stopped(folder, status, restarts, requeued):
    waiting = "for _ in {1..200}; do sleep 0.1; done; exit 9"
    launcher = f"trap 'sleep 0.1; exit {status}' USR1; sleep 0.3; kill -USR1 $PPID; {waiting}"
    assert run_script(template("requeue"), launcher, SLURM_RESTART_COUNT=str(restarts)).returncode == status
    assert Path("requeued").exists() == requeued


def test_job_sizes_its_request_from_the_estimate(folder):
    write("c.toml", "[run]\nduration = 1\ndwell_log = 'none'")
    small = call("job", "c.toml", "--partition", "short").out
    assert all(line in small for line in ("--ntasks=1\n", "--time=00:06:00", "--partition=short"))
    large = call("job", "c.toml", "--set", "run.duration=1e10", "--nodes", "2", "--max-time", "12h").out
    assert all(line in large for line in ("--ntasks=64\n", "--time=12:00:00", "scontrol requeue"))
    assert "not a SLURM name" in call("job", "c.toml", "--account", "a\n#SBATCH --x", status=2).err


def test_doctor_reports_each_part_and_notices_a_wrong_launcher(folder):
    report = command("doctor").out
    for subject in "MPI library", "launcher", "parallel HDF5", "vector instructions", "cache":
        assert re.search(f"^ok +{subject}", report, re.MULTILINE)
    write("mpirun", '#!/bin/sh\nshift 2; "$@"; "$@"').chmod(0o755)
    assert re.search(
        "MEND +launcher .* separate one-rank jobs", command("doctor", env={"PATH": str(folder)}, status=1).out
    )


@pytest.mark.parametrize("kind", JOB_KINDS)
def test_every_kind_of_job_runs_with_srun_alone_and_the_site_s_own_mpi_type(folder, kind):
    Path("bin").mkdir()
    for name, body in {"srun": 'echo srun "$@"', "scontrol": SCONTROL}.items():
        write(f"bin/{name}", f"#!/bin/sh\n{body}").chmod(0o755)
    Path("bin/grep").symlink_to(shutil.which("grep"))
    for default in "cray_shasta", "none":
        words = [shutil.which("bash"), ROOT / f"jobs/{kind}.sbatch"]
        said = subprocess.check_output(words, env={"PATH": f"{folder}/bin", "SITE_MPI": default}, text=True)
        assert said.startswith("srun --wait=20 mpi-motor run")
    script = call("job", write("c.toml", TINY_JOB), "--kind", kind, "--launcher", "srun").out
    launcher = 'if [ "$1" = --version ]; then echo HYDRA; else echo "${0##*/}" "$@"; fi'
    assert run_script(script, launcher, SITE_MPI="pmix_v4").stdout.startswith("srun --wait=20 mpi-motor run")
    assert run_script(script, launcher).stdout.startswith("srun --wait=20 --mpi=pmi2 mpi-motor run")


def test_doctor_notices_an_engine_that_aborts(folder):
    write("sitecustomize.py", "import os, llvmlite.binding as b; b.create_mcjit_compiler = lambda *a, **k: os.abort()")
    assert re.search(
        "MEND +numba .* the engine fails", command("doctor", env={"PYTHONPATH": str(folder)}, status=1).out
    )


def test_the_script_for_a_trillion_dwells_is_the_template_with_other_sizes():
    def body(text):
        return [line for line in text.splitlines() if not line.startswith(("#", "config=", "output="))]

    script = (ROOT / "jobs/trillion-dwells.sbatch").read_text()
    assert body(script) == body(template("many-nodes"))
    assert "memory" in call("plan", ROOT / re.search(r"config=(.*)", script)[1], "--ranks", "1024").out
