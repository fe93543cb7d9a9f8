"""The cascaded attitude and rate PIDs, at 500 Hz. Degrees; pitch is nose-up positive, as on board."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.onboard.commander import Setpoint
from cfsafe.sim.twin.spatial import clamp

_STEP = 0.002  # s
_OUTPUT_LIMIT = 32767.0

# `last` is what the derivative acts on: the rate for roll and pitch, the angle for yaw.
_LOOP = layout(angle_sum=float, rate_sum=float, last=float, wanted_rate=float)
PIDS = layout(roll=_LOOP, pitch=_LOOP, yaw=_LOOP, heading_target=float, rate_gain=float, rate_sum_gain=float)


def set_up_pids(pids: Record, brushless: bool) -> None:
    pids["rate_gain"], pids["rate_sum_gain"] = (200.0, 400.0) if brushless else (250.0, 500.0)


@kernel
def _wrap(angle: float) -> float:
    return (angle + 180.0) % 360.0 - 180.0


@kernel
def _tilt(pids: Record, loop: Record, error: float, rate: float) -> int:
    """Angle loop into rate loop, for roll or for pitch."""
    loop.angle_sum = clamp(loop.angle_sum + error * _STEP, 20.0)
    loop.wanted_rate = 6.0 * error + 3.0 * loop.angle_sum
    error = loop.wanted_rate - rate
    loop.rate_sum = clamp(loop.rate_sum + error * _STEP, 33.3)
    out = pids.rate_gain * error + pids.rate_sum_gain * loop.rate_sum - 2.5 / _STEP * (rate - loop.last)
    loop.last = rate
    return int(clamp(out, _OUTPUT_LIMIT))


@kernel
def _heading(pids: Record, yaw_rate: float, yaw: float, rate: float) -> int:
    """A yaw rate moves a target, which an angle loop and a rate loop follow. The output is positive clockwise."""
    loop = pids.yaw
    pids.heading_target = _wrap(pids.heading_target + yaw_rate * _STEP)
    error = _wrap(pids.heading_target - yaw)
    loop.angle_sum = clamp(loop.angle_sum + error * _STEP, 360.0)
    loop.wanted_rate = 6.0 * error + loop.angle_sum - 0.35 / _STEP * _wrap(yaw - loop.last)
    loop.last = yaw
    error = loop.wanted_rate - rate
    loop.rate_sum = clamp(loop.rate_sum + error * _STEP, 166.7)
    return -int(clamp(120.0 * error + 16.7 * loop.rate_sum, _OUTPUT_LIMIT))


@kernel
def run_pids(pids: Record, setpoint: Setpoint, angles: Vec3, gyro: Vec3) -> tuple[int, int, int]:
    """Roll, pitch and yaw outputs in motor counts. The gyro is right-handed on all axes. Zero thrust resets."""
    roll, pitch, yaw_rate, thrust = setpoint
    if thrust:
        return (
            _tilt(pids, pids.roll, roll - angles[0], gyro[0]),
            _tilt(pids, pids.pitch, pitch - angles[1], -gyro[1]),
            _heading(pids, yaw_rate, angles[2], gyro[2]),
        )
    for loop in (pids.roll, pids.pitch, pids.yaw):
        loop.angle_sum = loop.rate_sum = loop.last = 0.0
    pids.heading_target = pids.yaw.last = angles[2]
    return 0, 0, 0
