"""From the PIDs' outputs to the motors' force: the mixer, battery compensation and the thrust curve.

Requests and duties are in counts, of which 65535 is full.
"""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.sim.twin.dynamics import Motors
from cfsafe.sim.twin.onboard.builds import Hardware

_FULL = 65535.0  # counts
_BRUSHLESS_IDLE = 7000  # counts
_VOLTAGE_SMOOTHING = 0.01  # share of the way to the present voltage, each millisecond

# The law of the releases up to 2025.02: volts = grams · (linear − quadratic · grams).
_FULL_GRAMS = 60.0
_PEAK_GRAMS = 70.0  # the law peaks just above this
_VOLTS_LINEAR = 0.088
_VOLTS_QUADRATIC = 0.0006239

_NEWTON_START = 3.0  # V
_NEWTON_TOLERANCE = 1e-5  # V

POWER = layout(
    # As in `Hardware`.
    max_force=float,
    min_force=float,
    curve=(float, 4),
    sets_voltage=bool,
    idle_duty=float,
    voltage=float,  # the battery's
    smoothed_voltage=float,  # what the compensation goes by
)


def set_up_power(power: Record, hardware: Hardware, voltage: float) -> None:
    power["max_force"] = hardware.max_force
    power["min_force"] = hardware.min_force
    power["curve"] = hardware.curve
    power["sets_voltage"] = hardware.sets_voltage
    power["idle_duty"] = _BRUSHLESS_IDLE if hardware.brushless else 0
    power["voltage"] = voltage
    power["smoothed_voltage"] = voltage


@kernel
def mix(thrust: float, outputs: tuple[int, int, int]) -> Motors:
    """What is requested of each motor, given the thrust and the PIDs' roll, pitch and yaw outputs."""
    roll = int(outputs[0] / 2)
    pitch = int(outputs[1] / 2)
    yaw = outputs[2]
    return (
        thrust - roll + pitch + yaw,
        thrust - roll - pitch - yaw,
        thrust + roll - pitch + yaw,
        thrust + roll + pitch - yaw,
    )


@kernel
def smooth_voltage(power: Record) -> None:
    """Advance the voltage's low-pass filter by a millisecond."""
    power.smoothed_voltage += _VOLTAGE_SMOOTHING * (power.voltage - power.smoothed_voltage)


@kernel
def compensate(power: Record, request: float) -> float:
    """The duty at which a motor gives the force that `request` stands for, at the battery's voltage."""
    if power.sets_voltage:
        grams = min(max(_FULL_GRAMS * request / _FULL, 0.0), _PEAK_GRAMS)
        return float(int(_FULL * grams * (_VOLTS_LINEAR - _VOLTS_QUADRATIC * grams) / power.smoothed_voltage))
    force = request * power.max_force / _FULL
    if force < power.min_force:
        return 0.0
    return float(int(_FULL * _volts_for(power.curve, force) / power.smoothed_voltage))


@kernel
def duties(power: Record, requests: Motors) -> Motors:
    """The four compensated duties. Any excess over full comes off all four, so that attitude wins over thrust."""
    m1 = compensate(power, requests[0])
    m2 = compensate(power, requests[1])
    m3 = compensate(power, requests[2])
    m4 = compensate(power, requests[3])
    excess = max(m1, m2, m3, m4, _FULL) - _FULL
    idle = power.idle_duty
    return max(m1 - excess, idle), max(m2 - excess, idle), max(m3 - excess, idle), max(m4 - excess, idle)


@kernel
def motor_forces(power: Record, requests: Motors) -> Motors:
    """The force in N at which each motor would settle."""
    m1, m2, m3, m4 = duties(power, requests)
    return _force_at_duty(power, m1), _force_at_duty(power, m2), _force_at_duty(power, m3), _force_at_duty(power, m4)


@kernel
def _force_at_duty(power: Record, duty: float) -> float:
    return max(_force_at_volts(power.curve, power.voltage * duty / _FULL), 0.0) if duty > 0.0 else 0.0


@kernel
def _force_at_volts(curve: Record, volts: float) -> float:
    force: float = curve[0] + volts * (curve[1] + volts * (curve[2] + volts * curve[3]))
    return force


@kernel
def _volts_for(curve: Record, force: float) -> float:
    """Invert the thrust curve, which only rises, by Newton's method."""
    volts = _NEWTON_START
    step = 1.0
    while abs(step) > _NEWTON_TOLERANCE:
        slope = curve[1] + volts * (2.0 * curve[2] + 3.0 * curve[3] * volts)
        step = (_force_at_volts(curve, volts) - force) / slope
        volts -= step
    return volts
