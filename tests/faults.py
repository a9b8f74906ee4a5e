"""Kills a job at seeded random moments, again and again."""

import random
import time
from pathlib import Path

from support import assert_same_data, command, descendants, finish, kill, saved_bytes, start, wait_until


def _is_rank(pid):
    try:
        return b"python" in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")[0]
    except OSError:
        return False


def survive_kills(config, expected, kills, seed):
    """Returns how many kills met a half-written results file."""
    rng, output, partial = random.Random(seed), Path("out.h5"), Path("out.h5.work/partial.h5")
    landed = in_final_write = 0
    while landed < kills:
        moment = ("computing", "writing", "any", "computing")[landed % 4]
        ranks, saved = rng.choice([1, 2, 3, 5]), saved_bytes(output)
        stale = partial.stat().st_mtime_ns if partial.exists() else None
        job = start("run", config, "-o", output, ranks=ranks)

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
        if output.exists():
            assert_same_data(output, expected)
            command("run", config, "-o", output)
            assert not partial.parent.exists()
            output.unlink()
    command("run", config, "-o", output, ranks=2)
    assert_same_data(output, expected)
    assert not partial.parent.exists()
    return in_final_write
