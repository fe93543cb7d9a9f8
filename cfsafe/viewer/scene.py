"""What the 3D page draws: the room, the obstacles and their margins, the drone, its trail and its accelerations."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import viser
from numpy.typing import NDArray

from cfsafe.flight.geometry import Arena, Obstacle
from cfsafe.flight.geometry.drawing import drone_parts, room_edges
from cfsafe.flight.records import Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import ZERO, Vec3, add, limited, scaled
from cfsafe.viewer.frames import is_dead_reckoning
from cfsafe.viewer.page import TrailPoint

_WANTED, _FILTERED, _TRAIL = (240, 140, 0), (30, 160, 70), (40, 100, 220)
_RECKONED = (200, 60, 200)
_OBSTACLE, _MARGIN, _NEAREST, _GRID = (120, 125, 135), (150, 170, 200), (235, 90, 80), (205, 205, 205)
LEGEND = {
    "wanted acceleration": _WANTED,
    "filtered acceleration": _FILTERED,
    "path, as measured": _TRAIL,
    "path by dead reckoning, which may be far off": _RECKONED,
    "margin of the nearest obstacle": _NEAREST,
}
_SCREEN_GAMMA = 2.2
_ARROW_SCALE = 0.25  # m for each m/s²
_LONGEST_ARROW, _ARROW_HEAD = 1.0, 0.12  # m
_TRAIL_PIECES, _PIECE_POINTS = 30, 40  # a minute at 20 frames a second; only the newest piece is sent again
_MESH_PERIOD = 0.15  # s
_MOST_LABELS = 50
_ARM_LENGTH = 0.07  # m; half as long again as a Crazyflie's, to be seen across a room


class ViserScene:
    def __init__(self, server: viser.ViserServer, scenario: Scenario) -> None:
        self._scene = server.scene
        _add_room(server, scenario.arena)
        named = {name: shape for name, shape in scenario.named_barriers().items() if isinstance(shape, Obstacle)}
        self._obstacles = [
            (_Drawn if shape.is_convex else _Veil)(self._scene, name, shape, scenario.arena)
            for name, shape in named.items()
        ]
        self._labels = [each.label() for each in self._obstacles[:_MOST_LABELS] if isinstance(each, _Drawn)]
        self.has_labels = bool(self._labels)
        self._drones = {name: _Drone(self._scene, name, own) for name, own in scenario.by_drone().items()}
        self._clearances: dict[str, float] = {}

    def show_labels(self, is_shown: bool) -> None:
        for label in self._labels:
            label.visible = is_shown

    def set_trails(self, trails: Mapping[str, list[TrailPoint]]) -> None:
        for name, drone in self._drones.items():
            drone.set_trail(trails.get(name, []))

    def show(self, tick: Tick, drone: str = "") -> None:
        """The obstacles are shown as the drone that is nearest to anything sees them."""
        self._clearances[drone] = math.inf if tick.decision.clearance is None else tick.decision.clearance
        if not self._clearances[drone] > min(self._clearances.values()):
            for obstacle in self._obstacles:
                obstacle.show(tick)
        self._drones[drone].show(tick)


class _Drone:
    """With its trail and its accelerations. One of several also has its name and its ellipsoid."""

    def __init__(self, scene: viser.SceneApi, name: str, scenario: Scenario) -> None:
        self._scene, self._path, start = scene, f"/drones/{name}" if name else "", scenario.mission.start
        self._drone, self._upright = _add_drone(scene, f"{self._path}/drone", start), None
        self._wanted, self._filtered = (
            scene.add_line_segments(
                self._path + part, np.zeros((1, 2, 3)), colour, thickness=4, thickness_units="screen"
            )
            for part, colour in (("/wanted", _WANTED), ("/filtered", _FILTERED))
        )
        if name:
            self._upright = scene.add_frame(path := f"{self._path}/upright", show_axes=False, position=start)
            scene.add_label(f"{path}/label", name, position=(0.0, 0.0, 0.12), anchor="bottom-center")
            mesh = scenario.separation.mesh(ZERO)
            scene.add_mesh_simple(f"{path}/ellipsoid", *mesh, color=_MARGIN, opacity=0.15, cast_shadow=False)
        self._piece: list[TrailPoint] = []
        self._pieces, self._drawn = 0, dict[str, viser.LineSegmentsHandle]()

    def show(self, tick: Tick) -> None:
        decision, pose = tick.decision, tick.inputs.pose
        if decision.estimate is None or not all(map(math.isfinite, decision.estimate.position)):
            return
        position = self._drone.position = decision.estimate.position
        if self._upright is not None:
            self._upright.position = position
        if pose is not None and all(map(math.isfinite, pose.attitude)):
            self._drone.wxyz = (pose.attitude[3], *pose.attitude[:3])
        self._extend_trail(TrailPoint(position, is_dead_reckoning(tick)))
        filtering = decision.filtering
        self._filtered.visible = filtering is not None
        self._wanted.visible = filtering is not None and math.dist(filtering.nominal, filtering.filtered) > 0.05
        if filtering is not None:  # with the disturbance put back, a hovering drone has no arrow
            self._wanted.points = _arrow(position, add(filtering.nominal, filtering.disturbance))
            self._filtered.points = _arrow(position, add(filtering.filtered, filtering.disturbance))

    def set_trail(self, places: list[TrailPoint]) -> None:
        while self._drawn:
            self._drawn.popitem()[1].remove()
        self._piece, self._pieces = [place for place in places if all(map(math.isfinite, place.position))], 0
        if self._piece:
            self._extend_trail(self._piece[-1])

    def _extend_trail(self, place: TrailPoint) -> None:
        self._piece.append(place)
        if len(self._piece) > 1:
            segments = np.array(list(itertools.pairwise(each.position for each in self._piece)))
            colours = np.array([[_RECKONED if each.is_dead_reckoning else _TRAIL] * 2 for each in self._piece[1:]])
            linear = 255.0 * (colours / 255.0) ** _SCREEN_GAMMA  # viser takes the colours of vertices to be linear
            name = f"{self._path}/trail/{self._pieces % _TRAIL_PIECES}"
            self._drawn[name] = self._scene.add_line_segments(
                name, segments, linear.astype(np.uint8), thickness=2.5, thickness_units="screen"
            )
        if len(self._piece) > _PIECE_POINTS:
            self._piece, self._pieces = [place], self._pieces + 1


class _Drawn:
    """An obstacle, inside its translucent margin."""

    def __init__(self, scene: viser.SceneApi, name: str, shape: Obstacle, arena: Arena) -> None:
        self._scene, self._name, self._shape = scene, name, shape
        path, bounds = f"/obstacles/{name}", arena.bounds
        self._frame = scene.add_frame(path, show_axes=False, visible=not shape.body)
        # One that follows a body is drawn about the origin, and moved to where that is estimated.
        drawn = shape.as_seen({shape.body: ZERO})
        if drawn is None or not (solid := drawn.mesh(0.0, bounds, False)) or not (margin := drawn.mesh(0.0, bounds)):
            raise ValueError(f"{name} has no mesh")
        scene.add_mesh_simple(f"{path}/solid", *solid, color=_OBSTACLE, flat_shading=True)
        self._margin = scene.add_mesh_simple(f"{path}/margin", *margin, color=_MARGIN, opacity=0.3, cast_shadow=False)
        self._top = (*margin.vertices[:, :2].mean(axis=0), margin.vertices[:, 2].max())

    def label(self) -> viser.LabelHandle:
        """Hidden at first, as it could hide a thin obstacle."""
        path = f"/obstacles/{self._name}/label"
        return self._scene.add_label(path, self._name, position=self._top, anchor="bottom-center", visible=False)

    def show(self, tick: Tick) -> None:
        shape, filtering = self._shape, tick.decision.filtering
        self._margin.color = _NEAREST if tick.decision.nearest == self._name else _MARGIN
        if not shape.body:
            if shape.moves:
                self._frame.position = shape.displacement(tick.inputs.t)
        elif filtering and (known := shape.state(filtering.t, filtering.bodies)):
            self._frame.position, self._frame.visible = known.position, True
            self._margin.scale = 1.0 + known.growth / known.radius
        elif (sighting := tick.inputs.bodies.get(shape.body)) and all(map(math.isfinite, sighting.position)):
            self._frame.position, self._frame.visible = sighting.position, True  # the filter is not running


class _Veil:
    """The margin alone, of an obstacle that may surround the drone. One that moves is meshed again now and then."""

    def __init__(self, scene: viser.SceneApi, name: str, shape: Obstacle, arena: Arena) -> None:
        self._scene, self._name, self._shape, self._bounds = scene, name, shape, arena.bounds
        self._due = 0.0
        self._draw(0.0)

    def show(self, tick: Tick) -> None:
        if self._shape.moves and now() > self._due:
            self._draw(tick.inputs.t)
        self._margin.color = _NEAREST if tick.decision.nearest == self._name else _MARGIN

    def _draw(self, t: float) -> None:
        began, path = now(), f"/obstacles/{self._name}"
        mesh = self._shape.mesh(t, self._bounds) or (np.zeros((3, 3)), np.array([[0, 1, 2]]))
        style: dict[str, Any] = {"color": _MARGIN, "opacity": 0.3, "side": "double", "cast_shadow": False}
        self._margin = self._scene.add_mesh_simple(path, *mesh, **style)
        self._due = began + max(_MESH_PERIOD, 3.0 * (now() - began))  # the frames must not pile up meanwhile


def _arrow(start: Vec3, acceleration: Vec3) -> NDArray[np.float32]:
    """Lines, (5, 2, 3). Unlike a solid arrow they are not lit, so they keep the legend's colour."""
    span = np.array(limited(scaled(acceleration, _ARROW_SCALE), _LONGEST_ARROW))
    tip, length = start + span, float(np.linalg.norm(span))
    head = min(_ARROW_HEAD, length / 2)
    across = np.linalg.svd(span[None])[2][1:]  # two unit vectors at right angles to it
    barbs = tip - head * span / (length + 1e-9) + 0.4 * head * np.concatenate([across, -across])
    return np.array([(end, tip) for end in (start, *barbs)], dtype=np.float32)


def _add_room(server: viser.ViserServer, arena: Arena) -> None:
    low, high = np.array(arena.min), np.array(arena.max)
    middle, size = (low + high) / 2, high - low
    edges = room_edges(arena)
    server.scene.add_line_segments("/room", np.array(edges), (130, 130, 130), thickness=1.5, thickness_units="screen")
    floor = (middle[0], middle[1], low[2])
    server.scene.add_grid("/floor", size[0], size[1], position=floor, cell_color=_GRID, section_color=_GRID)
    server.scene.add_frame("/origin", axes_length=0.3, axes_radius=0.006)
    server.initial_camera.look_at = target = middle - (0.0, 0.0, 0.25 * size[2])
    server.initial_camera.position = target + size.max() * np.array((0.2, -0.75, 1.0))
    server.initial_camera.fov = math.radians(45)


def _add_drone(scene: viser.SceneApi, path: str, start: Vec3) -> viser.FrameHandle:
    drone = scene.add_frame(path, show_axes=False, position=start)
    for index, (mesh, (red, green, blue, _)) in enumerate(drone_parts(_ARM_LENGTH)):
        scene.add_mesh_simple(f"{path}/{index}", *mesh, color=(red, green, blue), flat_shading=True)
    return drone
