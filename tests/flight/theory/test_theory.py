"""The paper's definitions and controllers, against sympy and independent solvers."""

import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from cfsafe import InputError
from cfsafe import theory as paper
from cfsafe.flight.geometry.terms import ball_terms
from tests.support import ROOT

STATES = sympy.symbols("x:3")
T = sympy.Symbol("t")


def integrators(degree):
    return paper.System(STATES[:degree], [*STATES[1:degree], 0], [0] * (degree - 1) + [1])


def between(low, high, count=None):
    number = st.floats(low, high).map(lambda value: round(value, 4))
    return number if count is None else st.tuples(*[number] * count)


BARRIERS = {
    2: [paper.Zeroing([2, 3]), paper.Hocbf1([2, 1], max_rate=20), paper.Hocbf2([10, -10])],
    3: [
        paper.Zeroing([1, 2, lambda s: s + s**3 / 50]),
        paper.Hocbf1([1, 1, 1], max_rate=20),
        paper.Hocbf2([6, -1, -4]),
    ],
}
CONDITIONS = [paper.SafetyCondition(integrators(r), STATES[0], b) for r, barriers in BARRIERS.items() for b in barriers]
PLANE = paper.System([*STATES, T], [STATES[2], T, 0, 0], [[0, 0], [0, 0], [1, 0], [0, 1]])
DISC = paper.SafetyCondition(PLANE, (STATES[0] - 2) ** 2 + STATES[1] ** 2 - 1, paper.Hocbf2([10, -10]))
GOAL = paper.Stabilizer(PLANE, STATES[0] ** 2 + STATES[1] ** 2, paper.Hoclf([-10, -11]))


@given(between(0.01, 3), between(-3, 3))
def test_closed_forms_equal_the_recursion(h, rate):
    for barrier in BARRIERS[2]:
        assert barrier.bound((h, rate)) == pytest.approx(barrier.general_bound((h, rate)), rel=1e-7, abs=1e-7)


def test_rows_equal_the_papers_definitions_by_sympy():
    derivatives = (0.8, -0.2, 0.3)
    top = 0.7
    h = sum(value * T**k / sympy.factorial(k) for k, value in enumerate((*derivatives, top)))
    psi = h
    phi = 1 / h
    for gamma in (lambda s: s, lambda s: 2 * s, lambda s: s + s**3 / 50):
        psi = psi.diff(T) + gamma(psi)
    for _ in range(2):
        phi = 1 / (1 / phi - phi.diff(T))
    vector = (1 / h).diff(T, 3) - sum(gain * (1 / h).diff(T, k) for k, gain in enumerate([6, -1, -4]))
    for condition, excess in zip(CONDITIONS[3:], (-psi, phi.diff(T) - 1 / phi, vector), strict=True):
        c, d = condition.row(derivatives)
        assert c + d[0] * top == pytest.approx(float(excess.subs(T, 0)))


def _lagged_gap():
    p, v, a = (sympy.Matrix(sympy.symbols(f"{name}:3")) for name in "pva")
    system = paper.System([*p, *v, *a], [*v, *a, *(-a * 8)], sympy.zeros(6, 3).col_join(8 * sympy.eye(3)))
    terms = [sympy.sqrt(p.dot(p)) - 0.5]
    for _ in range(3):
        terms.append((sympy.Matrix(terms[-1:]).jacobian(system.states) * system.f)[0])
    return system.compile([terms[k] + terms[k + 1] / 8 for k in range(3)], "g")


LAGGED_GAP = _lagged_gap()


@given(between(0.4, 2, 3), between(-3, 3, 3), between(-4, 4, 3))
def test_hand_derived_derivatives_equal_sympys(p, v, a):
    distance = np.linalg.norm(p)
    terms = ball_terms(distance, tuple(np.divide(p, distance)), v, a, True, 0.5, 1 / 8)
    assert (terms.value, terms.rate, terms.drift) == pytest.approx(LAGGED_GAP([*p, *v, *a]), abs=1e-9)


@given(between(-1, 0.7, 2), between(-2, 2, 2), between(-9, 9, 2))
def test_the_explicit_controller_equals_independent_qp_solvers(position, velocity, nominal):
    x = (*position, *velocity)
    c, d = DISC.row(x)
    size = np.linalg.norm(d)
    row = {"type": "ineq", "fun": lambda u: -(c + d @ u) / size, "jac": lambda _: -d / size}
    best = minimize(lambda u: np.square(u - nominal).sum(), np.zeros(2), constraints=row, tol=1e-10).x
    assert DISC.optimal(x, nominal) == pytest.approx(best, abs=1e-3)
    assert DISC.optimal(x, nominal) == pytest.approx(DISC.constrained(x, nominal, -1e4, 1e4), abs=1e-6)
    assert c + d @ DISC.control(x) < 0


@pytest.mark.parametrize("condition", CONDITIONS)
@settings(max_examples=8)
@given(between(0.6, 1.5), between(-0.3, 0.5, 2), between(-8, 0))
def test_h_stays_positive_from_admissible_starts(condition, h, rates, nominal):
    x = np.array([h, *rates][: condition.chain.degree])
    assume(not condition.start_failures(x))
    for _ in range(1000):
        x += 0.002 * np.append(x[1:], condition.optimal(x, [nominal]))
        assert x[0] > 0


@given(between(-1e6, 1e6), between(0.01, 50, 2))
def test_sontags_formula(a, b):
    b = np.array(b)
    assert a + b @ paper.sontag(a, b) == pytest.approx(-np.hypot(a, b @ b))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: paper.Hocbf2([-10, -1]), "complex"),
        (lambda: paper.Hocbf2([-10, -11]), "positive root"),
        (lambda: paper.Hoclf([10, -10]), "not Hurwitz"),
        (lambda: paper.Zeroing([1, -1]), "γ2 is not class K"),
        (lambda: paper.Hocbf1([lambda s: s + 1, 1]), "0 at 0"),
        (lambda: paper.SafetyCondition(integrators(3), STATES[0], BARRIERS[2][0]), "relative degree 3"),
    ],
)
def test_bad_gains_say_which_condition_fails(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_starts_and_limits_are_checked():
    assert "ψ1 is -1" in CONDITIONS[0].start_failures([1, -3])[0]
    assert "H1" in CONDITIONS[1].start_failures([1, -3])[0]
    assert not GOAL.start_failures([1, 0, 0, 0])
    assert GOAL.start_failures([1, 0, -9, 0])
    with pytest.raises(paper.InfeasibleError):
        CONDITIONS[0].constrained([0.1, -5], [0], -1, 1)


def test_compatibility_ends_behind_the_obstacle():
    assert paper.is_compatible(GOAL, DISC, [0.2, 0, 0, 0])
    assert not paper.is_compatible(GOAL, DISC, [3.1, 0, 0, 0])
    assert 0.05 < paper.stabilizable_radius(GOAL, DISC, np.zeros(4), limit=5) < 3.1


@pytest.mark.parametrize(("name", "low", "high"), [("pendulum", 0.9, 1), ("train", 99, 100)])
@pytest.mark.long
def test_examples_run(name, low, high):
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / f"{name}.py"], text=True)
    assert low < float(printed.split(":")[-1].split()[0]) < high
