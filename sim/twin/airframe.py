"""The rigid body in PyBullet, and the floor."""

import math
from typing import Any

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.bullet import load_pybullet
from cfsafe.sim.twin.dynamics import HALF_HEIGHT, STEP
from cfsafe.sim.twin.spatial import GRAVITY, LEVEL, rotated_by

_SLOWEST_BOUNCE = 0.1  # m/s; without such a limit it would never come to rest
_idle_clients: list[int] = []  # connecting costs as much as a second of flight, so a campaign's flights share one


def _empty_world(bullet: Any) -> int:
    if _idle_clients:
        return _idle_clients.pop()
    client: int = bullet.connect(bullet.DIRECT)
    if client == 0:  # PyBullet's default, which a user's own program expects to be given
        client = bullet.connect(bullet.DIRECT)
        bullet.disconnect(0)
    return client


class Airframe:
    def __init__(self, scenario: Scenario) -> None:
        vehicle, truth = scenario.vehicle, scenario.twin
        mass, lever = vehicle.mass * truth.mass_scale, vehicle.arm_length / math.sqrt(2)
        (x, y, _), (dx, dy), yaw = scenario.mission.start, truth.start_offset, math.radians(truth.yaw_deg)
        self._start = (x + dx, y + dy, scenario.arena.min[2] + HALF_HEIGHT), rotated_by(LEVEL, (0.0, 0.0, yaw))
        self._bullet = bullet = load_pybullet()
        self._client = client = _empty_world(bullet)
        bullet.setGravity(0, 0, -GRAVITY, physicsClientId=client)
        bullet.setPhysicsEngineParameter(fixedTimeStep=STEP, numSolverIterations=10, physicsClientId=client)
        bullet.setPhysicsEngineParameter(restitutionVelocityThreshold=_SLOWEST_BOUNCE, physicsClientId=client)
        self._add_box((100.0, 100.0, 1.0), (0.0, 0.0, scenario.arena.min[2] - 1.0), 0.0, 1.0)
        self._body = self._add_box((lever, lever, HALF_HEIGHT), self._start[0], mass, truth.bounce)
        bullet.changeDynamics(self._body, -1, mass=mass, localInertiaDiagonal=vehicle.inertia, physicsClientId=client)
        self.put_on_start()

    def put_on_start(self) -> None:
        self._bullet.resetBasePositionAndOrientation(self._body, *self._start, self._client)
        self._bullet.resetBaseVelocity(self._body, ZERO, ZERO, self._client)
        self.pose: tuple[Vec3, Quaternion] = self._start
        self.speeds = ZERO, ZERO  # m/s and rad/s, in the world frame

    def close(self) -> None:
        self._bullet.resetSimulation(physicsClientId=self._client)
        _idle_clients.append(self._client)

    def step(self, force: Vec3, torque: Vec3) -> None:
        """Advance by STEP. Both are in the world frame."""
        bullet, body, client = self._bullet, self._body, self._client
        bullet.applyExternalForce(body, -1, force, self.pose[0], bullet.WORLD_FRAME, client)
        bullet.applyExternalTorque(body, -1, torque, bullet.WORLD_FRAME, client)
        bullet.stepSimulation(client)
        self.pose = bullet.getBasePositionAndOrientation(body, client)
        self.speeds = bullet.getBaseVelocity(body, client)

    def _add_box(self, half_size: Vec3, position: Vec3, mass: float, bounce: float) -> int:
        """Two boxes rebound with the product of their `bounce`."""
        bullet, client = self._bullet, self._client
        shape = bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=half_size, physicsClientId=client)
        body: int = bullet.createMultiBody(
            mass, shape, basePosition=position, useMaximalCoordinates=True, physicsClientId=client
        )
        bullet.changeDynamics(
            body, -1, lateralFriction=0.9, restitution=bounce, linearDamping=0, angularDamping=0, physicsClientId=client
        )
        return body
