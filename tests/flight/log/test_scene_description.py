"""The description of a scene, from which the log's meshes and every other picture are drawn."""

import math

import numpy as np
import pytest

from cfsafe.flight.geometry import Arena, Region, Sphere
from cfsafe.flight.geometry.drawing import Motion, Role, describe_scene
from cfsafe.flight.records import Sighting

ARENA = Arena((-2, -2, 0), (2, 2, 2))
BARRIERS = {
    "fixed": Sphere((0, 0, 1), 0.3, 0.1),
    "on a path": Sphere((0, 1, 1), 0.2, 0.1, path=((4, 1, 1, 1),)),
    "tracked": Sphere((1, -1, 1), 0.1, 0.1, body="wand"),
    "region": Region("x + 1"),
    "deforming": Region("x + 1 - 0.1 * t"),
    "arena": ARENA,
}


def obstacles_at(t):
    return {obstacle.name: obstacle for obstacle in describe_scene(BARRIERS, ARENA.bounds, t).obstacles}


def test_each_obstacle_says_how_it_moves():
    scene = describe_scene(BARRIERS, ARENA.bounds)
    motions = [obstacle.motion for obstacle in scene.obstacles]
    assert motions == [Motion.FIXED, Motion.ON_PATH, Motion.TRACKED, Motion.FIXED, Motion.DEFORMING]
    assert scene.rigid_obstacles == scene.obstacles[:4]


def test_the_arena_is_its_twelve_edges():
    edges = describe_scene(BARRIERS, ARENA.bounds).arena_edges
    assert sorted(np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)) == [2] * 4 + [4] * 8
    assert describe_scene({}, ARENA.bounds).arena_edges.shape == (0, 2, 3)


def test_only_a_convex_obstacle_has_a_solid_surface():
    obstacles = obstacles_at(0.0)
    assert [surface.role for surface in obstacles["fixed"].surfaces()] == [Role.SOLID, Role.MARGIN]
    assert [surface.role for surface in obstacles["region"].surfaces()] == [Role.MARGIN]


@pytest.mark.parametrize("name", ["fixed", "on a path", "tracked"])
def test_moving_the_frame_and_shifting_the_mesh_both_give_the_later_surface(name):
    earlier = obstacles_at(1.0)[name]
    later_vertices = obstacles_at(3.0)[name].margin.vertices
    assert earlier.local_surfaces()[-1].mesh.vertices + earlier.origin(3.0) == pytest.approx(later_vertices)
    assert earlier.margin.vertices + earlier.shifts(np.array([3.0])) == pytest.approx(later_vertices)


def test_a_tracked_obstacle_is_only_where_it_was_seen():
    tracked = obstacles_at(0.0)["tracked"]
    assert tracked.observed_origin(0.0, {"wand": Sighting(0.0, (0.5, 0.5, 0.5))}) == (0.5, 0.5, 0.5)
    assert tracked.observed_origin(0.0, {"wand": Sighting(0.0, (math.nan, 0.5, 0.5))}) is None
    assert tracked.observed_origin(0.0, {}) is None
