"""Whether the drone can get away from the bodies that obstacles follow, as far as that is known beforehand."""

import math

from flight.safety.limits import InputLimits
from flight.settings.scenario import Scenario
from flight.vectors import GRAVITY

_USUAL_THRUST = 1.4 * GRAVITY  # m/s², the most that a Crazyflie with a deck and a tired battery can be counted on for


def outrunning_warnings(scenario: Scenario) -> list[str]:
    """One sentence for each body whose stated limits are more than the drone can match."""
    vehicle, speed_limit = scenario.vehicle, scenario.mission.speed
    tilt = math.radians(scenario.filter.max_tilt_deg) * min(vehicle.attitude_gain, 1.0)
    at_rest, warnings = InputLimits(tilt).level(_USUAL_THRUST), []
    for name, shape in scenario.followed_bodies.items():
        speed, acceleration = shape.motion_limits
        left = max(at_rest - vehicle.drag[0] / vehicle.mass * speed, 0.0)
        if acceleration > left:
            warnings.append(
                f"the drone cannot outrun body `{name}`: that may accelerate at {acceleration:g} m/s², and at"
                f" {speed:g} m/s the drone has {left:.1f} m/s². It keeps further off, but can be caught"
            )
        elif speed > speed_limit:
            warnings.append(
                f"the drone cannot outrun body `{name}` within mission.speed: that may move at {speed:g} m/s."
                f" To keep clear the drone will fly faster than {speed_limit:g} m/s"
            )
    return warnings
