"""The estimator's matrix helpers against NumPy."""

import numpy as np
import pytest

from cfsafe.flight.estimation import matrices


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_helpers_agree_with_numpy(size):
    rng = np.random.default_rng(size)
    H = rng.normal(size=(size, 7)) * (rng.random((size, 7)) < 0.6)
    root = rng.normal(size=(7, 7))
    P = root @ root.T
    S = H @ P @ H.T + 0.1 * np.eye(size)
    innovation = rng.normal(size=size)

    assert matrices.times(H, root) == pytest.approx(H @ root)
    assert matrices.applied(matrices.transposed(H), innovation) == pytest.approx(H.T @ innovation)
    assert matrices.summed(matrices.transformed(H, P), matrices.diagonal(size, 1.0), 0.1) == pytest.approx(S)
    assert matrices.inverse(S) == pytest.approx(np.linalg.inv(S))
    assert matrices.chi_squared(innovation, S) == pytest.approx(innovation @ np.linalg.solve(S, innovation))
