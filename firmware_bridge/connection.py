"""The connection to one drone. It is the same for cflib and for the lockstep twin."""

from collections.abc import Callable
from typing import Self

from cfsafe.firmware_bridge.handover.watched_link import WatchedLink
from cfsafe.firmware_bridge.link.crazyflie import CrazyflieLink
from cfsafe.firmware_bridge.link.releases import full_scale_force
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.frames import MocapFeed
from cfsafe.firmware_bridge.position.mocap import BodySource, MarkerSource, MocapSource
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.firmware_bridge.preflight.checklist import Checklist
from cfsafe.firmware_bridge.preflight.equipment_checks import changed_parameters
from cfsafe.firmware_bridge.preflight.procedure import DRAG_PARAMETERS, Equipment, PreflightProcedure
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.ports import Clock, DronePorts
from cfsafe.flight.settings.scenario import Scenario


def uses_mocap(scenario: Scenario) -> bool:
    """Whether the flight needs a mocap system, for the drone or for bodies that obstacles follow."""
    return scenario.position.source == "mocap" or bool(scenario.followed_bodies)


class Connection:
    """Builds one drone's ports and pre-flight procedure on an open session.

    On leaving its `with` block it gives the drone's own estimator its position system back.
    """

    def __init__(self, scenario: Scenario, session: Session, clock: Clock, feed: MocapFeed | None, uri: str) -> None:
        self.session = session
        try:
            full_scale = full_scale_force(scenario.vehicle, session.release, session.protocol)
        except RefusedError as error:
            raise RefusedError(f"firmware: {error}. Flash a current release.") from None
        changed = changed_parameters(session, ours=DRAG_PARAMETERS)
        self.info = {  # for the log's header
            "uri": uri,
            "firmware": session.release,
            "crtp": str(session.protocol),
            "device": session.device,
            "changed_parameters": "unknown" if changed is None else changed,
        }

        position = scenario.position
        has_deck = position.source == "lighthouse" and session.get_param("deck.bcLighthouse4") == 1
        telemetry = Telemetry(session, has_deck, clock.now, scenario.log)
        self.delay = telemetry.delay

        stream = None
        mocap: MocapSource | None = None
        if feed is not None:
            stream = MocapStream(feed, position.up_axis, list(scenario.followed_bodies))
            if position.follows_marker:
                mocap = MarkerSource(stream, telemetry, scenario.mission.start)
            elif position.source == "mocap":
                mocap = BodySource(stream, session, position.body)

        drone = CrazyflieLink(session, telemetry, full_scale, clock.now, position.source)
        self.link = WatchedLink(drone, telemetry, mocap, clock.now)
        self.ports = DronePorts(self.link, self.link.source, clock, stream.bodies if stream else dict)
        equipment = Equipment(uri, session, telemetry, stream, mocap, full_scale, changed)
        self._procedure = PreflightProcedure(scenario, clock, equipment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.link.drone.restore_estimator()

    def poll(self) -> None:
        """Keeps a standing drone's telemetry and poses flowing. Call it every few milliseconds."""
        self._procedure.poll()

    def preflight(self, poll: Callable[[], None] | None = None) -> Checklist:
        """Runs the pre-flight checks. They send no setpoint and no arming request, and may be repeated.

        `poll` is called while they wait, in place of this connection's. With several drones it must poll them all.
        """
        checklist = self._procedure.run(poll or self.poll)
        self.info["warnings"] = "; ".join(checklist.warnings)
        return checklist
