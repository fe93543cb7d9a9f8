"""Lie derivatives of a control-affine system, worked out once by sympy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from cfsafe.flight.errors import InputError
from cfsafe.flight.vectors import Array


class LieValues(NamedTuple):
    """The Lie derivatives in one state, of a function h of relative degree r."""

    derivatives: list[float]  # h, L_f h, …, L_f^(r-1) h
    drift: float  # L_f^r h
    gain: Array  # (m,), L_g L_f^(r-1) h


class System:
    """The system ẋ = f(x) + g(x)·u, with n states and m inputs: f has n entries and g is n by m."""

    def __init__(self, states: Sequence[Any], f: Any, g: Any) -> None:
        self.states = list(states)
        self.f = sympy.Matrix(f)
        self.g = sympy.Matrix(g)
        size = len(self.states)
        if self.f.shape != (size, 1) or self.g.rows != size:
            raise InputError(
                f"for {size} states f must be {size} by 1 and g {size} by m, got {self.f.shape} and {self.g.shape}"
            )
        self._f = self.compile(list(self.f), "f")
        self._g = self.compile(self.g.tolist(), "g")

    def rate(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The derivative ẋ in this state, with this input."""
        return np.asarray(self._f(x) + np.array(self._g(x), dtype=float) @ np.asarray(u), dtype=float)

    def compile(self, expression: Any, name: str) -> Any:
        """Turns sympy expressions into a Python function of the state. `name` is for the message of an error."""
        unknown = sympy.Matrix(expression).free_symbols - set(self.states)
        if unknown:
            raise InputError(f"{name} has symbols that are not states: {', '.join(sorted(map(str, unknown)))}")
        return sympy.lambdify([self.states], expression, "math", cse=False)


class LieChain:
    """A function of the state, differentiated along the system until the input appears."""

    def __init__(self, system: System, function: Any) -> None:
        self.expressions = [sympy.sympify(function)]
        for _ in system.states:
            gradient = sympy.Matrix([self.expressions[-1]]).jacobian(system.states)
            self.expressions.append(sympy.simplify((gradient * system.f)[0]))
            self.gain = sympy.simplify(gradient * system.g)
            if any(entry != 0 for entry in self.gain):
                break
        else:
            raise InputError(f"{function} has no relative degree: the input never appears in its derivatives")
        self.degree = len(self.expressions) - 1
        self._evaluate = system.compile([*self.expressions, *self.gain], str(function))

    def __call__(self, x: ArrayLike) -> LieValues:
        values = self._evaluate(np.asarray(x, dtype=float).tolist())
        return LieValues(
            derivatives=values[: self.degree],
            drift=values[self.degree],
            gain=np.array(values[self.degree + 1 :], dtype=float),
        )
