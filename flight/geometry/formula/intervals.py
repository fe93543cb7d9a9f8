"""Bounds a formula over a cube and a stretch of time, by interval arithmetic.

Plain intervals do not see that terms cancel, as they do in x² − 60x + 900. In such a formula each step is therefore
also bounded by a first-order Taylor model: its tangent plane at the cube's centre, and a remainder.
"""

import math

from cfsafe.flight.compiled import Record, kernel
from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.tape import Op, evaluate, power, unary
from cfsafe.flight.vectors import Vec3

Interval = tuple[float, float]

_UNBOUNDED = (-math.inf, math.inf)  # also stands for a value that may be undefined
_ROUNDING = 1e-15  # relative; more than any of these operations errs by
_PHASE_ROUNDING = 1e-9  # turns by which a sine's argument may be off
_MAX_TURNS = 1e5  # beyond which it may be off by more


@kernel
def bound(tape: Records, center: Vec3, half_edge: float, times: Interval, clamps_roots: bool) -> Interval:
    """An interval that holds h throughout a cube and a stretch of time. It is unbounded if h may not be finite there.

    With `clamps_roots`, a root's operand is taken to be at least 0.
    """
    result = tape[-1]
    half_time = 0.5 * (times[1] - times[0])
    if result.may_cancel:
        evaluate(tape, center, times[0] + half_time)
    for index in range(len(tape)):
        step = tape[index]
        if step.operation == Op.CONSTANT:  # the parser has set its interval
            continue
        a = tape[step.first]
        b = tape[step.second]
        if step.operation == Op.T:
            low, high = times
        elif step.operation <= Op.Z:
            low = center[step.operation - Op.X] - half_edge
            high = center[step.operation - Op.X] + half_edge
        elif step.operation < Op.POWER:
            low, high = _binary_interval(step.operation, (a.low, a.high), (b.low, b.high))
        else:
            low, high = _unary_interval(step.operation, (a.low, a.high), step.constant, clamps_roots)
        if not (low > -math.inf or high < math.inf) or math.isnan(low) or math.isnan(high):
            return _UNBOUNDED
        step.low = low * (1.0 - math.copysign(_ROUNDING, low))
        step.high = high * (1.0 + math.copysign(_ROUNDING, high))
        if result.may_cancel:
            _narrow(step, a, b, half_edge, half_time)
    return (result.low, result.high) if math.isfinite(result.high - result.low) else _UNBOUNDED


@kernel
def _narrow(step: Record, a: Record, b: Record, half_edge: float, half_time: float) -> None:
    """Narrows a step's interval to what its Taylor model allows."""
    gradient = step.gradient
    linear = half_edge * (abs(gradient[0]) + abs(gradient[1]) + abs(gradient[2])) + half_time * abs(step.rate)
    remainder = _deviation(step) + linear  # this much holds for any operation
    of_polynomial = _polynomial_remainder(step, a, b)
    if of_polynomial < remainder:
        remainder = of_polynomial
    step.remainder = remainder + _ROUNDING * (abs(step.value) + linear + remainder)
    spread = linear + step.remainder
    if math.isfinite(spread):
        step.low = max(step.low, step.value - spread)
        step.high = min(step.high, step.value + spread)


@kernel
def _polynomial_remainder(step: Record, a: Record, b: Record) -> float:
    """A step's remainder from those of its operands. It is infinite for an operation that no polynomial has."""
    if step.operation <= Op.T:
        return 0.0
    if step.operation <= Op.SUBTRACT:
        return float(a.remainder + b.remainder)
    if step.operation == Op.MULTIPLY:
        return float(abs(a.value) * b.remainder + abs(b.value) * a.remainder + _deviation(a) * _deviation(b))
    if step.operation == Op.DIVIDE and b.operation == Op.CONSTANT:
        return float(a.remainder / abs(b.value))
    if step.operation == Op.POWER and _is_whole(step.constant):
        n = step.constant
        second_derivative = n * (n - 1.0) * power(abs(a.value) + _deviation(a), n - 2.0)
        return float(n * power(abs(a.value), n - 1.0) * a.remainder + 0.5 * second_derivative * _deviation(a) ** 2)
    return math.inf


@kernel
def _deviation(step: Record) -> float:
    """The most by which a step differs in the cube from its value at the centre."""
    return float(max(step.high - step.value, step.value - step.low))


@kernel
def _binary_interval(operation: int, a: Interval, b: Interval) -> Interval:
    if operation == Op.ADD:
        return a[0] + b[0], a[1] + b[1]
    if operation == Op.SUBTRACT:
        return a[0] - b[1], a[1] - b[0]
    if operation == Op.MULTIPLY:
        return _product_interval(a, b)
    if operation == Op.DIVIDE:
        return _UNBOUNDED if _holds_zero(b) else _product_interval(a, (1.0 / b[1], 1.0 / b[0]))
    if operation == Op.MIN or operation == Op.MIN_SIGN:
        return min(a[0], b[0]), min(a[1], b[1])
    return max(a[0], b[0]), max(a[1], b[1])


@kernel
def _product_interval(a: Interval, b: Interval) -> Interval:
    if (_has_overflowed(a) and _holds_zero(b)) or (_has_overflowed(b) and _holds_zero(a)):
        return _UNBOUNDED
    products = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return min(*products), max(*products)


@kernel
def _holds_zero(a: Interval) -> bool:
    return a[0] <= 0.0 <= a[1]


@kernel
def _has_overflowed(a: Interval) -> bool:
    return not math.isfinite(a[1] - a[0])


@kernel
def _unary_interval(operation: int, a: Interval, exponent: float, clamps_roots: bool) -> Interval:
    low, high = a
    if operation == Op.SIN:
        return _UNBOUNDED if _has_overflowed(a) else _sine_interval(a)
    if operation == Op.LOG and (low <= 0.0 or _has_overflowed(a)):
        return _UNBOUNDED
    if operation == Op.ABS or (operation == Op.POWER and _is_whole(0.5 * exponent)):
        low, high = max(low, -high, 0.0), max(-low, high)
    elif operation == Op.POWER and clamps_roots and not _is_whole(exponent):
        low = max(low, 0.0)
    # From here on, each function rises over the interval.
    if operation == Op.POWER:
        return power(low, exponent), power(high, exponent)
    return unary(operation, low, exponent)[0], unary(operation, high, exponent)[0]


@kernel
def _is_whole(number: float) -> bool:
    return number == math.floor(number)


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
