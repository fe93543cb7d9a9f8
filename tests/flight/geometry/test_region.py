"""Formulas: what is read, what is refused, and that no certified clearance exceeds the true one."""

import contextlib
import math
import random

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cfsafe import Arena, Box, InputError, Region, SafetyFilter, Sphere, load_scenario, verify
from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.control.core import CERTAIN, FilterCore
from cfsafe.flight.geometry.formula import barrier, intervals, layouts, parser, sampling, tape
from cfsafe.flight.geometry.terms import ball_terms
from cfsafe.flight.records import FilterInput
from cfsafe.flight.settings.control import FilterSettings
from cfsafe.flight.settings.verification import VerifySettings
from cfsafe.flight.vectors import ZERO
from tests.support import CAMPAIGN, run_cfsafe

X, Y, Z, T = sympy.symbols("x y z t")
BALL = "x^2 + y^2 + (z - 1)^2 - 0.35^2"
NUMPY = {name: getattr(np, name) for name in ("sin", "cos", "exp", "log", "sqrt", "tanh", "abs", "hypot", "cosh")}
NUMPY |= {"atan": np.arctan, "min": np.minimum, "max": np.maximum}


def random_formula(rng, depth=3):
    """Text that this test wrote, so that it may also be given to Python."""
    if depth == 0:
        return f"({rng.choice('xyzxyzt')} - {rng.uniform(-1, 1):.2f})"
    forms = "({}+{})", "({}-{})", "({}*{})", "min({},{})", "max({},{})", "hypot({},{})", "({}/(1.1+cos({})))"
    forms += "sin(3*{})", "{}**2", "{}**3", "abs({})", "tanh(5*{})", "exp(-({}**2))", "atan({})", "log(0.1+{}**2)"
    return "(" + rng.choice(forms).format(*(random_formula(rng, depth - 1) for _ in range(2))) + ")"


def by_numpy(text, t, points):
    return eval(text, NUMPY | dict(zip("xyzt", (*points.T, t), strict=True)))


def usable_formula(rng):
    while True:
        text = f"{random_formula(rng)} + {rng.uniform(-0.5, 0.5):.2f}"
        with contextlib.suppress(InputError):  # it has no x, y or z
            return text, Region(text)


@pytest.mark.parametrize("seed", range(40))
def test_values_gradients_and_ranges_agree_with_numpy(seed):
    (text, _) = usable_formula(random.Random(seed))
    generator = np.random.default_rng(seed)
    steps = parser.parse(text).view(np.recarray)  # on which the kernels run uncompiled
    for middle, half in zip(generator.uniform(-1, 1, (10, 4)), generator.uniform(0, 1, 10) ** 3, strict=True):
        h, gradient, rate = tape.evaluate(steps, tuple(middle[:3]), middle[3])
        near = middle + 1e-6 * np.vstack([np.zeros(4), np.eye(4)])
        wanted = by_numpy(text, near[:, 3], near[:, :3])
        assert (h, *gradient, rate) == pytest.approx([wanted[0], *(wanted[1:] - wanted[0]) / 1e-6], rel=1e-3, abs=1e-3)
        inside = middle + half * np.clip(generator.uniform(-1.3, 1.3, (300, 4)), -1, 1)
        low, high = intervals.bound(steps, tuple(middle[:3]), half, (middle[3] - half, middle[3] + half), False)
        values = by_numpy(text, inside[:, 3], inside[:, :3])
        assert low - 1e-12 <= values.min()
        assert values.max() <= high + 1e-12


