"""Position, velocity and disturbance from delayed poses, carried forward to when a command acts."""

import math

from flight.estimation.gate import Gate, Ruling, has_flipped
from flight.estimation.heading import HeadingCheck
from flight.estimation.response import ResponseModel
from flight.records import Estimate, Event, Inputs, Pose, Situation
from flight.settings.scenario import Scenario
from flight.vectors import GRAVITY, ZERO, Vec3, add, body_up, heading, scaled, subtract

_POLE = 18.0  # rad/s, twice: how fast position and velocity follow a measurement
_DISTURBANCE_POLE = 4.0  # rad/s
_MISMATCH_RATE = 3.0  # 1/s at which a tilt that differs from the model's enters the disturbance
_LIFT_MISMATCH_SPEED_UP = 6.0  # thrust does not move the tilt, so its vertical part can be taken in sooner
_SCALE_RATE = 1.5  # 1/s at which vertical disturbance is put down to the thrust scale
_WIND_RATE = 0.7  # 1/s, of the average that is kept while blind
_LONGEST_STEP = 0.06  # s; over a longer gap the attitude at its end says little
_NEAR_FLOOR = 0.03  # m; below this the floor may be pushing, so nothing is learnt
_BLIND_DRIFT = 0.15  # m/s, of the dead-reckoned position
_BLIND_LIMIT = 0.3  # m, the most that blindness adds to the buffer
_OUTAGE = 0.3  # s without telemetry, in which our commands are unlikely to have arrived either
THRUST_SCALES = (0.5, 2.5)


