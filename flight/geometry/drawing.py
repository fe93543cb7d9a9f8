"""The drone and the room, as every picture draws them."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cfsafe.flight.geometry.arena import Arena
from cfsafe.flight.geometry.primitives import Mesh, grid_mesh, ring_points
from cfsafe.flight.vectors import Array, Vec3

Colour = tuple[float, float, float, float]  # red, green, blue and opacity, from 0 to 1

OBSTACLE: Colour = (0.8, 0.2, 0.2, 1.0)
MARGIN: Colour = (1.0, 0.5, 0.4, 0.3)
ROOM: Colour = (0.4, 0.4, 0.4, 1.0)
TRAIL: Colour = (0.1, 0.3, 0.9, 1.0)


class Part(NamedTuple):
    mesh: Mesh
    colour: Colour


def drone_parts(arm_length: float) -> list[Part]:
    """A quadrotor in its body frame, from the bottom up. The front rotors are green, the rear ones blue."""
    motors = [(x / math.sqrt(2.0), y / math.sqrt(2.0)) for x in (1, -1) for y in (1, -1)]
    board = [_prism(0.0, 0.0, (-0.03, 0.03), 0.42, 0.42, 8)]
    board += [_prism(0.0, 0.0, (-0.03, 0.03), 1.3, 0.14, 4, turn) for turn in (math.pi / 4, -math.pi / 4)]
    metal = [_prism(x, y, (-0.25, 0.28), 0.09, 0.09, 8) for x, y in motors]
    metal.append(_prism(0.0, 0.0, (0.03, 0.2), 0.3, 0.3, 4, math.pi / 4))  # the battery
    rotors = [_prism(x, y, (0.28, 0.32), 0.5, 0.5, 16) for x, y in motors]
    groups = (
        (board, (0.1, 0.1, 0.12, 1.0)),
        (metal, (0.6, 0.62, 0.65, 1.0)),
        (rotors[:2], (0.1, 0.7, 0.35, 0.85)),
        (rotors[2:], (0.15, 0.4, 0.9, 0.85)),
    )
    return [Part(_joined(meshes, arm_length), colour) for meshes, colour in groups]


def room_edges(arena: Arena) -> list[tuple[Vec3, Vec3]]:
    corners = itertools.product(*zip(arena.min, arena.max, strict=True))
    pairs = itertools.combinations([(x, y, z) for x, y, z in corners], 2)
    return [(a, b) for a, b in pairs if sum(one != other for one, other in zip(a, b, strict=True)) == 1]


def face_normals(mesh: Mesh) -> Array:
    """The outward unit normal of each triangle; zero for one without area."""
    first, second, third = mesh.vertices[mesh.triangles].swapaxes(0, 1)
    normals = np.cross(second - first, third - first)
    return np.asarray(normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30))


def _prism(
    x: float, y: float, heights: tuple[float, float], long: float, wide: float, sides: int, turn: float = 0.0
) -> Mesh:
    """Upright and closed, with its corners on an ellipse whose long axis is turned from x."""
    cos, sin = math.cos(turn), math.sin(turn)
    ring = ring_points(sides) * (long, wide, 0.0) @ np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
    low, high = heights
    return grid_mesh(np.array([size * ring + (x, y, z) for size, z in ((0, low), (1, low), (1, high), (0, high))]))


def _joined(meshes: list[Mesh], scale: float) -> Mesh:
    firsts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes[:-1])])
    triangles = [mesh.triangles + first for mesh, first in zip(meshes, firsts, strict=True)]
    return Mesh(scale * np.concatenate([mesh.vertices for mesh in meshes]), np.concatenate(triangles))