@pytest.mark.parametrize("count", [60, pytest.param(600, marks=CAMPAIGN)])
def test_no_certified_clearance_exceeds_the_true_one(count):
    """The truth is bounded from above by the nearest unsafe point that numpy finds round the true path."""
    passes = 0
    for seed in range(count):
        (text, region) = usable_formula(random.Random(seed))
        generator = np.random.default_rng(seed)
        t = np.arange(400) / 1000
        pushes = np.repeat(generator.uniform(-8.6, 8.6, (4, 3)), 100, axis=0)
        path = generator.uniform(-1, 1, 3) + np.cumsum(generator.normal(size=3) + np.cumsum(pushes, 0) / 1e3, 0) / 1e3
        kept = np.unique([0, 399, *generator.integers(0, 400, generator.integers(2, 60))])
        track = Track("test", t[kept], path[kept], dropouts_masked=True, goes_on=True)
        certified = judge(track, {"it": region}, VerifySettings(position_uncertainty=0.0)).certified_clearance
        ways = generator.normal(size=(400 * 100, 3))
        ways *= (
            max(certified, 0) * generator.uniform(0, 1, (len(ways), 1)) ** 0.1 / np.linalg.norm(ways, axis=1)[:, None]
        )
        around = by_numpy(text, np.repeat(t, 100), np.repeat(path, 100, axis=0) + ways)
        assert certified <= 0 or (around > 0).all(), (seed, text)
        assert certified < 0 or (by_numpy(text, t, path) > 0).all(), (seed, text)
        passes += certified > 0
    assert passes > count / 4


@pytest.mark.parametrize("scale", [1, 1e4, 1e-6])
def test_on_a_ball_the_certificate_is_below_the_truth_and_near_it(scale):
    generator = np.random.default_rng(0)
    region = Region(f"{scale}*({BALL})", 0.1)
    ball = Sphere((0, 0, 1), 0.35, 0.1)
    for start in generator.uniform((-1, -1, 0), (1, 1, 2), (60, 3)):
        line = np.zeros(1), np.ones(1), start[None], start + generator.normal(0, 0.2, (1, 3))
        proven = region.chord_clearance(*line)[0]
        true = ball.chord_clearance(*line)[0]
        assert proven <= true
        assert true < 0 or proven > 0.93 * true - 0.01
        assert region.clearance_at(0.0, tuple(start)) == pytest.approx(ball.clearance_at(0.0, start), abs=1e-5)


@pytest.mark.parametrize("formula", ["(x - 0.013)^2 - 1e-8", "abs(x - 0.013) - 1e-6", "0.5 - exp(-1e9*(x - 0.013)^2)"])
def test_a_thin_wall_between_two_samples_is_never_passed(tmp_path, formula):
    rows = "".join(f"{k / 100},{k / 25 - 2},0,1\n" for k in range(100))
    (tmp_path / "log.csv").write_text("t,x,y,z\n" + rows)
    assert verify(tmp_path / "log.csv", obstacles=[Region(formula)], position_uncertainty=0).verdict == "inconclusive"


def test_so_is_a_wall_that_flashes_between_two_samples(tmp_path):
    (tmp_path / "log.csv").write_text("t,x,y,z\n" + "".join(f"{k / 10},{k / 100},0,1\n" for k in range(30)))
    flash = Region("2 - z - 3*exp(-1e6*(t - 1.55)^2)")
    assert verify(tmp_path / "log.csv", obstacles=flash).verdict == "inconclusive"


@pytest.mark.parametrize(("formula", "code"), [("1.5 - z", 0), ("0.9 - z", 1), ("z > 1", 2), ("exit(3)", 2)])
@pytest.mark.long
def test_verify_takes_a_formula(rehearsal_folder, formula, code):
    assert run_cfsafe("verify", rehearsal_folder / "truth.csv", "--region", formula).returncode == code


def test_distances_at_edges_and_corners_are_those_of_a_box():
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (300, 3))
    box = Box((0, 0, 0), (0.6, 0.6, 0.6))
    cube = Region("max(abs(x) - 0.3, 1000*(abs(y) - 0.3), abs(z) - 0.3)")
    assert cube.clearance(np.zeros(300), points) == pytest.approx(box.clearance(np.zeros(300), points), abs=3e-3)


