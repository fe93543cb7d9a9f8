"""The QP's kernel, run uncompiled, against daqp."""

import math

import daqp
import numpy as np
import pytest

from cfsafe.flight.control.limits import InputLimits, faces
from cfsafe.flight.control.qp import Constraint, solve

FACES = faces(InputLimits(0.44, 14.0))


def by_daqp(target, constraints):
    """The optimal u, or None if daqp finds the problem infeasible."""
    A = -np.array([(*normal, softness) for normal, _, softness in constraints])
    b = -np.array([constraint.bound for constraint in constraints])
    x, _, flag, _ = daqp.solve(np.eye(4), -np.append(target, 0.0), A, b, primal_tol=1e-9)
    return x[:3] if flag > 0 else None


def drawn_constraints(random, softness):
    normals = random.normal(size=(random.integers(0, 8), 3))
    if len(normals) > 2 and random.random() < 0.3:  # walls give normals that are equal, or opposite
        normals[1] = random.choice([-1.0, 1.0]) * normals[0]
    return [Constraint(tuple((n / np.linalg.norm(n)).tolist()), random.normal(-1, 2), softness) for n in normals]


@pytest.mark.parametrize(("softness", "least_solved", "most_solved"), [(0.0, 1000, 1900), (0.01, 2000, 2000)])
def test_it_gives_the_answer_that_daqp_gives(softness, least_solved, most_solved):
    random = np.random.default_rng(0)
    solved = 0
    for _ in range(2000):
        constraints = FACES + drawn_constraints(random, softness)
        target = tuple(random.normal(0, 5, 3).tolist())
        expected = by_daqp(target, constraints)
        u, is_solved = solve(target, constraints)
        assert is_solved == (expected is not None)
        if is_solved:
            assert u == pytest.approx(expected, abs=1e-6)
            solved += 1
    assert least_solved <= solved <= most_solved


def test_a_target_that_meets_the_constraints_is_returned_as_it_is():
    assert solve((0.1, 0.2, 0.3), FACES) == ((0.1, 0.2, 0.3), True)


@pytest.mark.parametrize("broken", [Constraint((1.0, 0.0, 0.0), math.nan), Constraint((math.nan, 0.0, 0.0), -1.0)])
def test_a_constraint_with_nan_is_never_taken_to_hold(broken):
    assert not solve((0.0, 0.0, 0.0), [*FACES, broken])[1]
