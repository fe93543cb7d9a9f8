"""Pre-flight checks of motion capture."""

import math

from cfsafe.firmware_bridge.link.releases import release_number
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.position.mocap import MarkerSource, MocapSource
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.firmware_bridge.preflight.position_checks import MAX_START_ERROR
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.position import PositionSettings
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import heading

_MIN_FRESH_FRAMES = 5
_MIN_FRESH_SHARE = 0.25  # of all frames
_MAX_DISAGREEMENT = 0.05  # m between mocap and the onboard estimate
_POSE_UPDATE_MENDED = (2025, 9, 1)  # before this release, mocap attitudes destabilise the onboard filter towards ±90°
_MAX_OLD_HEADING = 45.0  # °, up to which those earlier releases are safe
_MAX_SIGHTING_AGE = 0.25  # s
_MIN_BODY_CLEARANCE = 0.5  # m beyond its margin; the filter keeps about that from a body that stands still


def bodies_seen(stream: MocapStream) -> str:
    """Names the rigid bodies that the stream has had, for a message."""
    return f"bodies seen: {', '.join(sorted(stream.bodies_seen)) or 'none'}"


def _no_frames(name: str, stream: MocapStream, settings: PositionSettings) -> Check:
    """Returns the failure of the check `name` for a stream that has ended or has never begun."""
    if stream.feed.failure:
        remedy = "Check position.system and the mocap software's streaming settings, and try again."
        return Check(name, False, stream.feed.failure, remedy)
    found = f"mocap at {settings.host} is silent"
    if status := stream.feed.status:
        found += f"; {status}"
    remedy = "Check position.host and that streaming is on."
    if settings.system == "optitrack":
        remedy += " Motive's Local Interface must be that address, and a firewall must let its frames in."
    return Check(name, False, found, remedy)


def check_mocap(source: MocapSource, scenario: Scenario) -> Check:
    """Checks that enough frames have had a fresh pose of the drone, and otherwise names the likeliest cause."""
    settings = scenario.position
    counts = source.frame_counts
    if source.stream.feed.failure or not counts:
        return _no_frames("position", source.stream, settings)
    if counts["fresh"] >= max(_MIN_FRESH_FRAMES, _MIN_FRESH_SHARE * counts.total()):
        if isinstance(source, MarkerSource):
            return _check_marker(source, scenario)
        return Check("position", True, f"mocap tracks `{settings.body}`; {bodies_seen(source.stream)}")
    if counts["frozen"] and not counts["nan"]:
        problem = "the pose is frozen"
        remedy = "Switch the mocap software from playback to live."
    elif settings.follows_marker:
        problem = "no loose marker is seen steadily"
        remedy = "Have Motive stream its Unlabeled Markers."
    elif settings.body not in source.stream.bodies_seen:
        problem = f"no body `{settings.body}`"
        remedy = "Set position.body, and check that it is tracked."
    elif counts["nan"]:
        problem = "the pose is NaN"
        remedy = "The body is not tracked; check its markers."
    else:
        problem = "the body is absent from most frames"
        remedy = "Check its markers and the cameras' view."
    return Check("position", False, f"{problem}; {bodies_seen(source.stream)}", remedy)


def _check_marker(source: MarkerSource, scenario: Scenario) -> Check:
    """Warns of other steady markers so near the start that one of them could be the drone's."""
    found = "mocap tracks the marker nearest the start"
    rivals = [rival for rival in source.tracker.rivals if math.dist(rival, scenario.mission.start) <= MAX_START_ERROR]
    if not rivals:
        return Check("position", True, found)
    places = ", ".join(f"({x:.2f}, {y:.2f}, {z:.2f})" for x, y, z in rivals)
    advice = "See that the line `start` gives the drone's place, and cover what reflects."
    return warning("position", f"{found}, and not those at {places}", advice)


def unseen_bodies(stream: MocapStream, scenario: Scenario, now: float) -> list[str]:
    """Lists the bodies that obstacles follow and that have no recent sighting."""
    recent = {name for name, sighting in stream.sightings.items() if now - sighting.stamp <= _MAX_SIGHTING_AGE}
    return [name for name in scenario.followed_bodies if name not in recent]


def check_followed_bodies(stream: MocapStream, unseen: list[str], drone: Pose | None, scenario: Scenario) -> Check:
    """Checks that each body that an obstacle follows is tracked, and far enough from the drone for a take-off."""
    if stream.feed.failure or not stream.has_frames:
        return _no_frames("obstacles", stream, scenario.position)
    if unseen:
        found = f"mocap does not track `{'`, `'.join(unseen)}` now; {bodies_seen(stream)}"
        return Check("obstacles", False, found, "Bring it into the cameras' view, or correct the sphere's `body`.")
    position = drone.position if drone else scenario.mission.start
    clearances = {
        name: math.dist(position, stream.sightings[name].position) - shape.safe_radius
        for name, shape in scenario.followed_bodies.items()
    }
    found = ", ".join(f"`{name}` is {clearance:.2f} m away" for name, clearance in clearances.items())
    remedy = f"Keep its margin {_MIN_BODY_CLEARANCE} m from the drone for the take-off."
    return Check("obstacles", min(clearances.values()) >= _MIN_BODY_CLEARANCE, found, remedy)


def check_heading(pose: Pose, session: Session, scenario: Scenario) -> Check:
    """Checks that the firmware's filter is stable on mocap at the present heading, and at those of the flight."""
    degrees = math.degrees(heading(pose.attitude))
    found = f"nose {round(degrees)}° anticlockwise from +x"
    is_mended = release_number(session.release, session.protocol) >= _POSE_UPDATE_MENDED
    if is_mended or abs(degrees) > _MAX_OLD_HEADING:
        remedy = (
            "Firmware before 2025.09.1 is unstable on mocap at this heading. Point the nose along +x, or update it."
        )
        return Check("heading", is_mended, found, remedy)
    advice = f"Firmware before 2025.09.1 is unstable on mocap beyond ±{_MAX_OLD_HEADING:g}°. Update it"
    if _plans_to_turn(scenario):
        return Check("heading", False, f"{found}, and the flight turns", f"{advice}, or do not turn.")
    if scenario.nominal.kind in ("callable", "guard"):
        return warning("heading", found, f"{advice} before your controller turns the drone.")
    return Check("heading", True, found)


def _plans_to_turn(scenario: Scenario) -> bool:
    """Whether the scenario itself may turn the drone beyond the headings at which old firmware is safe."""
    nominal = scenario.nominal
    if nominal.yaw_rate or nominal.kind == "random":
        return True
    setting = scenario.mission.heading_deg
    mission_headings = setting if isinstance(setting, tuple) else [setting or 0.0]
    return any(
        degrees == "path" or abs(math.remainder(degrees, 360.0)) > _MAX_OLD_HEADING
        for degrees in [*mission_headings, *map(math.degrees, nominal.yaws)]
    )


def check_agreement(mocap: Pose, onboard: Pose) -> Check:
    """Checks that the drone's own estimate follows the poses that it is sent."""
    distance = math.dist(mocap.position, onboard.position)
    found = f"mocap and drone differ by {1e3 * distance:.0f} mm"
    remedy = "The drone does not follow the poses it is sent. Remove other positioning decks and reboot it."
    return Check("agreement", distance < _MAX_DISAGREEMENT, found, remedy)