@pytest.mark.parametrize("acceleration", [None, (1.0, 2.0, 0.3)])
def test_a_moving_ball_gives_the_row_of_a_sphere_seen_from_it(acceleration):
    def rows(shape, velocity):
        state = FilterInput(0.0, (0.8, 0.2, 1.1), velocity, acceleration, (0, 0, 0), 14.0, 0.0, True)
        core = FilterCore.alone([shape], None, FilterSettings(buffer=0.03), (0.136, 0.136))
        ((terms, _),) = core.barriers(state, CERTAIN)
        return *terms.normal, terms.value, terms.rate, terms.drift

    moving = Region(BALL.replace("x^2", "(x - 0.5*t)^2"), 0.15)
    assert rows(moving, (0.0, 0.7, 0.1)) == pytest.approx(
        rows(Sphere((0, 0, 1), 0.35, 0.15), (-0.5, 0.7, 0.1)), abs=1e-3
    )


def test_the_kernels_give_the_same_terms_uncompiled():
    formula = "min(x^2 + y^2 + (z - 1 - 0.2*t)^2 - 0.1, 1 - x)"  # a rising ball beside a wall
    state = FilterInput(0.05, (0.6, 0.1, 1.1), (-0.5, 0.7, 0.1), (1.0, 2.0, 0.3), (0, 0, 0), 14.0, 0.0, True)
    region = Region(formula, margin=0.1)
    barriers = region.group([region], 0.0).barrier_terms(state, 4.0, 0.136)
    compiled = [(terms.normal[0], terms.value, terms.rate, terms.drift) for terms in barriers]

    def records(count, layout):
        return np.zeros(count, layout).view(np.recarray)

    steps = parser.parse(formula).view(np.recarray)
    samples = records(200, layouts.SAMPLE)
    box = (-0.3, -0.7, 0.3), (1.3, 0.9, 1.9)
    sampled, missed_at = sampling.sample_surface(steps, *box, 0.05, 0.4, 0.0, records(600, layouts.CUBE), samples)
    assert np.isnan(missed_at).all()
    motion = state.position, state.velocity, state.acceleration, True
    contacts = records(barrier.MAX_CONTACTS, layouts.CONTACT)
    terms = np.zeros((barrier.MAX_CONTACTS, barrier.TERM_COUNT))
    count = barrier.barrier_terms(steps, samples[:sampled], 0.05, 0.05, *motion, 0.1, 4.0, 0.136, contacts, terms)
    assert count == 2
    assert terms[:count, [0, 3, 4, 5]] == pytest.approx(np.array(compiled), abs=1e-3)


@pytest.mark.parametrize("barrier_name", ["hocbf1", "hocbf2", "zeroing"])
def test_the_filter_alone_holds_a_point_in_the_corner_of_a_tent(barrier_name):
    tent = Region(2 - 1.5 * abs(Y) - Z, margin=0.1)
    guard = SafetyFilter([tent], barrier_name)
    position, velocity, acceleration = np.array([[0, 0.4, 0.5], [0] * 3, [0] * 3])
    least = math.inf
    for _ in range(600):
        command = guard.step(position, velocity, (0, -1, 5), acceleration, disturbance=(0, 0, 0)).acceleration
        acceleration += 0.01 / 0.136 * (command - acceleration)
        velocity += 0.01 * acceleration
        position += 0.01 * velocity
        least = min(least, tent.clearance_at(0.0, tuple(position)))
    assert 0 < least < 0.1


