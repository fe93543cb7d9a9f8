"""Pre-flight checks of the link and of the drone itself. Each one only judges what it is given."""

import statistics

from cfsafe.firmware_bridge.link import remedies
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.setpoints import FULL_SCALE, MAX_COUNTS
from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.flight.planning.mission_warnings import FULL_BATTERY_TIME, planned_duration
from cfsafe.flight.records import DroneStatus
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY

MAX_ROUND_TRIP = 0.1  # s
_MIN_ROUND_TRIPS = 3  # that must have come back
_MAX_TELEMETRY_AGE = 0.5  # s
_MIN_THRUST_TO_WEIGHT = 1.15
_FULL_VOLTAGE = 4.15  # V at rest
_EMPTY_VOLTAGE = 3.6  # V at rest, once FULL_BATTERY_TIME is up
_HOVER_SAG = 0.4  # V less in a hover than at rest

# The values that each parameter may have. Any other changes what a setpoint means.
_ALLOWED_VALUES = {
    "flightmode.stabModeRoll": (1,),
    "flightmode.stabModePitch": (1,),
    "flightmode.stabModeYaw": (0,),
    "flightmode.althold": (0,),
    "flightmode.poshold": (0,),
    "flightmode.posSet": (0,),
    "flightmode.yawMode": (2,),
    "stabilizer.controller": (1, 2),  # PID, Mellinger
    "motorPowerSet.enable": (0,),  # overrides the motors, whatever the setpoint
}
_OPTIONAL = {"motorPowerSet.enable"}  # software-in-the-loop firmware has no motor driver


def check_link(round_trips: list[float], telemetry_age: float, uri: str) -> Check:
    """Checks that pings and telemetry arrive, and that the median round trip is short. Times are in seconds."""
    remedy = remedies.poor_link(uri)
    if len(round_trips) < _MIN_ROUND_TRIPS or telemetry_age > _MAX_TELEMETRY_AGE:
        return Check("link", False, "pings or telemetry do not arrive", remedy)
    median = statistics.median(round_trips)
    return Check("link", median <= MAX_ROUND_TRIP, f"round trip {1e3 * median:.0f} ms", remedy)


def check_state(status: DroneStatus) -> Check:
    """Checks that the firmware's supervisor has the drone at rest, and neither locked nor tumbled."""
    if status.locked:
        return Check("state", False, "locked", "Reboot the drone: switch it off and on.")
    if status.tumbled:
        return Check("state", False, "tumbled or crashed", "Stand the drone upright and reboot it.")
    found = "already flying" if status.flying else "at rest"
    return Check("state", not status.flying, found, "Land it and wait three seconds.")


def check_battery(status: DroneStatus, on_charger: bool, scenario: Scenario) -> Check:
    """Checks the battery's voltage, and warns if it will not last for the planned flight."""
    if not status.has_battery:
        found = "the firmware reports no battery (pm.vbatMV)"
        if scenario.preflight.allow_no_battery:
            return warning("battery", found, "Nothing will land the drone when a real one runs low.")
        return Check("battery", False, found, "For a simulated drone, set preflight.allow_no_battery = true.")
    minimum = scenario.preflight.min_battery
    passed = status.battery >= minimum and not status.battery_low
    found = f"{status.battery:.2f} V"
    if on_charger:
        found += " on a charger, so it reads high; unplug any cable before take-off"
    landing_voltage = scenario.failsafe.min_battery + _HOVER_SAG  # at rest
    endurance = FULL_BATTERY_TIME * max(status.battery - landing_voltage, 0.0) / (_FULL_VOLTAGE - _EMPTY_VOLTAGE)
    duration = planned_duration(scenario)
    if passed and endurance < duration <= FULL_BATTERY_TIME:  # a longer flight is warned of whatever the battery
        found += f", which lasts about {endurance:.0f} s of the flight's {duration:.0f}"
        return warning("battery", found, "Charge it, or the drone will land early.")
    return Check("battery", passed, found, f"Charge or swap it; {minimum:g} V is the least.")


def check_headroom(scenario: Scenario, full_scale: float) -> Check:
    """Checks that the drone has thrust to spare in a hover. `full_scale` is in N."""
    hover_counts = scenario.vehicle.mass * GRAVITY / full_scale * FULL_SCALE
    passed = hover_counts * _MIN_THRUST_TO_WEIGHT <= MAX_COUNTS
    remedy = "Take weight off or fit the thrust upgrade, and check `mass` and `build` in the vehicle file."
    return Check("thrust", passed, f"hovers at {hover_counts:.0f} of {MAX_COUNTS}", remedy)


def check_params(session: Session) -> Check:
    """Checks the parameters that decide what a setpoint means."""
    values = {name: session.get_param(name) for name in _ALLOWED_VALUES}
    missing = [name for name, value in values.items() if value is None and name not in _OPTIONAL]
    if missing:
        return Check("parameters", False, f"cannot read {', '.join(missing)}", "Flash a standard build.")
    wrong = {name: value for name, value in values.items() if value is not None and value not in _ALLOWED_VALUES[name]}
    found = ", ".join(f"{name} is {value:g}" for name, value in wrong.items()) or "as expected"
    corrections = ", ".join(f"{name} to {_ALLOWED_VALUES[name][0]}" for name in wrong)
    return Check("parameters", not wrong, found, f"Set {corrections}, or reboot the drone.")
