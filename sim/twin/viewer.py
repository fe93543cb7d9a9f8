"""PyBullet's window: the drone, the obstacles and the trail. It only draws; the physics runs elsewhere."""

import math
import os
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Obstacle, Shape
from cfsafe.flight.geometry.drawing import MARGIN, OBSTACLE, ROOM, TRAIL, Part, drone_parts, face_normals, room_edges
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.bullet import load_pybullet, silenced

_FRAME = 0.04  # s
_FLOOR = (0.85, 0.85, 0.85, 1.0)
_ENLARGED = 2.0  # at its true size the drone is a speck from across the room


class Viewer:
    def __init__(self, scenario: Scenario, shapes: Iterable[Shape] | None = None) -> None:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("--gui needs a display, and DISPLAY is not set")
        self._bullet = bullet = load_pybullet()
        low, high = scenario.arena.min, scenario.arena.max
        middle = (low[0] + high[0]) / 2, (low[1] + high[1]) / 2, low[2] + 0.8
        self._quiet = ExitStack()
        self._quiet.enter_context(silenced(1))  # the window's thread prints for as long as it lives
        self._client = client = bullet.connect(bullet.GUI)
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_GUI, 0, physicsClientId=client)
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_SHADOWS, 0, physicsClientId=client)
        bullet.resetDebugVisualizerCamera(0.5 * math.dist(low, high), 10, -28, middle, client)
        floor = (high[0] - low[0]) / 2, (high[1] - low[1]) / 2, 0.01
        slab = bullet.createVisualShape(bullet.GEOM_BOX, halfExtents=floor, rgbaColor=_FLOOR, physicsClientId=client)
        bullet.createMultiBody(0, -1, slab, (*middle[:2], low[2] - 0.025), physicsClientId=client)  # under the legs
        for start, end in room_edges(scenario.arena):
            bullet.addUserDebugLine(start, end, ROOM[:3], physicsClientId=client)
        self._drones = [
            [self._add(part) for part in drone_parts(_ENLARGED * own.vehicle.arm_length)]
            for own in scenario.by_drone().values()
        ]
        self._obstacles = [
            (shape, self._add(Part(mesh, colour)))
            for shape in (scenario.obstacles if shapes is None else shapes)
            if isinstance(shape, Obstacle) and not shape.changes_form
            for with_margin, colour in ((False, OBSTACLE), (True, MARGIN))
            if (with_margin or shape.is_convex) and (mesh := shape.mesh(0.0, scenario.arena.bounds, with_margin))
        ]
        self._began, self._shown = now(), -math.inf
        self._trail_ends: dict[int, Vec3] = {}

    def show(self, elapsed: float, flight_time: float, poses: Sequence[tuple[Vec3, Quaternion]]) -> None:
        """Draw each drone, no sooner than `elapsed` seconds after the window opened."""
        bullet, client = self._bullet, self._client
        if elapsed - self._shown < _FRAME:
            return
        self._shown = elapsed
        try:
            for shape, body in self._obstacles:
                bullet.resetBasePositionAndOrientation(body, shape.displacement(flight_time), (0, 0, 0, 1), client)
            for index, (parts, (position, attitude)) in enumerate(zip(self._drones, poses, strict=True)):
                for part in parts:
                    bullet.resetBasePositionAndOrientation(part, position, attitude, client)
                if math.dist(start := self._trail_ends.setdefault(index, position), position) > 0.08:
                    self._trail_ends[index] = position
                    bullet.addUserDebugLine(start, position, TRAIL[:3], 3, physicsClientId=client)
        except bullet.error:
            self._shown = math.inf  # the window was closed; the flight goes on without it
        time.sleep(max(self._began + elapsed - now(), 0.0))

    def close(self) -> None:
        with self._quiet:
            if self._bullet.isConnected(self._client):
                self._bullet.disconnect(self._client)

    def _add(self, part: Part) -> int:
        bullet, client = self._bullet, self._client
        # Each triangle gets its own corners and normal, so that a box is lit with sharp edges.
        corners = part.mesh.vertices[part.mesh.triangles]
        normals = np.repeat(face_normals(part.mesh), 3, axis=0)
        shape = bullet.createVisualShape(
            bullet.GEOM_MESH,
            vertices=corners.reshape(-1, 3).tolist(),
            indices=list(range(len(normals))),
            normals=normals.tolist(),
            uvs=[(0.0, 0.0)] * len(normals),
            rgbaColor=part.colour,
            physicsClientId=client,
        )
        return int(bullet.createMultiBody(0, -1, shape, ZERO, physicsClientId=client))


def play(
    scenario: Scenario,
    moments: Iterable[tuple[float, Sequence[tuple[Vec3, Quaternion]]]],
    shapes: Iterable[Shape] | None = None,
) -> None:
    """Show a recorded flight in real time. `shapes` replace the scenario's, which move as the twin would move them."""
    viewer = Viewer(scenario, shapes)
    try:
        for t, poses in moments:
            viewer.show(t, t, poses)
    finally:
        viewer.close()