def test_sympy_and_text_say_the_same():
    given = Region(sympy.Max(abs(X), sympy.sqrt(Y**2 + Z**2) / 2) - sympy.Rational(1, 3) * sympy.exp(-T) + sympy.pi / 9)
    typed = Region("max(abs(x), hypot(y, z)/2) - e^(-t)/3 + pi/9")
    assert isinstance(given.h, str)
    assert given.moves
    from_sympy, from_text = (np.array(region.solid.evaluate(np.ones((1, 3)), 0.5)) for region in (given, typed))
    assert from_sympy == pytest.approx(from_text)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os').system('true')", "may not hold"),
        ("x.real", "may not hold `x.real`"),
        ("[x for x in y]", "may not hold"),
        ("(lambda: x)()", "may not hold"),
        ("x + 1j", "may not hold"),
        ("x % 2", "may not hold"),
        ("floor(x)", "may not hold `floor"),
        ("r - 1", "unknown name `r`"),
        ("2x", "2\\*x"),
        ("x > 1", "positive where it is safe"),
        ("sin(x, y)", "2 arguments"),
        ("t - 1", "must depend on x, y or z"),
        ("x^y", "base or the exponent"),
        ("x^33", "limit of ±32"),
        ("x + 9^9^9^9", "limit of ±32"),
        ("x + 1/0", "not a finite number"),
        ("x + 1e999", "not a finite number"),
        ("x + " + "9" * 400, "not a finite number"),
        ("x + " * 600 + "x", "2000 characters"),
        ("-" * 1999 + "x", "deeper"),
        ("sin(" * 100 + "x" + ")" * 100, "deeper"),
        ("min(" + ",".join(f"tan(x+{k})" for k in range(150)) + ")", "400 steps"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_formula_is_refused_by_its_part(formula, message):
    with pytest.raises(InputError, match=message):
        Region(formula)


PIECES = [
    *"xyzt()+-*/^,.eE0123456789 []'\"_:=<\\\0\n#é²",
    "**",
    "1e308",
    "pi",
    "lambda ",
    *(f"{f}(" for f in parser.FUNCTIONS),
]


@settings(max_examples=3000)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=30))
@pytest.mark.long
def test_any_text_is_a_formula_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        steps = parser.parse(text)
        assert all(np.isfinite(steps[name]).all() for name in steps.dtype.names)
        assert (np.maximum(steps["first"], steps["second"]) <= np.arange(len(steps))).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sqrt(x + 2) - 0.1", r"not finite at \(-2\.\d\d, "),
        ("3 + 1/x", r"not finite at \(0.00, "),
        ("3 + 0.01/hypot(x - 1, y - 1, z - 2)", r"not finite at \(1.00, 1.00, 2.00\)"),
        ("sqrt(20 - t) - x", r"not finite at .* at t ="),
        (f"({BALL})^3", "no gradient on its boundary at"),
        ("(x - 1)^2", r"no gradient on its boundary at \(1.00, "),
        ("exp(5*t)*(3 - z)", r"not finite at .* at t ="),
        ("2 + sin(exp(5*t)) - z/9", r"not finite at .* at t ="),
        ("min(2 - z, tanh(1e4*hypot(x - 1.0137, y - 0.9779, z - 1.0411)))", r"to follow near \(1.01, 0.98, 1.04\)"),
        ("1 - x^2 - y^2", r"\[-1.5, 0.0, 0.0\] is on the wrong side of region\[0\]"),
    ],
)
@pytest.mark.parametrize("scale", [1, 10000])
def test_what_cannot_be_flown_by_is_refused_with_its_place(formula, message, scale):
    with pytest.raises(InputError, match=message):
        load_scenario("sphere", {"region": [{"h": f"{scale}*({formula})"}]})


def _pole(x, y, z):
    return np.hypot(x - 0.2, y + 0.4)


def _point(x, y, z):
    return np.linalg.norm([x, y, z - 1], axis=0)


def _hoop(x, y, z):
    return np.hypot(np.hypot(y, z - 1) - 0.5, x)


def _crate(x, y, z):
    return np.linalg.norm(np.maximum(np.abs([x, y, z - 1]).T - (0.3, 0.4, 0.5), 0), axis=1)


CRATE = "hypot(max(abs(x) - 0.3, 0), max(abs(y) - 0.4, 0), max(abs(z - 1) - 0.5, 0))"
ROOM = (-2.5, -2.5, 0), (2.5, 2.5, 2.5)


