"""The thrust axis as the drone itself believes it to be, which is still there when the position is not."""

import cmath
import math
from collections import deque

from flight.estimation.climb import Climb
from flight.records import Inputs
from flight.vectors import Quaternion, Vec3, body_up, heading

_LONGEST_REPEAT = 0.08  # s; an attitude that stays the same for longer may be frozen
_OFFSET_RATE = 1.5  # 1/s


class OnboardTilt:
    """Horizontal vectors are complex numbers here. The onboard heading may be anything, so it is taken out."""

    def __init__(self) -> None:
        self.is_live = False
        self.lean = 0j  # of the thrust axis: forward + i·left
        self.upright = 1.0  # the axis's vertical part
        self._offset = 0j
        self._attitude: Quaternion | None = None
        self._changed_at = -math.inf
        self._leans: deque[tuple[float, complex]] = deque(maxlen=25)  # by flight time; more than any mocap latency

    def update(self, inputs: Inputs, climb: Climb) -> None:
        drone, attitude, is_fresh = inputs.drone, inputs.drone.attitude, climb.is_fresh
        if drone.rise is None and inputs.pose is not None:  # a log of format 1, in which only the pose has an attitude
            attitude, is_fresh = inputs.pose.attitude, True
        if attitude is not None and attitude != self._attitude and math.isfinite(sum(attitude)):
            x, y, self.upright = body_up(attitude)
            self.lean = complex(x, y) * cmath.rect(1.0, -heading(attitude))
            self._attitude, self._changed_at = attitude, inputs.t
            self._leans.append((inputs.t - inputs.clock + drone.stamp, self.lean))
        self.is_live = is_fresh and inputs.t - self._changed_at < _LONGEST_REPEAT

    def lean_at(self, t: float) -> complex:
        """For comparing with a pose that is older than the telemetry."""
        for when, lean in reversed(self._leans):
            if when < t + 0.005:
                return lean
        return self.lean

    def axis(self, yaw: float) -> Vec3:
        """In the world frame, for a drone that truly points along `yaw`."""
        lean = self.lean * cmath.rect(1.0, yaw) + self._offset
        return lean.real, lean.imag, self.upright

    def drag_share(self, side_force: tuple[float, float]) -> float:
        """The vertical part, at this tilt, of a force along the body's x and y."""
        return -self.lean.real * side_force[0] - self.lean.imag * side_force[1]

    def compare(self, true_axis: Vec3, yaw: float, dt: float) -> None:
        """Learn by how much the drone is wrong, while mocap can tell."""
        x, y, _ = self.axis(yaw)
        self._offset += _OFFSET_RATE * dt * self.is_live * complex(true_axis[0] - x, true_axis[1] - y)
