"""Formulas in a config. They are data: Python's parser reads them, and they are then worked out here.

Nothing is ever compiled or run, so a formula in someone else's file can neither act nor take long.
"""

import ast
import decimal
import functools
import graphlib
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from mpi_motor.errors import InputError

LONGEST, DEEPEST = 500, 100
# No exponent overflows in these, and a division by zero gives an infinity.
_WIDE_DECIMALS = decimal.Context(prec=80, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])


class _Operation(NamedTuple):
    """One operation in each kind of arithmetic. Floats do not use numpy, whose last digit varies with the processor."""

    on_floats: Callable[..., float]
    on_arrays: Callable[..., Any]
    on_decimals: Callable[..., Decimal]


def _everywhere(function: Callable[..., Any]) -> _Operation:
    return _Operation(function, function, function)


def _comparison(compare: Callable[[Any, Any], Any]) -> _Operation:
    """Make an operation that gives 1 or 0, or no number if either side has none."""
    return _Operation(
        lambda a, b: float(compare(a, b)),
        lambda a, b: np.where(np.isnan(a + b), np.nan, compare(a, b)),
        lambda a, b: Decimal(compare(a, b)),
    )


FUNCTIONS = {
    "exp": _Operation(math.exp, np.exp, Decimal.exp),
    "log": _Operation(math.log, np.log, Decimal.ln),
    "ln": _Operation(math.log, np.log, Decimal.ln),
    "log10": _Operation(math.log10, np.log10, Decimal.log10),
    "abs": _everywhere(abs),
    "sign": _Operation(lambda x: float((x > 0) - (x < 0)), np.sign, lambda x: Decimal((x > 0) - (x < 0))),
    "tanh": _Operation(math.tanh, np.tanh, lambda x: 1 - 2 / ((2 * x).exp() + 1)),
    "sqrt": _Operation(math.sqrt, np.sqrt, Decimal.sqrt),
    "min": _Operation(min, lambda *values: functools.reduce(np.minimum, values), min),
    "max": _Operation(max, lambda *values: functools.reduce(np.maximum, values), max),
}
_OPERATORS: dict[type, _Operation] = {
    ast.Add: _everywhere(operator.add),
    ast.Sub: _everywhere(operator.sub),
    ast.Mult: _everywhere(operator.mul),
    ast.Div: _everywhere(operator.truediv),
    ast.Pow: _Operation(math.pow, np.power, operator.pow),  # never complex, and never a huge integer
    ast.USub: _everywhere(operator.neg),
    ast.UAdd: _everywhere(operator.pos),
}
_COMPARISONS = {
    ast.Lt: _comparison(operator.lt),
    ast.LtE: _comparison(operator.le),
    ast.Gt: _comparison(operator.gt),
    ast.GtE: _comparison(operator.ge),
    ast.Eq: _comparison(operator.eq),
    ast.NotEq: _comparison(operator.ne),
}
_ALLOWED = f"Use numbers, names, + - * / **, comparisons such as >= and ==, and {', '.join(FUNCTIONS)}."

_Term = float | str | tuple[Any, ...]
"""A number, a name, or an operation followed by its arguments."""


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
        case ast.Compare(left=left, ops=signs, comparators=others) if all(type(sign) in _COMPARISONS for sign in signs):
            sides = [_term(side, depth + len(signs)) for side in (left, *others)]
            links = [(_COMPARISONS[type(sign)], *sides[at : at + 2]) for at, sign in enumerate(signs)]
            # An inner side is worked out twice, which nesting would multiply.
            if any(isinstance(part, ast.Compare) for side in others[:-1] for part in ast.walk(side)):
                raise InputError("it has a comparison inside a chain of them. Multiply the comparisons instead.")
            return links[0] if len(links) == 1 else (_OPERATORS[ast.Mult], *links)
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


def _names(term: _Term) -> frozenset[str]:
    if isinstance(term, tuple):
        return frozenset().union(*map(_names, term[1:]))
    return frozenset([term] if isinstance(term, str) else [])


@functools.lru_cache(4096)
def _names_in(text: str) -> frozenset[str]:
    return _names(_parsed(text))


def _value(term: _Term, known: Mapping[str, Any]) -> Any:
    if not isinstance(term, tuple):
        return known[term] if isinstance(term, str) else term
    arguments = [_value(argument, known) for argument in term[1:]]
    if any(isinstance(argument, np.ndarray) for argument in arguments):
        with np.errstate(all="ignore"):
            found = term[0].on_arrays(*arguments)
        return np.where(np.isinf(found), np.nan, found)
    if any(map(math.isnan, arguments)):  # min and max would hide it
        return math.nan
    try:
        found = term[0].on_floats(*arguments)
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if math.isinf(found) else found


def _decimal_value(term: _Term, known: Mapping[str, Decimal]) -> Decimal:
    if not isinstance(term, tuple):
        return known[term] if isinstance(term, str) else Decimal(term)
    arguments = [_decimal_value(argument, known) for argument in term[1:]]
    return Decimal("nan") if any(argument.is_nan() for argument in arguments) else term[0].on_decimals(*arguments)


class Formula(str):
    """Text that is known to be a sound formula. Letter case does not matter in its names."""

    __slots__ = ()

    def __new__(cls, text: str) -> "Formula":
        text = " ".join(text.split())
        _parsed(text)
        return super().__new__(cls, text)

    @property
    def names(self) -> frozenset[str]:
        """The names that it uses, in lower case."""
        return _names_in(self)

    def value(self, known: Mapping[str, Any]) -> Any:
        """Work it out from floats or arrays. The result is NaN where a step overflows or divides by zero."""
        return _value(_parsed(self), known)

    def decimal_value(self, known: Mapping[str, Decimal]) -> Decimal:
        """Work it out slowly, in numbers that cannot overflow."""
        with decimal.localcontext(_WIDE_DECIMALS):
            return _decimal_value(_parsed(self), known)


def reached_names(values: Iterable[Any], definitions: Mapping[str, Any]) -> set[str]:
    """Find the names that the formulas among `values` use, also by way of `definitions`. They are in lower case."""
    by_name = {name.lower(): value for name, value in definitions.items()}
    found, waiting = set[str](), list(values)
    while waiting:
        if isinstance(value := waiting.pop(), Formula):
            waiting += [by_name.get(name) for name in value.names - found]
            found |= value.names
    return found


def circle_error(names: list[str]) -> InputError:
    """Make the message for names that each depend on the next, where the last is the first again."""
    return InputError(f"{names[0]} depends on itself ({' → '.join(names)}). Give one of them a number.")


def in_order_of_need(formula: Formula, definitions: Mapping[str, Formula]) -> list[str]:
    """List the `definitions` that a formula reaches, each after those that it uses."""
    if formula.names.isdisjoint(definitions):
        return []
    reached = sorted(reached_names([formula], definitions) & definitions.keys())
    needs = {name: sorted(definitions[name].names & definitions.keys()) for name in reached}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise circle_error(error.args[1][::-1]) from None