@pytest.mark.parametrize(
    ("formula", "distance"),
    [
        ("sqrt((x - 0.2)^2 + (y + 0.4)^2)", _pole),
        ("(x - 0.2)^2 + 9*(y + 0.4)^2", _pole),
        ("x^2 - 0.4*x + y^2 + 0.8*y + 0.2", _pole),
        ("abs(x - 0.2) + 5*abs(y + 0.4)", _pole),
        ("1 - exp(-(x - 0.2)^2 - (y + 0.4)^2)", _pole),
        ("hypot(x - 0.2, y + 0.4) - 1e-5", _pole),
        ("x^2 + y^2 + (z - 1)^2", _point),
        ("hypot(hypot(y, z - 1) - 0.5, x)", _hoop),
        ("max(x - y, y - x)", lambda x, y, z: abs(x - y) / 2**0.5),
        ("min(hypot(x - 0.2, y + 0.4), 100*(0.5 - y))", lambda x, y, z: np.minimum(_pole(x, y, z), 0.5 - y)),
        (CRATE, _crate),
        (f"{CRATE} + min(max(abs(x) - 0.3, abs(y) - 0.4, abs(z - 1) - 0.5), 0)", _crate),
        ("(x^2 + y^2 + (z - 1)^2 + 0.25 - 0.05^2)^2 - y^2 - (z - 1)^2", lambda *place: _hoop(*place) - 0.05),
        ("x^2 + y^2 - (z - 1)^2", lambda x, y, z: (np.hypot(x, y) - abs(z - 1)) / 2**0.5),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_formula_that_only_touches_zero_or_is_written_out_has_its_true_distance(formula, distance):
    region = Region(formula)
    assert region.flaw_within(ROOM) == ""
    points = np.random.default_rng(1).uniform((-1, -1, 0), (1, 1, 2), (300, 3))
    points = points[distance(*points.T) > 0.02]
    t = np.zeros(len(points))
    true = distance(*points.T)
    assert region.clearance(t, points) == pytest.approx(true, abs=0.005)
    proven = region.chord_clearance(t, t, points, points)
    assert (proven <= true).all()
    assert (proven > 0.5 * true).all()


@pytest.mark.parametrize("root", [False, True])
def test_a_cylinder_written_out_far_from_the_origin_is_accepted(root):
    squares = "x^2 + 58*x + 841 + y*y - 60*y + 900"
    region = Region(f"sqrt({squares}) - 0.2" if root else f"{squares} - 0.04")
    assert region.flaw_within(((-32, 27, 0), (-27, 32, 2.5))) == ""
    assert region.clearance_at(0.0, (-29.0, 30.7, 1.0)) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "late_height"),
    [
        ("2 - 0.3/(1 + exp(8*(t - 5))) - z", 2.0),
        ("2 - 0.3/(1 + exp(-8*(t - 5))) - z", 1.7),
        ("2 - 0.3*exp(8*(t - 5))/(exp(8*(t - 5)) + 1) - z", 1.7),
        ("2 - 0.3/cosh(4*(t - 5))^2 - z", 2.0),
        ("2 + min(exp(3*t), 0.2) - z", 2.2),
        ("2 + log(1 + exp(5*(t - 5)))/5000 - z", 2.495),
        ("2 - 0.3/(1 + exp(900*(x - 1))) - z", 1.7),
        ("-log(exp(-600*(2 - z)) + exp(-600*(4 - x)))/600", 2.0),
    ],
)
def test_a_part_may_overflow_while_the_formula_stays_finite(formula, late_height):
    region = Region(formula)
    assert region.flaw_within(ROOM) == ""
    assert region.clearance_at(500.0, (0.0, 0.0, 1.5)) == pytest.approx(late_height - 1.5, abs=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_the_ranges_of_polynomials_whose_terms_cancel_hold_every_value(seed):
    chance = random.Random(seed)
    generator = np.random.default_rng(seed)
    factors = [f"({chance.choice('xy')} + {chance.choice('xyzt')}/{chance.uniform(-3, 3):.2f} + 5)" for _ in range(4)]
    text = "{0}*{1} - {2}**3/7 + abs({3} - {0})*x - ({1} - {2})**2".format(*factors)
    steps = parser.parse(text).view(np.recarray)
    assert steps[-1].may_cancel
    for middle, half in zip(generator.uniform(-9, 9, (10, 4)), generator.uniform(0, 1, 10) ** 3, strict=True):
        inside = middle + half * np.clip(generator.uniform(-2, 2, (500, 4)), -1, 1)
        low, high = intervals.bound(steps, tuple(middle[:3]), half, (middle[3] - half, middle[3] + half), False)
        values = by_numpy(text, inside[:, 3], inside[:, :3])
        assert low <= values.min()
        assert values.max() <= high


def test_a_formula_that_is_steep_but_positive_is_no_obstacle():
    region = Region("min(2 - z, 0.1 + sqrt(abs(x)))")
    assert region.clearance_at(0.0, (1e-9, 0.0, 1.0)) == pytest.approx(1.0, abs=1e-4)


def test_a_search_whose_queue_overflows_before_it_has_a_sample_is_not_complete():
    steps = parser.parse("hypot(x - 0.9, y - 0.9, z - 0.9)^0.02").view(np.recarray)
    queue, samples = (np.zeros(9, layout).view(np.recarray) for layout in (layouts.CUBE, layouts.SAMPLE))
    count, missed_at = sampling.sample_surface(steps, (-1, -1, -1), (1, 1, 1), 0.0, 0.1, 0.0, queue, samples)
    assert count == 0
    assert missed_at == pytest.approx((0.8, 0.8, 0.8))


@pytest.mark.parametrize("radius", [0, 0.02, 0.2])
def test_a_thin_moving_pole_gives_the_row_of_a_cylinder_seen_from_it(radius):
    """Its curvature and its motion each give terms of hundreds of m/s², which must cancel."""
    generator = np.random.default_rng(0)
    region = Region(f"hypot(x - 0.8*t, y) - {radius}", 0.3 - radius)
    group = region.group([region], 0.0)
    for angle, distance, *velocity in generator.uniform((0, 0.3, -1, -1, -1), (7, 3, 1, 1, 1), (100, 5)).tolist():
        normal = math.cos(angle), math.sin(angle), 0.0
        position = distance * normal[0], distance * normal[1], 1.0
        (terms,) = group.barrier_terms(FilterInput(0.0, position, tuple(velocity), None, ZERO, 14.0, 0.0, True), 4, 0.1)
        wanted = ball_terms(distance, normal, (velocity[0] - 0.8, velocity[1], 0.0), ZERO, False, 0.3, 0.1)
        assert (terms.value, terms.rate) == pytest.approx((wanted.value, wanted.rate), abs=0.005)
        assert terms.drift == pytest.approx(wanted.drift, rel=0.2, abs=0.3)


@pytest.mark.parametrize("form", ["min({}, {})", "3*(min({} + 1, min(9 - z, {} + 1)) - 1)"])
@pytest.mark.parametrize("turn", range(8))
def test_a_wall_does_not_hide_a_point_just_before_it(turn, form):
    nx, ny = math.cos(turn * math.pi / 4), math.sin(turn * math.pi / 4)
    region = Region(form.format(f"{nx}*x + {ny}*y + 0.2", f"hypot(x - {0.9 * ny}, y + {0.9 * nx}, z - 1.01)"))
    state = FilterInput(0.0, (0.0, 0.0, 1.0), (ny, -nx, 0.0), None, ZERO, 14.0, 0.0, True)
    distances = [terms.value for terms in region.group([region], 0.0).barrier_terms(state, 2.0, 0.0)]
    assert distances == pytest.approx([0.2, 0.9], abs=0.02)


def test_the_least_clearance_of_a_path_is_that_of_all_its_samples():
    region = Region("min(hypot(x, y - 0.2), hypot(x - 1, y + 0.1999, z - 1))", 0.1)
    t = np.linspace(0, 4, 4001)
    for shift in np.linspace(0, 0.015, 6):
        path = np.column_stack([t - 2 + shift, 0 * t, 1 + 0 * t])
        assert region.least_clearance(t, path) == pytest.approx(region.clearance(t, path).min(), abs=1e-7)


def test_a_point_is_proven_clear_of_what_will_only_appear_later():
    region = Region("hypot(x, y, z - 1) + 0.3 - 0.6*(1 + tanh(5*(t - 1)))", 0.1)
    t = np.linspace(0, 0.5, 50)
    assert region.least_clearance(t, np.tile((0.2, 0.0, 1.0), (50, 1))) > 1


def test_the_filter_alone_checks_it_too_if_it_has_an_arena():
    with pytest.raises(InputError, match="not finite"):
        SafetyFilter([Region("log(z - 1)")], arena=Arena((-1, -1, 0), (1, 1, 2)))
