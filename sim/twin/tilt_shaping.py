"""Makes the twin's tilt respond like a given real drone's, rather than like the firmware model's.

It puts a gain, a dead time and a lead-lag on the roll and pitch setpoints. The lead cancels the model's own lag, and
the lag is the one that is wanted. The PIDs stay as they are.
"""

import math

from cfsafe.flight.compiled import Record, kernel, layout
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.twin.dynamics import STEP

# What the unmodified controller does on a rigid body.
_MODEL_GAIN = 1.05
_MODEL_LAG = 0.136  # s
_MODEL_DELAY = 0.024  # s

_SHORTEST_LAG = 0.04  # s; a stronger lead would saturate the motors
# Short lags were measured on small movements. Unbounded, the lead would turn a large step into one of over
# 100°, which saturates the motors and flips the drone.
_MAX_BOOST = 8.0  # °
_HISTORY = 128  # steps; more than the longest dead time that a setting allows

SHAPING = layout(
    gain=float,
    lead_ratio=float,  # the lead's time constant over the lag's
    lag_response=float,  # share of the way to its input that the lag goes in one step
    delay_steps=int,
    steps_done=int,
    history=(float, (_HISTORY, 2)),  # a ring of the roll and pitch that were asked for, in °
    lagged=(float, 2),  # the lag's state, likewise
)


def set_up_shaping(shaping: Record, scenario: Scenario) -> None:
    """Aim for the response in the twin's settings, or where those give none, for the vehicle's."""
    settings = scenario.twin
    vehicle = scenario.vehicle
    gain = settings.attitude_gain or vehicle.attitude_gain
    lag = settings.attitude_lag or vehicle.attitude_lag
    delay = vehicle.attitude_delay if settings.attitude_delay is None else settings.attitude_delay
    # Dead time cannot be taken away, so a shorter one than the model's comes off the lag.
    lag = max(lag + min(delay - _MODEL_DELAY, 0.0), _SHORTEST_LAG)
    shaping["gain"] = gain / _MODEL_GAIN
    shaping["lead_ratio"] = _MODEL_LAG / lag
    shaping["lag_response"] = 1.0 - math.exp(-STEP / lag)
    shaping["delay_steps"] = max(round((delay - _MODEL_DELAY) / STEP), 0)


@kernel
def shape_tilt(shaping: Record, roll: float, pitch: float) -> tuple[float, float]:
    """Advance by one step, and return the roll and pitch that the PIDs are to be given. All are in degrees."""
    newest = shaping.steps_done % _HISTORY
    shaping.history[newest, 0] = roll
    shaping.history[newest, 1] = pitch
    delayed = (shaping.steps_done - shaping.delay_steps) % _HISTORY
    roll = shaping.history[delayed, 0]
    pitch = shaping.history[delayed, 1]
    shaping.steps_done += 1

    # The lead-lag is its input, plus a multiple of that by which the input is ahead of the lag.
    shaping.lagged[0] += shaping.lag_response * (roll - shaping.lagged[0])
    shaping.lagged[1] += shaping.lag_response * (pitch - shaping.lagged[1])
    roll_ahead = roll - shaping.lagged[0]
    pitch_ahead = pitch - shaping.lagged[1]
    ahead = math.sqrt(roll_ahead * roll_ahead + pitch_ahead * pitch_ahead)
    boost = shaping.lead_ratio - 1.0
    if boost * ahead > _MAX_BOOST:
        boost = _MAX_BOOST / ahead
    return shaping.gain * (roll + boost * roll_ahead), shaping.gain * (pitch + boost * pitch_ahead)
