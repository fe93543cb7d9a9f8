"""Runs a formula's tape at a point, with forward-mode differentiation.

A tape is an array of `layouts.STEP`. Each step takes its operands from earlier ones, and the last step gives h. A step
may overflow to infinity while h stays finite, as in a sigmoid.
"""

import math
from enum import IntEnum

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.vectors import ZERO, Vec3, add, length, store, vector_of


class Op(IntEnum):
    """What a step does. The order matters: leaves come first, then operations of two operands, then those of one."""

    CONSTANT = 0
    X = 1
    Y = 2
    Z = 3
    T = 4
    ADD = 5
    SUBTRACT = 6
    MULTIPLY = 7
    DIVIDE = 8
    MIN = 9
    MAX = 10
    MIN_SIGN = 11  # a minimum of which only the sign matters
    MAX_SIGN = 12
    POWER = 13  # its exponent is a positive constant
    ABS = 14
    EXP = 15
    LOG = 16
    SIN = 17
    TANH = 18
    ATAN = 19


_OVERFLOW = 709.0  # the exponential of more than this counts as infinite


@kernel
def evaluate(tape: Records, point: Vec3, t: float) -> tuple[float, Vec3, float]:
    """h, its gradient, and its rate of change.

    Where only the sign of a minimum or maximum matters, the operand whose surface is nearer is taken. So h is right
    in its sign and at 0, and the operands' scales do not matter.
    """
    for index in range(len(tape)):
        step = tape[index]
        if step.operation == Op.CONSTANT:  # the parser has set its value, and every leaf's derivatives
            continue
        if step.operation <= Op.T:
            step.value = t if step.operation == Op.T else point[step.operation - Op.X]
            continue
        a = tape[step.first]
        b = tape[step.second]
        if step.operation <= Op.DIVIDE:
            value, by_a, by_b = _arithmetic(step.operation, a.value, b.value)
        elif step.operation < Op.POWER:
            value, by_a, by_b = _extremum(step.operation, a, b)
        else:
            value, by_a = unary(step.operation, a.value, step.constant)
            by_b = 0.0
        gradient, rate = _chained(ZERO, 0.0, a, by_a)
        gradient, rate = _chained(gradient, rate, b, by_b)
        step.value = value
        step.rate = rate
        store(step.gradient, gradient)
    result = tape[-1]
    return result.value, vector_of(result.gradient), result.rate


@kernel
def _chained(gradient: Vec3, rate: float, operand: Record, derivative: float) -> tuple[Vec3, float]:
    """Adds an operand's share by the chain rule. One that has no effect adds nothing, even if it has overflowed."""
    if derivative == 0.0:
        return gradient, rate
    return add(gradient, vector_of(operand.gradient), derivative), rate + derivative * operand.rate


@kernel
def _arithmetic(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """A sum, difference, product or quotient, and its derivatives by a and by b."""
    if operation == Op.ADD:
        return a + b, 1.0, 1.0
    if operation == Op.SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == Op.MULTIPLY:
        return a * b, b, a
    reciprocal = 1.0 / b
    quotient = a * reciprocal
    return quotient, reciprocal, -quotient * reciprocal


@kernel
def _extremum(operation: int, a: Record, b: Record) -> tuple[float, float, float]:
    """The minimum or maximum of two steps, and its derivatives by the first and by the second."""
    is_less = a.value < b.value if operation <= Op.MAX else _rough_distance(a) < _rough_distance(b)
    wants_less = operation == Op.MIN or operation == Op.MIN_SIGN
    if math.isnan(a.value) or math.isnan(b.value):
        return math.nan, 0.0, 0.0
    return (a.value, 1.0, 0.0) if is_less == wants_less else (b.value, 0.0, 1.0)


@kernel
def _rough_distance(step: Record) -> float:
    """A step's value over its slope, which is about the distance to where it is 0."""
    return float(step.value / (length(vector_of(step.gradient)) + 1e-300))


@kernel
def unary(operation: int, a: float, exponent: float) -> tuple[float, float]:
    """The result of an operation on one number, and its derivative. At the tip of a root that counts as 0."""
    if operation == Op.POWER and exponent == 2.0:
        return a * a, 2.0 * a
    if operation == Op.POWER:
        value = power(a, exponent)
        return value, exponent * value / a if a != 0.0 else 0.0
    if operation == Op.ABS:
        return abs(a), 1.0 if a >= 0.0 else -1.0
    if operation == Op.EXP:
        value = _exp(a)
        return value, value
    if operation == Op.LOG:
        return math.log(a), 1.0 / a
    if operation == Op.SIN:
        return math.sin(a), math.cos(a)
    if operation == Op.TANH:
        return math.tanh(a), 4.0 / (_exp(2.0 * a) + 2.0 + _exp(-2.0 * a))
    return math.atan(a), 1.0 / (1.0 + a * a)


@kernel
def _exp(a: float) -> float:
    return math.inf if a > _OVERFLOW else math.exp(a)


@kernel
def power(base: float, exponent: float) -> float:
    if exponent == 2.0:
        return base * base
    if exponent == 0.5:
        return math.sqrt(base)
    return math.pow(base, exponent)
