"""Turns a function on lanes into machine code that needs nothing of numba's to run."""

from typing import Any, get_type_hints

import llvmlite.binding as llvm
import numba

from mpi_motor.errors import MotorError
from mpi_motor.vector.lanes import OPTIONS
from mpi_motor.vector.processor import WIDTH

_LLVM_TYPES = {int: "i64", float: "double", bool: "i8"}
# Here the kernel is faster if LLVM orders it for latency, whatever that costs in registers. With AVX2 it is slower.
_BOUND_BY_LATENCY = ("znver4", "znver5")
# The step is too long for the processor's cache of instructions if LLVM makes copies of its loops.
_KEEP_LOOPS = "-unroll-runtime=false", "-unroll-allow-peeling=false", "-unroll-full-max-count=1"
_SLOW_MASKED_STORES = ("znver1", "znver2", "znver3")


def _with_plain_stores(assembly: str) -> str:
    """Keep LLVM from storing only the changed lanes, which takes some processors longer than storing all."""
    return assembly.replace(f"store <{WIDTH} x", f"store volatile <{WIDTH} x")


def _optimised_module(function: Any, constants: type, state: Any, entry: str, cpu: str) -> Any:
    blank = constants(*(kind() for kind in get_type_hints(constants).values()))
    signature = numba.typeof(blank), numba.from_dtype(state), numba.int64
    # The loops that remain are short, or on lanes already: vectorising them loses time.
    numba.config.LOOP_VECTORIZE = 0
    for option in _KEEP_LOOPS:
        llvm.set_option("", option)
    compiled = numba.njit([signature], **OPTIONS)(function)
    assembly = compiled.inspect_llvm(signature)
    module = llvm.parse_assembly(_with_plain_stores(assembly) if cpu in _SLOW_MASKED_STORES else assembly)
    module.get_function(compiled.overloads[signature].fndesc.mangled_name).name = entry
    return module


def machine_code(function: Any, constants: type, state: Any, entry: str, target_machine: Any, cpu: str) -> bytes:
    """Give an object file with `status = entry(&result, &exception, constants..., &state, count)`."""
    module = _optimised_module(function, constants, state, entry, cpu)
    # That is numba's own calling convention. Should it change, an error is better than wrong numbers.
    found = ["ptr" if given.type.is_pointer else str(given.type) for given in module.get_function(entry).arguments]
    expected = ["ptr", "ptr", *(_LLVM_TYPES[kind] for kind in get_type_hints(constants).values()), "ptr", "i64"]
    if found != expected or any(f.is_declaration and not f.name.startswith("llvm.") for f in module.functions):
        raise MotorError(
            f"numba {numba.__version__} compiles the engine in a form that cannot be loaded. Unset any NUMBA_ "
            "variables for debugging, or upgrade mpi-motor, or run: pip install 'numba<0.69'"
        )
    if cpu in _BOUND_BY_LATENCY:
        llvm.set_option("", "-misched-regpressure=false")
    return bytes(target_machine.emit_object(module))
