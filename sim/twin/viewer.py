"""PyBullet's window: the drone, the obstacles and the trail. It only draws; the physics runs elsewhere."""

import itertools
import math
import os
import sys
import time
from contextlib import ExitStack

from flight.errors import InputError
from flight.settings.scenario import Scenario
from flight.vectors import ZERO, Array, Quaternion, Vec3
from sim.twin.bullet import load_pybullet, silenced

_FRAME = 0.04  # s


class Viewer:
    def __init__(self, scenario: Scenario) -> None:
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
        self._add(bullet.GEOM_BOX, (*middle[:2], low[2] - 0.01), (0.85, 0.85, 0.85, 1), halfExtents=floor)
        for a, b in itertools.combinations(itertools.product(*zip(low, high, strict=True)), 2):
            if sum(one != other for one, other in zip(a, b, strict=True)) == 1:
                bullet.addUserDebugLine(a, b, (0.4, 0.4, 0.4), physicsClientId=client)
        self._obstacles = [
            (
                shape,
                self._add(bullet.GEOM_MESH, ZERO, colour, vertices=mesh[0].tolist(), indices=mesh[1].ravel().tolist()),
            )
            for shape in scenario.obstacles
            for with_margin, colour in ((False, (0.8, 0.2, 0.2, 1)), (True, (1, 0.5, 0.4, 0.3)))
            if (mesh := shape.mesh(0.0, (low[2], high[2]), with_margin))
        ]
        self._drone = self._add(bullet.GEOM_BOX, ZERO, (0.1, 0.2, 0.8, 1), halfExtents=(0.05, 0.05, 0.015))
        self._began, self._shown = time.monotonic(), -math.inf
        self._trail_end: Vec3 | None = None

    def show(self, elapsed: float, flight_time: float, position: Vec3, attitude: Quaternion) -> None:
        """Draw the state, no sooner than `elapsed` seconds after the window opened."""
        bullet, client = self._bullet, self._client
        if elapsed - self._shown < _FRAME:
            return
        self._shown = elapsed
        try:
            bullet.resetBasePositionAndOrientation(self._drone, position, attitude, client)
            for shape, body in self._obstacles:
                bullet.resetBasePositionAndOrientation(body, shape.displacement(flight_time), (0, 0, 0, 1), client)
            if self._trail_end is None or math.dist(position, self._trail_end) > 0.08:
                start, self._trail_end = self._trail_end or position, position
                bullet.addUserDebugLine(start, position, (0.1, 0.3, 0.9), 3, physicsClientId=client)
        except bullet.error:
            self._shown = math.inf  # the window was closed; the flight goes on without it
        time.sleep(max(self._began + elapsed - time.monotonic(), 0.0))

    def close(self) -> None:
        with self._quiet:
            if self._bullet.isConnected(self._client):
                self._bullet.disconnect(self._client)

    def _add(self, kind: int, position: Vec3, colour: tuple[float, ...], **size: object) -> int:
        bullet, client = self._bullet, self._client
        shape = bullet.createVisualShape(kind, rgbaColor=colour, physicsClientId=client, **size)
        return int(bullet.createMultiBody(0, -1, shape, position, physicsClientId=client))


def play(scenario: Scenario, times: Array, positions: Array, attitudes: Array) -> None:
    """Show a recorded flight in real time."""
    viewer = Viewer(scenario)
    try:
        for t, position, attitude in zip(times.tolist(), positions.tolist(), attitudes.tolist(), strict=True):
            viewer.show(t, t, position, attitude)
    finally:
        viewer.close()
