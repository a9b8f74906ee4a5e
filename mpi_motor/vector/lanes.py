"""A numba type that holds one number per replica, so that scalar-looking code runs on vector units.

`Lanes` values are LLVM vectors, which LLVM splits to fit AVX-512, AVX2, NEON or plain registers. Unlike a loop
left to the auto-vectoriser, this cannot silently fall back to scalar code, and nothing widens to 64 bits: a
scalar operand takes the type of the lanes. Integers wrap.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpi_motor.vector.processor import WIDTH

Lanes = Any
"""In annotations: a value per replica. It exists only inside compiled code."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_FLOAT_FLAGS = ("nnan", "ninf", "nsz")  # none of these lets LLVM change how a value is rounded


def inlined(function: _Function) -> _Function:
    """Compile a part of the kernel, to be merged into its caller."""
    return cast(_Function, numba.njit(forceinline=True, **OPTIONS)(function))


def outlined(function: _Function) -> _Function:
    """Compile a large part that is seldom used, to be called."""
    return cast(_Function, numba.njit(**OPTIONS)(function))


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.int32: ir.IntType(32),
    types.boolean: ir.IntType(1),
}
_FLOATS, _DOUBLES, _INTEGERS, _MASK = (_LanesType(dtype) for dtype in _ELEMENTS)


def _vector(lanes: _LanesType) -> Any:
    return ir.VectorType(_ELEMENTS[lanes.dtype], WIDTH)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _vector(lanes))


def _common(*operands: Any) -> Any:
    """Give the one lanes type among the operands, if the others are plain numbers."""
    found = {operand for operand in operands if not isinstance(operand, types.Number)}
    lanes = found.pop() if len(found) == 1 else None
    if lanes == _INTEGERS and any(isinstance(operand, types.Float) for operand in operands):
        return None
    return lanes if isinstance(lanes, _LanesType) else None


def _spread(context: Any, builder: Any, value: Any, source: Any, lanes: _LanesType) -> Any:
    if source == lanes:
        return value
    empty = ir.Constant(_vector(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, source, lanes.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_vector(_INTEGERS), None))


