"""From text to a tape. Python's parser only gives the syntax tree; nothing is ever run, and only listed parts pass."""

import ast
import math
import warnings
from collections.abc import Callable
from functools import reduce

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry.formula import tape as op
from cfsafe.flight.vectors import Array

MAX_LENGTH, MAX_DEPTH, MAX_STEPS, MAX_EXPONENT = 2000, 60, 400, 32

_VARIABLES = {"x": op.X, "y": op.Y, "z": op.Z, "t": op.T}
_CONSTANTS = {"pi": math.pi, "e": math.e, "E": math.e}
_OPERATORS = {ast.Add: op.ADD, ast.Sub: op.SUBTRACT, ast.Mult: op.MULTIPLY, ast.Div: op.DIVIDE}
_FOLDS: dict[int, Callable[..., float]] = {
    op.ADD: lambda a, b: a + b,
    op.SUBTRACT: lambda a, b: a - b,
    op.MULTIPLY: lambda a, b: a * b,
    op.DIVIDE: lambda a, b: a / b,
    op.MIN: min,
    op.MAX: max,
    op.ABS: abs,
    op.EXP: math.exp,
    op.LOG: math.log,
    op.SIN: math.sin,
    op.TANH: math.tanh,
    op.ATAN: math.atan,
}
_PLAIN = {"abs": op.ABS, "exp": op.EXP, "log": op.LOG, "sin": op.SIN, "tanh": op.TANH, "atan": op.ATAN}
_OF_SEVERAL = ("min", "max", "hypot")
FUNCTIONS = (*_PLAIN, "sqrt", "cos", "tan", "sinh", "cosh", *_OF_SEVERAL)

Step = tuple[int, int, int, float]  # as a tape's row begins
Term = int | float  # the row of a step, or a constant


def parse(text: str) -> Array:
    """Raises InputError, which names the part that is not allowed."""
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
    builder = _Builder(text)
    return builder.tape(builder.read(tree.body, 0))


class _Builder:
    def __init__(self, text: str) -> None:
        self._text = text
        self._rows: dict[Step, int] = {}

    def tape(self, result: Term) -> Array:
        steps = list(self._rows)[: result + 1] if isinstance(result, int) else []
        if not any(op.X <= step[0] <= op.Z for step in steps):
            raise InputError("must depend on x, y or z")
        tape = np.zeros((len(steps), op.WIDTH))
        tape[:, : op.VALUE] = steps
        for row, step in enumerate(steps):
            if op.X <= step[0] <= op.T:
                tape[row, op.GRADIENT + step[0] - op.X] = 1.0  # its own derivative
        _mark_signs(tape)
        return tape

    def read(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise InputError(f"is nested deeper than the limit of {MAX_DEPTH}")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _finite(float, value)
            case ast.Name(id=name) if name in _VARIABLES:
                return self._add((_VARIABLES[name], 0, 0, 0.0))
            case ast.Name(id=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(id=name):
                raise InputError(f"has the unknown name `{name[:40]}`; use x, y, z, t, pi, e and numbers")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                term = self.read(operand, depth + 1)
                return self._apply(op.MULTIPLY, -1.0, term) if isinstance(sign, ast.USub) else term
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(self.read(left, depth + 1), self.read(right, depth + 1))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return self._apply(_OPERATORS[type(sign)], self.read(left, depth + 1), self.read(right, depth + 1))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name.lower() in FUNCTIONS:
                return self._call(name.lower(), [self.read(argument, depth + 1) for argument in arguments])
            case ast.Compare() | ast.BoolOp():
                raise InputError("must be a number that is positive where it is safe: for z < 2 write 2 - z")
        part = ast.get_source_segment(self._text, node) or ""
        raise InputError(f"may not hold `{part[:40]}`; use + - * / ^ and {', '.join(FUNCTIONS)}")

    def _call(self, name: str, terms: list[Term]) -> Term:
        if len(terms) < 2 if name in _OF_SEVERAL else len(terms) != 1:
            raise InputError(f"gives `{name}` {len(terms)} arguments")
        apply, first = self._apply, terms[0]
        if name in _PLAIN:
            return apply(_PLAIN[name], first)
        if name in ("min", "max"):
            return reduce(lambda a, b: apply(op.MIN if name == "min" else op.MAX, a, b), terms)
        if name == "hypot":
            first = reduce(lambda a, b: apply(op.ADD, a, b), (self._power(term, 2.0) for term in terms))
        if name in ("sqrt", "hypot"):
            return self._power(first, 0.5)
        if name in ("cos", "tan"):
            cosine = apply(op.SIN, apply(op.ADD, first, math.pi / 2))
            return cosine if name == "cos" else apply(op.DIVIDE, apply(op.SIN, first), cosine)
        rising, falling = apply(op.EXP, first), apply(op.EXP, apply(op.MULTIPLY, -1.0, first))
        return apply(op.MULTIPLY, 0.5, apply(op.ADD if name == "cosh" else op.SUBTRACT, rising, falling))

    def _power(self, base: Term, exponent: Term) -> Term:
        if isinstance(exponent, int):
            if isinstance(base, int):
                raise InputError("needs a number as the base or the exponent of each power")
            return self._apply(op.EXP, self._apply(op.MULTIPLY, _finite(math.log, base), exponent))
        if abs(exponent) > MAX_EXPONENT:
            raise InputError(f"has the exponent {exponent:g}, beyond the limit of ±{MAX_EXPONENT}")
        if isinstance(base, float):
            return _finite(math.pow, base, exponent)
        if exponent < 0.0:
            return self._apply(op.DIVIDE, 1.0, self._power(base, -exponent))
        return 1.0 if exponent == 0.0 else base if exponent == 1.0 else self._add((op.POWER, base, base, exponent))

    def _apply(self, operation: int, *terms: Term) -> Term:
        if all(isinstance(term, float) for term in terms):
            return _finite(_FOLDS[operation], *terms)
        rows = [term if isinstance(term, int) else self._add((op.CONSTANT, 0, 0, term)) for term in terms]
        if operation == op.MULTIPLY and rows[0] == rows[1]:  # a square's range is known to be positive
            return self._power(rows[0], 2.0)
        return self._add((operation, rows[0], rows[-1], 0.0))

    def _add(self, step: Step) -> int:
        if len(self._rows) >= MAX_STEPS:
            raise InputError(f"takes more than the limit of {MAX_STEPS} steps")
        return self._rows.setdefault(step, len(self._rows))


def _finite(function: Callable[..., float], *arguments: float) -> float:
    try:
        if math.isfinite(value := float(function(*arguments))):
            return value
    except (ArithmeticError, ValueError):
        pass
    raise InputError("has a constant part that is not a finite number")


def _mark_signs(tape: Array) -> None:
    """Finds the minima and maxima of which only the sign matters."""
    needs_value = np.zeros(len(tape), dtype=bool)
    for row in reversed(range(len(tape))):
        operation, operands = int(tape[row, op.OPERATION]), tape[row, [op.FIRST, op.SECOND]].astype(int)
        if operation in (op.MIN, op.MAX) and not needs_value[row]:
            tape[row, op.OPERATION] = op.MIN_SIGN if operation == op.MIN else op.MAX_SIGN
        is_scaling = operation in (op.MULTIPLY, op.DIVIDE) and (tape[operands, op.OPERATION] == op.CONSTANT).any()
        if operation > op.T and (needs_value[row] or not (is_scaling or operation in (op.MIN, op.MAX))):
            needs_value[operands] = True
