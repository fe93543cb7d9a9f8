"""A descent by setpoints, for a drone that has no position on board: one marker, or a source that has been given up.

An observer carries the loop's last estimate forward through the commands, and corrects it with poses if there are any.
The commands brake the drone and hold it to a slow descent. It shares no state with the loop, which may have crashed.
"""

import math

from cfsafe.flight.control.attitude import MOTORS_OFF, tilt_for
from cfsafe.flight.ports import KnownState, Order
from cfsafe.flight.records import Command, Phase, Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.settings.vehicle import Vehicle
from cfsafe.flight.vectors import (
    GRAVITY,
    ZERO,
    Vec3,
    add,
    clamped,
    length,
    limited,
    rotated,
    rotation,
    scaled,
    subtract,
)

_UP = (0.0, 0.0, 1.0)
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


def hover_thrust(vehicle: Vehicle, order: Order) -> float:
    """The commanded thrust in N that holds the drone up in free air, as far as the loop's last order tells."""
    if order.state is None:  # the last resort was sinking steadily on it
        return order.thrust
    thrust = vehicle.mass * GRAVITY / order.state.thrust_scale
    if order.phase is Phase.SPOOLING:  # the thrust scale is not known yet, but the drone may have risen on less
        return min(thrust, order.thrust)
    return thrust


class StreamedDescent:
    """Gives a command for each step of the descent. Accelerations are in m/s², without gravity."""

    def __init__(self, scenario: Scenario, order: Order, ordered_at: float) -> None:
        """Starts from the loop's last order, which has stayed in force since that reading of the clock."""
        self.is_done = False
        self._vehicle = scenario.vehicle
        self._floor = scenario.arena.min[2]
        self._t = ordered_at
        self._measured_at = ordered_at
        self._has_measured = False
        self._touched_at = math.inf
        self._hover_thrust = hover_thrust(scenario.vehicle, order)

        last = order.command or MOTORS_OFF
        state = order.state
        if state is None:  # the loop was flying its last resort, which sinks steadily and straight
            position = scenario.arena.max if order.pose is None else order.pose.position
            trim = last.roll * self._vehicle.attitude_gain, last.pitch * self._vehicle.attitude_gain
            state = KnownState(predicted=(position, (0.0, 0.0, -_SINKING_SPEED), ZERO), trim=trim)
        self._position, self._velocity, acceleration = state.predicted
        self._disturbance = subtract(state.disturbance, self._drag())
        self._acting = subtract(acceleration, state.disturbance)  # what the rotors give
        self._trim = state.trim  # the drone's error about its own tilt, which a failing source can make large
        self._knows_heading = state.is_heading_right
        self._yaw = state.yaw
        self._yaw_rate = last.yaw_rate
        self._commanded = self._acceleration_of(last)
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
        return self._command_for(self._commanded, thrust_share=1.0 - fading * since_touching)

    def _command_for(self, acceleration: Vec3, thrust_share: float) -> Command:
        roll, pitch = tilt_for(acceleration, self._yaw)
        gain = self._vehicle.attitude_gain
        thrust = self._hover_thrust * length(add(acceleration, _UP, GRAVITY)) / GRAVITY
        return Command((roll + self._trim[0]) / gain, (pitch + self._trim[1]) / gain, 0.0, thrust_share * thrust)

    def _acceleration_of(self, command: Command) -> Vec3:
        """The inverse of `_command_for`."""
        roll = command.roll * self._vehicle.attitude_gain - self._trim[0]
        pitch = command.pitch * self._vehicle.attitude_gain - self._trim[1]
        tilted = math.cos(roll) * math.sin(pitch), -math.sin(roll), math.cos(roll) * math.cos(pitch)
        axis = rotated(rotation(scaled(_UP, self._yaw)), tilted)
        return add(scaled(axis, GRAVITY * command.thrust / self._hover_thrust), _UP, -GRAVITY)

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
        if not self._knows_heading:  # it could brake the wrong way
            return 0.0, 0.0, vertical
        x, y, _ = limited((-_SIDEWAYS_GAIN * vx - push_x, -_SIDEWAYS_GAIN * vy - push_y, 0.0), _MOST_SIDEWAYS)
        return x, y, vertical
