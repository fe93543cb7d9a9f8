"""The scene of a flight as Foxglove's messages. The meshes are written once, and only their frames move afterwards."""

import math
from collections import deque
from collections.abc import Iterator

from cfsafe.flight.geometry.drawing import ARENA_COLOUR, TRAIL_COLOUR, Surface, describe_scene, drone_surfaces
from cfsafe.flight.log import foxglove
from cfsafe.flight.log.format import topic_of
from cfsafe.flight.log.foxglove import Color, FrameTransform, LinePrimitive, SceneEntity, SceneUpdate, Time, Vector
from cfsafe.flight.records import Inputs, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3

_WORLD_FRAME = "world"
_DRONE_FRAME = "drone"
_TRANSFORM_PERIOD = 0.04  # s; Foxglove interpolates in between
_MAX_TRANSFORMS = 10  # in that period; with more moving obstacles the period grows, so that writing stays cheap
_TIME_TOLERANCE = 1e-3  # s by which a tick may be early and still count as due
_TRAIL_PERIOD = 0.25  # s
_TRAIL_POINTS = 100
_TRAIL_STEP = 0.04  # m
_MAX_SOLIDS = 30  # of more obstacles only the margins are written, which halves the scene


class _Trail:
    """The newest stretch of a drone's path."""

    def __init__(self) -> None:
        self._points: deque[Vector] = deque(maxlen=_TRAIL_POINTS)
        self._end: Vec3 | None = None
        self._due_at = -math.inf

    def extend(self, t: float, position: Vec3) -> LinePrimitive | None:
        """Adds a position that is a step from the last, and returns the line if it is time to write it again."""
        if self._end is not None and math.dist(position, self._end) <= _TRAIL_STEP:
            return None
        self._end = position
        self._points.append(Vector(*(round(value, 3) for value in position)))
        if t < self._due_at or len(self._points) < 2:
            return None
        self._due_at = t + _TRAIL_PERIOD
        return LinePrimitive(list(self._points), Color(*TRAIL_COLOUR), indices=[])


class FoxgloveScene:
    """Makes the messages of /scene, /tf and /trail. Every `nanoseconds` is a time of the log, since the Unix epoch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scene = describe_scene(scenario.named_barriers(), scenario.arena.bounds)
        self._moving = [obstacle for obstacle in self._scene.rigid_obstacles if obstacle.moves]
        self._period = _TRANSFORM_PERIOD * max(1.0, len(self._moving) / _MAX_TRANSFORMS)
        self._vehicles = {name: drone.vehicle for name, drone in scenario.by_drone().items()}
        self._first_drone = next(iter(self._vehicles))  # its ticks move the obstacles
        self._trails = {name: _Trail() for name in self._vehicles}
        self._due_at = dict.fromkeys(self._vehicles, -math.inf)

    def meshes(self, nanoseconds: int) -> SceneUpdate:
        """The arena, drones and obstacles in one message, since a player that seeks gets only a topic's last one."""
        stamp = _time(nanoseconds)
        corners = [Vector(*corner) for corner in self._scene.arena_edges.reshape(-1, 3).tolist()]
        edges = LinePrimitive(corners, Color(*ARENA_COLOUR), indices=[], type=foxglove.LINE_LIST)
        entities = [SceneEntity(stamp, _WORLD_FRAME, id="arena", lines=[edges])]
        for name, vehicle in self._vehicles.items():
            frame = topic_of(_DRONE_FRAME, name)
            triangles = [_triangles(surface) for surface in drone_surfaces(vehicle.arm_length)]
            entities.append(SceneEntity(stamp, frame, id=frame, triangles=triangles))
        obstacles = self._scene.rigid_obstacles
        with_solid = len(obstacles) <= _MAX_SOLIDS
        for obstacle in obstacles:
            frame = obstacle.name if obstacle.moves else _WORLD_FRAME
            triangles = [_triangles(surface) for surface in obstacle.local_surfaces(with_solid=with_solid)]
            entities.append(SceneEntity(stamp, frame, id=obstacle.name, triangles=triangles))
        return SceneUpdate(entities)

    def updates(self, tick: Tick, nanoseconds: int, drone: str) -> Iterator[tuple[str, object]]:
        """The topics and messages that are due at this tick of a drone."""
        t = tick.inputs.t
        if t < self._due_at[drone]:
            return
        self._due_at[drone] = t + self._period - _TIME_TOLERANCE
        stamp = _time(nanoseconds)
        transforms = []
        pose = tick.measured_pose
        if pose is not None and math.isfinite(sum(pose.position) + sum(pose.attitude)):
            frame = topic_of(_DRONE_FRAME, drone)
            rotation = foxglove.Rotation(*pose.attitude)
            transforms.append(FrameTransform(stamp, _WORLD_FRAME, frame, Vector(*pose.position), rotation))
            line = self._trails[drone].extend(t, pose.position)
            if line is not None:
                trail = SceneEntity(stamp, _WORLD_FRAME, id="trail", lines=[line])
                yield topic_of("/trail", drone), SceneUpdate([trail])
        if drone == self._first_drone:
            transforms += self._obstacle_transforms(tick.inputs, stamp)
        if transforms:
            yield "/tf", foxglove.FrameTransforms(transforms)

    def _obstacle_transforms(self, inputs: Inputs, stamp: Time) -> Iterator[FrameTransform]:
        for obstacle in self._moving:
            origin = obstacle.observed_origin(inputs.t, inputs.bodies)
            if origin is not None:
                yield FrameTransform(stamp, _WORLD_FRAME, obstacle.name, Vector(*origin))


def _time(nanoseconds: int) -> Time:
    return Time(*divmod(nanoseconds, 1_000_000_000))


def _triangles(surface: Surface) -> foxglove.TriangleListPrimitive:
    points = [Vector(*point) for point in surface.mesh.vertices.round(4).tolist()]
    return foxglove.TriangleListPrimitive(points, Color(*surface.colour), surface.mesh.triangles.ravel().tolist())
