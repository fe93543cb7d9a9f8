"""Sideways velocity from drag, which is all that the accelerometer's x and y feel in flight."""

import cmath

_MEMORY = 3.0  # s
_PRIOR = 0.02  # (m/s)² of changing velocity that the vehicle file's drag counts for
_LEAST_DRAG = 0.15  # 1/s; below this the accelerometer says nothing of speed
_SMOOTHING = 8.0  # 1/s
_TOLERANCE = 0.15  # m/s; within this, dead reckoning by the tilt is as likely to be right
_LEAST_LEARNT = 0.3  # s


class Airspeed:
    """Fits force = wind - drag·velocity while the velocity is known. Horizontal vectors are complex numbers.

    It is coarse, but unlike dead reckoning it does not drift when the drone is wrong about its own tilt.
    """

    def __init__(self, drag: float) -> None:
        self._assumed_drag = drag
        self._bias, self._samples = 0j, 0  # body frame, from standing on the floor
        self._velocity = self._force = self._error = 0j  # the first two are means, in the world frame
        self._variance = self._covariance = self._learnt = 0.0

    def stand(self, side_force: tuple[float, float]) -> None:
        self._samples += 1
        self._bias += (complex(*side_force) - self._bias) / self._samples

    def learn(self, side_force: tuple[float, float], yaw: float, velocity: complex, dt: float) -> None:
        """`velocity` is the part that lies in the plane of the rotors."""
        self._learnt, self._error = self._learnt + dt, 0j
        share = dt / min(self._learnt, _MEMORY)
        force = (complex(*side_force) - self._bias) * cmath.rect(1.0, yaw) - self._force
        velocity -= self._velocity
        self._force, self._velocity = self._force + share * force, self._velocity + share * velocity
        self._variance += 0.5 * share * (abs(velocity) ** 2 - self._variance)
        self._covariance += 0.5 * share * ((force * velocity.conjugate()).real - self._covariance)

    def error(self, side_force: tuple[float, float], yaw: float, velocity: complex, dt: float) -> complex:
        """By how much the true velocity must exceed this one; 0 unless that is beyond doubt."""
        drag = (_PRIOR * self._assumed_drag - self._covariance) / (_PRIOR + self._variance)
        if drag < max(_LEAST_DRAG, 0.4 * self._assumed_drag) or self._learnt < _LEAST_LEARNT:
            return 0j
        force = (complex(*side_force) - self._bias) * cmath.rect(1.0, yaw)
        felt = self._velocity - (force - self._force) / max(drag, 0.7 * self._assumed_drag)
        self._error += min(_SMOOTHING * dt, 1.0) * (felt - velocity - self._error)
        return self._error * max(1.0 - _TOLERANCE / max(abs(self._error), 1e-9), 0.0)
