"""Boxes and capsules, against geometry worked out another way."""

import collections
import math
import pickle
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cfsafe.flight.analysis.verification.track import Track
from cfsafe.flight.analysis.verification.verdict import judge
from cfsafe.flight.control.filter import SafetyFilter
from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Box, Capsule, grouped
from cfsafe.flight.geometry.cores import core_table, core_terms
from cfsafe.flight.geometry.terms import DroneState
from cfsafe.flight.settings.verification import VerifySettings

CRATE = Box((0, 0, 1), (0.6, 1.0, 0.4), yaw_deg=30, margin=0.1)
BAR = Capsule((-0.3, -0.4, 0.8), (0.2, 0.5, 1.3), 0.03, margin=0.07)
BOTH = pytest.mark.parametrize("shape", [CRATE, BAR], ids=["box", "capsule"])
BARRIERS = pytest.mark.parametrize("barrier", ["hocbf1", "hocbf2", "zeroing"])
REST = (0.0, 0.0, 0.0)


def random_shapes(chance, center=REST):
    size, span = chance.uniform(0.01, 1.5, 3), chance.normal(0, 0.5, 3) * chance.integers(0, 2, 3)
    margin = chance.choice([0.0, 0.1])
    box = Box(tuple(center), tuple(size), chance.choice([0.0, chance.uniform(-180, 180)]), margin)
    return box, Capsule(tuple(center - span), tuple(center + span), chance.uniform(0.01, 0.3), margin)


def reference_clearance(shape, points):
    if shape.kind == "capsule":
        start, span = np.array(shape.start), np.subtract(shape.end, shape.start)
        share = np.clip((points - start) @ span / max(span @ span, 1e-30), 0, 1)
        return np.linalg.norm(points - start - share[:, None] * span, axis=1) - shape.radius - shape.margin
    local = Rotation.from_euler("z", -shape.yaw_deg, degrees=True).apply(points - shape.center)
    half = np.divide(shape.size, 2)
    outside = np.linalg.norm(local - np.clip(local, -half, half), axis=1)
    return np.where(outside > 0, outside, -(half - np.abs(local)).min(axis=1)) - shape.margin


@pytest.mark.parametrize("seed", range(20))
def test_distances_of_points_and_lines(seed):
    chance = np.random.default_rng(seed)
    for shape in random_shapes(chance, chance.normal(0, 0.2, 3)):
        starts, t = chance.normal(0, 0.7, (60, 3)), np.zeros(60)
        ends = starts + chance.normal(0, 1, (60, 3)) * chance.integers(0, 2, (60, 3))  # many run along an axis
        expected, (group,) = reference_clearance(shape, starts), grouped([shape], 0.0)
        assert shape.clearance(t, starts) == pytest.approx(expected)
        assert group.distances(starts)[:, 0] == pytest.approx(expected)
        assert [shape.clearance_at(0, tuple(point)) for point in starts] == pytest.approx(expected)
        cores = np.array([shape.core_near(0, tuple(point)) for point in starts])
        assert group.offsets(starts)[:, 0] == pytest.approx(starts - cores)

        along = starts + np.linspace(0, 1, 1001)[:, None, None] * (ends - starts)
        least = reference_clearance(shape, along.reshape(-1, 3)).reshape(-1, 60).min(axis=0)
        misses = (least > 0.003 - shape.safe_radius) & (least < 0.5)
        for bound in (shape.chord_clearance(t, t, starts, ends), group.passing_distances(starts, ends, 0.5)[:, 0]):
            assert (bound <= least + 1e-9).all() and bound[misses] == pytest.approx(least[misses], abs=2e-3)


@given(st.integers(0, 10**6))
def test_safe_is_never_said_of_a_path_that_enters(seed):
    chance, t = np.random.default_rng(seed), np.arange(2000) / 1000
    pushes = chance.normal(size=(8, 3))
    acceleration = np.repeat(15 * pushes / np.linalg.norm(pushes, axis=1, keepdims=True), 250, axis=0)
    path = np.cumsum(np.cumsum(acceleration, axis=0) / 1000, axis=0) / 1000
    kept = np.unique([0, 1999, *chance.integers(0, 2000, chance.integers(3, 400))])
    for shape in random_shapes(chance):
        # Move the path so that it only just dips into a face, an edge or a corner.
        far = tuple(chance.normal(0, 2, 3))
        core = np.array(shape.core_near(0, far))
        outward = (far - core) / max(math.dist(far, core), 1e-9)
        moved = path - path[(path @ outward).argmin()] + core + (shape.safe_radius - 0.001) * outward
        measured = moved[kept] + chance.uniform(-0.0057, 0.0057, (len(kept), 3))
        result = judge(Track("test", t[kept], measured), {"shape": shape}, VerifySettings())
        truth = reference_clearance(shape, moved).min()
        assert truth < 0 and result.verdict != "safe" and result.certified_clearance <= truth
        assert len(kept) < 200 or result.certified_clearance > -0.2


@BOTH
def test_a_clear_pass_is_certified_to_within_the_uncertainty(shape):
    t = np.arange(400) / 100
    path = np.column_stack([t - 2, np.full(400, 1.6), np.ones(400)])
    result = judge(Track("test", t, path), {"shape": shape}, VerifySettings())
    assert result.verdict == "safe"
    assert result.certified_clearance == pytest.approx(reference_clearance(shape, path).min() - 0.01, abs=5e-4)


