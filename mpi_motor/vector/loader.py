"""Loads a function's machine code. This process never imports numba, which halves start-up and memory."""

import ctypes
import hashlib
import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from typing import Any, get_type_hints

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from mpi_motor.errors import MotorError
from mpi_motor.vector.cache import cached
from mpi_motor.vector.digest import installed_version
from mpi_motor.vector.processor import processor

ENTRY = "mpi_motor_entry"
_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DISABLE_JIT")
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
_POINTER = ctypes.c_void_p
_LOADING = threading.Lock()


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, reloc="pic", codemodel="small", jit=True)


class Program:
    """A function `(constants, state, count) -> int`, of a NamedTuple of numbers and a numpy record.

    It is named and not imported, since importing it needs numba. `flags` are globals of other modules, to be set
    before that. `digest` covers its source.
    """

    def __init__(self, name: str, flags: dict[str, Any], constants: type, state: np.dtype[Any], digest: str) -> None:
        self.name, self.flags, self.constants, self.state, self.digest = name, flags, constants, state, digest
        self._function: Any = None

    def _build_name(self) -> str:
        """Give a digest of all that the machine code depends on, so that an upgrade never meets stale code."""
        versions = installed_version("numba"), llvmlite.__version__
        settings = sorted(
            item for item in os.environ.items() if item[0].startswith("NUMBA_") and item[0] not in _HARMLESS
        )
        inputs = (
            self.name,
            self.flags,
            self.state.descr,
            self.digest,
            versions,
            settings,
            llvm.get_process_triple(),
            processor(),
        )
        return f"kernel-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:20]}"

    def _compile_apart(self) -> bytes:
        """Compile in another process, so that a caller's own use of numba, even turning it off, has no bearing."""
        code = "import pickle, sys; program, file = pickle.load(sys.stdin.buffer); program.compile_to(file)"
        env = os.environ | {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with tempfile.TemporaryFile() as output:
            done = subprocess.run(
                [sys.executable, "-P", "-c", code],
                env=env,
                input=pickle.dumps((self, output.fileno())),
                capture_output=True,
                pass_fds=[output.fileno()],
                start_new_session=True,  # a signal that asks the job to stop must not make it fail here
            )
            if done.returncode:
                reason = (done.stderr.decode(errors="replace").strip().splitlines() or ["it was killed"])[-1]
                raise MotorError(
                    f"the engine cannot be compiled ({reason}). Unset any NUMBA_ variables, allow 1 GB of memory "
                    "for `mpi-motor plan` to compile it once, or run: pip install --upgrade numba"
                )
            output.seek(0)
            return output.read()

    def compile_to(self, descriptor: int) -> None:
        from mpi_motor.vector.compiler import machine_code

        for path, value in self.flags.items():
            module, _, name = path.rpartition(".")
            setattr(importlib.import_module(module), name, value)
        module, _, name = self.name.rpartition(".")
        function = getattr(importlib.import_module(module), name)
        with open(descriptor, "wb") as output:
            output.write(machine_code(function, self.constants, self.state, ENTRY, target_machine(), processor()[0]))

    def load(self) -> None:
        with _LOADING:  # a second thread's linker would replace the first one's, and free its code
            if not self._function:
                self._link(cached(self._build_name(), self._compile_apart))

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
