"""The scene on the 3D page, drawn with viser, with each drone's trail and accelerations."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import viser
from numpy.typing import NDArray

from cfsafe.flight.geometry import Arena
from cfsafe.flight.geometry.drawing import (
    Colour,
    Motion,
    Palette,
    Role,
    SceneObstacle,
    describe_scene,
    drone_surfaces,
)
from cfsafe.flight.geometry.primitives import Mesh
from cfsafe.flight.records import Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import ZERO, Array, Vec3, add, limited, scaled
from cfsafe.viewer.frames import is_dead_reckoning
from cfsafe.viewer.messages import TrailPoint

# Obstacles are grey here, so that red can mark the nearest.
_PALETTE = Palette(solid=Colour.from_bytes(120, 125, 135), margin=Colour.from_bytes(150, 170, 200, opacity=0.3))
_NEAREST_RGB = (235, 90, 80)
_WANTED_RGB = (240, 140, 0)
_FILTERED_RGB = (30, 160, 70)
_MEASURED_RGB = (40, 100, 220)
_DEAD_RECKONED_RGB = (200, 60, 200)
_ARENA_RGB = (130, 130, 130)
_GRID_RGB = (205, 205, 205)
LEGEND = {
    "wanted acceleration": _WANTED_RGB,
    "filtered acceleration": _FILTERED_RGB,
    "path, as measured": _MEASURED_RGB,
    "path by dead reckoning, which may be far off": _DEAD_RECKONED_RGB,
    "margin of the nearest obstacle": _NEAREST_RGB,
}
_SCREEN_GAMMA = 2.2
_ARROW_SCALE = 0.25  # m for each m/s²
_MAX_ARROW_LENGTH = 1.0  # m
_ARROW_HEAD_LENGTH = 0.12  # m
_MIN_CORRECTION = 0.05  # m/s² by which the filter must change the acceleration for the wanted one to be shown too
_POINTS_PER_PIECE = 40  # a trail is cut into pieces, so that only the newest is sent again
_TRAIL_PIECES = 30  # a minute, at 20 frames a second
_REMESH_PERIOD = 0.15  # s
_REMESH_COST_FACTOR = 3.0  # the period is at least so many times what meshing took, or frames would pile up
_MAX_LABELS = 50
_ARM_LENGTH = 0.07  # m; half as long again as a Crazyflie's, to be seen across a room
_EMPTY_MESH = Mesh(np.zeros((3, 3)), np.array([[0, 1, 2]]))  # one triangle without area


class ViserScene:
    """Adds a scenario's scene to a viser server, and moves it from tick to tick."""

    def __init__(self, server: viser.ViserServer, scenario: Scenario) -> None:
        scene = describe_scene(scenario.named_barriers(), scenario.arena.bounds)
        _add_arena(server, scenario.arena, scene.arena_edges)
        self._obstacles = [
            _ConvexNode(server.scene, obstacle) if obstacle.is_convex else _RegionNode(server.scene, obstacle)
            for obstacle in scene.obstacles
        ]
        self._labels = [node.add_label() for node in self._obstacles[:_MAX_LABELS] if isinstance(node, _ConvexNode)]
        self.has_labels = bool(self._labels)
        self._drones = {name: _DroneNode(server.scene, name, drone) for name, drone in scenario.by_drone().items()}
        self._clearances: dict[str, float] = {}  # m, each drone's newest

    def show_labels(self, is_shown: bool) -> None:
        for label in self._labels:
            label.visible = is_shown

    def set_trails(self, trails: Mapping[str, list[TrailPoint]]) -> None:
        for name, drone in self._drones.items():
            drone.trail.reset(trails.get(name, []))

    def show(self, tick: Tick, drone: str = "") -> None:
        """Shows a drone's tick. The obstacles are shown as the drone that is nearest to anything sees them."""
        clearance = math.inf if tick.decision.clearance is None else tick.decision.clearance
        self._clearances[drone] = clearance
        is_another_nearer = min(self._clearances.values()) < clearance
        if not is_another_nearer:
            for obstacle in self._obstacles:
                obstacle.show(tick)
        self._drones[drone].show(tick)


