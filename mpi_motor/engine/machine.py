"""Loads the kernel's machine code. With a warm cache numba is never imported, which halves start-up and memory."""

import ctypes
import functools
import hashlib
import importlib.metadata
import os
import subprocess
import sys
from typing import Any, get_type_hints

import llvmlite
import llvmlite.binding as llvm

from mpi_motor.engine.cache import cached
from mpi_motor.engine.digest import source_digest
from mpi_motor.engine.state import State
from mpi_motor.engine.tuning import Constants
from mpi_motor.errors import MotorError

ENTRY = "mpi_motor_advance"
_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DISABLE_JIT")
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
_CONSTANTS = [_C_TYPES[kind] for kind in get_type_hints(Constants).values()]
_POINTER = ctypes.c_void_p
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, _POINTER, _POINTER, *_CONSTANTS, _POINTER, ctypes.c_int64)


def processor() -> tuple[str, str]:
    """LLVM's name for the processor to compile for, and its features, as in "+avx2,-sse4a"."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system, and then goes by the name
        features = ""
    return llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, reloc="pic", codemodel="small", jit=True)


def _build_name() -> str:
    """A digest of all that the machine code depends on, so that an upgrade never meets stale code."""
    versions = importlib.metadata.version("numba"), llvmlite.__version__
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_") and item[0] not in _HARMLESS)
    inputs = source_digest("model", "engine"), versions, settings, llvm.get_process_triple(), processor()
    return f"kernel-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:20]}"


def _compile_apart() -> bytes:
    """The kernel has no plain-Python form, so a user who has turned numba off gets it from another process."""
    code = f"import sys, {__name__} as machine; sys.stdout.buffer.write(machine._compile())"
    env = os.environ | {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", code], env=env, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        raise MotorError("the engine cannot be compiled while numba is turned off. Unset NUMBA_DISABLE_JIT.")
    return done.stdout


def _compile() -> bytes:
    import numba

    if numba.config.DISABLE_JIT:
        return _compile_apart()
    from mpi_motor.engine.compiler import machine_code

    return machine_code(ENTRY, target_machine(), processor()[0])


@functools.cache
def _kernel() -> Any:
    code = cached(_build_name(), _compile)
    # The code reaches its constants by 32-bit offsets. LLVM's own memory manager maps the two apart, perhaps on
    # either side of a large array, and then aborts. llvmlite's takes one block for both.
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(), use_lmm=True)
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    function: Any = _PROTOTYPE(linker.get_function_address(ENTRY))
    function.linker = linker  # owns the memory that the code is in
    return function


def load_kernel() -> None:
    """Now, and not at the first step. On a cold cache it takes some seconds."""
    _kernel()


def advance(c: Constants, state: State, steps: int) -> int:
    """`kernel.advance`, compiled."""
    taken, exception = ctypes.c_int64(), _POINTER()
    if _kernel()(ctypes.byref(taken), ctypes.byref(exception), *c, state.base.ctypes.data, steps):
        raise IndexError("the kernel failed a check that NUMBA_BOUNDSCHECK asked for")
    return taken.value
