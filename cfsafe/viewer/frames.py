"""What the terminal and the 3D page are sent: a tick now and then, with all that happened since the last."""

import math
from typing import NamedTuple

from cfsafe.flight.records import Decision, Event, Phase, PositionStatus, Status, Tick

_FRAME_PERIOD = 0.049  # s of flight time
_MAX_POSE_AGE = 0.1  # s, beyond which a pose no longer holds the estimate
_MAX_POSE_OFFSET = 0.15  # m between a pose and the estimate, which follows any pose that is believed
_MAX_SHOWN_AGE = 99.0  # s


class ViewFrame(NamedTuple):
    """One update of a live view."""

    tick: Tick
    events: list[Event]  # since the frame before
    lateness: float  # s, the worst since the frame before
    drone: str = ""  # its name, if it is one of several


class Framer:
    """Thins one drone's ticks to about 20 frames a second, and loses no event."""

    def __init__(self, drone: str = "") -> None:
        self._drone = drone
        self._events: list[Event] = []
        self._worst_lateness = 0.0
        self._last_frame_at = -math.inf

    def add(self, tick: Tick) -> ViewFrame | None:
        """Takes the next tick, and returns a frame if one is due."""
        self._events += tick.decision.events
        self._worst_lateness = max(self._worst_lateness, tick.lateness)
        has_last_events = tick.decision.phase is Phase.DONE and bool(self._events)
        if tick.inputs.t - self._last_frame_at < _FRAME_PERIOD and not has_last_events:
            return None
        frame = ViewFrame(tick, self._events, self._worst_lateness, self._drone)
        self._events = []
        self._worst_lateness = 0.0
        self._last_frame_at = tick.inputs.t
        return frame


def is_dead_reckoning(tick: Tick) -> bool:
    """Whether the estimate goes on without a measured position, since none arrives or none is believed."""
    if tick.decision.position_status is not None:
        return tick.decision.position_status in (PositionStatus.COASTING, PositionStatus.LOST)
    # Logs before format 4 have no status, so it is inferred.
    pose = tick.measured_pose
    estimate = tick.decision.estimate
    if estimate is None:
        return False
    if pose is None or tick.decision.isolate:
        return True
    is_fresh = tick.inputs.clock - pose.stamp < _MAX_POSE_AGE
    is_followed = math.dist(pose.position, estimate.position) < _MAX_POSE_OFFSET
    return not (is_fresh and is_followed)


def readings(tick: Tick) -> dict[str, str]:
    """The state of the flight in words, by label."""
    decision = tick.decision
    drone = tick.inputs.drone
    position = speed = clearance = "unknown"
    if decision.estimate is not None:
        position = "x {:.2f}, y {:.2f}, z {:.2f} m".format(*decision.estimate.position)
        speed = f"{math.hypot(*decision.estimate.velocity):.2f} m/s"
    if decision.clearance is not None:
        clearance = f"{100 * decision.clearance:.0f} cm"
        if decision.nearest:
            clearance += f" to {decision.nearest}"
    if is_dead_reckoning(tick):
        position += ", by dead reckoning"
        clearance += ", not measured"
    telemetry_age = min(tick.inputs.clock - drone.stamp, _MAX_SHOWN_AGE)
    return {
        "phase": f"{decision.phase} at {tick.inputs.t:.1f} s",
        "position": position,
        "speed": speed,
        "clearance": clearance,
        "filter": _filter_action(decision),
        "battery": f"{drone.battery:.2f} V" if drone.has_battery else "not reported",
        "link": f"telemetry {1e3 * telemetry_age:.0f} ms old" if drone.connected else "lost",
    }


def summary(tick: Tick) -> str:
    """The state of one of several drones, in one line."""
    texts = readings(tick)
    line = f"{tick.decision.phase}, {texts['clearance']}, {texts['battery']}"
    return line if tick.inputs.drone.connected else f"{line}, link lost"


def _filter_action(decision: Decision) -> str:
    record = decision.filtering
    if record is None:
        return "not in use" if decision.command.thrust else "motors off"
    if record.status is Status.MODIFIED:
        return f"{record.status} by a barrier" if record.by_barrier else f"{record.status} by a limit"
    return record.status
