"""One motor's film of a 0.5 µm bead on 2 ranks, against the last release; and reading a trace of 10⁷ frames."""

import tempfile
from pathlib import Path

import mpi_motor
from benchmarks.release import environment, unpack_release
from benchmarks.tools import Row, timed

CONFIG = "[motor]\nbead_diameter = 0.5\n[recording]\nduration = 200"


def _filmed(folder: Path, old: bool) -> Row:
    arguments, env = ("run", folder / "c.toml", "-o", folder / "out.h5", "--overwrite"), environment(folder, old)
    timed(*arguments, "--set=recording.duration=0.01", env=env)  # compiles
    return {"of": "200 s, the release" if old else "200 s, now", **timed(*arguments, ranks=2, env=env)._asdict()}


def _read(folder: Path) -> Row:
    motor, camera = {"stators": 1, "load": 10, "orbit_radius": 0.2}, {"duration": 1000, "noise": 5}
    mpi_motor.simulate(recording=camera, precision=0.05, **motor).recording().export(folder / "trace.csv")
    return {
        "of": "10⁷ frames of x and y",
        **timed("recording", folder / "trace.csv", "--column=ignore=angle")._asdict(),
    }


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        unpack_release(folder := Path(name))
        (folder / "c.toml").write_text(CONFIG)
        then, now = _filmed(folder, True), _filmed(folder, False)
        return [then, now | {"ratio": then["seconds"] / now["seconds"]}, _read(folder)]
