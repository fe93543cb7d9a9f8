"""What the terminal and the 3D page are sent: a tick now and then, with all that happened since the last."""

import math
from typing import NamedTuple

from cfsafe.flight.records import Event, Phase, PositionStatus, Status, Tick

_PERIOD = 0.049  # s of flight time
_STALE = 0.1  # s, the age beyond which a pose no longer holds the estimate
_REFUSED = 0.15  # m between a pose and the estimate, which follows any pose that is believed


class Frame(NamedTuple):
    tick: Tick
    events: list[Event]
    lateness: float  # s, the worst
    drone: str = ""  # its name, if it is one of several


class Framer:
    def __init__(self, drone: str = "") -> None:
        self._drone = drone
        self._events: list[Event] = []
        self._lateness, self._last = 0.0, -math.inf

    def add(self, tick: Tick) -> Frame | None:
        self._events += tick.decision.events
        self._lateness = max(self._lateness, tick.lateness)
        if tick.inputs.t - self._last < _PERIOD and not (tick.decision.phase is Phase.DONE and self._events):
            return None
        frame = Frame(tick, self._events, self._lateness, self._drone)
        self._events, self._lateness, self._last = [], 0.0, tick.inputs.t
        return frame


def is_dead_reckoning(tick: Tick) -> bool:
    """Whether the estimate goes on without a measured position, since none arrives or none is believed."""
    if tick.decision.position_status is not None:
        return tick.decision.position_status in (PositionStatus.COASTING, PositionStatus.LOST)
    pose, estimate = tick.measured_pose, tick.decision.estimate  # logs before format 4 have no status
    if estimate is None:
        return False
    is_fresh = pose is not None and tick.inputs.clock - pose.stamp < _STALE
    is_followed = pose is not None and math.dist(pose.position, estimate.position) < _REFUSED
    return tick.decision.isolate or not (is_fresh and is_followed)


def readings(tick: Tick) -> dict[str, str]:
    """The state of the flight in words."""
    inputs, decision, drone = tick.inputs, tick.decision, tick.inputs.drone
    position = speed = clearance = "unknown"
    if decision.estimate is not None:
        position = "x {:.2f}, y {:.2f}, z {:.2f} m".format(*decision.estimate.position)
        speed = f"{math.hypot(*decision.estimate.velocity):.2f} m/s"
    if decision.clearance is not None:
        clearance = f"{100 * decision.clearance:.0f} cm" + (f" to {decision.nearest}" if decision.nearest else "")
    if is_dead_reckoning(tick):
        position += ", by dead reckoning"
        clearance += ", not measured"
    action = "not in use" if decision.command.thrust else "motors off"
    if decision.filtering is not None:
        action = decision.filtering.status
        if decision.filtering.status is Status.MODIFIED:
            action += " by a barrier" if decision.filtering.by_barrier else " by a limit"
    age = f"telemetry {1e3 * min(inputs.clock - drone.stamp, 99):.0f} ms old"
    return {
        "phase": f"{decision.phase} at {inputs.t:.1f} s",
        "position": position,
        "speed": speed,
        "clearance": clearance,
        "filter": action,
        "battery": f"{drone.battery:.2f} V" if drone.has_battery else "not reported",
        "link": age if drone.connected else "lost",
    }


def summary(tick: Tick) -> str:
    """Of one of several drones, for a line of its own."""
    told = readings(tick)
    line = f"{tick.decision.phase}, {told['clearance']}, {told['battery']}"
    return f"{line}, link lost" if told["link"] == "lost" else line
