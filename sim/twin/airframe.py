"""The rigid body in PyBullet, and the floor."""

import math
from typing import Any

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.bullet import load_pybullet
from cfsafe.sim.twin.dynamics import HALF_HEIGHT, STEP
from cfsafe.sim.twin.spatial import GRAVITY, LEVEL, rotated_by

_SLOWEST_BOUNCE = 0.1  # m/s; without such a limit the drone would never come to rest
_SOLVER_ITERATIONS = 10
_FRICTION = 0.9
_FLOOR_HALF_SIZE = (100.0, 100.0, 1.0)  # m
_BASE_LINK = -1  # PyBullet's index for a body that has no joints
_DEFAULT_CLIENT = 0

_idle_clients: list[int] = []  # connecting costs as much as a second of flight, so a campaign's flights share one


def _empty_world(bullet: Any) -> int:
    """A PyBullet client with nothing in it. It is never the default one, which a user's program expects to be given."""
    if _idle_clients:
        return _idle_clients.pop()
    client: int = bullet.connect(bullet.DIRECT)
    if client == _DEFAULT_CLIENT:
        client = bullet.connect(bullet.DIRECT)
        bullet.disconnect(_DEFAULT_CLIENT)
    return client


class Airframe:
    """The drone as a box that reaches to its motors, alone in a world with a floor."""

    pose: tuple[Vec3, Quaternion]
    speeds: tuple[Vec3, Vec3]  # velocity in m/s and angular velocity in rad/s, both in the world frame

    def __init__(self, scenario: Scenario) -> None:
        vehicle = scenario.vehicle
        floor_z = scenario.arena.min[2]
        x, y, _ = scenario.mission.start
        offset_x, offset_y = scenario.twin.start_offset
        start_position = x + offset_x, y + offset_y, floor_z + HALF_HEIGHT
        self._start_pose = start_position, rotated_by(LEVEL, (0.0, 0.0, math.radians(scenario.twin.yaw_deg)))

        self._bullet = bullet = load_pybullet()
        self._client = _empty_world(bullet)
        bullet.setGravity(0, 0, -GRAVITY, physicsClientId=self._client)
        bullet.setPhysicsEngineParameter(
            fixedTimeStep=STEP,
            numSolverIterations=_SOLVER_ITERATIONS,
            restitutionVelocityThreshold=_SLOWEST_BOUNCE,
            physicsClientId=self._client,
        )
        self._add_box(_FLOOR_HALF_SIZE, (0.0, 0.0, floor_z - _FLOOR_HALF_SIZE[2]), mass=0.0, bounce=1.0)

        mass = vehicle.mass * scenario.twin.mass_scale
        half_width = vehicle.arm_length / math.sqrt(2)
        self._body = self._add_box((half_width, half_width, HALF_HEIGHT), start_position, mass, scenario.twin.bounce)
        bullet.changeDynamics(
            self._body, _BASE_LINK, mass=mass, localInertiaDiagonal=vehicle.inertia, physicsClientId=self._client
        )
        self.put_on_start()

    def put_on_start(self) -> None:
        self._bullet.resetBasePositionAndOrientation(self._body, *self._start_pose, self._client)
        self._bullet.resetBaseVelocity(self._body, ZERO, ZERO, self._client)
        self.pose = self._start_pose
        self.speeds = ZERO, ZERO

    def close(self) -> None:
        """Empty the world, and leave its client for the next airframe."""
        self._bullet.resetSimulation(physicsClientId=self._client)
        _idle_clients.append(self._client)

    def step(self, force: Vec3, torque: Vec3) -> None:
        """Advance by STEP, under gravity and this force and torque. Both are in the world frame."""
        bullet = self._bullet
        body = self._body
        client = self._client
        bullet.applyExternalForce(body, _BASE_LINK, force, self.pose[0], bullet.WORLD_FRAME, client)
        bullet.applyExternalTorque(body, _BASE_LINK, torque, bullet.WORLD_FRAME, client)
        bullet.stepSimulation(client)
        self.pose = bullet.getBasePositionAndOrientation(body, client)
        self.speeds = bullet.getBaseVelocity(body, client)

    def _add_box(self, half_size: Vec3, position: Vec3, mass: float, bounce: float) -> int:
        """Add a box, which is fixed if it has no mass. Two boxes rebound with the product of their `bounce`."""
        bullet = self._bullet
        shape = bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=half_size, physicsClientId=self._client)
        body: int = bullet.createMultiBody(
            mass, shape, basePosition=position, useMaximalCoordinates=True, physicsClientId=self._client
        )
        bullet.changeDynamics(
            body,
            _BASE_LINK,
            lateralFriction=_FRICTION,
            restitution=bounce,
            linearDamping=0,
            angularDamping=0,
            physicsClientId=self._client,
        )
        return body
