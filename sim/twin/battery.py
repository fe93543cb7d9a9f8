"""A battery that sags under load and runs down."""

# NanoBench's flights fell from about 4.05 V at rest to 3.45 V near full thrust.
_SAG = 0.6  # V at full thrust
_DRAIN = 0.55  # V·mAh/s at full thrust; a guess that gives 250 mAh about six minutes of hover


class Battery:
    def __init__(self, resting_voltage: float, low_voltage: float, capacity: float) -> None:
        """`capacity` is in mAh."""
        self.resting_voltage = self.voltage = resting_voltage
        self._low_voltage, self._low_for = low_voltage, 0.0
        self._drain = _DRAIN / capacity  # V/s

    @property
    def is_low(self) -> bool:
        return self._low_for >= 5.0

    def step(self, load: float, dt: float) -> None:
        """`load` is the share of full thrust."""
        self.resting_voltage = max(self.resting_voltage - self._drain * load * dt, 2.0)
        self.voltage = self.resting_voltage - _SAG * load
        self._low_for = self._low_for + dt if self.voltage < self._low_voltage else 0.0
