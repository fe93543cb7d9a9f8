"""The scene in PyBullet's window, with each drone's trail. It only draws; the physics runs elsewhere."""

import math
import os
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack

import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.geometry import Arena, Shape
from cfsafe.flight.geometry.drawing import (
    ARENA_COLOUR,
    TRAIL_COLOUR,
    Colour,
    Surface,
    describe_scene,
    drone_surfaces,
    face_normals,
)
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.bullet import load_pybullet, silenced

_FRAME_PERIOD = 0.04  # s
_DRONE_SCALE = 2.0  # at its true size the drone is a speck from across the room
_TRAIL_STEP = 0.08  # m
_TRAIL_WIDTH = 3  # pixels
_FLOOR_COLOUR = Colour(0.85, 0.85, 0.85)
_FLOOR_HALF_THICKNESS = 0.01  # m
_FLOOR_DEPTH = 0.025  # m of the slab's middle below the arena's floor, which puts it under the drone's legs
_CAMERA_YAW = 10  # degrees
_CAMERA_PITCH = -28  # degrees
_CAMERA_TARGET_HEIGHT = 0.8  # m above the floor
_UPRIGHT = (0.0, 0.0, 0.0, 1.0)

DronePoses = Sequence[tuple[Vec3, Quaternion]]  # position and attitude, in the scenario's order of drones


class BulletViewer:
    """An open PyBullet window. `shapes`, if given, replace the scenario's named barriers, one for one."""

    def __init__(self, scenario: Scenario, shapes: Iterable[Shape] | None = None) -> None:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("--gui needs a display, and DISPLAY is not set")
        barriers = scenario.named_barriers()
        if shapes is not None:
            barriers = dict(zip(barriers, shapes, strict=True))
        scene = describe_scene(barriers, scenario.arena.bounds)

        self._bullet = load_pybullet()
        self._silence = ExitStack()
        self._silence.enter_context(silenced(1))  # the window's thread prints for as long as it lives
        self._client = self._bullet.connect(self._bullet.GUI)
        self._set_up_window(scenario.arena)
        self._add_floor(scenario.arena)
        for start, end in scene.arena_edges.tolist():
            self._bullet.addUserDebugLine(start, end, ARENA_COLOUR.rgb, physicsClientId=self._client)
        self._drone_bodies = [
            [self._add_body(surface, ZERO) for surface in drone_surfaces(_DRONE_SCALE * drone.vehicle.arm_length)]
            for drone in scenario.by_drone().values()
        ]
        self._obstacle_bodies = {
            obstacle: [self._add_body(surface, obstacle.origin(obstacle.t)) for surface in obstacle.local_surfaces()]
            for obstacle in scene.rigid_obstacles
        }
        self._opened_at = now()
        self._last_shown = -math.inf  # s after opening
        self._trail_ends: dict[int, Vec3] = {}  # by the drone's index

    def show(self, elapsed: float, flight_time: float, poses: DronePoses) -> None:
        """Draws one moment, and waits until the window has been open for `elapsed` seconds."""
        if elapsed - self._last_shown < _FRAME_PERIOD:
            return
        self._last_shown = elapsed
        try:
            for obstacle, bodies in self._obstacle_bodies.items():
                self._move(bodies, obstacle.origin(flight_time), _UPRIGHT)
            for index, (bodies, (position, attitude)) in enumerate(zip(self._drone_bodies, poses, strict=True)):
                self._move(bodies, position, attitude)
                self._extend_trail(index, position)
        except self._bullet.error:
            self._last_shown = math.inf  # the window was closed; the flight goes on without it
        time.sleep(max(self._opened_at + elapsed - now(), 0.0))

    def close(self) -> None:
        with self._silence:
            if self._bullet.isConnected(self._client):
                self._bullet.disconnect(self._client)

    def _set_up_window(self, arena: Arena) -> None:
        bullet = self._bullet
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_GUI, 0, physicsClientId=self._client)
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_SHADOWS, 0, physicsClientId=self._client)
        distance = 0.5 * math.dist(arena.min, arena.max)
        target = _over_middle(arena, _CAMERA_TARGET_HEIGHT)
        bullet.resetDebugVisualizerCamera(distance, _CAMERA_YAW, _CAMERA_PITCH, target, self._client)

    def _add_floor(self, arena: Arena) -> None:
        half_size = (arena.max[0] - arena.min[0]) / 2, (arena.max[1] - arena.min[1]) / 2, _FLOOR_HALF_THICKNESS
        slab = self._bullet.createVisualShape(
            self._bullet.GEOM_BOX, halfExtents=half_size, rgbaColor=_FLOOR_COLOUR, physicsClientId=self._client
        )
        self._place(slab, _over_middle(arena, -_FLOOR_DEPTH))

    def _add_body(self, surface: Surface, position: Vec3) -> int:
        """Adds a surface, and returns the id of its body."""
        # Each triangle gets its own corners and normal, so that a box is lit with sharp edges.
        corners = surface.mesh.vertices[surface.mesh.triangles]
        normals = np.repeat(face_normals(surface.mesh), 3, axis=0)
        visual = self._bullet.createVisualShape(
            self._bullet.GEOM_MESH,
            vertices=corners.reshape(-1, 3).tolist(),
            indices=list(range(len(normals))),
            normals=normals.tolist(),
            uvs=[(0.0, 0.0)] * len(normals),
            rgbaColor=surface.colour,
            physicsClientId=self._client,
        )
        return self._place(visual, position)

    def _place(self, visual: int, position: Vec3) -> int:
        """Makes a body without mass or collisions from a visual shape, and returns its id."""
        body = self._bullet.createMultiBody(
            baseMass=0, baseVisualShapeIndex=visual, basePosition=position, physicsClientId=self._client
        )
        return int(body)

    def _move(self, bodies: list[int], position: Vec3, attitude: Quaternion) -> None:
        for body in bodies:
            self._bullet.resetBasePositionAndOrientation(body, position, attitude, self._client)

    def _extend_trail(self, drone_index: int, position: Vec3) -> None:
        end = self._trail_ends.setdefault(drone_index, position)
        if math.dist(end, position) > _TRAIL_STEP:
            self._trail_ends[drone_index] = position
            self._bullet.addUserDebugLine(end, position, TRAIL_COLOUR.rgb, _TRAIL_WIDTH, physicsClientId=self._client)


def _over_middle(arena: Arena, height: float) -> Vec3:
    """The point at this height above the middle of the floor."""
    return (arena.min[0] + arena.max[0]) / 2, (arena.min[1] + arena.max[1]) / 2, arena.min[2] + height


def play(
    scenario: Scenario, moments: Iterable[tuple[float, DronePoses]], shapes: Iterable[Shape] | None = None
) -> None:
    """Shows a recorded flight in real time. `shapes` replace the scenario's, which move as the twin would move them."""
    viewer = BulletViewer(scenario, shapes)
    try:
        for t, poses in moments:
            viewer.show(t, t, poses)
    finally:
        viewer.close()
