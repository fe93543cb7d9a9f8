"""A flight as Foxglove draws it. The meshes are written once, and only frames move afterwards."""

import math
from collections import deque
from collections.abc import Iterator

from cfsafe.flight.geometry import Obstacle
from cfsafe.flight.geometry.drawing import MARGIN, OBSTACLE, ROOM, TRAIL, Part, drone_parts, room_edges
from cfsafe.flight.log import foxglove
from cfsafe.flight.log.format import topic_of
from cfsafe.flight.log.foxglove import Color, FrameTransform, LinePrimitive, SceneEntity, SceneUpdate, Time, Vector
from cfsafe.flight.records import Inputs, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Vec3

WORLD, DRONE = "world", "drone"
_FRAME_PERIOD = 0.04  # s; Foxglove interpolates in between
_MOST_FRAMES = 10  # in that period; with more moving obstacles it grows, so that writing them stays cheap
_TRAIL_PERIOD = 0.25  # s
_TRAIL_POINTS = 100
_TRAIL_STEP = 0.04  # m
_FEW = 30  # of more obstacles only the surface at h = 0 is written, which halves the scene


class _Trail:
    def __init__(self) -> None:
        self.points: deque[Vector] = deque(maxlen=_TRAIL_POINTS)
        self.end: Vec3 | None = None
        self.frames_due = self.due = -math.inf


class FoxgloveScene:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        named = scenario.named_barriers().items()
        self._obstacles = {
            name: shape for name, shape in named if isinstance(shape, Obstacle) and not shape.changes_form
        }
        self._moving = {name: shape for name, shape in self._obstacles.items() if shape.moves or shape.body}
        self._period = _FRAME_PERIOD * max(1.0, len(self._moving) / _MOST_FRAMES)
        self._trails = {name: _Trail() for name in scenario.by_drone()}

    def opening(self, nanoseconds: int) -> SceneUpdate:
        """All in one message, since a player that seeks is given only the last of each topic."""
        now, arena = _time(nanoseconds), self._scenario.arena
        edges = [Vector(*corner) for edge in room_edges(arena) for corner in edge]
        room = LinePrimitive(edges, Color(*ROOM), [], type=foxglove.LINE_LIST)
        entities = [SceneEntity(now, WORLD, "arena", lines=[room])]
        for name, drone in self._scenario.by_drone().items():
            frame = topic_of(DRONE, name)
            entities.append(SceneEntity(now, frame, frame, [*map(_triangles, drone_parts(drone.vehicle.arm_length))]))
        layers = [(False, OBSTACLE), (True, MARGIN)] if len(self._obstacles) <= _FEW else [(True, MARGIN)]
        for name, shape in self._obstacles.items():
            frame, origin = (name, shape.middle(0.0)) if name in self._moving else (WORLD, ZERO)
            own = layers if shape.is_convex else layers[-1:]  # an opaque one could hide the drone
            meshes = ((shape.mesh(0.0, arena.bounds, margin), colour) for margin, colour in own)
            surfaces = [_triangles(Part(mesh, colour), origin) for mesh, colour in meshes if mesh]
            entities.append(SceneEntity(now, frame, name, surfaces))
        return SceneUpdate(entities)

    def updates(self, tick: Tick, nanoseconds: int, drone: str) -> Iterator[tuple[str, object]]:
        """Topics and messages that are due at this tick."""
        inputs = tick.inputs
        if inputs.t < (trail := self._trails[drone]).frames_due:
            return
        trail.frames_due = inputs.t + self._period - 1e-3  # a tick that is a hair early counts
        now, pose, frames = _time(nanoseconds), tick.measured_pose, []
        if pose is not None and math.isfinite(sum(pose.position) + sum(pose.attitude)):
            rotation = foxglove.Rotation(*pose.attitude)
            frames.append(FrameTransform(now, WORLD, topic_of(DRONE, drone), Vector(*pose.position), rotation))
            if trail.end is None or math.dist(pose.position, trail.end) > _TRAIL_STEP:
                trail.end = pose.position
                trail.points.append(Vector(*(round(value, 3) for value in pose.position)))
                if inputs.t >= trail.due and len(trail.points) > 1:
                    trail.due = inputs.t + _TRAIL_PERIOD
                    line = LinePrimitive(list(trail.points), Color(*TRAIL), [])
                    yield topic_of("/trail", drone), SceneUpdate([SceneEntity(now, WORLD, "trail", lines=[line])])
        for name, shape in self._moving.items() if drone == next(iter(self._trails)) else ():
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
