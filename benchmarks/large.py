"""Large samples and large grids on 2 ranks: time, and the peak memory of the largest process."""

import math
import os
import shutil
import tempfile
import time
from pathlib import Path

from benchmarks.tools import Row, Usage, timed, timed_run


def measure() -> list[Row]:
    usages: dict[str, Usage] = {}
    with tempfile.TemporaryDirectory() as folder:
        config, output = Path(folder, "large.toml"), Path(folder, "large.h5")
        # The motor that yields dwells fastest, which is the hardest on memory and the disk.
        config.write_text("[motor]\nload = 0.1\ncoupling = 'rigid'\n[run]\ndwells = 10")
        timed_run(config, output)
        for pairs in "1e7", "1e8":
            usages[f"run, {pairs} pairs"] = timed_run(config, output, f"run.dwells={pairs}", ranks=2)
            usages[f"summary --dwells, {pairs} pairs"] = timed("summary", output, "--dwells")
        started = time.perf_counter()
        with open(shutil.copy(output, Path(folder, "copy.h5"))) as copy:
            os.fsync(copy.fileno())  # as a job does, before the new file replaces the old
        usages["copying that file"] = Usage(time.perf_counter() - started, math.nan, math.nan)
        # At load 50 there are no dwells, so the run ends at its cap.
        more = "--set=run.dwells=1e8", "--set=sweep.load=[0.1, 50]"
        usages["run --extend by one point"] = timed(
            "run", config, "-o", Path(folder, "copy.h5"), "--extend", *more, ranks=2
        )
        usages["plot, 1e8 pairs"] = timed("plot", output, "-o", folder)
        usages["run, 1e8 pairs as histograms"] = timed_run(
            config, output, "run.dwells=1e8", "run.dwell_log=histogram", ranks=2
        )
        for points in 100, 1000:
            config.write_text(
                "[motor]\nstators = 1\ncoupling = 'rigid'\n[run]\nrevolutions = 10\ndwell_log = 'none'\n[sweep]\n"
                f"load = {{from = 0.01, to = 0.1, points = 100}}\nk_plus = {{from = 3e3, to = 9e3, points = {points}}}"
            )
            usages[f"plan, {100 * points} runs"] = timed("plan", config)
            usages[f"run, {100 * points} runs"] = timed_run(config, output, ranks=2)
            usages[f"summary --csv, {100 * points} runs"] = timed("summary", output, "--csv")
    return [{"command": name, **usage._asdict()} for name, usage in usages.items()]
