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

_MAX_DISAGREEMENT = 0.05  # m
_POSE_UPDATE_MENDED = (2025, 9, 1)  # before, mocap attitudes destabilise the onboard filter towards ±90° of yaw
_SAFE_OLD_HEADING = 45.0  # °
_OLDEST_SIGHTING = 0.25  # s
_ROOM_FROM_BODY = 0.5  # m beyond its margin; the filter keeps about that from a body that stands still


def bodies_seen(stream: MocapStream) -> str:
    return f"bodies seen: {', '.join(sorted(stream.bodies_seen)) or 'none'}"


def _silence(name: str, stream: MocapStream, settings: PositionSettings) -> Check:
    if stream.feed.failure:
        remedy = "Check position.system and the mocap software's streaming settings, and try again."
        return Check(name, False, stream.feed.failure, remedy)
    remedy = "Check position.host and that streaming is on."
    if settings.system == "optitrack":
        remedy += " Motive's Local Interface must be that address, and a firewall must let its frames in."
    return Check(
        name, False, "; ".join(filter(None, [f"mocap at {settings.host} is silent", stream.feed.status])), remedy
    )


def check_mocap(source: MocapSource, scenario: Scenario) -> Check:
    settings, tally, seen = scenario.position, source.tally, bodies_seen(source.stream)
    if source.stream.feed.failure or not tally:
        return _silence("position", source.stream, settings)
    if tally["fresh"] >= max(5, tally.total() / 4):
        if isinstance(source, MarkerSource):
            return _check_marker(source, scenario)
        return Check("position", True, f"mocap tracks `{settings.body}`; {seen}")
    if tally["frozen"] and not tally["nan"]:
        problem, remedy = "the pose is frozen", "Switch the mocap software from playback to live."
    elif settings.follows_marker:
        problem, remedy = "no loose marker is seen steadily", "Have Motive stream its Unlabeled Markers."
    elif settings.body not in source.stream.bodies_seen:
        problem, remedy = f"no body `{settings.body}`", "Set position.body, and check that it is tracked."
    elif tally["nan"]:
        problem, remedy = "the pose is NaN", "The body is not tracked; check its markers."
    else:
        problem, remedy = "the body is absent from most frames", "Check its markers and the cameras' view."
    return Check("position", False, f"{problem}; {seen}", remedy)


def _check_marker(source: MarkerSource, scenario: Scenario) -> Check:
    found = "mocap tracks the marker nearest the start"
    rivals = [each for each in source.tracker.rivals if math.dist(each, scenario.mission.start) <= MAX_START_ERROR]
    if not rivals:
        return Check("position", True, found)
    places = ", ".join("({:.2f}, {:.2f}, {:.2f})".format(*rival) for rival in rivals)
    advice = "See that the line `start` gives the drone's place, and cover what reflects."
    return warning("position", f"{found}, and not those at {places}", advice)


def unseen_bodies(stream: MocapStream, scenario: Scenario, now: float) -> list[str]:
    recent = {name for name, seen in stream.sightings.items() if now - seen.stamp <= _OLDEST_SIGHTING}
    return [name for name in scenario.followed_bodies if name not in recent]


def check_followed_bodies(stream: MocapStream, unseen: list[str], drone: Pose | None, scenario: Scenario) -> Check:
    if stream.feed.failure or not stream.has_frames:
        return _silence("obstacles", stream, scenario.position)
    if unseen:
        found = f"mocap does not track `{'`, `'.join(unseen)}` now; {bodies_seen(stream)}"
        return Check("obstacles", False, found, "Bring it into the cameras' view, or correct the sphere's `body`.")
    here = drone.position if drone else scenario.mission.start
    room = {
        name: math.dist(here, stream.sightings[name].position) - shape.safe_radius
        for name, shape in scenario.followed_bodies.items()
    }
    found = ", ".join(f"`{name}` is {metres:.2f} m away" for name, metres in room.items())
    remedy = f"Keep its margin {_ROOM_FROM_BODY} m from the drone for the take-off."
    return Check("obstacles", min(room.values()) >= _ROOM_FROM_BODY, found, remedy)


def check_heading(pose: Pose, session: Session, scenario: Scenario) -> Check:
    degrees = math.degrees(heading(pose.attitude))
    is_mended = release_number(session.release, session.protocol) >= _POSE_UPDATE_MENDED
    remedy = "Firmware before 2025.09.1 is unstable on mocap at this heading. Point the nose along +x, or update it."
    found = f"nose {round(degrees)}° anticlockwise from +x"
    if is_mended or abs(degrees) > _SAFE_OLD_HEADING:
        return Check("heading", is_mended, found, remedy)
    nominal, wanted = scenario.nominal, scenario.mission.heading_deg
    headings = [*(wanted if isinstance(wanted, tuple) else [wanted or 0.0]), *map(math.degrees, nominal.yaws)]
    turns_far = any(each == "path" or abs(math.remainder(each, 360.0)) > _SAFE_OLD_HEADING for each in headings)
    advice = f"Firmware before 2025.09.1 is unstable on mocap beyond ±{_SAFE_OLD_HEADING:g}°. Update it"
    if turns_far or nominal.yaw_rate or nominal.kind == "random":
        return Check("heading", False, f"{found}, and the flight turns", f"{advice}, or do not turn.")
    if nominal.kind in ("callable", "guard"):
        return warning("heading", found, f"{advice} before your controller turns the drone.")
    return Check("heading", True, found)


def check_agreement(mocap: Pose, onboard: Pose) -> Check:
    apart = math.dist(mocap.position, onboard.position)
    remedy = "The drone does not follow the poses it is sent. Remove other positioning decks and reboot it."
    return Check("agreement", apart < _MAX_DISAGREEMENT, f"mocap and drone differ by {1e3 * apart:.0f} mm", remedy)
