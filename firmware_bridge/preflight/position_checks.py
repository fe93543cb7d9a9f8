"""Pre-flight checks of the position source."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cfsafe.firmware_bridge.link.crazyflie import CUT_OFF
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.firmware_bridge.preflight.equipment_checks import has_loco_deck
from cfsafe.flight.estimation.sources import LONE_STATION_SIGMA
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, body_up

COMPLEMENTARY, KALMAN = 1, 2  # stabilizer.estimator
MAX_START_ERROR = 0.5  # m from mission.start
MAX_HEIGHT_ERROR = 0.15  # m
_LOWEST_BODY = 0.005  # m above the floor
LEVEL = math.cos(math.radians(12))
MAX_VARIANCE = 4e-4  # m² of the position: a standard deviation of 2 cm
_MAX_WANDER = 0.05  # m
_SETTLED_SPEED = 0.06  # m/s that the drone's filter may believe in, on average, while the drone stands
_MAX_SIGMA_ONBOARD = 0.08  # m; beyond the usual 2 cm it gets a warning, and the filter adds it to its buffer


def _channels(mask: int) -> str:
    return ", ".join(str(bit + 1) for bit in range(16) if mask >> bit & 1) or "none"


def check_kalman(session: Session, source: str) -> Check:
    """The other estimators have no variance to be judged by."""
    for name, deaf in CUT_OFF[source].items():
        if (value := session.get_param(name) or 0.0) >= deaf:
            ignored = "Lighthouse" if source == "lighthouse" else "the poses that it is sent"
            remedy = "A failsafe set that, and could not put it back. Switch the drone off and on."
            return Check("position", False, f"the drone ignores {ignored}: {name} is {value:g}", remedy)
    is_on = session.get_param("stabilizer.estimator") == KALMAN
    found = "the drone's own Kalman estimate" if is_on else "the Kalman estimator is off"
    return Check("position", is_on, found, "Set stabilizer.estimator to 2.")


def check_feed(session: Session) -> Check:
    """Of the source `onboard`. Only a Loco deck shows itself as what feeds the drone's estimator."""
    if has_loco_deck(session):
        found = "a Loco deck is fitted, and its position errs by ten times the σ that the drone reports"
        return Check("feed", False, found, "No buffer can be sized by that. Take it off, and use Lighthouse or mocap.")
    found = "what feeds the drone's estimator cannot be checked, and if that freezes or sends NaN the drone can crash"
    return warning("feed", found, "Keep well away from walls. Lighthouse and mocap fail more safely.")


def check_lighthouse(session: Session, telemetry: Telemetry) -> Check:
    if session.get_param("deck.bcLighthouse4") != 1:
        return Check("position", False, "no Lighthouse deck", "Fit the deck, or choose another position.source.")
    if not (kalman := check_kalman(session, "lighthouse")).passed:
        return kalman
    found, remedy = {
        0: (
            "no base station is received",
            "Power the stations, clear the view, check lighthouse.systemType.",
        ),
        1: ("Lighthouse geometry or calibration is missing", "Run the geometry estimation in cfclient."),
    }.get(telemetry.lighthouse_status, (f"Lighthouse stations in use: {_channels(telemetry.stations_used)}", ""))
    if ignored := telemetry.stations_received & ~telemetry.stations_used:
        found += f"; seen but not set up: {_channels(ignored)}"
    if not remedy and telemetry.stations_used.bit_count() == 1:
        advice = "One station gives a far coarser position. Switch the others on, and clear their view."
        return warning("position", f"only one base station. {found}", advice)
    return Check("position", not remedy, found, remedy)


def check_start(pose: Pose, scenario: Scenario, note: str = "") -> Check:
    """`note` is given for mocap, and names the bodies seen."""
    start, (x, y, z), up = scenario.mission.start, pose.position, body_up(pose.attitude)[2]
    found = f"at ({x:.2f}, {y:.2f}, {z:.2f}){note}"
    misplaced = math.dist(pose.position, start) > MAX_START_ERROR or abs(z - start[2]) > MAX_HEIGHT_ERROR
    other_axis = "y" if scenario.position.up_axis == "z" else "z"
    axis_hint = f'If the stream is {other_axis.upper()}-up, set position.up_axis = "{other_axis}".'
    axis_hint += " The body's centre must be reported above the floor, arena.min's z."
    if up < -0.5:
        remedy = "Define the rigid body with the drone upright." if note else "Stand it upright, and reboot it."
        return Check("start", False, f"upside down {found}", remedy)
    if up < LEVEL:
        return Check("start", False, f"not level {found}", f"Stand it level. {axis_hint if note else ''}")
    # Level on y = 0, a wrong up axis shows only in this: a body's centre stands above the floor, not in it.
    if misplaced or (note and z - scenario.arena.min[2] < _LOWEST_BODY):
        return Check("start", False, found, f"Put it on mission.start, {list(start)}. {axis_hint if note else ''}")
    for name, clearance in scenario.clearances_at(pose.position).items():
        if clearance <= 0:
            return Check("start", False, f"{found}, outside the safe set of {name}", "Move the drone.")
        if clearance < scenario.filter.buffer:  # the filter would push it along the floor
            return Check("start", False, f"{found}, inside the buffer of {name}", "Move the drone further from it.")
    return Check("start", True, found)


def wander(poses: Sequence[Pose]) -> float:
    """How far the estimate of a standing drone has moved, in metres: the diagonal of the box round these poses."""
    return float(np.linalg.norm(np.ptp([pose.position for pose in poses], axis=0))) if poses else math.inf


def has_converged(poses: Sequence[Pose]) -> bool:
    """A filter that still swings about can pass the same place twice, so its velocity is judged too."""
    if not wander(poses) < _MAX_WANDER:
        return False
    return float(np.mean([math.hypot(*pose.velocity or ZERO) for pose in poses])) < _SETTLED_SPEED


def check_estimator(telemetry: Telemetry, wander: float, source: str) -> Check:
    """`wander` is how far the estimate moved while the drone stood still."""
    sigma = math.sqrt(min(telemetry.variance, 1e6))
    found, usual = f"σ {1e3 * sigma:.0f} mm, moved {1e3 * wander:.0f} mm", math.sqrt(MAX_VARIANCE)
    largest, remedy = usual, "It has not converged. Keep the drone still and in view, and retry."
    if source == "onboard":
        largest, remedy = _MAX_SIGMA_ONBOARD, "Check what feeds the drone's estimator, such as anchors or a simulator."
    elif telemetry.stations_used.bit_count() == 1:
        found, largest = f"{found}, with only one base station", LONE_STATION_SIGMA
        remedy = "Bring a second station into view, or fly within about 1.5 m of this one."
    if sigma > largest or not wander < _MAX_WANDER:
        return Check("estimator", False, found, remedy)
    if sigma > usual:
        return warning("estimator", found, "The drone will keep further from obstacles and walls.")
    return Check("estimator", True, found)


def check_alive(poses: Iterable[Pose]) -> Check:
    """A real measurement jitters, even at rest. One that is rounded to millimetres does so in its velocity."""
    readings = [tuple(zip(pose.position, pose.velocity or ZERO, strict=True)) for pose in poses]
    still = [name for axis, name in enumerate("xyz") if len({reading[axis] for reading in readings}) < 2]
    found = f"the pose is frozen in {', '.join(still)}" if still else "it jitters on every axis"
    return Check("live pose", not still, found, "Restart the position system and the drone, and retry.")
