"""The package works outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import ROOT, TINY_JOB, call, write


def run(*words):
    return subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_a_sweep(folder, way):
    source = folder / "source"
    for name in "mpi_motor", "configs":
        shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "setup.cfg", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    pip, offline = (sys.executable, "-m", "pip", "-q"), ("--no-deps", "--no-build-isolation", "--no-index")
    if way == "wheel":
        run(*pip, "wheel", *offline, "-w", "dist", source)
        (wanted,) = Path("dist").glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        for words in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=", "commit", "-qm", "all"],
        ):
            run("git", "-C", source, *words)
        wanted = f"mpi-motor @ git+file://localhost{source}"
    run(*pip, "install", *offline, "--target", "site", wanted)
    shutil.rmtree(source)

    # -S leaves out the editable install, and the path then has only the copy and its dependencies.
    python = "env", f"PYTHONPATH={folder / 'site'}:{sysconfig.get_path('purelib')}", sys.executable, "-S"
    found = run(*python, "-c", "from mpi_motor.paper.sweeps import CONFIGS; print(CONFIGS['symmetric'])")
    assert found.startswith(str(folder / "site"))
    assert "quick-start" in run(*python, "site/bin/mpi-motor", "examples")
    run(*python, "site/bin/mpi-motor", "examples", "-o", "configs")
    assert {path.name for path in Path("configs").iterdir()} == {path.name for path in ROOT.glob("configs/*.*")}
    if way == "wheel":  # the two ways install the same files, and each run here compiles afresh
        run(*python, "site/bin/mpi-motor", "run", write("c.toml", TINY_JOB), "-o", "out.h5")
    results = "out.h5" if way == "wheel" else ROOT / "tests/files/format-1-full.h5"
    assert "speed_hz" in run(*python, "site/bin/mpi-motor", "summary", results)


def test_an_example_never_replaces_a_file_of_the_user_s(folder):
    for _ in range(2):
        assert call("examples", "gate").out == "gate.toml\n"
    write("gate.toml", "# mine")
    for arguments in ["gate"], ["-o", "."]:
        assert "--overwrite" in call("examples", *arguments, status=2).err
    assert [path.read_text() for path in folder.iterdir()] == ["# mine"]
    assert "Did you mean quick-start" in call("examples", "quickstart", status=2).err
