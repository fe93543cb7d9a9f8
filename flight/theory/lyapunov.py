"""The high-order control Lyapunov function (Definition 3) and Sontag's formula (equation 8)."""

import math
from collections.abc import Sequence

import numpy as np

from cfsafe.flight.compiled import kernel
from cfsafe.flight.errors import InputError


def real_roots(gains: Sequence[float], name: str) -> list[float]:
    """Ascending roots of sʳ = gains · (1, s, …). Complex ones void the comparison argument."""
    if not gains or not all(map(math.isfinite, gains)):
        raise InputError(f"{name} must be finite numbers, got {list(gains)}")
    roots = np.roots([1.0, *(-gain for gain in reversed(gains))])
    # A root of multiplicity r is only found to about the r-th root of the machine's precision.
    if np.abs(roots.imag).max() > 10 * 1e-16 ** (1 / len(gains)) * max(np.abs(roots).max(), 1.0):
        raise InputError(f"{name} = {list(gains)} has complex roots {roots.round(2).tolist()}; they must be real")
    return sorted(roots.real.tolist())


@kernel
def sontag_gain(a: float, b_squared: float) -> float:
    """The k of u = k·b, for which a + b·u = -sqrt(a² + |b|⁴). It is 0 where b is."""
    if b_squared <= 0.0:
        return 0.0
    root = math.hypot(a, b_squared)
    return -(a + root) / b_squared if a > 0.0 else -b_squared / (root - a)


class Hoclf:
    """V⁽ᵖ⁾ ≤ λ · (V, V̇, …), where p is the number of gains."""

    def __init__(self, lambdas: Sequence[float]) -> None:
        self.lambdas = tuple(lambdas)
        self.degree = len(self.lambdas)
        roots = real_roots(self.lambdas, "λ")
        if roots[-1] >= 0:
            raise InputError(f"λ = {list(lambdas)} is not Hurwitz: it has the root {roots[-1]:.3g}")

    def bound(self, derivatives: Sequence[float]) -> float:
        """The greatest V⁽ᵖ⁾ allowed."""
        return sum(gain * value for gain, value in zip(self.lambdas, derivatives, strict=False))
