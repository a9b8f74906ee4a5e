"""python -m benchmarks [SECTION...] prints each section's table, and saves it in results/benchmarks/."""

import argparse
import importlib
import os
import platform
import sys

SECTIONS = (
    "textbook",
    "release",
    "peers",
    "noise",
    "limit",
    "startup",
    "scaling",
    "replay",
    "ranks",
    "histograms",
    "large",
    "recording",
    "long_film",
    "fits",
    "growth",
    "chains",
    "planning",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    sections = parser.parse_args().sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"

    import llvmlite.binding
    import pandas as pd

    from benchmarks.tools import OUTPUT
    from mpi_motor.tables import write_table

    OUTPUT.mkdir(parents=True, exist_ok=True)
    print(f"{platform.machine()}, {llvmlite.binding.get_host_cpu_name()}, {os.cpu_count()} cores")
    for section in sections:
        module = importlib.import_module(f"benchmarks.{section}")
        print(f"\n{module.__doc__}\n", flush=True)
        table = pd.DataFrame(module.measure())
        table.to_csv(OUTPUT / f"{section}.csv", index=False)
        write_table(dict(table.items()), sys.stdout)
        sys.stdout.flush()


main()
