"""A formula as a table of steps, and the two ways to run it: for a point with its gradient, and for a box."""

import math

from cfsafe.flight.compiled import kernel
from cfsafe.flight.geometry.formula.columns import triple
from cfsafe.flight.vectors import Array, Vec3

CONSTANT, X, Y, Z, T, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, MIN_SIGN, MAX_SIGN = range(13)
POWER, ABS, EXP, LOG, SIN, TANH, ATAN = range(13, 20)  # of one operand; a power's exponent is a positive constant
# A row's columns: the step, with the rows of its operands, and then room for its result at a point or over a box.
OPERATION, FIRST, SECOND, NUMBER = range(4)
VALUE, GRADIENT, RATE = 4, 5, 8
LOW, HIGH, WIDTH = 4, 9, 10
_ROUNDING = 1e-15  # relative; more than any of these operations errs by

Range = tuple[float, float]
_ANY = (-math.inf, math.inf)


@kernel
def _step(tape: Array, row: int) -> tuple[int, int, int, float]:
    return int(tape[row, OPERATION]), int(tape[row, FIRST]), int(tape[row, SECOND]), tape[row, NUMBER]


@kernel
def _power(base: float, exponent: float) -> float:
    return base * base if exponent == 2.0 else math.sqrt(base) if exponent == 0.5 else math.pow(base, exponent)


@kernel
def _unary(operation: int, a: float, exponent: float) -> tuple[float, float]:
    """The value and its slope. At the tip of a root the slope counts as 0."""
    if operation == POWER:
        value = _power(a, exponent)
        return value, exponent * value / a if a != 0.0 else 0.0
    if operation == ABS:
        return abs(a), 1.0 if a >= 0.0 else -1.0
    if operation == EXP:
        return math.exp(a), math.exp(a)
    if operation == LOG:
        return math.log(a), 1.0 / a
    if operation == SIN:
        return math.sin(a), math.cos(a)
    if operation == TANH:
        return math.tanh(a), 1.0 / math.cosh(a) ** 2
    return math.atan(a), 1.0 / (1.0 + a * a)


@kernel
def _in_metres(tape: Array, row: int) -> float:
    """A step's value over its slope, which is about the distance to where it is 0."""
    x, y, z = triple(tape, row, GRADIENT)
    return float(tape[row, VALUE] / (math.sqrt(x**2 + y**2 + z**2) + 1e-300))


@kernel
def evaluate(tape: Array, point: Vec3, t: float) -> tuple[float, Vec3, float]:
    """h, its gradient, and its rate of change.

    Where only the sign of a minimum or maximum matters, the operand whose surface is nearer is taken. So h is right
    in its sign and at 0, and the operands' scales do not matter.
    """
    for row in range(len(tape)):
        operation, i, j, constant = _step(tape, row)
        if operation <= T:
            tape[row, VALUE] = constant if operation == CONSTANT else t if operation == T else point[operation - X]
            continue
        a, b = tape[i, VALUE], tape[j, VALUE]
        if operation == ADD:
            value, by_a, by_b = a + b, 1.0, 1.0
        elif operation == SUBTRACT:
            value, by_a, by_b = a - b, 1.0, -1.0
        elif operation == MULTIPLY:
            value, by_a, by_b = a * b, b, a
        elif operation == DIVIDE:
            value, by_a, by_b = a / b, 1.0 / b, -a / (b * b)
        elif operation < POWER:
            is_less = a < b if operation < MIN_SIGN else _in_metres(tape, i) < _in_metres(tape, j)
            by_a = 1.0 if is_less == (operation in (MIN, MIN_SIGN)) else 0.0
            value, by_b = by_a * a + (1.0 - by_a) * b, 1.0 - by_a
        else:
            (value, by_a), by_b = _unary(operation, a, constant), 0.0
        tape[row, VALUE] = value
        for column in range(GRADIENT, RATE + 1):
            tape[row, column] = by_a * tape[i, column] + by_b * tape[j, column]
    return tape[-1, VALUE], triple(tape, -1, GRADIENT), tape[-1, RATE]


@kernel
def _product(a: Range, b: Range) -> Range:
    first, second, third, fourth = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return min(first, second, third, fourth), max(first, second, third, fourth)


@kernel
def _sine(low: float, high: float) -> Range:
    first, last = low / math.tau - 1e-9, high / math.tau + 1e-9  # in turns
    if not last - first < 1.0 or abs(first) > 1e5:
        return -1.0, 1.0
    has_peak, has_dip = math.floor(last - 0.25) >= first - 0.25, math.floor(last - 0.75) >= first - 0.75
    one, other = math.sin(low), math.sin(high)
    return -1.0 if has_dip else min(one, other), 1.0 if has_peak else max(one, other)


@kernel
def _unary_range(operation: int, low: float, high: float, exponent: float) -> Range:
    if operation == SIN:
        return _sine(low, high)
    if operation == ABS or (operation == POWER and exponent % 2.0 == 0.0):
        low, high = max(low, -high, 0.0), max(-low, high)
    if operation == POWER:
        return _power(low, exponent), _power(high, exponent)
    return _unary(operation, low, exponent)[0], _unary(operation, high, exponent)[0]  # all of these rise


@kernel
def bound(tape: Array, middle: Vec3, half: float, times: Range, forgives_roots: bool) -> Range:
    """Between which two values h stays in a cube and a stretch of time. Without limit if it may not be defined there.

    `forgives_roots` takes a root's operand to be at least 0.
    """
    for row in range(len(tape)):
        operation, i, j, constant = _step(tape, row)
        a, b = (tape[i, LOW], tape[i, HIGH]), (tape[j, LOW], tape[j, HIGH])
        if operation == CONSTANT:
            low, high = constant, constant
        elif operation == T:
            low, high = times
        elif operation < T:
            low, high = middle[operation - X] - half, middle[operation - X] + half
        elif operation == ADD:
            low, high = a[0] + b[0], a[1] + b[1]
        elif operation == SUBTRACT:
            low, high = a[0] - b[1], a[1] - b[0]
        elif operation == MULTIPLY:
            low, high = _product(a, b)
        elif operation == DIVIDE:
            low, high = _ANY if b[0] <= 0.0 <= b[1] else _product(a, (1.0 / b[1], 1.0 / b[0]))
        elif operation in (MIN, MIN_SIGN):
            low, high = min(a[0], b[0]), min(a[1], b[1])
        elif operation < POWER:
            low, high = max(a[0], b[0]), max(a[1], b[1])
        elif forgives_roots and operation == POWER and constant % 1.0 != 0.0:
            low, high = _unary_range(operation, max(a[0], 0.0), a[1], constant)
        else:
            low, high = _unary_range(operation, a[0], a[1], constant)
        if not math.isfinite(high - low):
            return _ANY
        slack = 0.0 if operation == CONSTANT else _ROUNDING
        tape[row, LOW], tape[row, HIGH] = low - slack * abs(low), high + slack * abs(high)
    return tape[-1, LOW], tape[-1, HIGH]
