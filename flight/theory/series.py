"""Truncated Taylor series in time, which carry derivatives through the barriers' recursions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cfsafe.flight.errors import InputError

Series = list[float]  # coefficient k is the k-th derivative over k!
Gain = float | Callable[[Any], Any]  # a slope, or a class-K function

_PROBES = (1e-3, 0.01, 0.1, 0.5, 1.0, 2.0)  # at which a function is tested for being strictly increasing


def from_derivatives(derivatives: Sequence[float]) -> Series:
    """The series of a signal with this value and these derivatives."""
    return [value / math.factorial(k) for k, value in enumerate(derivatives)]


def derivative(series: Series) -> Series:
    """The series of the derivative, which is one term shorter."""
    return [k * value for k, value in enumerate(series)][1:]


def product(a: Series, b: Series) -> Series:
    """The Cauchy product, as long as the shorter series."""
    return [sum(a[i] * b[k - i] for i in range(k + 1)) for k in range(min(len(a), len(b)))]


def reciprocal(series: Series) -> Series:
    """The series of 1 over the signal."""
    result = [1.0 / series[0]]
    for k in range(1, len(series)):
        result.append(-result[0] * sum(series[i] * result[k - i] for i in range(1, k + 1)))
    return result


class ClassK:
    """An extended class-K function, with as many derivatives as its place in a recursion needs."""

    def __init__(self, gain: Gain, order: int, name: str) -> None:
        """Raises InputError, with this name for the gain, if it is not class K."""
        self._derivatives: list[Callable[[Any], Any]]  # the function itself comes first
        if callable(gain):
            self._derivatives = [gain, *_differentiate(gain, order, name)]
            _require_class_k(gain, name)
        elif 0 < gain < math.inf:
            self._derivatives = [lambda s: gain * s, lambda s: gain] + [lambda s: 0.0] * order
        else:
            raise InputError(f"{name} is not class K: its slope must be positive and finite, got {gain}")

    def __call__(self, value: float) -> float:
        return float(self._derivatives[0](value))

    def of(self, series: Series) -> Series:
        """The series of this function of a signal, by Taylor's expansion round the signal's present value."""
        deviation = [0.0, *series[1:]]
        power = [1.0] + [0.0] * (len(series) - 1)  # the deviation to the k-th
        result = [0.0] * len(series)
        for k in range(len(series)):
            weight = float(self._derivatives[k](series[0])) / math.factorial(k)
            result = [total + weight * term for total, term in zip(result, power, strict=True)]
            power = product(power, deviation)
        return result


def _require_class_k(function: Callable[[Any], Any], name: str) -> None:
    values = [float(function(s)) for s in (0.0, *_PROBES)]
    if abs(values[0]) > 1e-12:
        raise InputError(f"{name} is not class K: it must be 0 at 0, but is {values[0]:g}")
    if values != sorted(set(values)):
        raise InputError(f"{name} is not class K: it must be strictly increasing")


def _differentiate(function: Callable[[Any], Any], order: int, name: str) -> list[Callable[[Any], Any]]:
    """The first `order` derivatives of a function."""
    import sympy  # only for functions; the flight's plain slopes never come here

    s = sympy.Symbol("s", real=True)
    try:
        return [sympy.lambdify(s, sympy.diff(function(s), s, k), "math") for k in range(1, order + 1)]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be differentiable by sympy; use sympy.tanh, not math.tanh") from error
