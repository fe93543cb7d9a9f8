"""Moves the observer by the drone's own sensors, and feels for what the thrust does not explain."""

import math

from flight.estimation.airspeed import Airspeed
from flight.estimation.climb import Climb
from flight.estimation.observer import LONGEST_STEP, NEAR_FLOOR, POLE, Observer
from flight.estimation.response import ResponseModel
from flight.estimation.tilt import OnboardTilt
from flight.vectors import Vec3, add, scaled

_FEELING_RATE = 12.0  # 1/s
_CLEAR_OF_FLOOR = 0.15  # m; lower down, a push from below may be the floor's
_AIRSPEED_POLE = 3.0  # rad/s


class Reckoning:
    """`yaw` is the true heading throughout, and `side_force` the accelerometer's x and y."""

    def __init__(self, observer: Observer, response: ResponseModel) -> None:
        self.climb, self.tilt, self.airspeed = Climb(), OnboardTilt(), Airspeed(observer.drag[0])
        self._observer, self._response = observer, response

    def force(self, t: float, yaw: float) -> Vec3:
        """The rotors' force by the drone's own tilt, or failing that by the commands."""
        scale = self._observer.thrust_scale
        if not self.tilt.is_live:
            return scaled(self._response.force_at(t), scale)
        return scaled(self.tilt.axis(yaw), self._response.thrust_at(t) * scale)

    def feel(self, side_force: tuple[float, float], yaw: float, height: float, knows_velocity: bool) -> None:
        """Compare the accelerometer's newest step with what the thrust should have done."""
        observer, climb, tilt = self._observer, self.climb, self.tilt
        force, trim = self.force(climb.time - 0.5 * climb.step, yaw), observer.trim
        if (trim or not tilt.is_live) and (size := math.hypot(*force)) > 1.0:
            # The trim is only a guess. It may make the drone out to be more upright, so that any error brings it down.
            lean = complex(force[0], force[1])
            sine = min(abs(lean), abs(lean + trim)) / size
            climb.retilt(tilt.upright, math.sqrt(max(1.0 - sine * sine, 0.0)), tilt.drag_share(side_force))
        climb.feel(observer.acceleration(force)[2])
        if knows_velocity and height > NEAR_FLOOR and climb.step < LONGEST_STEP:
            self.airspeed.learn(side_force, yaw, self._edgewise(force), climb.step)

    def take_surprise(self, height: float) -> None:
        """Thrust that changes all at once is felt much sooner than the position shows it."""
        observer, climb = self._observer, self.climb
        if (climb.surprise < 0.0 or height > _CLEAR_OF_FLOOR) and not climb.impact:
            observer.push = add(observer.push, (0.0, 0.0, climb.surprise), _FEELING_RATE * min(climb.step, 0.03))

    def advance(self, side_force: tuple[float, float], yaw: float, rest_height: float) -> None:
        """A step without position: sideways by the tilt and the drag, and up by the accelerometer."""
        observer, when = self._observer, self.climb.time
        if when - observer.time > 2.0 * LONGEST_STEP:
            observer.coast(when - 0.01)
        dt = when - observer.time
        observer.forget_gusts(and_mismatch=False)
        force = self.force(when - 0.5 * dt, yaw)
        observer.position, velocity = observer.predicted(observer.acceleration(force), dt)
        surprise = 0.0, 0.0, -math.expm1(-POLE * dt) * (self.climb.speed - velocity[2])
        observer.velocity, observer.time = add(velocity, surprise), when
        if dt <= LONGEST_STEP and observer.position[2] - rest_height > NEAR_FLOOR and not self.climb.impact:
            observer.learn(surprise, force, dt)
            observer.drift_by(self.airspeed.error(side_force, yaw, self._edgewise(force), dt), _AIRSPEED_POLE, dt)

    def _edgewise(self, force: Vec3) -> complex:
        """The velocity in the plane of the rotors, as x + iy."""
        vx, vy, vz = self._observer.velocity
        return complex(vx, vy) - vz * complex(force[0], force[1]) / max(force[2], 1.0)
