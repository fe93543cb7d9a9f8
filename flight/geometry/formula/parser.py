"""Turns the text of a formula into a tape.

Python's parser only gives the syntax tree. Nothing is ever run, and only the parts that are listed here pass.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.formula.layouts import STEP, Records
from cfsafe.flight.geometry.formula.tape import Op

MAX_LENGTH = 2000  # characters
MAX_DEPTH = 60  # of the syntax tree
MAX_STEPS = 400  # of the tape
MAX_EXPONENT = 32
_MAX_QUOTED = 40  # characters of a formula in a message

_VARIABLES = {"x": Op.X, "y": Op.Y, "z": Op.Z, "t": Op.T}
_CONSTANTS = {"pi": math.pi, "e": math.e, "E": math.e}
_OPERATORS = {ast.Add: Op.ADD, ast.Sub: Op.SUBTRACT, ast.Mult: Op.MULTIPLY}
_ON_CONSTANTS: dict[Op, Callable[..., float]] = {  # for the parts of a formula that are worked out at once
    Op.ADD: operator.add,
    Op.SUBTRACT: operator.sub,
    Op.MULTIPLY: operator.mul,
    Op.DIVIDE: operator.truediv,
    Op.MIN: min,
    Op.MAX: max,
    Op.ABS: abs,
    Op.EXP: math.exp,
    Op.LOG: math.log,
    Op.SIN: math.sin,
    Op.TANH: math.tanh,
    Op.ATAN: math.atan,
}
_PRIMITIVES = {"abs": Op.ABS, "exp": Op.EXP, "log": Op.LOG, "sin": Op.SIN, "tanh": Op.TANH, "atan": Op.ATAN}
_VARIADIC = ("min", "max", "hypot")
FUNCTIONS = (*_PRIMITIVES, "sqrt", "cos", "tan", "sinh", "cosh", *_VARIADIC)

Term = int | float  # the index of a step, or a constant


class _Step(NamedTuple):
    """The fields of a `layouts.STEP` that say what it does."""

    operation: Op
    first: int = 0
    second: int = 0
    constant: float = 0.0


def parse(text: str) -> Records:
    """The tape of a formula. Raises InputError, which names the part that is not allowed."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"is longer than the limit of {MAX_LENGTH} characters")
    if "#" in text:
        raise InputError("may hold no comment")
    text = " ".join(text.replace("^", "**").replace("−", "-").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval")
    except (SyntaxError, ValueError) as error:
        hint = "write out each product, as in 2*x"
        raise InputError(f"is not a formula ({getattr(error, 'msg', error)}); {hint}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"is nested deeper than the limit of {MAX_DEPTH}") from None
    builder = _TapeBuilder(text)
    return builder.tape(builder.read(tree.body, 0))


def depends_on_time(tape: Records) -> bool:
    return bool((tape["operation"] == Op.T).any())


class _TapeBuilder:
    """Collects the steps of a syntax tree. Equal steps are shared, and constant parts are worked out at once."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._index_of: dict[_Step, int] = {}

    def tape(self, result: Term) -> Records:
        """The tape that ends with this result."""
        steps = list(self._index_of)[: result + 1] if isinstance(result, int) else []
        if not any(Op.X <= step.operation <= Op.Z for step in steps):
            raise InputError("must depend on x, y or z")
        tape = np.zeros(len(steps), STEP)
        tape[list(_Step._fields)] = steps
        # The constants and the derivatives of the variables never change.
        is_constant = tape["operation"] == Op.CONSTANT
        for name in ("value", "low", "high"):
            tape[name][is_constant] = tape["constant"][is_constant]
        for axis, variable in enumerate((Op.X, Op.Y, Op.Z)):
            tape["gradient"][tape["operation"] == variable, axis] = 1.0
        tape["rate"][tape["operation"] == Op.T] = 1.0
        _mark_signs(tape)
        _mark_cancellation(tape)
        return tape

    def read(self, node: ast.expr, depth: int) -> Term:
        """Adds the steps of a node of the syntax tree, and returns its result."""
        if depth > MAX_DEPTH:
            raise InputError(f"is nested deeper than the limit of {MAX_DEPTH}")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _finite(float, value)
            case ast.Name(id=name) if name in _VARIABLES:
                return self._add(_Step(_VARIABLES[name]))
            case ast.Name(id=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(id=name):
                raise InputError(f"has the unknown name `{name[:_MAX_QUOTED]}`; use x, y, z, t, pi, e and numbers")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                term = self.read(operand, depth + 1)
                return self._apply(Op.MULTIPLY, -1.0, term) if isinstance(sign, ast.USub) else term
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(self.read(left, depth + 1), self.read(right, depth + 1))
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return self._quotient(self.read(left, depth + 1), self.read(right, depth + 1))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return self._apply(_OPERATORS[type(sign)], self.read(left, depth + 1), self.read(right, depth + 1))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name.lower() in FUNCTIONS:
                return self._call(name.lower(), [self.read(argument, depth + 1) for argument in arguments])
            case ast.Compare() | ast.BoolOp():
                raise InputError("must be a number that is positive where it is safe: for z < 2 write 2 - z")
        part = ast.get_source_segment(self._text, node) or ""
        raise InputError(f"may not hold `{part[:_MAX_QUOTED]}`; use + - * / ^ and {', '.join(FUNCTIONS)}")

    def _call(self, name: str, arguments: list[Term]) -> Term:
        """A call of one of FUNCTIONS, written in the tape's own operations."""
        has_right_count = len(arguments) >= 2 if name in _VARIADIC else len(arguments) == 1
        if not has_right_count:
            raise InputError(f"gives `{name}` {len(arguments)} arguments")
        apply = self._apply
        argument = arguments[0]
        match name:
            case "min":
                return reduce(partial(apply, Op.MIN), arguments)
            case "max":
                return reduce(partial(apply, Op.MAX), arguments)
            case "hypot":
                squares = (self._power(term, 2.0) for term in arguments)
                return self._power(reduce(partial(apply, Op.ADD), squares), 0.5)
            case "sqrt":
                return self._power(argument, 0.5)
            case "log" if exponents := self._exponents(argument):
                return reduce(self._log_add_exp, exponents)
            case "cos":
                return apply(Op.SIN, apply(Op.ADD, argument, math.pi / 2))
            case "tan":
                cosine = self._call("cos", arguments)
                return apply(Op.DIVIDE, apply(Op.SIN, argument), cosine)
            case "sinh" | "cosh":
                rising = apply(Op.EXP, argument)
                falling = apply(Op.EXP, apply(Op.MULTIPLY, -1.0, argument))
                return apply(Op.MULTIPLY, 0.5, apply(Op.ADD if name == "cosh" else Op.SUBTRACT, rising, falling))
        return apply(_PRIMITIVES[name], argument)

    def _exponents(self, term: Term) -> list[Term]:
        """The exponents of a sum of exponentials and positive numbers. There are none if it is anything else."""
        if isinstance(term, float):
            return []
        step = self._step(term)
        if step.operation == Op.EXP:
            return [step.first]
        if step.operation == Op.CONSTANT and step.constant > 0.0:
            return [math.log(step.constant)]
        if step.operation == Op.ADD:
            first = self._exponents(step.first)
            second = self._exponents(step.second)
            return first + second if first and second else []
        return []

    def _log_add_exp(self, a: Term, b: Term) -> Term:
        """log(eᵃ + eᵇ), as in a smooth minimum, in a form that neither overflows nor underflows."""
        apply = self._apply
        ratio = apply(Op.EXP, apply(Op.MULTIPLY, -1.0, apply(Op.ABS, apply(Op.SUBTRACT, a, b))))
        return apply(Op.ADD, apply(Op.MAX, a, b), apply(Op.LOG, apply(Op.ADD, 1.0, ratio)))

    def _quotient(self, numerator: Term, denominator: Term) -> Term:
        """A quotient. A sigmoid such as k·eᵘ/(1 + eᵘ) becomes k/(e⁻ᵘ + 1), which never divides infinity by infinity."""
        apply = self._apply
        exponents = self._exponents(denominator)
        if isinstance(numerator, int) and exponents:
            step = self._step(numerator)
            factor, rest = (step.first, step.second) if step.operation == Op.MULTIPLY else (1.0, numerator)
            if self._step(rest).operation == Op.EXP:
                u = self._step(rest).first
                terms = (apply(Op.EXP, apply(Op.SUBTRACT, each, u)) for each in exponents)
                return apply(Op.DIVIDE, factor, reduce(partial(apply, Op.ADD), terms))
        return apply(Op.DIVIDE, numerator, denominator)

    def _power(self, base: Term, exponent: Term) -> Term:
        """A power, of which the base or the exponent must be a constant."""
        if isinstance(exponent, int):
            if isinstance(base, int):
                raise InputError("needs a number as the base or the exponent of each power")
            return self._apply(Op.EXP, self._apply(Op.MULTIPLY, _finite(math.log, base), exponent))
        if abs(exponent) > MAX_EXPONENT:
            raise InputError(f"has the exponent {exponent:g}, beyond the limit of ±{MAX_EXPONENT}")
        if isinstance(base, float):
            return _finite(math.pow, base, exponent)
        if exponent < 0.0:
            return self._apply(Op.DIVIDE, 1.0, self._power(base, -exponent))
        if exponent == 0.0:
            return 1.0
        if exponent == 1.0:
            return base
        return self._add(_Step(Op.POWER, base, base, constant=exponent))

    def _apply(self, operation: Op, *operands: Term) -> Term:
        """An operation on one or two terms."""
        if all(isinstance(term, float) for term in operands):
            return _finite(_ON_CONSTANTS[operation], *operands)
        indices = [term if isinstance(term, int) else self._add(_Step(Op.CONSTANT, constant=term)) for term in operands]
        if operation == Op.SUBTRACT and indices[0] == indices[1]:
            return 0.0
        if operation == Op.MULTIPLY and indices[0] == indices[1]:  # a square's interval is known not to be negative
            return self._power(indices[0], 2.0)
        return self._add(_Step(operation, indices[0], indices[-1]))

    def _step(self, index: int) -> _Step:
        return list(self._index_of)[index]

    def _add(self, step: _Step) -> int:
        """The index of a step, which is added if it is new."""
        if len(self._index_of) >= MAX_STEPS:
            raise InputError(f"takes more than the limit of {MAX_STEPS} steps")
        return self._index_of.setdefault(step, len(self._index_of))


def _finite(function: Callable[..., float], *arguments: float) -> float:
    """A function of constants. Raises InputError unless that is a finite number."""
    try:
        value = float(function(*arguments))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError("has a constant part that is not a finite number")
    return value


def _mark_signs(tape: Records) -> None:
    """Marks the minima and maxima of which only the sign matters.

    That is so for the last step, and passes on to the operands of a minimum, a maximum and a scaling by a constant.
    """
    operations = tape["operation"]
    needs_value = np.zeros(len(tape), dtype=bool)
    for index in reversed(range(len(tape))):
        operation = operations[index]
        if operation <= Op.T:
            continue
        operands = [tape["first"][index], tape["second"][index]]
        is_extremum = operation in (Op.MIN, Op.MAX)
        is_scaling = operation in (Op.MULTIPLY, Op.DIVIDE) and (operations[operands] == Op.CONSTANT).any()
        if needs_value[index] or not (is_extremum or is_scaling):
            needs_value[operands] = True
        elif is_extremum:
            operations[index] = Op.MIN_SIGN if operation == Op.MIN else Op.MAX_SIGN


def _mark_cancellation(tape: Records) -> None:
    """Marks the steps that hold a sum or a difference whose terms share a coordinate."""
    coordinates: list[set[int]] = []  # on which each step depends
    may_cancel = tape["may_cancel"]
    for index, (operation, first, second) in enumerate(tape[["operation", "first", "second"]].tolist()):
        if operation <= Op.T:
            coordinates.append({operation} & {Op.X, Op.Y, Op.Z})
            continue
        coordinates.append(coordinates[first] | coordinates[second])
        cancels_here = operation in (Op.ADD, Op.SUBTRACT) and bool(coordinates[first] & coordinates[second])
        may_cancel[index] = cancels_here or may_cancel[first] or may_cancel[second]
