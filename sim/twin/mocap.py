"""A motion-capture system that watches the twin, and the bodies that obstacles follow."""

import functools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

from cfsafe.flight.compiled import entry_point
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.faults import NO_AXIS, Faults
from cfsafe.sim.twin.spatial import LEVEL, rotated_by

Measured = tuple[float, ...]  # x, y, z, and for a body qx, qy, qz, qw

_POSITION_NOISE = 0.0003  # m; a guess, well above the 0.01 mm that Vicon shows at rest
_ATTITUDE_NOISE = 0.003  # rad; the noise of position, over the 10 cm between markers


class CapturedFrame(NamedTuple):
    """What the cameras saw at one moment."""

    exposed: float  # s since power-on
    bodies: dict[str, Measured]  # those that are tracked
    markers: list[Measured]  # those that belong to no body


@functools.cache
def _compiled_rotation() -> Callable[[Quaternion, Vec3], Quaternion]:
    rotation: Callable[[Quaternion, Vec3], Quaternion] = entry_point(rotated_by, LEVEL, ZERO)
    return rotation


class PoseSensor:
    """Measures the drone from outside, with the faults that such a system can have."""

    def __init__(self, faults: Faults, seed: int, position_noise: float = _POSITION_NOISE) -> None:
        self._faults = faults
        self._gauss = random.Random(seed).gauss
        self._position_noise = position_noise  # m, standard deviation on each axis
        self._rotated_by = _compiled_rotation()
        self._frame_count = 0
        self._last: Measured | None = None

    def measure_point(self, position: Vec3) -> Vec3:
        """The position with noise, but without the drone's faults."""
        return self._with_noise(position, self._position_noise)

    def measure(self, position: Vec3, attitude: Quaternion) -> Measured | None:
        """The drone's pose in the next frame; None if it is not tracked in that one."""
        active = self._faults.active
        self._frame_count += 1
        if "position_frozen" in active and self._last:
            return self._last
        is_dropped = "mocap_frame_loss" in active and self._frame_count % int(active["mocap_frame_loss"]) == 0
        if is_dropped or "position_lost" in active:
            return None
        position = self.measure_point(position)
        attitude = self._rotated_by(attitude, self._with_noise(ZERO, _ATTITUDE_NOISE))
        if active:
            position = self._faulty_position(position)
            attitude = self._faulty_attitude(attitude)
        self._last = (*position, *attitude)
        return self._last

    def _with_noise(self, vector: Vec3, sigma: float) -> Vec3:
        x, y, z = vector
        return self._gauss(x, sigma), self._gauss(y, sigma), self._gauss(z, sigma)

    def _faulty_position(self, position: Vec3) -> Vec3:
        faults = self._faults
        coordinates = list(position)
        if faults.stuck_axis != NO_AXIS and self._last:
            coordinates[faults.stuck_axis] = self._last[faults.stuck_axis]
        x, y, z = coordinates
        x += faults.active.get("position_step", 0.0) + (faults.take("position_outlier") or 0.0)
        if "position_nan" in faults.active:
            x = math.nan
        return x, y, z

    def _faulty_attitude(self, attitude: Quaternion) -> Quaternion:
        faults = self._faults
        # The body's own axes are misplaced, so the thrust axis that it reports is still right.
        yaw_error = faults.heading_error + math.radians(faults.active.get("mocap_body_yaw", 0.0))
        x, y, z, w = rotated_by(attitude, (0.0, 0.0, yaw_error))
        if "mocap_upside_down" in faults.active:
            return w, z, -y, -x  # half a turn about the body's x axis
        return x, y, z, w


class Mocap:
    """Makes the frames that show one drone, as a rigid body or a loose marker, and the bodies that obstacles follow."""

    def __init__(self, scenario: Scenario, faults: Faults, seed: int) -> None:
        self._settings = scenario.position
        self._faults = faults
        self._sensor = PoseSensor(faults, seed)
        self._sees_drone = scenario.position.source == "mocap"
        self._drone_is_body = self._sees_drone and not scenario.position.follows_marker
        # Where each followed body truly is at a flight time; None while it is hidden.
        self.places: dict[str, Callable[[float], Vec3 | None]] = {
            name: functools.partial(shape.core_near, point=ZERO) for name, shape in scenario.followed_bodies.items()
        }
        self._reflection: Vec3 | None = None  # something shiny, which stays where it first caught the light

    @property
    def names(self) -> list[str]:
        """The names of the rigid bodies that are defined."""
        return [self._drone_name, *self.places] if self._drone_is_body else list(self.places)

    def capture(self, now: float, flight_time: float, position: Vec3, attitude: Quaternion) -> CapturedFrame:
        """The frame that is exposed now, given the drone's true pose."""
        active = self._faults.active
        frame = CapturedFrame(now, bodies={}, markers=[])

        drone_pose = self._sensor.measure(position, attitude) if self._sees_drone else None
        if drone_pose is not None:
            if self._drone_is_body:
                frame.bodies[self._drone_name] = self._in_streamed_axes(drone_pose)
            else:
                frame.markers.append(self._in_streamed_axes(drone_pose)[:3])

        if "body_hidden" not in active:
            for name, place in self.places.items():
                if center := place(flight_time):
                    frame.bodies[name] = self._measure_level_body(center)

        if "mocap_reflection" in active:
            if self._reflection is None:
                self._reflection = position[0] + active["mocap_reflection"], position[1], position[2]
            frame.markers.insert(0, self._measure_level_body(self._reflection)[:3])
        else:
            self._reflection = None
        return frame

    @property
    def _drone_name(self) -> str:
        return "another_drone" if "mocap_wrong_body" in self._faults.active else self._settings.body

    def _measure_level_body(self, position: Vec3) -> Measured:
        return self._in_streamed_axes((*self._sensor.measure_point(position), *LEVEL))

    def _in_streamed_axes(self, pose: Measured) -> Measured:
        """The pose with y up, if the system streams so; else unchanged."""
        if self._settings.up_axis == "y" or "mocap_y_up" in self._faults.active:
            x, y, z, qx, qy, qz, qw = pose
            return x, z, -y, qx, qz, -qy, qw
        return pose
