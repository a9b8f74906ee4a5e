"""Kills a job at seeded random moments, again and again."""

import random
import shutil
import time
from pathlib import Path

from support import (
    LONG_JOB,
    assert_same_data,
    command,
    data_of,
    descendants,
    finish,
    kill,
    saved_bytes,
    start,
    wait_until,
    write,
)


def _is_rank(pid):
    try:
        return b"python" in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")[0]
    except OSError:
        return False


def survive_kills(config, expected, kills, seed, base=None):
    """Returns how many kills met a half-written results file. With a `base`, the job extends a copy of that file."""
    extend, old = (["--extend"], data_of(base)) if base else ([], None)
    rng, output, partial = random.Random(seed), Path("out.h5"), Path("out.h5.work/partial.h5")
    landed = in_final_write = 0
    while landed < kills:
        if base and not output.exists():
            shutil.copy(base, output)
        moment = ("computing", "writing", "any", "computing")[landed % 4]
        ranks, saved = rng.choice([1, 2, 3, 5]), saved_bytes(output)
        stale = partial.stat().st_mtime_ns if partial.exists() else None
        job = start("run", config, "-o", output, *extend, ranks=ranks)

        def due(job=job, moment=moment, saved=saved, stale=stale):
            try:
                writing = partial.stat().st_mtime_ns != stale
            except OSError:
                writing = False
            computing = moment == "computing" and saved_bytes(output) > saved
            return moment == "any" or writing or computing or job.poll() is not None

        wait_until(due)
        time.sleep(rng.uniform(0, {"any": 2.0, "computing": 0.5, "writing": 0.08}[moment]))
        everyone = list(descendants(job.pid))
        victims = [pid for pid in everyone if _is_rank(pid)]
        if victims:
            kill([rng.choice(victims)] if rng.random() < 0.75 else [job.pid, *everyone])
        if finish(job, status=None).status != 0:
            landed += 1
            in_final_write += partial.exists()
        assert output.exists() or not base
        if output.exists() and data_of(output) != old:
            assert_same_data(output, expected)
            command("run", config, "-o", output, *extend)
            assert not partial.parent.exists()
            output.unlink()
    if base and not output.exists():
        shutil.copy(base, output)
    command("run", config, "-o", output, *extend, ranks=2)
    assert_same_data(output, expected)
    assert not partial.parent.exists()
    return in_final_write


def survive_kills_of_an_extension(kills, seed):
    config = write("more.toml", LONG_JOB)
    command("run", config, "-o", "base.h5", "--set", "sweep.load=[0.01, 20]", "--set", "run.duration=12")
    command("run", config, "-o", shutil.copy("base.h5", "unbroken.h5"), "--extend")
    return survive_kills(config, data_of("unbroken.h5"), kills, seed, base="base.h5")
