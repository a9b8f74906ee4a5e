"""The processor that the code is compiled for, and how many replicas its registers suit."""

import os

import llvmlite.binding as llvm

from mpi_motor.errors import InputError


def processor() -> tuple[str, str]:
    """Give LLVM's name for the processor to compile for, and its features, as in "+avx2,-sse4a"."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system, and then goes by the name
        features = ""
    return llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def _width() -> int:
    asked = os.environ.get("MPI_MOTOR_VECTOR_WIDTH", "")
    if asked not in ("", "4", "8", "16", "32"):
        raise InputError(f"MPI_MOTOR_VECTOR_WIDTH is {asked!r}. Set it to 4, 8, 16 or 32, or unset it.")
    return int(asked or (32 if "+avx512f" in processor()[1].split(",") else 8))


WIDTH = _width()
"""The replicas in one vector: so many that the registers hold sixteen values, with AVX-512, AVX2 and NEON alike."""
