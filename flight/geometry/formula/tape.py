"""Runs a formula's tape: at a point by forward-mode differentiation, and over a cube by interval arithmetic.

A tape is an array of `layouts.STEP`. Each step takes its operands from earlier ones, and the last step gives h.
"""

import math
from enum import IntEnum

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.vectors import Vec3, add, length, scaled, store, vector_of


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


Interval = tuple[float, float]

_UNBOUNDED = (-math.inf, math.inf)
_ROUNDING = 1e-15  # relative; more than any of these operations errs by
_PHASE_ROUNDING = 1e-9  # turns by which a sine's argument may be off
_MAX_TURNS = 1e5  # beyond which it may be off by more


@kernel
def evaluate(tape: Records, point: Vec3, t: float) -> tuple[float, Vec3, float]:
    """h, its gradient, and its rate of change.

    Where only the sign of a minimum or maximum matters, the operand whose surface is nearer is taken. So h is right
    in its sign and at 0, and the operands' scales do not matter.
    """
    for index in range(len(tape)):
        step = tape[index]
        if step.operation <= Op.T:  # the parser has set a leaf's derivatives
            step.value = _leaf_value(step, point, t)
            continue
        a = tape[step.first]
        b = tape[step.second]
        if step.operation <= Op.DIVIDE:
            value, by_a, by_b = _arithmetic(step.operation, a.value, b.value)
        elif step.operation < Op.POWER:
            value, by_a, by_b = _extremum(step.operation, a, b)
        else:
            value, by_a = _unary(step.operation, a.value, step.constant)
            by_b = 0.0
        gradient = add(scaled(vector_of(a.gradient), by_a), vector_of(b.gradient), by_b)
        step.rate = by_a * a.rate + by_b * b.rate
        step.value = value
        store(step.gradient, gradient)
    result = tape[-1]
    return result.value, vector_of(result.gradient), result.rate


@kernel
def is_safe(tape: Records, point: Vec3, t: float) -> bool:
    """Whether h is positive. Where it is undefined, it is not."""
    return evaluate(tape, point, t)[0] > 0.0


@kernel
def _leaf_value(step: Record, point: Vec3, t: float) -> float:
    if step.operation == Op.CONSTANT:
        return float(step.constant)
    if step.operation == Op.T:
        return t
    return float(point[step.operation - Op.X])


