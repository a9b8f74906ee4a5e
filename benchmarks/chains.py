"""Large chains of slow states, with rates nine decades apart: `summary --states`, relaxation time included.

The states are independent sets of sites, so the exact relaxation time is known."""

import tempfile
from pathlib import Path

import tomli_w

import mpi_motor
from benchmarks.tools import Row, timed, timed_run

SHAPES = (29_999,), (172, 172), (30, 30, 30), (13, 13, 12, 11)


def _row(tops: tuple[int, ...], folder: Path) -> Row:
    names, events = "abcde"[: len(tops)], {}
    for at, (name, top) in enumerate(zip(names, tops, strict=True)):
        rate = 1e-4 * 1e9 ** (at / max(len(tops) - 1, 1))
        events[f"{name}_on"] = {"change": {name: 1}, "rate": f"{rate} * ({top} - {name})"}
        events[f"{name}_off"] = {"change": {name: -1}, "rate": f"{2 * rate} * {name}"}
    config = {"states": dict(zip(names, tops, strict=True)), "events": events, "run": {"duration": 0.01}}
    (folder / "c.toml").write_text(tomli_w.dumps(config))
    timed_run(folder / "c.toml", output := folder / "out.h5")
    usage, row = timed("summary", output, "--states"), mpi_motor.open_results(output).states().table().iloc[0]
    errors = {"error_of_mean": 3 * row.a_mean / tops[0] - 1, "error_of_relaxation": 3e-4 * row.relaxation_time - 1}
    return {"states": " × ".join(str(top + 1) for top in tops), **usage._asdict(), **errors}


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [_row(tops, Path(folder)) for tops in SHAPES]
