"""A connected drone. The same for cflib and for the lockstep twin."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from cfsafe.firmware_bridge.link.crazyflie import CrazyflieLink
from cfsafe.firmware_bridge.link.releases import full_scale_force
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.frames import Feed
from cfsafe.firmware_bridge.position.mocap import BodySource, MarkerSource, MocapSource
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.firmware_bridge.preflight.checklist import Checklist
from cfsafe.firmware_bridge.preflight.equipment_checks import changed_parameters
from cfsafe.firmware_bridge.preflight.procedure import DRAG_PARAMETERS, Equipment, Procedure
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.ports import Clock, DronePorts
from cfsafe.flight.settings.scenario import Scenario


def uses_mocap(scenario: Scenario) -> bool:
    """For the drone, or for bodies that obstacles follow."""
    return scenario.position.source == "mocap" or bool(scenario.followed_bodies)


class Connection:
    def __init__(self, scenario: Scenario, session: Session, clock: Clock, feed: Feed | None, uri: str) -> None:
        self.session, self.on_close = session, ExitStack()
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
        stream = None if feed is None else MocapStream(feed, position.up_axis, list(scenario.followed_bodies))
        mocap: MocapSource | None = None
        if stream is not None and position.follows_marker:
            mocap = MarkerSource(stream, telemetry, scenario.mission.start)
        elif stream is not None and position.source == "mocap":
            mocap = BodySource(stream, session, position.body)
        self.delay = telemetry.delay
        self._link = link = CrazyflieLink(session, telemetry, full_scale, clock.now, position.source)
        self.rig = DronePorts(link, mocap or telemetry, clock, stream.bodies if stream else dict)
        self._procedure = Procedure(
            scenario, clock, Equipment(uri, session, telemetry, stream, mocap, full_scale, changed)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.on_close:
            self._link.restore_estimator()

    def tend(self) -> None:
        """What a drone needs every few milliseconds while it stands: its telemetry kept going, and its poses."""
        self._procedure.tend()

    def preflight(self, tend: Callable[[], None] | None = None) -> Checklist:
        """Sends no setpoint and no arming request. It may be repeated. With several drones, `tend` tends them all."""
        checklist = self._procedure.run(tend or self.tend)
        self.info["warnings"] = "; ".join(checklist.warnings)
        return checklist
