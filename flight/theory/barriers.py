"""The three barriers, at any relative degree r. Each turns (h, ḣ, …, h⁽ʳ⁻¹⁾) into a bound on h⁽ʳ⁾."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from cfsafe.flight.compiled import kernel
from cfsafe.flight.errors import InputError
from cfsafe.flight.theory.lyapunov import real_roots
from cfsafe.flight.theory.series import ClassK, Gain, Series, derivative, from_derivatives, product, reciprocal


@kernel
def zeroing_bound(h: float, rate: float, gamma: tuple[float, float]) -> float:
    """The least ḧ that the zeroing barrier allows at relative degree 2, with linear gains."""
    return -gamma[0] * rate - gamma[1] * (rate + gamma[0] * h)


@kernel
def hocbf1_bound(h: float, rate: float, eta: tuple[float, float], max_rate: float) -> float:
    """The least ḧ that the reciprocal barrier allows at relative degree 2, with linear gains."""
    level = eta[0] * h + rate / (h * h)  # H₁
    decay = min(eta[1] * level * level, max_rate)
    return 2.0 * rate * rate / h - h * h * (eta[0] * rate + level * decay)


@kernel
def hocbf2_bound(h: float, rate: float, theta: tuple[float, float]) -> float:
    """The least ḧ that the vector barrier allows at relative degree 2."""
    return 2.0 * rate * rate / h - theta[0] * h + theta[1] * rate


class Barrier(ABC):
    """A high-order control barrier function. `bound(derivatives)` is the least h⁽ʳ⁾ that it allows.

    At degree 2 with linear gains, that bound is one of the closed forms above.
    """

    level_name = "h"

    def __init__(self, gains: Sequence[Gain]) -> None:
        if not gains:
            raise InputError("a barrier needs one gain for each relative degree, and got none")
        self.degree = len(gains)
        plain = [float(gain) for gain in gains if not callable(gain)]
        self.bound: Callable[[Sequence[float]], float] = self.general_bound
        if len(plain) == self.degree == 2:
            self.bound = self._second_order(*plain)

    def general_bound(self, derivatives: Sequence[float]) -> float:
        """The bound by the paper's recursion, in which h⁽ʳ⁾ enters linearly."""
        free = self._slack(from_derivatives([*derivatives, 0.0]))
        return -free / self._leverage(derivatives)

    def scale(self, derivatives: Sequence[float]) -> float:
        """Turns `bound - h⁽ʳ⁾` into the paper's c + d·u. Sontag's formula depends on it; the QP does not."""
        return self._leverage(derivatives)

    @abstractmethod
    def levels(self, derivatives: Sequence[float]) -> list[float]:
        """What must be positive at the start, h first."""

    @abstractmethod
    def _slack(self, h: Series) -> float:
        """What the barrier's condition wants to be non-negative."""

    @abstractmethod
    def _leverage(self, derivatives: Sequence[float]) -> float:
        """By how much the slack grows with h⁽ʳ⁾."""

    @abstractmethod
    def _second_order(self, first: float, second: float) -> Callable[[Sequence[float]], float]: ...


def _class_k(gains: Sequence[Gain], letter: str) -> list[ClassK]:
    return [ClassK(gain, len(gains) - i, f"{letter}{i}") for i, gain in enumerate(gains, start=1)]


class Zeroing(Barrier):
    """The baseline (equation 9): ψ₀ = h, ψᵢ = ψ̇ᵢ₋₁ + γᵢ(ψᵢ₋₁), and ψᵣ ≥ 0."""

    level_name = "ψ"

    def __init__(self, gammas: Sequence[Gain]) -> None:
        self._gammas = _class_k(gammas, "γ")
        super().__init__(gammas)

    def _chain(self, h: Series) -> list[Series]:
        chain = [h]
        for gamma in self._gammas[: len(h) - 1]:
            psi = chain[-1]
            chain.append([a + b for a, b in zip(derivative(psi), gamma.of(psi[:-1]), strict=True)])
        return chain

    def levels(self, derivatives: Sequence[float]) -> list[float]:
        return [psi[0] for psi in self._chain(from_derivatives(derivatives))]

    def _slack(self, h: Series) -> float:
        return self._chain(h)[-1][0]

    def _leverage(self, derivatives: Sequence[float]) -> float:
        return 1.0

    def _second_order(self, first: float, second: float) -> Callable[[Sequence[float]], float]:
        return lambda h: zeroing_bound(h[0], h[1], (first, second))


class Hocbf1(Barrier):
    """The reciprocal barrier (Definition 5), in terms of Hᵢ = 1/φᵢ, which stays finite where φᵢ does not.

    H₀ = h, Hᵢ = ηᵢ(Hᵢ₋₁) + Ḣᵢ₋₁/Hᵢ₋₁², and the last level obeys Ḣ ≥ -H²ηᵣ(H). `max_rate` (1/s) caps that
    cubic decay at what a sampled controller can resolve, which only makes the condition stricter for H > 0.
    """

    level_name = "H"

    def __init__(self, etas: Sequence[Gain], max_rate: float = math.inf) -> None:
        if not max_rate > 0:
            raise InputError(f"`max_rate` must be positive, got {max_rate}")
        self._etas, self._max_rate = _class_k(etas, "η"), max_rate
        super().__init__(etas)

    def _chain(self, h: Series) -> list[Series]:
        chain = [h]
        for eta in self._etas[:-1]:
            level = chain[-1]
            fall = product(derivative(level), reciprocal(product(level, level)))
            chain.append([a + b for a, b in zip(fall, eta.of(level[:-1]), strict=True)])
        return chain

    def levels(self, derivatives: Sequence[float]) -> list[float]:
        return [level[0] for level in self._chain(from_derivatives(derivatives))]

    def scale(self, derivatives: Sequence[float]) -> float:
        return self._leverage(derivatives) / self.levels(derivatives)[-1] ** 2

    def _slack(self, h: Series) -> float:
        last, rate = self._chain(h)[-1]
        return rate + last * min(abs(last * self._etas[-1](last)), self._max_rate)

    def _leverage(self, derivatives: Sequence[float]) -> float:
        return math.prod(level**-2 for level in self.levels(derivatives)[:-1])

    def _second_order(self, first: float, second: float) -> Callable[[Sequence[float]], float]:
        return lambda h: hocbf1_bound(h[0], h[1], (first, second), self._max_rate)


class Hocbf2(Barrier):
    """The vector barrier (Definition 6): B = 1/h and B⁽ʳ⁾ ≤ θ · (B, Ḃ, …)."""

    def __init__(self, theta: Sequence[float]) -> None:
        if real_roots(theta, "θ")[-1] <= 0:
            raise InputError(f"θ = {list(theta)} needs a positive root; without one even hovering is forbidden")
        self._theta = tuple(theta)
        super().__init__(theta)

    def levels(self, derivatives: Sequence[float]) -> list[float]:
        return [derivatives[0]]

    def _slack(self, h: Series) -> float:
        *lower, top = (value * math.factorial(k) for k, value in enumerate(reciprocal(h)))
        return sum(gain * value for gain, value in zip(self._theta, lower, strict=True)) - top

    def _leverage(self, derivatives: Sequence[float]) -> float:
        return derivatives[0] ** -2

    def _second_order(self, first: float, second: float) -> Callable[[Sequence[float]], float]:
        return lambda h: hocbf2_bound(h[0], h[1], (first, second))
