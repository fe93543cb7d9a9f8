"""The cascaded attitude and rate PIDs, at 500 Hz.

Angles are in degrees, and pitch is nose-up positive, as on board. The outputs are in the motors' counts.
"""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.vectors import Vec3
from cfsafe.sim.twin.onboard.setpoints import RATE, Setpoint
from cfsafe.sim.twin.spatial import clamp

_DT = 0.002  # s
_OUTPUT_LIMIT = 32767.0

# Roll and pitch: from the angle's error to a rate, and from the rate's error to an output.
_TILT_KP = 6.0
_TILT_KI = 3.0
_TILT_INTEGRAL_LIMIT = 20.0
_TILT_RATE_KP = 250.0
_TILT_RATE_KI = 500.0
_BRUSHLESS_TILT_RATE_KP = 200.0
_BRUSHLESS_TILT_RATE_KI = 400.0
_TILT_RATE_KD = 2.5
_TILT_RATE_INTEGRAL_LIMIT = 33.3

# Yaw, likewise.
_YAW_KP = 6.0
_YAW_KI = 1.0
_YAW_KD = 0.35
_YAW_INTEGRAL_LIMIT = 360.0
_YAW_RATE_KP = 120.0
_YAW_RATE_KI = 16.7
_YAW_RATE_INTEGRAL_LIMIT = 166.7

_CASCADE = layout(
    angle_integral=float,
    rate_integral=float,
    rate_setpoint=float,  # °/s that the angle loop asks of the rate loop
    last_measurement=float,  # what the derivative acts on: the rate for roll and pitch, the angle for yaw
)
PIDS = layout(roll=_CASCADE, pitch=_CASCADE, yaw=_CASCADE, yaw_setpoint=float, tilt_rate_kp=float, tilt_rate_ki=float)


def set_up_pids(pids: Record, brushless: bool) -> None:
    pids["tilt_rate_kp"] = _BRUSHLESS_TILT_RATE_KP if brushless else _TILT_RATE_KP
    pids["tilt_rate_ki"] = _BRUSHLESS_TILT_RATE_KI if brushless else _TILT_RATE_KI


@kernel
def run_pids(pids: Record, setpoint: Setpoint, angles: Vec3, gyro: Vec3) -> tuple[int, int, int]:
    """Run one step, and return the roll, pitch and yaw outputs. Zero thrust resets the loops.

    The setpoint's roll, pitch and thrust count, whatever its target. Unlike the angles, the gyro is right-handed on
    all axes.
    """
    if not setpoint.thrust:
        reset_pids(pids, angles[2])
        pids.yaw_setpoint = angles[2]
        return 0, 0, 0

    if setpoint.horizontal == RATE:
        pids.roll.rate_setpoint = setpoint.roll
        pids.pitch.rate_setpoint = setpoint.pitch
    else:
        _run_angle_loop(pids.roll, setpoint.roll - angles[0])
        _run_angle_loop(pids.pitch, setpoint.pitch - angles[1])
    pids.yaw_setpoint = _wrap(pids.yaw_setpoint + setpoint.yaw * _DT if setpoint.heading == RATE else setpoint.yaw)
    return (
        _tilt_output(pids, pids.roll, gyro[0]),
        _tilt_output(pids, pids.pitch, -gyro[1]),
        _yaw_output(pids, angles[2], gyro[2]),
    )


@kernel
def reset_pids(pids: Record, yaw: float) -> None:
    """Clear the integrals and the derivatives' memory. `yaw` is the estimated heading."""
    for cascade in (pids.roll, pids.pitch, pids.yaw):
        cascade.angle_integral = 0.0
        cascade.rate_integral = 0.0
        cascade.last_measurement = 0.0
    pids.yaw.last_measurement = yaw


@kernel
def _run_angle_loop(cascade: Record, angle_error: float) -> None:
    """Choose the rate setpoint of roll or of pitch."""
    cascade.angle_integral = clamp(cascade.angle_integral + angle_error * _DT, _TILT_INTEGRAL_LIMIT)
    cascade.rate_setpoint = _TILT_KP * angle_error + _TILT_KI * cascade.angle_integral


@kernel
def _tilt_output(pids: Record, cascade: Record, rate: float) -> int:
    """Run the rate loop of roll or of pitch."""
    rate_error = cascade.rate_setpoint - rate
    cascade.rate_integral = clamp(cascade.rate_integral + rate_error * _DT, _TILT_RATE_INTEGRAL_LIMIT)
    damping = _TILT_RATE_KD / _DT * (rate - cascade.last_measurement)
    cascade.last_measurement = rate
    output = pids.tilt_rate_kp * rate_error + pids.tilt_rate_ki * cascade.rate_integral - damping
    return int(clamp(output, _OUTPUT_LIMIT))


@kernel
def _yaw_output(pids: Record, yaw: float, rate: float) -> int:
    """Run both loops of yaw. The output is positive clockwise."""
    cascade = pids.yaw
    angle_error = _wrap(pids.yaw_setpoint - yaw)
    cascade.angle_integral = clamp(cascade.angle_integral + angle_error * _DT, _YAW_INTEGRAL_LIMIT)
    damping = _YAW_KD / _DT * _wrap(yaw - cascade.last_measurement)
    cascade.last_measurement = yaw
    cascade.rate_setpoint = _YAW_KP * angle_error + _YAW_KI * cascade.angle_integral - damping

    rate_error = cascade.rate_setpoint - rate
    cascade.rate_integral = clamp(cascade.rate_integral + rate_error * _DT, _YAW_RATE_INTEGRAL_LIMIT)
    return -int(clamp(_YAW_RATE_KP * rate_error + _YAW_RATE_KI * cascade.rate_integral, _OUTPUT_LIMIT))


@kernel
def _wrap(angle: float) -> float:
    """The same angle, from −180° to 180°."""
    return (angle + 180.0) % 360.0 - 180.0
