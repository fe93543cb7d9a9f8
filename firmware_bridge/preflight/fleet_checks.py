"""Pre-flight checks that only several drones need."""

import math
import statistics
from collections.abc import Mapping, Sequence
from urllib.parse import urlsplit

from cfsafe.firmware_bridge.preflight.checklist import Check
from cfsafe.firmware_bridge.preflight.drone_checks import MAX_ROUND_TRIP
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Vec3

_LEAST_ANSWERED = 0.3  # of the pings; a link that loses that share each way still flies, and answers half
_SHARED_DONGLE = 300  # exchanges a second in all, when cflib changes the address for each packet
_NEEDED = {"mocap": 210, "lighthouse": 145, "onboard": 145}  # exchanges a second, for each drone


def require_dongles(scenario: Scenario, uris: Sequence[str]) -> None:
    """Before anything is connected. Raises RefusedError unless each drone has a dongle and a channel of its own."""
    radios = [urlsplit(uri) for uri in uris if uri.startswith("radio://")]
    dongles = {radio.netloc.upper() for radio in radios}
    if len(dongles) < len(radios):
        raise RefusedError(
            f"radio: {len(radios)} drones need {len(radios)} dongles, and their URIs name {len(dongles)}. Each drone"
            f" needs about {_NEEDED[scenario.position.source]} packets a second, and a dongle that cflib shares gives"
            f" two drones about {_SHARED_DONGLE // 3} each. Write radio://0/..., radio://1/... and so on"
        )
    channels = [(radio.path.strip("/").split("/")[0] or "2").lstrip("0") for radio in radios]
    if shared := next((channel for channel in channels if channels.count(channel) > 1), None):
        raise RefusedError(
            f"radio: {channels.count(shared)} drones are on channel {shared}, where their dongles would jam each other."
            " Give each drone a channel of its own in cfclient, at least 2 from the next"
        )


def check_load(round_trips: Sequence[float], sent: int, drones: int) -> Check:
    share, typical = len(round_trips) / sent, statistics.median(round_trips or [math.inf])
    found = f"with all {drones} links busy, {min(share, 1.0):.0%} of its pings came back"
    if round_trips:
        found += f", in {1e3 * typical:.0f} ms"
    remedy = f"{drones} drones need {drones} dongles, on channels well apart. Move the dongles apart, and off one hub."
    return Check("radio", share >= _LEAST_ANSWERED and typical <= MAX_ROUND_TRIP, found, remedy)


def check_place(name: str, poses: Mapping[str, Pose | None], starts: Mapping[str, Vec3], scenario: Scenario) -> Check:
    """It must stand nearer to its own start than to any other, and clear of the others."""
    if (pose := poses[name]) is None:
        return Check("place", False, "it has no position", "Mend the checks above.")
    nearest = min(starts, key=lambda other: math.dist(starts[other][:2], pose.position[:2]))
    if nearest != name:
        key = "`body`" if scenario.position.source == "mocap" else "`uri`"
        remedy = f"Are the two swapped? Change their places, or each one's {key}."
        return Check("place", False, f"it stands nearest to the start of `{nearest}`", remedy)
    others = {other: seen.position for other, seen in poses.items() if seen is not None and other != name}
    apart, other = min(((math.dist(at, pose.position), other) for other, at in others.items()), default=(math.inf, ""))
    found = f"on its own start, {apart:.2f} m from `{other}`" if other else "on its own start"
    return Check("place", apart > scenario.separation.sideways + scenario.filter.buffer, found, "Move them apart.")