@BOTH
@pytest.mark.parametrize("with_margin", [True, False])
def test_the_mesh_is_the_closed_surface_and_faces_outwards(shape, with_margin):
    vertices, triangles = shape.mesh(0, ((0, 0, 0), (2, 2, 2)), with_margin)
    assert reference_clearance(shape, vertices) == pytest.approx(0 if with_margin else -shape.margin, abs=1e-9)
    volume = np.linalg.det(vertices[triangles]).sum() / 6
    points = np.random.default_rng(0).uniform((-0.8, -0.8, 0.6), (0.8, 0.8, 1.5), (300_000, 3))
    inside = reference_clearance(shape, points) < (0 if with_margin else -shape.margin)
    assert volume == pytest.approx(inside.mean() * 1.6 * 1.6 * 0.9, rel=0.12)


@BOTH
def test_a_row_never_promises_more_than_the_motion_gives(shape):
    """Along a smooth path, g rises at least at `rate`, and `rate` at least at the input plus `drift`."""
    chance, lag, dt, hurt = np.random.default_rng(1), 0.136, 1e-6, 0
    (core,) = core_table([shape]).view(np.recarray)

    def gap(p, v, a):
        row = core_terms(core, DroneState(0, tuple(p), tuple(v), tuple(a), True, REST, 14, 0, True), 0.03, lag)
        return row, reference_clearance(shape, p[None])[0] - 0.03 + lag * v @ row.normal

    for _ in range(1000):
        p, v, a, u = chance.normal((0, 0, 1), 0.5), *chance.normal(0, [[0.5], [3], [3]], (3, 3))
        if shape.clearance_at(0, tuple(p)) < 0.03:
            continue
        (now, g), (later, later_g) = gap(p, v, a), gap(p + dt * v, v + dt * a, a + dt * (u - a) / lag)
        assert g - 0.031 < now.value <= g + 1e-9 and (later_g - g) / dt >= now.rate - 1e-3
        assert (later.rate - now.rate) / dt >= np.dot(now.normal, u) + now.drift - 1e-3
        assert now.drift <= 0
        hurt += now.drift < -0.01
    assert hurt > 10


def fly_point_mass(guard, start, target, steps):
    p, v, a, path = np.array(start, dtype=float), np.zeros(3), np.zeros(3), []
    for _ in range(steps):
        wanted = 2.5 * (target - p) / max(math.dist(target, p), 0.1)
        u = guard.step(p, v, 4 * (wanted - v), a).acceleration
        a = a + (u - a) * 0.01 / 0.136
        p, v = p + 0.01 * v + 5e-5 * a, v + 0.01 * a
        path.append(p)
    return np.array(path)


@BOTH
@BARRIERS
def test_a_point_mass_cannot_ram_a_face_an_edge_or_a_corner(shape, barrier):
    chance, nearest = random.Random(barrier), []
    for _ in range(8):
        way = np.array([chance.gauss(0, 1) for _ in range(3)])
        start = tuple((0, 0, 1) + 2.5 * way / np.linalg.norm(way))
        path = fly_point_mass(SafetyFilter([shape], barrier), start, shape.ramming_target(chance, 0, start), 400)
        nearest.append(reference_clearance(shape, path).min())
    assert min(nearest) > 0.02 and np.median(nearest) < 0.2  # hocbf1 closes in slowly


@BOTH
@BARRIERS
@pytest.mark.parametrize("offset", [REST, (0.02, 0.03, -0.01)])
def test_from_inside_it_gets_out_and_stays_out(shape, barrier, offset):
    start = np.add(shape.middle(0), offset)
    assert SafetyFilter([shape], barrier).step(start, REST, REST).status == "recovering"
    clearance = reference_clearance(shape, fly_point_mass(SafetyFilter([shape], barrier), start, start, 300))
    assert (clearance[150:] > 0).all() and clearance.max() < 0.6


def test_ramming_targets_cover_faces_edges_and_corners():
    chance = random.Random(0)
    targets = np.array([CRATE.ramming_target(chance, 0, (3, 3, 3)) for _ in range(300)])
    local = Rotation.from_euler("z", -30, degrees=True).apply(targets - CRATE.center)
    faces_touched = collections.Counter(np.isclose(np.abs(local), np.divide(CRATE.size, 2)).sum(axis=1).tolist())
    assert set(faces_touched) == {1, 2, 3} and min(faces_touched.values()) > 70
    targets = np.array([BAR.ramming_target(chance, 0, (3, 3, 3)) for _ in range(300)])
    assert (reference_clearance(BAR, targets) < 0).all()
    for place in (BAR.start, BAR.middle(0), BAR.end):
        assert (np.linalg.norm(targets - place, axis=1) < 0.15).sum() > 25


@BOTH
def test_a_shape_that_has_been_used_still_compares_hashes_and_pickles(shape):
    shape.clearance_at(0, REST)
    copy = pickle.loads(pickle.dumps(shape))
    assert copy == shape and hash(copy) == hash(shape)


@pytest.mark.parametrize(
    ("build", "key"),
    [
        (lambda: Box(REST, (1, 0, 1)), "size"),
        (lambda: Box(REST, (1, 1)), "size"),
        (lambda: Box(REST, (1, 1, math.nan)), "size"),
        (lambda: Box(REST, (1, 1, 1), math.nan), "yaw_deg"),
        (lambda: Box(REST, (1, 1, 1), margin=-1), "margin"),
        (lambda: Capsule(REST, (0, 0, math.inf), 0.1), "end"),
        (lambda: Capsule(REST, (0, 0, 1), 0), "radius"),
    ],
)
def test_a_bad_shape_is_refused_by_its_key(build, key):
    with pytest.raises(InputError, match=key):
        build()