class _DroneNode:
    """A drone with its trail and its accelerations. One of several also has its name and its ellipsoid."""

    def __init__(self, api: viser.SceneApi, name: str, scenario: Scenario) -> None:
        path = f"/drones/{name}" if name else ""
        start = scenario.mission.start
        self._body = api.add_frame(f"{path}/drone", show_axes=False, position=start)
        for index, surface in enumerate(drone_surfaces(_ARM_LENGTH)):
            api.add_mesh_simple(f"{path}/drone/{index}", *surface.mesh, color=surface.colour.rgb, flat_shading=True)
        self._wanted = _add_lines(api, f"{path}/wanted", np.zeros((1, 2, 3)), _WANTED_RGB, pixels=4)
        self._filtered = _add_lines(api, f"{path}/filtered", np.zeros((1, 2, 3)), _FILTERED_RGB, pixels=4)
        self._upright = None  # a frame that follows the drone and does not tilt
        if name:
            self._upright = api.add_frame(f"{path}/upright", show_axes=False, position=start)
            api.add_label(f"{path}/upright/label", name, position=(0.0, 0.0, 0.12), anchor="bottom-center")
            ellipsoid = scenario.separation.mesh(ZERO)
            colour = _PALETTE.margin.rgb_bytes
            api.add_mesh_simple(f"{path}/upright/ellipsoid", *ellipsoid, color=colour, opacity=0.15, cast_shadow=False)
        self.trail = _TrailNode(api, f"{path}/trail")

    def show(self, tick: Tick) -> None:
        estimate = tick.decision.estimate
        if estimate is None or not all(map(math.isfinite, estimate.position)):
            return
        position = estimate.position
        self._body.position = position
        if self._upright is not None:
            self._upright.position = position
        pose = tick.inputs.pose
        if pose is not None and all(map(math.isfinite, pose.attitude)):
            x, y, z, w = pose.attitude
            self._body.wxyz = (w, x, y, z)
        self.trail.extend(TrailPoint(position, is_dead_reckoning(tick)))

        record = tick.decision.filtering
        self._filtered.visible = record is not None
        self._wanted.visible = record is not None and math.dist(record.nominal, record.filtered) > _MIN_CORRECTION
        if record is not None:
            # With the disturbance put back, a hovering drone has no arrow.
            self._wanted.points = _arrow(position, add(record.nominal, record.disturbance))
            self._filtered.points = _arrow(position, add(record.filtered, record.disturbance))


class _TrailNode:
    """A drone's recent path, as a ring of pieces of which the newest replaces the oldest."""

    def __init__(self, api: viser.SceneApi, path: str) -> None:
        self._api = api
        self._path = path
        self._newest_piece: list[TrailPoint] = []
        self._finished_pieces = 0
        self._handles: dict[str, viser.LineSegmentsHandle] = {}

    def reset(self, points: list[TrailPoint]) -> None:
        """Replaces the whole trail."""
        for handle in self._handles.values():
            handle.remove()
        self._handles.clear()
        self._finished_pieces = 0
        self._newest_piece = [point for point in points if all(map(math.isfinite, point.position))]
        if self._newest_piece:
            self.extend(self._newest_piece[-1])

    def extend(self, point: TrailPoint) -> None:
        self._newest_piece.append(point)
        if len(self._newest_piece) > 1:
            self._send_newest_piece()
        if len(self._newest_piece) > _POINTS_PER_PIECE:
            self._newest_piece = [point]
            self._finished_pieces += 1

    def _send_newest_piece(self) -> None:
        points = self._newest_piece
        segments = np.array(list(itertools.pairwise(point.position for point in points)))
        colours = np.array([[_DEAD_RECKONED_RGB if end.is_dead_reckoning else _MEASURED_RGB] * 2 for end in points[1:]])
        linear = 255.0 * (colours / 255.0) ** _SCREEN_GAMMA  # viser takes the colours of vertices to be linear
        name = f"{self._path}/{self._finished_pieces % _TRAIL_PIECES}"
        self._handles[name] = _add_lines(self._api, name, segments, linear.astype(np.uint8), pixels=2.5)


