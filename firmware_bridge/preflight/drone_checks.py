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
MIN_HEADROOM = 1.15  # greatest thrust over weight
_FULL, _EMPTY, _SAG = 4.15, 3.6, 0.4  # V at rest, when full and when FULL_BATTERY_TIME is up; V less in a hover

# Any other value changes what a setpoint means.
_EXPECTED = {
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
    remedy = remedies.poor_link(uri)
    if len(round_trips) < 3 or telemetry_age > 0.5:
        return Check("link", False, "pings or telemetry do not arrive", remedy)
    typical = statistics.median(round_trips)
    return Check("link", typical <= MAX_ROUND_TRIP, f"round trip {1e3 * typical:.0f} ms", remedy)


def check_state(status: DroneStatus) -> Check:
    if status.locked:
        return Check("state", False, "locked", "Reboot the drone: switch it off and on.")
    if status.tumbled:
        return Check("state", False, "tumbled or crashed", "Stand the drone upright and reboot it.")
    found = "already flying" if status.flying else "at rest"
    return Check("state", not status.flying, found, "Land it and wait three seconds.")


def check_battery(status: DroneStatus, on_charger: bool, scenario: Scenario) -> Check:
    if not status.has_battery:
        found = "the firmware reports no battery (pm.vbatMV)"
        if scenario.preflight.allow_no_battery:
            return warning("battery", found, "Nothing will land the drone when a real one runs low.")
        return Check("battery", False, found, "For a simulated drone, set preflight.allow_no_battery = true.")
    least = scenario.preflight.min_battery
    passed = status.battery >= least and not status.battery_low
    note = " on a charger, so it reads high; unplug any cable before take-off" if on_charger else ""
    empty, planned = scenario.failsafe.min_battery + _SAG, planned_duration(scenario)
    lasts = FULL_BATTERY_TIME * max(status.battery - empty, 0.0) / (_FULL - _EMPTY)
    if passed and lasts < planned <= FULL_BATTERY_TIME:  # a longer flight is warned of whatever the battery
        found = f"{status.battery:.2f} V{note}, which lasts about {lasts:.0f} s of the flight's {planned:.0f}"
        return warning("battery", found, "Charge it, or the drone will land early.")
    return Check("battery", passed, f"{status.battery:.2f} V{note}", f"Charge or swap it; {least:g} V is the least.")


def check_headroom(scenario: Scenario, full_scale: float) -> Check:
    hover = scenario.vehicle.mass * GRAVITY / full_scale * FULL_SCALE
    remedy = "Take weight off or fit the thrust upgrade, and check `mass` and `build` in the vehicle file."
    return Check("thrust", hover * MIN_HEADROOM <= MAX_COUNTS, f"hovers at {hover:.0f} of {MAX_COUNTS}", remedy)


def check_params(session: Session) -> Check:
    values = {name: session.get_param(name) for name in _EXPECTED}
    if missing := [name for name, value in values.items() if value is None and name not in _OPTIONAL]:
        return Check("parameters", False, f"cannot read {', '.join(missing)}", "Flash a standard build.")
    wrong = {name: value for name, value in values.items() if value is not None and value not in _EXPECTED[name]}
    found = ", ".join(f"{name} is {value:g}" for name, value in wrong.items()) or "as expected"
    remedy = "Set " + ", ".join(f"{name} to {_EXPECTED[name][0]}" for name in wrong) + ", or reboot the drone."
    return Check("parameters", not wrong, found, remedy)
