"""A motion-capture system that watches the twin, and the bodies that obstacles follow."""

import functools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, Quaternion, Vec3
from cfsafe.sim.twin.faults import Faults
from cfsafe.sim.twin.spatial import rotated_by

Measured = tuple[float, ...]  # x, y, z, and for a body qx, qy, qz, qw

_POSITION_NOISE = 0.0003  # m; a guess, well above the 0.01 mm that Vicon shows at rest
_ATTITUDE_NOISE = 0.003  # rad; that over the 10 cm between markers


class MocapFrame(NamedTuple):
    exposed: float  # s since power-on
    bodies: dict[str, Measured]  # those that are tracked
    markers: list[Measured]  # that belong to no body


class PoseSensor:
    """Measures the drone from outside, with the faults that such a system can have."""

    def __init__(self, faults: Faults, seed: int, noise: float = _POSITION_NOISE) -> None:
        self._faults, self._gauss, self._noise = faults, random.Random(seed).gauss, noise
        self._count = 0
        self._last: Measured | None = None

    def blur(self, position: Vec3) -> Vec3:
        x, y, z = [self._gauss(value, self._noise) for value in position]
        return x, y, z

    def measure(self, position: Vec3, attitude: Quaternion) -> Measured | None:
        faults, active, gauss = self._faults, self._faults.active, self._gauss
        self._count += 1
        if "position_frozen" in active and self._last:
            return self._last
        if "position_lost" in active or self._count % int(active.get("mocap_frame_loss", 2**62)) == 0:
            return None
        x, y, z = self.blur(position)
        attitude = rotated_by(
            attitude, (gauss(0, _ATTITUDE_NOISE), gauss(0, _ATTITUDE_NOISE), gauss(0, _ATTITUDE_NOISE))
        )
        if active:
            if "position_stuck" in active and self._last:
                x, y, z = faults.with_stuck_axis((x, y, z), self._last)
            x += active.get("position_step", 0.0) + (faults.take("position_outlier") or 0.0)
            x = math.nan if "position_nan" in active else x
            # The body's own axes are misplaced, so the thrust axis that it reports is still right.
            askew = faults.heading_error + math.radians(active.get("mocap_body_yaw", 0.0))
            attitude = rotated_by(attitude, (0.0, 0.0, askew))
        qx, qy, qz, qw = attitude
        if "mocap_upside_down" in active:
            qx, qy, qz, qw = qw, qz, -qy, -qx  # half a turn about the body's x axis
        self._last = x, y, z, qx, qy, qz, qw
        return self._last


class Mocap:
    def __init__(self, scenario: Scenario, faults: Faults, seed: int) -> None:
        self._settings, self._faults, self._sensor = scenario.position, faults, PoseSensor(faults, seed)
        # Where each followed body truly is at a flight time; None while it is hidden.
        self.places: dict[str, Callable[[float], Vec3 | None]] = {
            name: functools.partial(shape.core_near, point=ZERO) for name, shape in scenario.followed_bodies.items()
        }
        self._reflection: Vec3 | None = None

    @property
    def names(self) -> list[str]:
        """Of the rigid bodies that are defined."""
        return [self._drone_name, *self.places] if self._drone_is_body else list(self.places)

    def capture(self, now: float, flight_time: float, position: Vec3, attitude: Quaternion) -> MocapFrame:
        active, sensor, frame = self._faults.active, self._sensor, MocapFrame(now, {}, [])
        if self._settings.source == "mocap" and (drone := sensor.measure(position, attitude)):
            if self._drone_is_body:
                frame.bodies[self._drone_name] = self._streamed(drone)
            else:
                frame.markers.append(self._streamed(drone)[:3])
        for name, place in self.places.items():
            if "body_hidden" not in active and (center := place(flight_time)):
                frame.bodies[name] = self._streamed((*sensor.blur(center), 0.0, 0.0, 0.0, 1.0))
        if "mocap_reflection" in active:  # something shiny, which stays where it first caught the light
            self._reflection = self._reflection or (position[0] + active["mocap_reflection"], *position[1:])
            frame.markers.insert(0, self._streamed((*sensor.blur(self._reflection), 0.0, 0.0, 0.0, 1.0))[:3])
        else:
            self._reflection = None
        return frame

    @property
    def _drone_is_body(self) -> bool:
        return self._settings.source == "mocap" and not self._settings.follows_marker

    @property
    def _drone_name(self) -> str:
        return "another_drone" if "mocap_wrong_body" in self._faults.active else self._settings.body

    def _streamed(self, pose: Measured) -> Measured:
        x, y, z, qx, qy, qz, qw = pose
        y_is_up = self._settings.up_axis == "y" or "mocap_y_up" in self._faults.active
        return (x, z, -y, qx, qz, -qy, qw) if y_is_up else pose
