"""Loads a function's machine code. With a warm cache numba is never imported, which halves start-up and memory."""

import ctypes
import hashlib
import importlib
import importlib.metadata
import os
import pickle
import subprocess
import sys
import threading
from typing import Any, get_type_hints

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from mpi_motor.errors import MotorError
from mpi_motor.vector.cache import cached

ENTRY = "mpi_motor_entry"
_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DISABLE_JIT")
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
_POINTER = ctypes.c_void_p
_LOADING = threading.Lock()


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


class Program:
    """A function `(constants, state, count) -> int`, of a NamedTuple of numbers and a numpy record.

    It is named and not imported, since importing it needs numba. `digest` covers its source.
    """

    def __init__(self, module: str, name: str, constants: type, state: np.dtype[Any], digest: str) -> None:
        self.module, self.name, self.constants, self.state, self.digest = module, name, constants, state, digest
        self._function: Any = None

    def _build_name(self) -> str:
        """A digest of all that the machine code depends on, so that an upgrade never meets stale code."""
        versions = importlib.metadata.version("numba"), llvmlite.__version__
        settings = sorted(
            item for item in os.environ.items() if item[0].startswith("NUMBA_") and item[0] not in _HARMLESS
        )
        inputs = self.module, self.name, self.digest, versions, settings, llvm.get_process_triple(), processor()
        return f"kernel-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:20]}"

    def _compile_apart(self) -> bytes:
        """Lanes have no plain-Python form, so a user who has turned numba off gets the code from another process."""
        code = "import pickle, sys; sys.stdout.buffer.write(pickle.load(sys.stdin.buffer).compile())"
        env = os.environ | {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
        done = subprocess.run([sys.executable, "-c", code], env=env, input=pickle.dumps(self), capture_output=True)
        if done.returncode:
            raise MotorError("the engine cannot be compiled while numba is turned off. Unset NUMBA_DISABLE_JIT.")
        return done.stdout

    def compile(self) -> bytes:
        import numba

        if numba.config.DISABLE_JIT:
            return self._compile_apart()
        from mpi_motor.vector.compiler import machine_code

        function = getattr(importlib.import_module(self.module), self.name)
        return machine_code(function, self.constants, self.state, ENTRY, target_machine(), processor()[0])

    def load(self) -> None:
        with _LOADING:  # a second thread's linker would replace the first one's, and free its code
            if not self._function:
                self._link(cached(self._build_name(), self.compile))

    def _link(self, code: bytes) -> None:
        # The code reaches its constants by 32-bit offsets. LLVM's own memory manager maps the two apart, perhaps on
        # either side of a large array, and then aborts. llvmlite's takes one block for both.
        self._linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(), use_lmm=True)
        self._linker.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._linker.finalize_object()
        numbers = (_C_TYPES[kind] for kind in get_type_hints(self.constants).values())
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, _POINTER, _POINTER, *numbers, _POINTER, ctypes.c_int64)
        self._function = prototype(self._linker.get_function_address(ENTRY))

    def __call__(self, constants: tuple[Any, ...], state_address: int, count: int) -> int:
        self.load()
        result, exception = ctypes.c_int64(), _POINTER()
        if self._function(ctypes.byref(result), ctypes.byref(exception), *constants, state_address, count):
            raise IndexError("the kernel failed a check that NUMBA_BOUNDSCHECK asked for")
        return result.value