@kernel
def _arithmetic(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """A sum, difference, product or quotient, and its derivatives by a and by b."""
    if operation == Op.ADD:
        return a + b, 1.0, 1.0
    if operation == Op.SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == Op.MULTIPLY:
        return a * b, b, a
    return a / b, 1.0 / b, -a / (b * b)


@kernel
def _extremum(operation: int, a: Record, b: Record) -> tuple[float, float, float]:
    """The minimum or maximum of two steps, and its derivatives by the first and by the second."""
    is_less = a.value < b.value if operation <= Op.MAX else _rough_distance(a) < _rough_distance(b)
    wants_less = operation == Op.MIN or operation == Op.MIN_SIGN
    by_a = 1.0 if is_less == wants_less else 0.0
    by_b = 1.0 - by_a
    return by_a * a.value + by_b * b.value, by_a, by_b  # undefined if either operand is


@kernel
def _rough_distance(step: Record) -> float:
    """A step's value over its slope, which is about the distance to where it is 0."""
    return float(step.value / (length(vector_of(step.gradient)) + 1e-300))


@kernel
def _unary(operation: int, a: float, exponent: float) -> tuple[float, float]:
    """The result of an operation on one number, and its derivative. At the tip of a root that counts as 0."""
    if operation == Op.POWER:
        value = _power(a, exponent)
        return value, exponent * value / a if a != 0.0 else 0.0
    if operation == Op.ABS:
        return abs(a), 1.0 if a >= 0.0 else -1.0
    if operation == Op.EXP:
        return math.exp(a), math.exp(a)
    if operation == Op.LOG:
        return math.log(a), 1.0 / a
    if operation == Op.SIN:
        return math.sin(a), math.cos(a)
    if operation == Op.TANH:
        return math.tanh(a), 1.0 / math.cosh(a) ** 2
    return math.atan(a), 1.0 / (1.0 + a * a)


@kernel
def _power(base: float, exponent: float) -> float:
    if exponent == 2.0:
        return base * base
    if exponent == 0.5:
        return math.sqrt(base)
    return math.pow(base, exponent)


@kernel
def bound(tape: Records, center: Vec3, half_edge: float, times: Interval, clamps_roots: bool) -> Interval:
    """An interval that holds h throughout a cube and a stretch of time. It is unbounded if h may be undefined there.

    With `clamps_roots`, a root's operand is taken to be at least 0.
    """
    for index in range(len(tape)):
        step = tape[index]
        a = tape[step.first].low, tape[step.first].high
        b = tape[step.second].low, tape[step.second].high
        if step.operation == Op.CONSTANT:
            step.low = step.constant
            step.high = step.constant
            continue
        if step.operation == Op.T:
            low, high = times
        elif step.operation <= Op.Z:
            low = center[step.operation - Op.X] - half_edge
            high = center[step.operation - Op.X] + half_edge
        elif step.operation < Op.POWER:
            low, high = _binary_interval(step.operation, a, b)
        else:
            is_root = step.operation == Op.POWER and step.constant % 1.0 != 0.0
            if clamps_roots and is_root:
                a = max(a[0], 0.0), a[1]
            low, high = _unary_interval(step.operation, a, step.constant)
        if not math.isfinite(high - low):
            return _UNBOUNDED
        step.low = low - _ROUNDING * abs(low)
        step.high = high + _ROUNDING * abs(high)
    return tape[-1].low, tape[-1].high


@kernel
def _binary_interval(operation: int, a: Interval, b: Interval) -> Interval:
    if operation == Op.ADD:
        return a[0] + b[0], a[1] + b[1]
    if operation == Op.SUBTRACT:
        return a[0] - b[1], a[1] - b[0]
    if operation == Op.MULTIPLY:
        return _product_interval(a, b)
    if operation == Op.DIVIDE:
        return _UNBOUNDED if b[0] <= 0.0 <= b[1] else _product_interval(a, (1.0 / b[1], 1.0 / b[0]))
    if operation == Op.MIN or operation == Op.MIN_SIGN:
        return min(a[0], b[0]), min(a[1], b[1])
    return max(a[0], b[0]), max(a[1], b[1])


@kernel
def _product_interval(a: Interval, b: Interval) -> Interval:
    products = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return min(*products), max(*products)


@kernel
def _unary_interval(operation: int, a: Interval, exponent: float) -> Interval:
    if operation == Op.SIN:
        return _sine_interval(a)
    is_even = operation == Op.ABS or (operation == Op.POWER and exponent % 2.0 == 0.0)
    low, high = _magnitude_interval(a) if is_even else a
    # From here on, each function rises over the interval.
    if operation == Op.POWER:
        return _power(low, exponent), _power(high, exponent)
    return _unary(operation, low, exponent)[0], _unary(operation, high, exponent)[0]


@kernel
def _magnitude_interval(a: Interval) -> Interval:
    low, high = a
    return max(low, -high, 0.0), max(-low, high)


@kernel
def _sine_interval(angles: Interval) -> Interval:
    low, high = angles
    first_turn = low / math.tau - _PHASE_ROUNDING
    last_turn = high / math.tau + _PHASE_ROUNDING
    if not last_turn - first_turn < 1.0 or abs(first_turn) > _MAX_TURNS:
        return -1.0, 1.0
    has_peak = math.floor(last_turn - 0.25) >= first_turn - 0.25
    has_trough = math.floor(last_turn - 0.75) >= first_turn - 0.75
    least = -1.0 if has_trough else min(math.sin(low), math.sin(high))
    greatest = 1.0 if has_peak else max(math.sin(low), math.sin(high))
    return least, greatest
