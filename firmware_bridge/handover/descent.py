"""A descent by setpoints, for a drone that has no position on board: one marker, or a source that has been given up.

An observer carries the loop's last estimate forward through the commands, and corrects it with poses if there are any.
The commands brake the drone and hold it to a slow descent. It shares no state with the loop, which may have crashed.
"""

import math

from cfsafe.flight.control.attitude import tilt_for
from cfsafe.flight.ports import Order
from cfsafe.flight.records import Command, Phase, Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, ZERO, Vec3, add, clamped, length, limited, scaled, subtract

_SINKING_SPEED = 0.45  # m/s
_VERTICAL_GAIN = 3.5  # 1/s
_SIDEWAYS_GAIN = 2.0  # 1/s
_MOST_VERTICAL = 0.3 * GRAVITY  # m/s²
_MOST_SIDEWAYS = 0.3 * GRAVITY  # m/s²

_BANDWIDTH = 5.0  # rad/s, of the observer's three poles
_LONGEST_CORRECTION = 0.03  # s; a pose after a longer gap counts for no more, which keeps the observer stable
_GATE = 0.6  # m from the prediction, beyond which a pose is not the drone's
_POSE_TIMEOUT = 0.3  # s

_ON_FLOOR = 0.04  # m
_PATIENCE = 3.0  # s by which the floor may be late
# Shares of the thrust that are taken off each second at the end, and for how many seconds. A drone whose height is
# only reckoned may still be in the air, so its thrust fades slowly.
_FADING_SEEN = (1.0, 0.5)
_FADING_UNSEEN = (0.1, 2.0)


class StreamedDescent:
    """Gives a command for each step of the descent. Accelerations are in m/s², without gravity."""

    def __init__(self, scenario: Scenario, order: Order, ordered_at: float, knows_heading: bool) -> None:
        """Starts from the loop's last order. Unless it `knows_heading` the drone is kept level."""
        self.is_done = False
        self._vehicle = vehicle = scenario.vehicle
        self._floor = scenario.arena.min[2]
        self._knows_heading = knows_heading
        self._t = ordered_at
        self._measured_at = ordered_at
        self._has_measured = False
        self._touched_at = math.inf

        last = order.command or Command(0.0, 0.0, 0.0, 0.0)
        self._yaw_rate = last.yaw_rate
        estimate = order.estimate
        if estimate is None or not math.isfinite(sum(estimate.position + estimate.velocity + estimate.disturbance)):
            # The loop had failed too, and its last resort was sinking steadily on this thrust.
            self._position = scenario.arena.max if order.pose is None else order.pose.position
            self._velocity = 0.0, 0.0, -_SINKING_SPEED
            self._disturbance = self._acting = ZERO
            self._yaw = 0.0
            self._knows_heading = False
            self._hover_thrust = last.thrust
        else:
            self._position = estimate.position
            self._velocity = estimate.velocity
            self._disturbance = subtract(estimate.disturbance, self._drag())
            self._acting = subtract(estimate.acceleration, estimate.disturbance)  # what the rotors give
            self._yaw = estimate.yaw
            self._hover_thrust = vehicle.mass * GRAVITY / estimate.thrust_scale  # N
        if order.phase is Phase.SPOOLING:  # the thrust scale is unknown, but the drone has risen on this thrust
            self._hover_thrust = min(self._hover_thrust, last.thrust)
        self._commanded = self._acting
        self._due = ordered_at + (self._position[2] - self._floor) / _SINKING_SPEED + _PATIENCE

    def command(self, now: float, pose: Pose | None) -> Command:
        """One step. `pose` is the newest, or None if there is none to be believed."""
        self._predict(now - self._t)
        self._t = now
        if self._touched_at == math.inf:
            if pose is not None and pose.stamp > self._measured_at:
                self._correct(pose)
            self._commanded = self._braking_and_sinking()
            if self._position[2] - self._floor < _ON_FLOOR or now > self._due:
                self._touched_at = now
                self._commanded = 0.0, 0.0, min(self._commanded[2], -self._disturbance[2])  # level, and never up

        is_seen = self._has_measured and min(now, self._touched_at) - self._measured_at < _POSE_TIMEOUT
        fading, duration = _FADING_SEEN if is_seen else _FADING_UNSEEN
        since_touching = max(now - self._touched_at, 0.0)
        self.is_done = since_touching > duration
        thrust = self._hover_thrust * length(add(self._commanded, (0.0, 0.0, GRAVITY))) / GRAVITY
        roll, pitch = tilt_for(self._commanded, self._yaw)
        gain = self._vehicle.attitude_gain
        return Command(roll / gain, pitch / gain, 0.0, thrust * (1.0 - fading * since_touching))

    def _drag(self) -> Vec3:
        horizontal, vertical = self._vehicle.drag
        x, y, z = scaled(self._velocity, -1.0 / self._vehicle.mass)
        return horizontal * x, horizontal * y, vertical * z

    def _predict(self, dt: float) -> None:
        """Moves the state on. The first step spans the loop's silence, in which its last command stayed in force."""
        tilt_followed = -math.expm1(-dt / self._vehicle.modelled_lag)
        thrust_followed = -math.expm1(-dt / self._vehicle.thrust_lag)
        x, y, z = subtract(self._commanded, self._acting)
        self._acting = add(self._acting, (tilt_followed * x, tilt_followed * y, thrust_followed * z))
        acceleration = add(add(self._acting, self._disturbance), self._drag())
        self._position = add(add(self._position, self._velocity, dt), acceleration, 0.5 * dt * dt)
        self._velocity = add(self._velocity, acceleration, dt)
        self._yaw += self._yaw_rate * dt
        self._yaw_rate = 0.0

    def _correct(self, pose: Pose) -> None:
        innovation = subtract(add(pose.position, self._velocity, self._t - pose.stamp), self._position)
        if length(innovation) > _GATE:
            return
        gap = pose.stamp - self._measured_at
        self._measured_at = pose.stamp
        self._has_measured = True
        if gap > _POSE_TIMEOUT:  # the error has grown over all of that time
            self._position = add(self._position, innovation)
            self._velocity = add(self._velocity, innovation, 1.0 / gap)
            return
        dt = min(gap, _LONGEST_CORRECTION)
        self._position = add(self._position, innovation, 3.0 * _BANDWIDTH * dt)
        self._velocity = add(self._velocity, innovation, 3.0 * _BANDWIDTH**2 * dt)
        self._disturbance = add(self._disturbance, innovation, _BANDWIDTH**3 * dt)

    def _braking_and_sinking(self) -> Vec3:
        vx, vy, vz = self._velocity
        push_x, push_y, push_z = add(self._disturbance, self._drag())
        vertical = clamped(_VERTICAL_GAIN * (-_SINKING_SPEED - vz), -_MOST_VERTICAL, _MOST_VERTICAL) - push_z
        vertical = clamped(vertical, -0.5 * GRAVITY, 0.5 * GRAVITY)
        if not self._knows_heading:
            return 0.0, 0.0, vertical
        x, y, _ = limited((-_SIDEWAYS_GAIN * vx - push_x, -_SIDEWAYS_GAIN * vy - push_y, 0.0), _MOST_SIDEWAYS)
        return x, y, vertical
