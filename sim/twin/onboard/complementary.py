"""The complementary estimator's attitude: Mahony's filter, which levels the gyro's integral by the accelerometer."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.spatial import (
    UP,
    add,
    add_scaled,
    as_quaternion,
    as_vector,
    cross,
    norm,
    rotated_by,
    scaled,
    store,
    to_body,
)

COMPLEMENTARY_PERIOD = 4  # ms
_KP = 0.4  # 1/s
_KI = 0.001  # 1/s²
_TINY_FORCE = 1e-12  # m/s², which keeps free fall from dividing by zero

COMPLEMENTARY = layout(
    attitude=(float, 4),
    rate_correction=(float, 3),  # rad/s, the integral term, which learns the gyro's bias
)


@kernel
def update_complementary(complementary: Record, specific_force: Vec3, rates: Vec3) -> None:
    """Advance by COMPLEMENTARY_PERIOD, with one sample of the IMU in m/s² and rad/s."""
    dt = 1e-3 * COMPLEMENTARY_PERIOD
    attitude = as_quaternion(complementary.attitude)
    tilt_error = scaled(cross(specific_force, to_body(attitude, UP)), 1.0 / (norm(specific_force) + _TINY_FORCE))
    rate_correction = add_scaled(as_vector(complementary.rate_correction), tilt_error, _KI * dt)
    store(complementary.rate_correction, rate_correction)
    corrected_rates = add_scaled(add(rates, rate_correction), tilt_error, _KP)
    store(complementary.attitude, rotated_by(attitude, scaled(corrected_rates, dt)))
