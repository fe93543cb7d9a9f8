"""The complementary estimator's attitude: Mahony's filter, which levels the gyro's integral by the accelerometer."""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import (
    UP,
    add_scaled,
    as_quaternion,
    as_vector,
    cross,
    dot,
    rotated_by,
    scaled,
    store,
    to_body,
)

PERIOD = 4  # ms
_PROPORTIONAL, _INTEGRAL = 0.4, 0.001  # 1/s and 1/s²

COMPLEMENTARY = layout(attitude=(float, 4), correction=(float, 3))


@kernel
def update_complementary(complementary: Record, force: Vec3, rates: Vec3) -> None:
    attitude, dt = as_quaternion(complementary.attitude), 1e-3 * PERIOD
    error = scaled(cross(force, to_body(attitude, UP)), 1.0 / (math.sqrt(dot(force, force)) + 1e-12))
    correction = add_scaled(as_vector(complementary.correction), error, _INTEGRAL * dt)
    store(complementary.correction, correction)
    rates = add_scaled(add_scaled(rates, correction, 1.0), error, _PROPORTIONAL)
    store(complementary.attitude, rotated_by(attitude, scaled(rates, dt)))
