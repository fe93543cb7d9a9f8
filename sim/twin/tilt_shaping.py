"""Makes the twin's tilt respond like a given real drone's, rather than like the firmware model's."""

import math
from collections import deque

from flight.settings.scenario import Scenario
from sim.twin.airframe import STEP

# What the unmodified controller does on a rigid body.
_GAIN, _LAG, _DELAY = 1.05, 0.136, 0.024
# Short lags were measured on small movements. Unbounded, the lead would turn a large step into one of over
# 100°, which saturates the motors and flips the drone.
_MOST_BOOST = 8.0  # °


class TiltShaping:
    """A gain, a dead time and a lead-lag on the roll and pitch setpoints. The PIDs stay as they are."""

    def __init__(self, scenario: Scenario) -> None:
        truth, vehicle = scenario.twin, scenario.vehicle
        gain, lag = truth.attitude_gain or vehicle.attitude_gain, truth.attitude_lag or vehicle.attitude_lag
        delay = vehicle.attitude_delay if truth.attitude_delay is None else truth.attitude_delay
        self.is_needed = (gain, lag, delay) != (_GAIN, _LAG, _DELAY)
        # Dead time cannot be taken away, so a shorter one comes off the lag; a stronger lead would saturate.
        lag = max(lag + min(delay - _DELAY, 0.0), 0.04)
        self._gain, self._lead, self._share = gain / _GAIN, _LAG / lag, 1.0 - math.exp(-STEP / lag)
        self._queue = deque([0j] * max(round((delay - _DELAY) / STEP), 0))
        self._lagged = 0j

    def step(self, roll: float, pitch: float) -> tuple[float, float]:
        self._queue.append(complex(roll, pitch))
        delayed = self._queue.popleft()
        self._lagged = lagged = self._lagged + self._share * (delayed - self._lagged)
        boost = (self._lead - 1.0) * (delayed - lagged)
        if self._lead > 1.0 and abs(boost) > _MOST_BOOST:
            boost *= _MOST_BOOST / abs(boost)
        shaped = self._gain * (delayed + boost)
        return shaped.real, shaped.imag
