"""Pre-flight checks that only several drones need."""

import math
import statistics
from collections.abc import Mapping, Sequence
from urllib.parse import SplitResult, urlsplit

from cfsafe.firmware_bridge.preflight.checklist import Check
from cfsafe.firmware_bridge.preflight.drone_checks import MAX_ROUND_TRIP
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3

_MIN_ANSWERED_SHARE = 0.3  # of the pings; a link that loses that share each way still flies, and answers half
_SHARED_DONGLE_RATE = 300  # exchanges a second in all, when cflib changes the address for each packet
_NEEDED_RATE = {"mocap": 210, "lighthouse": 145, "onboard": 145}  # exchanges a second, for each drone
_DEFAULT_CHANNEL = "2"  # cflib's, for a URI that names none


def require_dongles(scenario: Scenario, uris: Sequence[str]) -> None:
    """Raises RefusedError unless each drone has a dongle and a channel of its own. It needs no connection."""
    radios = [urlsplit(uri) for uri in uris if uri.startswith("radio://")]
    dongles = {radio.netloc.upper() for radio in radios}
    if len(dongles) < len(radios):
        raise RefusedError(
            f"radio: {len(radios)} drones need {len(radios)} dongles, and their URIs name {len(dongles)}. Each drone"
            f" needs about {_NEEDED_RATE[scenario.position.source]} packets a second, and a dongle that cflib shares"
            f" gives two drones about {_SHARED_DONGLE_RATE // 3} each. Write radio://0/..., radio://1/... and so on"
        )
    channels = [_channel(radio) for radio in radios]
    shared = next((channel for channel in channels if channels.count(channel) > 1), None)
    if shared:
        raise RefusedError(
            f"radio: {channels.count(shared)} drones are on channel {shared}, where their dongles would jam each other."
            " Give each drone a channel of its own in cfclient, at least 2 from the next"
        )


def _channel(radio: SplitResult) -> str:
    """Returns the channel in a radio's URI, without leading zeros."""
    written = radio.path.strip("/").split("/")[0]
    return (written or _DEFAULT_CHANNEL).lstrip("0") or "0"


def check_load(round_trips: Sequence[float], sent: int, drones: int) -> Check:
    """Checks one link by the `sent` pings that it carried while the links of all `drones` were busy."""
    answered_share = len(round_trips) / sent
    median = statistics.median(round_trips or [math.inf])
    found = f"with all {drones} links busy, {min(answered_share, 1.0):.0%} of its pings came back"
    if round_trips:
        found += f", in {1e3 * median:.0f} ms"
    remedy = f"{drones} drones need {drones} dongles, on channels well apart. Move the dongles apart, and off one hub."
    return Check("radio", answered_share >= _MIN_ANSWERED_SHARE and median <= MAX_ROUND_TRIP, found, remedy)


def check_place(name: str, poses: Mapping[str, Pose | None], starts: Mapping[str, Vec3], scenario: Scenario) -> Check:
    """Checks that the drone `name` stands nearer to its own start than to any other, and clear of the other drones."""
    pose = poses[name]
    if pose is None:
        return Check("place", False, "it has no position", "Mend the checks above.")
    nearest_start = min(starts, key=lambda drone: math.dist(starts[drone][:2], pose.position[:2]))
    if nearest_start != name:
        key = "`body`" if scenario.position.source == "mocap" else "`uri`"
        remedy = f"Are the two swapped? Change their places, or each one's {key}."
        return Check("place", False, f"it stands nearest to the start of `{nearest_start}`", remedy)
    neighbours = [
        (math.dist(other_pose.position, pose.position), other)
        for other, other_pose in poses.items()
        if other_pose is not None and other != name
    ]
    distance, neighbour = min(neighbours, default=(math.inf, ""))
    found = f"on its own start, {distance:.2f} m from `{neighbour}`" if neighbour else "on its own start"
    return Check("place", distance > scenario.separation.sideways + scenario.filter.buffer, found, "Move them apart.")
