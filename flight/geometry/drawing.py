"""The description of a scene from which every picture is drawn: the arena, the obstacles and the drone.

It says which surfaces there are, how they look and how they move. The 3D page, PyBullet's window, the Foxglove messages
in a log, and the report's plots, figures and animation only translate it. World frame, metres, seconds of flight time.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfsafe.flight.geometry.arena import Arena
from cfsafe.flight.geometry.primitives import Bounds, Mesh, grid_mesh, ring_points
from cfsafe.flight.geometry.shape import Obstacle, Shape
from cfsafe.flight.records import Sighting
from cfsafe.flight.vectors import ZERO, Array, Vec3


class Colour(NamedTuple):
    """A colour whose components run from 0 to 1."""

    red: float
    green: float
    blue: float
    opacity: float = 1.0

    @classmethod
    def from_bytes(cls, red: int, green: int, blue: int, opacity: float = 1.0) -> "Colour":
        """The colour whose red, green and blue run from 0 to 255."""
        return cls(red / 255, green / 255, blue / 255, opacity)

    @property
    def rgb(self) -> Vec3:
        return self.red, self.green, self.blue

    @property
    def rgb_bytes(self) -> tuple[int, int, int]:
        return round(255 * self.red), round(255 * self.green), round(255 * self.blue)


class Palette(NamedTuple):
    """The colours of an obstacle's two surfaces."""

    solid: Colour
    margin: Colour


DEFAULT_PALETTE = Palette(solid=Colour(0.8, 0.2, 0.2), margin=Colour(1.0, 0.5, 0.4, opacity=0.3))
ARENA_COLOUR = Colour(0.4, 0.4, 0.4)
TRAIL_COLOUR = Colour(0.1, 0.3, 0.9)
_BOARD_COLOUR = Colour(0.1, 0.1, 0.12)
_METAL_COLOUR = Colour(0.6, 0.62, 0.65)
_FRONT_ROTOR_COLOUR = Colour(0.1, 0.7, 0.35, opacity=0.85)
_REAR_ROTOR_COLOUR = Colour(0.15, 0.4, 0.9, opacity=0.85)


class Role(StrEnum):
    """What a surface stands for."""

    SOLID = "solid"  # an obstacle itself
    MARGIN = "margin"  # h = 0, round an obstacle
    DRONE = "drone"


class Motion(Enum):
    """How an obstacle moves."""

    FIXED = auto()
    ON_PATH = auto()  # it shifts along a path that is known beforehand, or was measured
    TRACKED = auto()  # it shifts with a mocap body
    DEFORMING = auto()  # one mesh cannot show it, so each time needs its own


class Surface(NamedTuple):
    """A mesh in one colour."""

    mesh: Mesh
    colour: Colour
    role: Role


@dataclass(frozen=True, eq=False)
class SceneObstacle:
    """An obstacle as it is drawn at time `t`. Its meshes are made when first needed, since a region's are costly."""

    name: str
    shape: Obstacle
    bounds: Bounds  # to which an obstacle without end is cut
    t: float

    @cached_property
    def motion(self) -> Motion:
        if self.shape.body:
            return Motion.TRACKED
        if self.shape.changes_form:
            return Motion.DEFORMING
        return Motion.ON_PATH if self.shape.moves else Motion.FIXED

    @property
    def moves(self) -> bool:
        return self.motion is not Motion.FIXED

    @property
    def is_convex(self) -> bool:
        return self.shape.is_convex

    @cached_property
    def margin(self) -> Mesh | None:
        """The surface h = 0. None if it lies outside the bounds, or if its body was never seen."""
        return self.shape.mesh(self.t, self.bounds, with_margin=True)

    @cached_property
    def solid(self) -> Mesh | None:
        """The obstacle's own surface. None if it is not convex, as it could then surround the drone and hide it."""
        return self.shape.mesh(self.t, self.bounds, with_margin=False) if self.is_convex else None

    def surfaces(self, palette: Palette = DEFAULT_PALETTE, with_solid: bool = True) -> list[Surface]:
        """What is drawn of it, from the inside out, in the world frame."""
        surfaces = []
        if with_solid and self.solid is not None:
            surfaces.append(Surface(self.solid, palette.solid, Role.SOLID))
        if self.margin is not None:
            surfaces.append(Surface(self.margin, palette.margin, Role.MARGIN))
        return surfaces

    def local_surfaces(self, palette: Palette = DEFAULT_PALETTE, with_solid: bool = True) -> list[Surface]:
        """Its surfaces about its `origin`, for a picture that keeps the meshes and moves their frame."""
        to_local = -np.array(self.origin(self.t))
        return [
            surface._replace(mesh=shifted(surface.mesh, to_local)) for surface in self.surfaces(palette, with_solid)
        ]

    def origin(self, t: float) -> Vec3:
        """The origin of its frame at time t: its middle if it shifts, and else the world's origin.

        For a tracked obstacle this is the twin's truth. A picture of what the ground side saw asks `observed_origin`.
        """
        return self.shape.middle(t) if self.motion in (Motion.ON_PATH, Motion.TRACKED) else ZERO

    def observed_origin(self, t: float, sightings: Mapping[str, Sighting]) -> Vec3 | None:
        """The origin of its frame as the ground side knows it. None for a tracked obstacle without a sound sighting."""
        if self.motion is not Motion.TRACKED:
            return self.origin(t)
        sighting = sightings.get(self.shape.body)
        if sighting is None or not all(map(math.isfinite, sighting.position)):
            return None
        return sighting.position

    def shifts(self, times: Array) -> Array:
        """The vectors, (N, 3), from its meshes in the world frame to where it is at each time."""
        if not self.moves:
            return np.zeros((len(times), 3))
        return np.array([self.shape.displacement(t) for t in times.tolist()]) - self.shape.displacement(self.t)


