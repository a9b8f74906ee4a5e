"""32 motors with turnover, filmed at 10 kHz on 2 ranks, against a plain run without logs at their mean n."""

import tempfile
from pathlib import Path

import tomli_w

import mpi_motor
from benchmarks.tools import Row, timed_run

TURNOVER = {"sites": 11, "binding": "0.003 * (sites - n)", "unbinding": "n * 0.03 * exp(-torque / 45)"}
CASES = [  # a motor, and the seconds to film
    ({"stator_torque": 122, "bead_diameter": 1.0, "orbit_radius": 0.2}, 600),
    ({"stator_torque": 122, "load": 0.21}, 150),
    ({"stator_torque": 122, "load": 11.4}, 150),
    ({"load": 1.0}, 150),
    ({"load": 3.0, "coupling": "rigid"}, 150),
]


def measure() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        config, output = Path(folder, "c.toml"), Path(folder, "out.h5")
        for motor, seconds in CASES:
            camera = {"frame_rate": 10_000, "duration": seconds, "motors": 32, "noise": 5 * ("orbit_radius" in motor)}
            run = {"precision": 0.002, "dwell_log": "none"}
            config.write_text(tomli_w.dumps({"motor": motor, "turnover": TURNOVER, "recording": camera, "run": run}))
            timed_run(config, output, "recording.duration=0.01")  # compiles
            filmed = timed_run(config, output, ranks=2)
            with mpi_motor.open_results(output) as results:
                stators = round(results.turnover().table()["stators_mean"].item())
            size, run = output.stat().st_size / 1e9, {"duration": 32 * seconds, "dwell_log": "none"}
            config.write_text(tomli_w.dumps({"motor": motor | {"stators": stators}, "run": run}))
            plain = timed_run(config, output, ranks=2)
            named = ", ".join(f"{name} {value}" for name, value in motor.items())
            rows.append({"motor": named, "filmed": seconds, "stators": stators, "gigabytes": size, **filmed._asdict()})
            rows[-1] |= {"plain_seconds": plain.seconds, "pace": plain.seconds / filmed.seconds}
    return rows
