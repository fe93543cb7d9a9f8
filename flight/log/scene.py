"""A flight as Foxglove draws it. The meshes are written once, and only frames move afterwards."""

import math
from collections import deque
from collections.abc import Iterator

from flight.log import foxglove
from flight.log.foxglove import Color, FrameTransform, LinePrimitive, SceneEntity, SceneUpdate, Time, Vector
from flight.records import Inputs
from flight.settings.scenario import Scenario
from flight.shapes import Obstacle
from flight.shapes.drawing import MARGIN, OBSTACLE, ROOM, TRAIL, Part, drone_parts, room_edges
from flight.vectors import ZERO, Vec3

WORLD, DRONE = "world", "drone"
_FRAME_PERIOD = 0.04  # s; Foxglove interpolates in between
_MOST_FRAMES = 10  # in that period; with more moving obstacles it grows, so that writing them stays cheap
_TRAIL_PERIOD = 0.25  # s
_TRAIL_POINTS = 100
_TRAIL_STEP = 0.04  # m
_FEW = 30  # of more obstacles only the surface at h = 0 is written, which halves the scene


class Scene:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        named = scenario.named_barriers().items()
        self._obstacles = {
            name: shape for name, shape in named if isinstance(shape, Obstacle) and not shape.changes_form
        }
        self._moving = {name: shape for name, shape in self._obstacles.items() if shape.moves or shape.body}
        self._period = _FRAME_PERIOD * max(1.0, len(self._moving) / _MOST_FRAMES)
        self._trail: deque[Vector] = deque(maxlen=_TRAIL_POINTS)
        self._trail_end: Vec3 | None = None
        self._frames_due = self._trail_due = -math.inf

    def opening(self, nanoseconds: int) -> SceneUpdate:
        """All in one message, since a player that seeks is given only the last of each topic."""
        now, arena = _time(nanoseconds), self._scenario.arena
        edges = [Vector(*corner) for edge in room_edges(arena) for corner in edge]
        room = LinePrimitive(edges, Color(*ROOM), [], type=foxglove.LINE_LIST)
        drone = [_triangles(part) for part in drone_parts(self._scenario.vehicle.arm_length)]
        entities = [SceneEntity(now, WORLD, "arena", lines=[room]), SceneEntity(now, DRONE, DRONE, drone)]
        layers = [(False, OBSTACLE), (True, MARGIN)] if len(self._obstacles) <= _FEW else [(True, MARGIN)]
        for name, shape in self._obstacles.items():
            frame, origin = (name, shape.middle(0.0)) if name in self._moving else (WORLD, ZERO)
            own = layers if shape.is_convex else layers[-1:]  # an opaque one could hide the drone
            meshes = ((shape.mesh(0.0, arena.bounds, margin), colour) for margin, colour in own)
            surfaces = [_triangles(Part(mesh, colour), origin) for mesh, colour in meshes if mesh]
            entities.append(SceneEntity(now, frame, name, surfaces))
        return SceneUpdate(entities)

    def updates(self, inputs: Inputs, nanoseconds: int) -> Iterator[tuple[str, object]]:
        """Topics and messages that are due at this tick."""
        if inputs.t < self._frames_due:
            return
        self._frames_due = inputs.t + self._period - 1e-3  # a tick that is a hair early counts
        now, pose, frames = _time(nanoseconds), inputs.pose, []
        if pose is not None and pose.healthy and math.isfinite(sum(pose.position) + sum(pose.attitude)):
            rotation = foxglove.Rotation(*pose.attitude)
            frames.append(FrameTransform(now, WORLD, DRONE, Vector(*pose.position), rotation))
            if self._trail_end is None or math.dist(pose.position, self._trail_end) > _TRAIL_STEP:
                self._trail_end = pose.position
                self._trail.append(Vector(*(round(value, 3) for value in pose.position)))
                if inputs.t >= self._trail_due and len(self._trail) > 1:
                    self._trail_due = inputs.t + _TRAIL_PERIOD
                    line = LinePrimitive(list(self._trail), Color(*TRAIL), [])
                    yield "/trail", SceneUpdate([SceneEntity(now, WORLD, "trail", lines=[line])])
        for name, shape in self._moving.items():
            if (place := _place(shape, inputs)) is not None and math.isfinite(sum(place)):
                frames.append(FrameTransform(now, WORLD, name, Vector(*place)))
        if frames:
            yield "/tf", foxglove.FrameTransforms(frames)


def _place(shape: Obstacle, inputs: Inputs) -> Vec3 | None:
    """One that follows a mocap body is where that was seen, whatever path the scenario gives the twin."""
    if not shape.body:
        return shape.middle(inputs.t)
    sighting = inputs.bodies.get(shape.body)
    return None if sighting is None else sighting.position


def _time(nanoseconds: int) -> Time:
    return Time(*divmod(nanoseconds, 1_000_000_000))


def _triangles(part: Part, origin: Vec3 = ZERO) -> foxglove.TriangleListPrimitive:
    points = [Vector(*point) for point in (part.mesh.vertices - origin).round(4).tolist()]
    return foxglove.TriangleListPrimitive(points, Color(*part.colour), part.mesh.triangles.ravel().tolist())
