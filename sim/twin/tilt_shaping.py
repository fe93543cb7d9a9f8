"""Makes the twin's tilt respond like a given real drone's, rather than like the firmware model's.

It puts a gain, a dead time and a lead-lag on the roll and pitch setpoints. The PIDs stay as they are.
"""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.twin.dynamics import STEP

# What the unmodified controller does on a rigid body.
_GAIN, _LAG, _DELAY = 1.05, 0.136, 0.024
# Short lags were measured on small movements. Unbounded, the lead would turn a large step into one of over
# 100°, which saturates the motors and flips the drone.
_MOST_BOOST = 8.0  # °
_HISTORY = 128  # steps; more than the longest dead time that a setting allows

SHAPING = layout(
    gain=float, lead=float, share=float, delay=int, steps=int, history=(float, (_HISTORY, 2)), lagged=(float, 2)
)


def set_up_shaping(shaping: Record, scenario: Scenario) -> None:
    truth, vehicle = scenario.twin, scenario.vehicle
    gain, lag = truth.attitude_gain or vehicle.attitude_gain, truth.attitude_lag or vehicle.attitude_lag
    delay = vehicle.attitude_delay if truth.attitude_delay is None else truth.attitude_delay
    # Dead time cannot be taken away, so a shorter one comes off the lag; a stronger lead would saturate.
    lag = max(lag + min(delay - _DELAY, 0.0), 0.04)
    shaping["gain"], shaping["lead"], shaping["share"] = gain / _GAIN, _LAG / lag, 1.0 - math.exp(-STEP / lag)
    shaping["delay"] = max(round((delay - _DELAY) / STEP), 0)


@kernel
def shape_tilt(shaping: Record, roll: float, pitch: float) -> tuple[float, float]:
    history, lagged = shaping.history, shaping.lagged
    newest, due = shaping.steps % _HISTORY, (shaping.steps - shaping.delay) % _HISTORY
    shaping.steps += 1
    history[newest, 0], history[newest, 1] = roll, pitch
    roll, pitch = history[due, 0], history[due, 1]
    lagged[0] += shaping.share * (roll - lagged[0])
    lagged[1] += shaping.share * (pitch - lagged[1])
    roll_gap, pitch_gap, boost = roll - lagged[0], pitch - lagged[1], shaping.lead - 1.0
    gap = math.sqrt(roll_gap * roll_gap + pitch_gap * pitch_gap)
    if boost * gap > _MOST_BOOST:
        boost = _MOST_BOOST / gap
    return shaping.gain * (roll + boost * roll_gap), shaping.gain * (pitch + boost * pitch_gap)
