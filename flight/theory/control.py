"""The paper's controllers. Each of its conditions is affine in the input: c + d·u ≤ 0."""

from typing import Any, NamedTuple

import daqp
import numpy as np
from numpy.typing import ArrayLike

from cfsafe.flight.errors import CfsafeError, InputError
from cfsafe.flight.theory.barriers import Barrier, Zeroing
from cfsafe.flight.theory.lyapunov import Hoclf, real_roots, sontag_gain
from cfsafe.flight.theory.system import LieChain, System
from cfsafe.flight.vectors import Array

_NO_LOWER_BOUND = -1e30  # as daqp wants it
_SOLVER_TOLERANCE = 1e-10
_FEASIBILITY_TOLERANCE = 1e-7  # by which the solver's answer may miss a bound


class InfeasibleError(CfsafeError):
    """No input meets the barrier's condition."""


class AffineCondition(NamedTuple):
    """The condition c + d·u ≤ 0 on the input u."""

    c: float
    d: Array


def sontag(a: float, b: ArrayLike) -> Array:
    """Sontag's universal formula, κ(a, b) of equation 8."""
    b = np.asarray(b, dtype=float)
    return sontag_gain(a, float(b @ b)) * b


def _lie_chain(system: System, function: Any, gain_count: int) -> LieChain:
    """The Lie derivatives of a function, whose relative degree must be the number of gains."""
    chain = LieChain(system, function)
    if chain.degree != gain_count:
        raise InputError(f"{function} has relative degree {chain.degree}, but {gain_count} gains were given")
    return chain


class Stabilizer:
    """An HOCLF V, and its controller (equation 7)."""

    def __init__(self, system: System, function: Any, hoclf: Hoclf) -> None:
        self.chain = _lie_chain(system, function, hoclf.degree)
        self._hoclf = hoclf

    def row(self, x: ArrayLike) -> AffineCondition:
        """The condition on the input in this state: the paper's a and b."""
        derivatives, drift, gain = self.chain(x)
        return AffineCondition(drift - self._hoclf.bound(derivatives), gain)

    def control(self, x: ArrayLike) -> Array:
        """The stabilising input in this state."""
        return sontag(*self.row(x))

    def start_failures(self, x: ArrayLike) -> list[str]:
        """Why the guarantee does not hold from this state; empty if it does.

        By item (iii) of Definition 3, the slowest mode of the bound on V must start positive.
        """
        faster_roots = real_roots(self._hoclf.lambdas, "λ")[:-1]
        coefficients = np.atleast_1d(np.poly(faster_roots))[::-1]  # of the operator that removes their modes
        slowest_mode = float(coefficients @ self.chain(x).derivatives)
        if slowest_mode > 0:
            return []
        return [f"the slowest mode of V starts at {slowest_mode:.4g}, and must be positive"]


class SafetyCondition:
    """A safe set h ≥ 0 with one of the barriers, and the controllers that keep it."""

    def __init__(self, system: System, h: Any, barrier: Barrier) -> None:
        self.chain = _lie_chain(system, h, barrier.degree)
        self._barrier = barrier

    def start_failures(self, x: ArrayLike) -> list[str]:
        """Why the guarantee does not hold from this state; empty if it does."""
        derivatives = self.chain(x).derivatives
        if not derivatives[0] > 0:
            return [f"h is {derivatives[0]:.4g}, and must be positive"]
        try:
            levels = self._barrier.levels(derivatives)
        except ZeroDivisionError:
            return ["a level of the barrier is 0, and must be positive"]
        name = self._barrier.level_name
        return [f"{name}{i} is {level:.4g}, and must be positive" for i, level in enumerate(levels) if not level > 0]

    def row(self, x: ArrayLike) -> AffineCondition:
        """The condition on the input in this state: the paper's c and d."""
        derivatives, drift, gain = self.chain(x)
        if not np.isfinite([*derivatives, drift]).all():
            raise InputError(f"the state is not finite: {x!r}")
        if derivatives[0] <= 0 and not isinstance(self._barrier, Zeroing):
            raise InfeasibleError(f"a reciprocal barrier is undefined at h = {derivatives[0]:.4g}")
        scale = self._barrier.scale(derivatives)
        return AffineCondition(scale * (self._barrier.bound(derivatives) - drift), -scale * gain)

    def control(self, x: ArrayLike) -> Array:
        """The explicit safety controller (equations 15 and 18)."""
        return sontag(*self.row(x))

    def optimal(self, x: ArrayLike, nominal: ArrayLike) -> Array:
        """The nearest input to the nominal that meets the condition (equations 21 and 24)."""
        c, d = self.row(x)
        nominal = _finite(nominal)
        excess = c + float(d @ nominal)
        if excess <= 0:
            return nominal
        if not d.any():
            raise InfeasibleError("the input has no effect on the barrier in this state")
        return nominal - excess / float(d @ d) * d

    def constrained(self, x: ArrayLike, nominal: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
        """Like `optimal`, with lower ≤ u ≤ upper (equation 20). Raises InfeasibleError if there is no such input."""
        c, d = self.row(x)
        nominal = _finite(nominal)
        norm = float(np.linalg.norm(d)) or 1.0
        low = np.broadcast_to(lower, d.shape)
        high = np.broadcast_to(upper, d.shape)
        # daqp takes the bounds on u first, and then those on the rows of its matrix.
        upper_bounds = np.append(high, -c / norm)
        lower_bounds = np.append(low, _NO_LOWER_BOUND)
        u: Array = daqp.solve(
            np.eye(len(d)), -nominal, d[None] / norm, upper_bounds, lower_bounds, primal_tol=_SOLVER_TOLERANCE
        )[0]
        meets_condition = c + d @ u <= _FEASIBILITY_TOLERANCE * norm
        meets_limits = (u >= low - _FEASIBILITY_TOLERANCE).all() and (u <= high + _FEASIBILITY_TOLERANCE).all()
        if not (meets_condition and meets_limits):
            raise InfeasibleError("no input within the limits meets the barrier's condition")
        return u


def _finite(nominal: ArrayLike) -> Array:
    """The nominal input as a vector. Raises InputError if it is not finite."""
    values = np.atleast_1d(np.asarray(nominal, dtype=float))
    if not np.isfinite(values).all():
        raise InputError(f"the nominal input is not finite: {values.tolist()}")
    return values


def is_compatible(goal: Stabilizer, safety: SafetyCondition, x: ArrayLike, weight: ArrayLike | None = None) -> bool:
    """The test of Definition 7: the stabilizer is already safe here, or correcting it does not raise V's rate."""
    a, b = goal.row(x)
    c, d = safety.row(x)
    correction = d if weight is None else np.linalg.solve(np.asarray(weight, dtype=float), d)
    return bool(c + d @ sontag(a, b) <= 0 or b @ correction >= 0)


def stabilizable_radius(
    goal: Stabilizer,
    safety: SafetyCondition,
    center: ArrayLike,
    limit: float,
    samples: int = 5000,
    seed: int = 0,
) -> float:
    """The distance to the nearest sampled admissible state that is not compatible, or `limit`.

    Sampling can miss such a state, so this is an estimate from above.
    """
    generator = np.random.default_rng(seed)
    center = np.asarray(center, dtype=float)
    for radius in np.linspace(0.0, limit, samples + 1)[1:]:
        direction = generator.normal(size=len(center))
        x = center + radius * direction / np.linalg.norm(direction)
        if not safety.start_failures(x) and not is_compatible(goal, safety, x):
            return float(radius)
    return limit
