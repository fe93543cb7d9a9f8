"""The rigid body in PyBullet, with four lagged motors, drag, wind and a floor."""

import math
from collections.abc import Sequence

from flight.settings.scenario import Scenario
from flight.vectors import ZERO, Quaternion, Vec3
from sim.twin.bullet import load_pybullet

STEP = 0.002  # s
GRAVITY = 9.81  # m/s²
HALF_HEIGHT = 0.012  # m from the centre of mass to the feet


class Airframe:
    def __init__(self, scenario: Scenario, torque_per_force: float) -> None:
        vehicle, truth = scenario.vehicle, scenario.twin
        self.mass = vehicle.mass * truth.mass_scale
        self.force_scale = vehicle.thrust_gain * truth.thrust_scale
        self._lever, self._twist = vehicle.arm_length / math.sqrt(2), torque_per_force
        self._drag = vehicle.drag[0] * truth.drag_scale, vehicle.drag[1] * truth.drag_scale
        self._wind = truth.wind
        self._response = 1.0 - math.exp(-STEP / vehicle.thrust_lag)
        self.resting_height = scenario.arena.min[2] + HALF_HEIGHT
        (x, y, _), (dx, dy), half_yaw = (
            scenario.mission.start,
            truth.start_offset,
            math.radians(truth.yaw_deg) / 2,
        )
        self._start = (
            (x + dx, y + dy, self.resting_height),
            (0.0, 0.0, math.sin(half_yaw), math.cos(half_yaw)),
        )
        self._bullet = bullet = load_pybullet()
        self._client = client = bullet.connect(bullet.DIRECT)
        bullet.setGravity(0, 0, -GRAVITY, physicsClientId=client)
        bullet.setPhysicsEngineParameter(fixedTimeStep=STEP, numSolverIterations=10, physicsClientId=client)
        self._add_box((100.0, 100.0, 1.0), (0.0, 0.0, scenario.arena.min[2] - 1.0), 0.0)
        self._body = self._add_box((self._lever, self._lever, HALF_HEIGHT), self._start[0], self.mass)
        bullet.changeDynamics(
            self._body, -1, mass=self.mass, localInertiaDiagonal=vehicle.inertia, physicsClientId=client
        )
        self.put_on_start()

    def put_on_start(self) -> None:
        self._bullet.resetBasePositionAndOrientation(self._body, *self._start, self._client)
        self._bullet.resetBaseVelocity(self._body, ZERO, ZERO, self._client)
        self.position: Vec3 = self._start[0]
        self.attitude: Quaternion = self._start[1]
        self.velocity = self.rates = ZERO  # world frame, m/s; body frame, rad/s
        self.motors = (0.0, 0.0, 0.0, 0.0)  # N
        self._read(ZERO)

    def close(self) -> None:
        self._bullet.disconnect(self._client)

    def step(self, forces: Sequence[float]) -> None:
        """Advance by STEP with the motors tending to these forces, in N."""
        m1, m2, m3, m4 = self.motors
        f1, f2, f3, f4 = forces
        scale, share = self.force_scale, self._response
        m1, m2 = m1 + share * (scale * f1 - m1), m2 + share * (scale * f2 - m2)
        m3, m4 = m3 + share * (scale * f3 - m3), m4 + share * (scale * f4 - m4)
        self.motors = m1, m2, m3, m4
        thrust, lever = m1 + m2 + m3 + m4, self._lever
        tx, ty, tz = (
            lever * (m3 + m4 - m1 - m2),
            lever * (m2 + m3 - m1 - m4),
            self._twist * (m2 + m4 - m1 - m3),
        )
        xx, xy, xz, yx, yy, yz, zx, zy, zz = self.rotation
        (u, v, w), (wind_u, wind_v, wind_w), (level, vertical) = self.velocity, self._wind, self._drag
        force = (
            thrust * xz + level * (wind_u - u),
            thrust * yz + level * (wind_v - v),
            thrust * zz + vertical * (wind_w - w),
        )
        torque = xx * tx + xy * ty + xz * tz, yx * tx + yy * ty + yz * tz, zx * tx + zy * ty + zz * tz
        bullet, body, client = self._bullet, self._body, self._client
        bullet.applyExternalForce(body, -1, force, self.position, bullet.WORLD_FRAME, client)
        bullet.applyExternalTorque(body, -1, torque, bullet.WORLD_FRAME, client)
        bullet.stepSimulation(client)
        self.position, self.attitude = bullet.getBasePositionAndOrientation(body, client)
        self.velocity, spin = bullet.getBaseVelocity(body, client)
        self._read(spin)

    def _read(self, spin: Vec3) -> None:
        self.rotation = xx, xy, xz, yx, yy, yz, zx, zy, zz = self._bullet.getMatrixFromQuaternion(self.attitude)
        x, y, z = spin
        self.rates = xx * x + yx * y + zx * z, xy * x + yy * y + zy * z, xz * x + yz * y + zz * z
        self.angles = math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), math.atan2(yx, xx)

    def _add_box(self, half_size: Vec3, position: Vec3, mass: float) -> int:
        bullet, client = self._bullet, self._client
        shape = bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=half_size, physicsClientId=client)
        body: int = bullet.createMultiBody(
            mass, shape, basePosition=position, useMaximalCoordinates=True, physicsClientId=client
        )
        bullet.changeDynamics(body, -1, lateralFriction=0.9, linearDamping=0, angularDamping=0, physicsClientId=client)
        return body
