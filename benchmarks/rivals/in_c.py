"""Builds loop.c for one motor, at -O3 -march=native -ffast-math."""

import ctypes
import functools
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import rivals
from benchmarks.rivals import Case, Sample

REPLICAS = 16


@functools.cache
def _build(case: Case) -> Any:
    macros = {name: value for name, value in vars(rivals).items() if name.isupper()}
    macros |= {"N": case.stators, "LOAD": case.load, "HOOKED": int(case.hooked), "TWIST": case.twist, "DRAG": case.drag}
    folders = f"-I{np.get_include()}", f"-I{sysconfig.get_path('include')}", f"-L{Path(np.__file__).parent}/random/lib"
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("loop.c").read_text()
        head, _, body = source.partition("\nvoid ")  # the macros must not reach the headers
        defines = "".join(f"\n#define {name} {value!r}" for name, value in macros.items())
        flags = "-O3", "-march=native", "-ffast-math", "-fPIC", "-c", "-x", "c", "-", "-o", f"{folder}/loop.o"
        subprocess.run(["cc", *folders[:2], *flags], input=f"{head}{defines}\nvoid {body}", text=True, check=True)
        # Linking with -ffast-math would change this whole process's floating-point mode.
        subprocess.run(
            ["cc", "-shared", "loop.o", folders[2], "-lnpyrandom", "-lm", "-o", "loop.so"], cwd=folder, check=True
        )
        replica = ctypes.CDLL(f"{folder}/loop.so").replica
    replica.argtypes = [ctypes.c_void_p, ctypes.c_double, ctypes.c_long, ctypes.c_long, ctypes.c_void_p]
    return replica


def run(case: Case, dt: float, burn_in: int, steps: int) -> Sample:
    replica, generator, totals = _build(case), np.random.SFC64(2), np.zeros((REPLICAS, 3))
    started = time.perf_counter()
    for row in totals:
        replica(generator.ctypes.bit_generator, dt, burn_in, steps, row.ctypes.data)
    return Sample(totals, steps, (time.perf_counter() - started) / (REPLICAS * (burn_in + steps)))