class _ConvexNode:
    """A convex obstacle inside its translucent margin. A tracked one is hidden until its body has been seen."""

    def __init__(self, api: viser.SceneApi, obstacle: SceneObstacle) -> None:
        self._api = api
        self._obstacle = obstacle
        self._path = f"/obstacles/{obstacle.name}"
        origin = obstacle.observed_origin(obstacle.t, sightings={})
        self._frame = api.add_frame(self._path, show_axes=False, position=origin or ZERO, visible=origin is not None)
        surfaces = {surface.role: surface for surface in obstacle.local_surfaces(_PALETTE)}
        solid = surfaces[Role.SOLID]
        margin = surfaces[Role.MARGIN]
        api.add_mesh_simple(f"{self._path}/solid", *solid.mesh, color=solid.colour.rgb_bytes, flat_shading=True)
        self._margin = api.add_mesh_simple(
            f"{self._path}/margin",
            *margin.mesh,
            color=margin.colour.rgb_bytes,
            opacity=margin.colour.opacity,
            cast_shadow=False,
        )
        vertices = margin.mesh.vertices
        self._top = (*vertices[:, :2].mean(axis=0), vertices[:, 2].max())

    def add_label(self) -> viser.LabelHandle:
        """Adds its name above it. The label is hidden at first, as it could hide a thin obstacle."""
        return self._api.add_label(
            f"{self._path}/label", self._obstacle.name, position=self._top, anchor="bottom-center", visible=False
        )

    def show(self, tick: Tick) -> None:
        """Moves it. While the filter runs, a tracked one is shown at its estimate, grown by how far it may be off."""
        obstacle = self._obstacle
        self._margin.color = _margin_rgb(obstacle, tick)
        if not obstacle.moves:
            return
        origin = obstacle.observed_origin(tick.inputs.t, tick.inputs.bodies)
        record = tick.decision.filtering
        if obstacle.motion is Motion.TRACKED and record is not None:
            estimate = obstacle.shape.state(record.t, record.bodies)
            if estimate is not None:
                origin = estimate.position
                self._margin.scale = 1.0 + estimate.growth / estimate.radius
        if origin is not None:
            self._frame.position = origin
            self._frame.visible = True


class _RegionNode:
    """The margin of an obstacle that may surround the drone. One that deforms is meshed again now and then."""

    def __init__(self, api: viser.SceneApi, obstacle: SceneObstacle) -> None:
        self._api = api
        self._obstacle = obstacle
        self._send_mesh(obstacle.t)

    def show(self, tick: Tick) -> None:
        if self._obstacle.motion is Motion.DEFORMING and now() > self._remesh_at:
            self._send_mesh(tick.inputs.t)
        self._margin.color = _margin_rgb(self._obstacle, tick)

    def _send_mesh(self, t: float) -> None:
        began = now()
        mesh = replace(self._obstacle, t=t).margin or _EMPTY_MESH
        self._margin = self._api.add_mesh_simple(
            f"/obstacles/{self._obstacle.name}",
            *mesh,
            color=_PALETTE.margin.rgb_bytes,
            opacity=_PALETTE.margin.opacity,
            side="double",
            cast_shadow=False,
        )
        self._remesh_at: float = began + max(_REMESH_PERIOD, _REMESH_COST_FACTOR * (now() - began))


def _margin_rgb(obstacle: SceneObstacle, tick: Tick) -> tuple[int, int, int]:
    return _NEAREST_RGB if tick.decision.nearest == obstacle.name else _PALETTE.margin.rgb_bytes


def _arrow(start: Vec3, acceleration: Vec3) -> NDArray[np.float32]:
    """An arrow as five lines, (5, 2, 3). Unlike a solid arrow they are not lit, so they keep the legend's colour."""
    shaft = np.array(limited(scaled(acceleration, _ARROW_SCALE), _MAX_ARROW_LENGTH))
    tip = start + shaft
    length = float(np.linalg.norm(shaft))
    head = min(_ARROW_HEAD_LENGTH, length / 2)
    across = np.linalg.svd(shaft[None]).Vh[1:]  # two unit vectors at right angles to the shaft
    barbs = tip - head * shaft / (length + 1e-9) + 0.4 * head * np.concatenate([across, -across])
    return np.array([(end, tip) for end in (start, *barbs)], dtype=np.float32)


def _add_lines(
    api: viser.SceneApi, path: str, segments: Array, colours: tuple[int, int, int] | NDArray[np.uint8], pixels: float
) -> viser.LineSegmentsHandle:
    return api.add_line_segments(path, segments, colours, thickness=pixels, thickness_units="screen")


def _add_arena(server: viser.ViserServer, arena: Arena, edges: Array) -> None:
    """Adds the arena's edges, its floor and the world's axes, and points the camera at them."""
    middle = np.add(arena.min, arena.max) / 2
    size = np.subtract(arena.max, arena.min)
    _add_lines(server.scene, "/room", edges, _ARENA_RGB, pixels=1.5)
    floor = (middle[0], middle[1], arena.min[2])
    server.scene.add_grid("/floor", size[0], size[1], position=floor, cell_color=_GRID_RGB, section_color=_GRID_RGB)
    server.scene.add_frame("/origin", axes_length=0.3, axes_radius=0.006)
    target = middle - (0.0, 0.0, 0.25 * size[2])
    server.initial_camera.look_at = target
    server.initial_camera.position = target + size.max() * np.array((0.2, -0.75, 1.0))
    server.initial_camera.fov = math.radians(45)
