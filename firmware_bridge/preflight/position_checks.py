"""Pre-flight checks of the position source."""

import math
from collections.abc import Iterable

from firmware_bridge.link.releases import release_number
from firmware_bridge.link.session import Session
from firmware_bridge.link.telemetry import MAX_VARIANCE, Telemetry
from firmware_bridge.position.mocap import MocapSource
from firmware_bridge.preflight.checklist import Check
from flight.records import Pose
from flight.settings.scenario import Scenario
from flight.vectors import ZERO, body_up, heading

KALMAN = 2
MAX_START_ERROR = 0.5  # m from mission.start
_MAX_HEIGHT_ERROR = 0.15  # m
_LOWEST_BODY = 0.005  # m above the floor
_MAX_DISAGREEMENT = 0.05  # m
_LEVEL = math.cos(math.radians(12))
_POSE_UPDATE_MENDED = (2025, 12, 0)  # before, mocap attitudes destabilise the onboard filter towards ±90° of yaw
_SAFE_OLD_HEADING = 45.0  # °


def _channels(mask: int) -> str:
    return ", ".join(str(bit + 1) for bit in range(16) if mask >> bit & 1) or "none"


def check_lighthouse(session: Session, telemetry: Telemetry) -> Check:
    if session.get_param("deck.bcLighthouse4") != 1:
        return Check("position", False, "no Lighthouse deck", 'Fit the deck, or set position.source = "mocap".')
    if session.get_param("stabilizer.estimator") != KALMAN:
        return Check("position", False, "the Kalman estimator is off", "Set stabilizer.estimator to 2.")
    found, remedy = {
        0: (
            "no base station is received",
            "Power the stations, clear the view, check lighthouse.systemType.",
        ),
        1: ("Lighthouse geometry or calibration is missing", "Run the geometry estimation in cfclient."),
    }.get(telemetry.lighthouse_status, (f"Lighthouse stations in use: {_channels(telemetry.stations_used)}", ""))
    if ignored := telemetry.stations_received & ~telemetry.stations_used:
        found += f"; seen but not set up: {_channels(ignored)}"
    return Check("position", not remedy, found, remedy)


def check_mocap(source: MocapSource, scenario: Scenario) -> Check:
    settings, tally = scenario.position, source.tally
    seen = f"bodies seen: {', '.join(sorted(source.bodies_seen)) or 'none'}"
    if tally["fresh"] >= max(5, tally.total() / 4):
        return Check("position", True, f"mocap tracks `{settings.body}`; {seen}")
    if not tally:
        problem, remedy = (
            f"mocap at {settings.host} is silent",
            "Check position.host and that streaming is on.",
        )
    elif settings.body not in source.bodies_seen:
        problem, remedy = f"no body `{settings.body}`", "Set position.body, and check that it is tracked."
    elif tally["nan"]:
        problem, remedy = "the pose is NaN", "The body is not tracked; check its markers."
    elif tally["frozen"]:
        problem, remedy = "the pose is frozen", "Switch the mocap software from playback to live."
    else:
        problem, remedy = "the body is absent from most frames", "Check its markers and the cameras' view."
    return Check("position", False, f"{problem}; {seen}", remedy)


def check_start(pose: Pose, scenario: Scenario, note: str = "") -> Check:
    """`note` is given for mocap, and names the bodies seen."""
    start, (x, y, z), up = scenario.mission.start, pose.position, body_up(pose.attitude)[2]
    found = f"at ({x:.2f}, {y:.2f}, {z:.2f}){note}"
    misplaced = math.dist(pose.position, start) > MAX_START_ERROR or abs(z - start[2]) > _MAX_HEIGHT_ERROR
    other_axis = "y" if scenario.position.up_axis == "z" else "z"
    axis_hint = f'If the stream is {other_axis.upper()}-up, set position.up_axis = "{other_axis}".'
    axis_hint += " The body's centre must be reported above the floor, arena.min's z."
    if up < -0.5:
        return Check("start", False, f"upside down {found}", "Define the rigid body with the drone upright.")
    if up < _LEVEL:
        return Check("start", False, f"not level {found}", f"Stand it level. {axis_hint if note else ''}")
    # Level on y = 0, a wrong up axis shows only in this: a body's centre stands above the floor, not in it.
    if misplaced or (note and z - scenario.arena.min[2] < _LOWEST_BODY):
        return Check("start", False, found, f"Put it on mission.start, {list(start)}. {axis_hint if note else ''}")
    for name, clearance in scenario.clearances_at(pose.position).items():
        if clearance <= 0:
            return Check("start", False, f"{found}, outside the safe set of {name}", "Move the drone.")
    return Check("start", True, found)


def check_heading(pose: Pose, session: Session) -> Check:
    """The heading at the start is held for the whole flight."""
    degrees = math.degrees(heading(pose.attitude))
    is_mended = release_number(session.release, session.protocol) >= _POSE_UPDATE_MENDED
    remedy = "Firmware before 2025.12 is unstable on mocap at this heading. Point the nose along +x, or update it."
    found = f"nose {round(degrees)}° anticlockwise from +x"
    return Check("heading", is_mended or abs(degrees) <= _SAFE_OLD_HEADING, found, remedy)


def check_estimator(telemetry: Telemetry, wander: float) -> Check:
    """`wander` is how far the estimate moved while the drone stood still."""
    found = f"σ {1e3 * math.sqrt(min(telemetry.variance, 1e6)):.0f} mm, moved {1e3 * wander:.0f} mm"
    passed = telemetry.variance <= MAX_VARIANCE and wander < 0.05
    return Check("estimator", passed, found, "It has not converged. Keep the drone still and in view, and retry.")


def check_alive(poses: Iterable[Pose]) -> Check:
    """A real measurement jitters, even at rest. One that is rounded to millimetres does so in its velocity."""
    readings = [tuple(zip(pose.position, pose.velocity or ZERO, strict=True)) for pose in poses]
    still = [name for axis, name in enumerate("xyz") if len({reading[axis] for reading in readings}) < 2]
    found = f"the pose is frozen in {', '.join(still)}" if still else "it jitters on every axis"
    return Check("live pose", not still, found, "Restart the position system and the drone, and retry.")


def check_agreement(mocap: Pose, onboard: Pose) -> Check:
    apart = math.dist(mocap.position, onboard.position)
    remedy = "The drone does not follow the poses it is sent. Remove other positioning decks and reboot it."
    return Check("agreement", apart < _MAX_DISAGREEMENT, f"mocap and drone differ by {1e3 * apart:.0f} mm", remedy)