def _binary(functions: list[Any], on_floats: Any, on_integers: Any, result: _LanesType | None = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        lanes = _common(left, right)
        return lanes and (result or lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _common(*signature.args)
        operands = [_spread(context, builder, *pair, lanes) for pair in zip(args, signature.args, strict=True)]
        return (on_floats if isinstance(lanes.dtype, types.Float) else on_integers)(builder, *operands)

    for function in functions:
        type_callable(function)(lambda context: typer)
        for operands in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(function, *operands)(lower)


def _float_operation(name: str) -> Any:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLOAT_FLAGS)


def _factors(value: Any) -> Any:
    """Give the two factors of a value that has just been worked out as a product, and otherwise nothing."""
    return value.operands if getattr(value, "opname", None) == "fmul" else None


def _multiply_add(builder: Any, first: Any, second: Any, term: Any) -> Any:
    name = f"llvm.fmuladd.v{WIDTH}{term.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(term.type, [term.type] * 3), name)
    return builder.call(function, [first, second, term], fastmath=_FLOAT_FLAGS)


def _sum(builder: Any, a: Any, b: Any) -> Any:
    """Add, and round only once if a term is a product. Left to LLVM, that choice would vary with the vectors' width."""
    if factors := _factors(b):
        return _multiply_add(builder, factors[0], factors[1], a)
    if factors := _factors(a):
        return _multiply_add(builder, factors[0], factors[1], b)
    return builder.fadd(a, b, flags=_FLOAT_FLAGS)


def _difference(builder: Any, a: Any, b: Any) -> Any:
    if factors := _factors(b):
        return _multiply_add(builder, builder.fneg(factors[0]), factors[1], a)
    if factors := _factors(a):
        return _multiply_add(builder, factors[0], factors[1], builder.fneg(b))
    return builder.fsub(a, b, flags=_FLOAT_FLAGS)


def _comparisons(symbol: str) -> tuple[Any, Any]:
    return (
        lambda builder, a, b: builder.fcmp_ordered(symbol, a, b),
        lambda builder, a, b: builder.icmp_signed(symbol, a, b),
    )


def _pick(compare: Any) -> Any:
    return lambda builder, a, b: builder.select(compare(builder, a, b), a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Give the smaller value in each lane. This works only in compiled code."""


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Give the larger value in each lane. This works only in compiled code."""


def unsigned_minimum(a: Lanes, b: Lanes) -> Lanes:
    """Give the smaller value, where negative integers count as huge. This works only in compiled code."""


_binary([operator.add, operator.iadd], _sum, ir.IRBuilder.add)
_binary([operator.sub, operator.isub], _difference, ir.IRBuilder.sub)
_binary([operator.mul, operator.imul], _float_operation("fmul"), ir.IRBuilder.mul)
_binary([operator.truediv], _float_operation("fdiv"), None)
_binary([operator.and_], None, ir.IRBuilder.and_)
_binary([operator.or_, operator.ior], None, ir.IRBuilder.or_)
_binary([operator.xor, operator.ixor], None, ir.IRBuilder.xor)
_binary([operator.lshift], None, ir.IRBuilder.shl)
_binary([operator.rshift], None, ir.IRBuilder.lshr)  # shifts zeros in, whatever the sign
_binary([minimum], *map(_pick, _comparisons("<")))
_binary([maximum], *map(_pick, _comparisons(">")))
_binary([unsigned_minimum], None, _pick(lambda builder, a, b: builder.icmp_unsigned("<", a, b)))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _binary([getattr(operator, _name)], *_comparisons(_symbol), result=_MASK)


def _unary(source: _LanesType, result: _LanesType, build: Any) -> Any:
    def typer(_: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, _spread(context, builder, args[0], value, source), _vector(result))

        return (result(value), lower) if _common(value, source) else None

    return intrinsic(typer)


def _llvm_function(name: str) -> Any:
    def build(builder: Any, value: Any, vector: Any) -> Any:
        kind = ir.FunctionType(vector, [vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [value])

    return build


floats = _unary(_FLOATS, _FLOATS, lambda builder, value, vector: value)
integers = _unary(_INTEGERS, _INTEGERS, lambda builder, value, vector: value)
to_float = _unary(_INTEGERS, _FLOATS, ir.IRBuilder.sitofp)
to_double = _unary(_FLOATS, _DOUBLES, ir.IRBuilder.fpext)
to_single = _unary(_DOUBLES, _FLOATS, ir.IRBuilder.fptrunc)
truncate = _unary(_FLOATS, _INTEGERS, ir.IRBuilder.fptosi)
float_from_bits = _unary(_INTEGERS, _FLOATS, ir.IRBuilder.bitcast)
bits_of_float = _unary(_FLOATS, _INTEGERS, ir.IRBuilder.bitcast)
sqrt = _unary(_FLOATS, _FLOATS, _llvm_function("sqrt"))
absolute = _unary(_FLOATS, _FLOATS, _llvm_function("fabs"))
negate = _unary(_MASK, _MASK, lambda builder, value, vector: builder.not_(value))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    lanes = _common(chosen, other)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _spread(context, builder, args[1], chosen, lanes)
        return builder.select(args[0], first, _spread(context, builder, args[2], other, lanes))

    return (lanes(mask, chosen, other), lower) if lanes and mask == _MASK else None


def _address(context: Any, builder: Any, row: Any, value: Any) -> Any:
    data = context.make_array(row)(context, builder, value).data
    return builder.bitcast(data, _vector(_LanesType(row.dtype)).as_pointer())


@intrinsic
def load(_: Any, row: Any) -> Any:
    """Give the lanes held in a contiguous array of WIDTH numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, row, args[0]), align=4, typ=_vector(signature.return_type))

    return _LanesType(row.dtype)(row), lower


@intrinsic
def store(_: Any, row: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], _address(context, builder, row, args[0]), align=4)

    return (types.void(row, lanes), lower) if lanes == _LanesType(row.dtype) else None


@intrinsic
def flagged(_: Any, mask: Any) -> Any:
    """Give a mask as an integer with a bit per lane. Walk it with `first_lane(bits)` and `bits &= bits - 1`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.uint64(types.int64), lower


@intrinsic
def align_stack(_: Any) -> Any:
    """Align the calling function's stack, or each spilled vector would straddle two cache lines."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        slot = cgutils.alloca_once(builder, ir.IntType(64))
        slot.align = 64
        keep_alive = ir.InlineAsm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", side_effect=True)
        builder.call(keep_alive, [slot])

    return types.void(), lower