@dataclass(frozen=True, eq=False)
class Scene:
    """All that a picture shows besides the drones."""

    arena_edges: Array  # (12, 2, 3), the ends of each edge; empty without an arena
    obstacles: list[SceneObstacle]

    @property
    def rigid_obstacles(self) -> list[SceneObstacle]:
        """The obstacles that a picture can show without meshing them again."""
        return [obstacle for obstacle in self.obstacles if obstacle.motion is not Motion.DEFORMING]


def describe_scene(barriers: Mapping[str, Shape], bounds: Bounds, t: float = 0.0) -> Scene:
    """The scene of these named barriers at time t, in their order. Obstacles without end are cut to `bounds`."""
    edges = [edge for shape in barriers.values() if isinstance(shape, Arena) for edge in _box_edges(shape.bounds)]
    obstacles = [
        SceneObstacle(name, shape, bounds, t) for name, shape in barriers.items() if isinstance(shape, Obstacle)
    ]
    return Scene(np.array(edges, dtype=float).reshape(-1, 2, 3), obstacles)


def drone_surfaces(arm_length: float) -> list[Surface]:
    """A quadrotor in its body frame, from the bottom up. The front rotors are green, and the rear ones blue."""
    # Lengths are in arm lengths until the parts are joined.
    diagonal = math.pi / 4
    motor_centres = [(x / math.sqrt(2.0), y / math.sqrt(2.0)) for x in (1, -1) for y in (1, -1)]
    board = _prism(sides=8, radii=(0.42, 0.42), heights=(-0.03, 0.03))
    arms = [_prism(sides=4, radii=(1.3, 0.14), heights=(-0.03, 0.03), yaw=yaw) for yaw in (diagonal, -diagonal)]
    battery = _prism(sides=4, radii=(0.3, 0.3), heights=(0.03, 0.2), yaw=diagonal)
    motors = [_prism(sides=8, radii=(0.09, 0.09), heights=(-0.25, 0.28), centre=centre) for centre in motor_centres]
    rotors = [_prism(sides=16, radii=(0.5, 0.5), heights=(0.28, 0.32), centre=centre) for centre in motor_centres]
    parts = {
        _BOARD_COLOUR: [board, *arms],
        _METAL_COLOUR: [*motors, battery],
        _FRONT_ROTOR_COLOUR: rotors[:2],
        _REAR_ROTOR_COLOUR: rotors[2:],
    }
    return [Surface(_joined(meshes, scale=arm_length), colour, Role.DRONE) for colour, meshes in parts.items()]


def shifted(mesh: Mesh, shift: Array) -> Mesh:
    return Mesh(mesh.vertices + shift, mesh.triangles)


def face_normals(mesh: Mesh) -> Array:
    """The outward unit normal of each triangle; zero for one without area."""
    first, second, third = mesh.vertices[mesh.triangles].swapaxes(0, 1)
    normals = np.cross(second - first, third - first)
    return np.asarray(normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30))


def _box_edges(bounds: Bounds) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
    """The pairs of corners that differ on exactly one axis."""
    corners = itertools.product(*zip(*bounds, strict=True))
    pairs = itertools.combinations(corners, 2)
    return [(start, end) for start, end in pairs if np.count_nonzero(np.subtract(start, end)) == 1]


def _prism(
    sides: int,
    radii: tuple[float, float],
    heights: tuple[float, float],
    centre: tuple[float, float] = (0.0, 0.0),
    yaw: float = 0.0,
) -> Mesh:
    """An upright, closed prism whose corners lie on an ellipse with these radii, turned by `yaw` from the x axis."""
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    rotation = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    ring = (ring_points(sides) * (*radii, 0.0)) @ rotation.T
    point = np.zeros_like(ring)  # a ring of no size, which closes an end
    bottom = np.array([*centre, heights[0]])
    top = np.array([*centre, heights[1]])
    return grid_mesh(np.array([point + bottom, ring + bottom, ring + top, point + top]))


def _joined(meshes: list[Mesh], scale: float) -> Mesh:
    """The meshes as one, scaled about the origin."""
    first_indices = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes[:-1])])
    triangles = [mesh.triangles + first for mesh, first in zip(meshes, first_indices, strict=True)]
    return Mesh(scale * np.concatenate([mesh.vertices for mesh in meshes]), np.concatenate(triangles))
