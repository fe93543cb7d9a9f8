"""Mixer, battery compensation and the motors' force. M1 front right, then clockwise seen from above."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.sim.twin.dynamics import Motors
from cfsafe.sim.twin.onboard.builds import Hardware

_FULL = 65535.0

POWER = layout(
    max_force=float,  # these four are as in `Hardware`
    min_force=float,
    curve=(float, 4),
    sets_voltage=int,
    idle=float,  # duty
    voltage=float,
    smoothed_voltage=float,
)


def set_up_power(power: Record, hardware: Hardware, voltage: float) -> None:
    for name in ("max_force", "min_force", "curve", "sets_voltage"):
        power[name] = getattr(hardware, name)
    power["idle"] = 7000 if hardware.brushless else 0
    power["voltage"] = power["smoothed_voltage"] = voltage


@kernel
def mix(thrust: float, outputs: tuple[int, int, int]) -> Motors:
    r, p, yaw = int(outputs[0] / 2), int(outputs[1] / 2), outputs[2]
    return thrust - r + p + yaw, thrust - r - p - yaw, thrust + r - p + yaw, thrust + r + p - yaw


@kernel
def smooth_voltage(power: Record) -> None:
    """Called every millisecond."""
    power.smoothed_voltage += 0.01 * (power.voltage - power.smoothed_voltage)


@kernel
def _curve(power: Record, volts: float) -> float:
    c = power.curve
    force: float = c[0] + volts * (c[1] + volts * (c[2] + volts * c[3]))
    return force


@kernel
def compensate(power: Record, request: float) -> float:
    """The duty at which a motor gives the force that `request` stands for."""
    if power.sets_voltage:
        grams = min(max(60.0 * request / _FULL, 0.0), 70.0)  # the law peaks just above 70 g
        return float(int(_FULL * grams * (0.088 - 0.0006239 * grams) / power.smoothed_voltage))
    wanted, c = request * power.max_force / _FULL, power.curve
    if wanted < power.min_force:
        return 0.0
    volts, step = 3.0, 1.0
    while abs(step) > 1e-5:  # Newton; the curve only rises
        step = (_curve(power, volts) - wanted) / (c[1] + volts * (2.0 * c[2] + 3.0 * c[3] * volts))
        volts -= step
    return float(int(_FULL * volts / power.smoothed_voltage))


@kernel
def duties(power: Record, requests: Motors) -> Motors:
    """Any excess comes off all four, so that attitude wins over thrust."""
    a, b = compensate(power, requests[0]), compensate(power, requests[1])
    c, d = compensate(power, requests[2]), compensate(power, requests[3])
    excess, idle = max(a, b, c, d, _FULL) - _FULL, power.idle
    return max(a - excess, idle), max(b - excess, idle), max(c - excess, idle), max(d - excess, idle)


@kernel
def _force(power: Record, duty: float) -> float:
    return max(_curve(power, power.voltage * duty / _FULL), 0.0) if duty > 0.0 else 0.0


@kernel
def motor_forces(power: Record, requests: Motors) -> Motors:
    a, b, c, d = duties(power, requests)
    return _force(power, a), _force(power, b), _force(power, c), _force(power, d)
