"""A battery that sags under load and runs down."""

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.twin import TwinSettings

_SAG = 0.6  # V at full thrust; NanoBench's flights fell from about 4.05 V at rest to 3.45 V near full thrust
_DRAIN = 0.55  # V·mAh/s at full thrust; a guess that gives 250 mAh about six minutes of hover
_EMPTY_VOLTAGE = 2.0  # V at rest, below which it does not fall
_LOW_VOLTAGE = 3.2  # V
_BRUSHLESS_LOW_VOLTAGE = 3.35  # V
_LOW_TIME = 5.0  # s under the low voltage, after which the firmware reports it

BATTERY = layout(
    resting_voltage=float,
    voltage=float,  # under the present load
    drain_rate=float,  # V/s at full thrust
    low_voltage=float,
    low_for=float,  # s for which the voltage has been under that
)


def set_up_battery(battery: Record, settings: TwinSettings, is_brushless: bool) -> None:
    battery["resting_voltage"] = settings.battery_voltage
    battery["voltage"] = settings.battery_voltage
    battery["drain_rate"] = _DRAIN / settings.battery_capacity
    battery["low_voltage"] = _BRUSHLESS_LOW_VOLTAGE if is_brushless else _LOW_VOLTAGE


@kernel
def discharge(battery: Record, load: float, dt: float) -> None:
    """Drain the battery for `dt` seconds. `load` is the motors' share of full thrust."""
    battery.resting_voltage = max(battery.resting_voltage - battery.drain_rate * load * dt, _EMPTY_VOLTAGE)
    battery.voltage = battery.resting_voltage - _SAG * load
    battery.low_for = battery.low_for + dt if battery.voltage < battery.low_voltage else 0.0


@kernel
def is_low(battery: Record) -> bool:
    return bool(battery.low_for >= _LOW_TIME)