class Estimator:
    """An observer of a = scale·thrust·(body z) - g - drag·v + d, which dead-reckons when poses stop."""

    def __init__(self, scenario: Scenario) -> None:
        vehicle = scenario.vehicle
        self.response = ResponseModel(vehicle, scenario.loop.rate)
        self.heading = HeadingCheck()
        self._gate = Gate(vehicle.position_noise)
        self._mass = vehicle.mass
        self._drag = vehicle.drag[0] / vehicle.mass, vehicle.drag[1] / vehicle.mass
        self._timeout = scenario.failsafe.position_timeout
        self._floor_below_start = scenario.mission.start[2] - scenario.arena.min[2]
        self.airborne = False
        self.position = self.velocity = ZERO
        self.thrust_scale = 1.0
        self.rest_height = math.nan  # the z that is measured on the floor
        self.seen = -math.inf  # flight time of the last pose that was believed
        self._time = self._stamp = -math.inf  # of the state; of the last pose that was looked at
        self._push = self._wind = self._mismatch = ZERO  # d, its slow average, measured minus modelled force
        self._yaw = self._doubt = 0.0
        self._flipped = self._cut_off = False

    def lift_off(self, acceleration: float) -> None:
        """Start the observer, from the thrust that it took to rise with this acceleration."""
        self.airborne = True
        self._set_scale((GRAVITY + acceleration) / max(self.response.thrust_at(self._time), 1.0))

    def update(self, inputs: Inputs, events: list[Event]) -> None:
        self.response.advance(inputs.t + inputs.drone.uplink_delay)
        self._cut_off = inputs.clock - inputs.drone.stamp > _OUTAGE
        self._gate.adrift |= self._cut_off
        pose = inputs.pose
        if pose is not None and pose.stamp > self._stamp:
            self._stamp = pose.stamp
            when = inputs.t - max(inputs.clock - pose.stamp, 0.0)
            if pose.healthy and when > self._time and _finite(pose):
                self._measure(pose, when, inputs.t, events)
        if self.airborne and self._time < inputs.t - self._timeout:
            self._push, self._mismatch = self._wind, ZERO  # their fast parts would not last
            self._coast(inputs.t - self._timeout)

    def situation(self, inputs: Inputs, floor: bool) -> Situation:
        t, x, y, z, _ = self.response.newest
        scale = self.thrust_scale
        max_thrust = max(scale * inputs.max_thrust / self._mass, 1.02 * GRAVITY)
        if not self.airborne:
            return Situation(t, self.position, self.velocity, ZERO, ZERO, max_thrust, 0.0, floor)
        position, velocity = self._carried(t)
        dx, dy, dz = disturbance = self._disturbance(velocity)
        acceleration = scale * x + dx, scale * y + dy, scale * z - GRAVITY + dz
        blind = min(_BLIND_DRIFT * max(inputs.t - self.seen - _LONGEST_STEP, 0.0), _BLIND_LIMIT)
        return Situation(t, position, velocity, acceleration, disturbance, max_thrust, self._doubt + blind, floor)

    def estimate(self, state: Situation) -> Estimate:
        yaw = math.remainder(self._yaw + self.heading.error, math.tau)
        return Estimate(
            self.position,
            self.velocity,
            state.acceleration or ZERO,
            state.disturbance,
            yaw,
            self.thrust_scale,
        )

    def _disturbance(self, velocity: Vec3) -> Vec3:
        (x, y, z), (ex, ey, ez), (level, vertical) = self._push, self._mismatch, self._drag
        return x + ex - level * velocity[0], y + ey - level * velocity[1], z + ez - vertical * velocity[2]

    def _carried(self, until: float) -> tuple[Vec3, Vec3]:
        """The state at a later time, through the commands that were still in flight."""
        span, scale = until - self._time, self.thrust_scale
        (dvx, dvy, dvz), (dpx, dpy, dpz) = self.response.integrals(self._time, until)
        (x, y, z), (vx, vy, vz) = self.position, self.velocity
        ax, ay, az = self._disturbance(self.velocity)
        ax, ay, az = span * ax, span * ay, span * (az - GRAVITY)
        return (
            x + span * (vx + 0.5 * ax) + scale * dpx,
            y + span * (vy + 0.5 * ay) + scale * dpy,
            z + span * (vz + 0.5 * az) + scale * dpz,
        ), (vx + ax + scale * dvx, vy + ay + scale * dvy, vz + az + scale * dvz)

    def _coast(self, until: float) -> None:
        self.position, self.velocity = self._carried(until)
        self._time = until

    def _measure(self, pose: Pose, when: float, now: float, events: list[Event]) -> None:
        was_flipped, self._flipped = self._flipped, self.airborne and has_flipped(pose.attitude, self._yaw)
        if self._flipped:
            if not was_flipped:
                events.append(Event(now, "position_outlier", "ignored a pose whose attitude had flipped"))
            return
        if math.isnan(self.rest_height):
            self.position, self.rest_height = pose.position, pose.position[2] - self._floor_below_start
            self._time = self.seen = when - 0.01
        if self.airborne and when - self._time > _LONGEST_STEP:
            self._coast(when - 0.01)
        dt = when - self._time
        force = scaled(body_up(pose.attitude), self.response.thrust_at(when - 0.5 * dt) * self.thrust_scale)
        reported = complex(force[0], force[1])
        turned = reported * complex(math.cos(self.heading.error), math.sin(self.heading.error))
        force = turned.real, turned.imag, force[2]
        before = self.velocity
        position, velocity = self._predicted(force, dt)

        miss = subtract(pose.position, position)
        ruling = self._gate.judge(miss, when - self.seen)
        if ruling is Ruling.OUTLIER:
            if self._gate.run == 1:
                events.append(Event(now, "position_outlier", f"ignored a position {math.hypot(*miss):.2f} m off"))
            return
        if ruling is Ruling.STEP:
            events.append(Event(now, "position_jump", f"the position stepped by {math.hypot(*miss):.2f} m"))
            # Either side of the step may be the true one, so both are kept clear.
            self._doubt = min(self._doubt + math.hypot(*miss), 2.0 * _BLIND_LIMIT)
            position, miss = pose.position, ZERO

        unseen = when - self.seen
        self._time = self.seen = when
        self._yaw = heading(pose.attitude)
        if unseen > _LONGEST_STEP + 0.01:
            self.position = pose.position
            self.velocity = pose.velocity or add(velocity, miss, 1.0 / unseen)
            return
        surprise = self._correct(position, velocity, miss, pose.velocity, dt)
        if self.airborne and not self._cut_off and position[2] > self.rest_height + _NEAR_FLOOR:
            self._learn(surprise, force, dt)
            was = complex(before[0], before[1])
            seen = complex(self.velocity[0], self.velocity[1]) - was * (1.0 - self._drag[0] * dt)
            self.heading.update(reported * dt, seen, dt)

    def _predicted(self, force: Vec3, dt: float) -> tuple[Vec3, Vec3]:
        (x, y, z), (vx, vy, vz) = self.position, self.velocity
        ax = ay = az = 0.0
        if self.airborne:
            (dx, dy, dz), (level, vertical) = self._push, self._drag
            ax, ay = dt * (force[0] + dx - level * vx), dt * (force[1] + dy - level * vy)
            az = dt * (force[2] - GRAVITY + dz - vertical * vz)
            if az < 0.0 and z < self.rest_height + 0.005:
                az = 0.0  # the floor holds it
        position = x + dt * (vx + 0.5 * ax), y + dt * (vy + 0.5 * ay), z + dt * (vz + 0.5 * az)
        return position, (vx + ax, vy + ay, vz + az)

    def _correct(self, position: Vec3, velocity: Vec3, miss: Vec3, measured: Vec3 | None, dt: float) -> Vec3:
        """Move the state towards the measurement; return the change of velocity."""
        keep = math.exp(-_POLE * dt)
        self.position = add(position, miss, 1.0 - keep * keep)
        if measured is None:
            surprise = scaled(miss, (1.0 - keep) ** 2 / dt)
        else:
            surprise = scaled(subtract(measured, velocity), 1.0 - keep)
        self.velocity = add(velocity, surprise)
        return surprise

    def _learn(self, surprise: Vec3, force: Vec3, dt: float) -> None:
        x, y, z = add(self._push, surprise, _DISTURBANCE_POLE)
        scale = self.thrust_scale
        self._set_scale(scale * (1.0 + _SCALE_RATE * dt * z / GRAVITY))
        self._push = x, y, z - GRAVITY * (self.thrust_scale / scale - 1.0)
        self._wind = add(self._wind, subtract((x, y, 0.0), self._wind), _WIND_RATE * dt)
        gap = add(force, self.response.force_at(self._time - 0.5 * dt), -scale)
        x, y, z = subtract(gap, self._mismatch)
        self._mismatch = add(self._mismatch, (x, y, _LIFT_MISMATCH_SPEED_UP * z), _MISMATCH_RATE * dt)

    def _set_scale(self, scale: float) -> None:
        self.thrust_scale = min(max(scale, THRUST_SCALES[0]), THRUST_SCALES[1])


def _finite(pose: Pose) -> bool:
    return math.isfinite(math.hypot(*pose.position, *pose.attitude, *(pose.velocity or ZERO)))
