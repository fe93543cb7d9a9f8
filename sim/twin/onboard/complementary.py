"""The complementary estimator's attitude: Mahony's filter, which levels the gyro's integral by the accelerometer."""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import UP, cross, dot, plus, quaternion, store, times, to_body, turned, vector

PERIOD = 4  # ms
_PROPORTIONAL, _INTEGRAL = 0.4, 0.001  # 1/s and 1/s²

COMPLEMENTARY = layout(attitude=(float, 4), correction=(float, 3))


@kernel
def blend(complementary: Record, force: Vec3, rates: Vec3) -> None:
    attitude, dt = quaternion(complementary.attitude), 1e-3 * PERIOD
    error = times(cross(force, to_body(attitude, UP)), 1.0 / (math.sqrt(dot(force, force)) + 1e-12))
    correction = plus(vector(complementary.correction), error, _INTEGRAL * dt)
    store(complementary.correction, correction)
    rates = plus(plus(rates, correction, 1.0), error, _PROPORTIONAL)
    store(complementary.attitude, turned(attitude, times(rates, dt)))
