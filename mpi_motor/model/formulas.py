"""Formulas in a config. They are data: Python's parser reads them, and they are then worked out here, in floats.

Nothing is ever compiled or run, so a formula in someone else's file can neither act nor take long.
"""

import ast
import functools
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_motor.errors import InputError

LONGEST, DEEPEST = 500, 100
FUNCTIONS: dict[str, Callable[..., float]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "min": min,
    "max": max,
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # never complex, and never a huge integer
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ON_ARRAYS: dict[Callable[..., float], Callable[..., Any]] = {
    math.exp: np.exp,
    math.log: np.log,
    math.sqrt: np.sqrt,
    math.pow: np.power,
    min: lambda *values: functools.reduce(np.minimum, values),
    max: lambda *values: functools.reduce(np.maximum, values),
}
_ALLOWED = f"Use numbers, names, + - * / ** and {', '.join(FUNCTIONS)}."

_Term = float | str | tuple[Any, ...]
"""A number, a name, or a function followed by its arguments."""


def _term(node: ast.expr, depth: int) -> _Term:
    if depth > DEEPEST:
        raise InputError("it is nested too deeply. Give its parts names, under [parameters].")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            return name.lower()
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], _term(operand, depth + 1)
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], _term(left, depth + 1), _term(right, depth + 1)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name.lower() in FUNCTIONS:
            several = name.lower() in ("min", "max")
            if len(arguments) < 2 if several else len(arguments) != 1:
                raise InputError(f"{name} takes {'two or more values' if several else 'one value'}.")
            return FUNCTIONS[name.lower()], *(_term(argument, depth + 1) for argument in arguments)
    raise InputError(f"it has something that is not arithmetic. {_ALLOWED}")


@functools.lru_cache(4096)
def _parsed(text: str) -> _Term:
    if len(text) > LONGEST:
        raise InputError(f"it has over {LONGEST} characters. Give its parts names, under [parameters].")
    try:
        if not (text.isascii() and text.isprintable()) or "#" in text:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            return _term(ast.parse(text.replace("^", "**"), mode="eval").body, 0)
    except (SyntaxError, MemoryError, RecursionError, OverflowError):
        raise InputError(f"it is not a number, nor a formula. Leave out any unit. {_ALLOWED}") from None


def _names(term: _Term) -> set[str]:
    if isinstance(term, tuple):
        return set().union(*map(_names, term[1:]))
    return {term} if isinstance(term, str) else set()


def _value(term: _Term, value_of: Callable[[str], float]) -> float:
    if isinstance(term, tuple):
        arguments = [_value(argument, value_of) for argument in term[1:]]
        try:
            # min and max would hide a NaN.
            return math.nan if any(map(math.isnan, arguments)) else term[0](*arguments)
        except (ArithmeticError, ValueError):
            return math.nan
    return float(value_of(term)) if isinstance(term, str) else term


def _values(term: _Term, values_of: Callable[[str], Any]) -> Any:
    if isinstance(term, tuple):
        found = (_ON_ARRAYS.get(term[0]) or term[0])(*(_values(argument, values_of) for argument in term[1:]))
        return np.where(np.isinf(found), np.nan, found)
    return np.asarray(values_of(term) if isinstance(term, str) else term, float)


class Formula(str):
    """Text that is known to be a sound formula. Letter case does not matter in its names."""

    __slots__ = ()

    def __new__(cls, text: str) -> "Formula":
        text = " ".join(text.split())
        _parsed(text)
        return super().__new__(cls, text)

    @property
    def names(self) -> set[str]:
        """In lower case."""
        return _names(_parsed(self))

    def value(self, value_of: Callable[[str], float]) -> float:
        """NaN where the arithmetic fails, as on dividing by zero."""
        return _value(_parsed(self), value_of)

    def values(self, values_of: Callable[[str], Any]) -> Any:
        """The same for arrays."""
        with np.errstate(all="ignore"):
            return _values(_parsed(self), values_of)
