"""The connections to all of a scenario's drones. They share one mocap system, and are checked one after the other."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Self

from cfsafe.firmware_bridge.connection import Connection
from cfsafe.firmware_bridge.handover.report import HandOver
from cfsafe.firmware_bridge.handover.watchdog import Watchdog
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.position.frames import MocapFeed, MocapFrame
from cfsafe.firmware_bridge.preflight import fleet_checks
from cfsafe.firmware_bridge.preflight.checklist import Check, Checklist
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.ports import Clock, DronePorts
from cfsafe.flight.settings.consistency import about_drone
from cfsafe.flight.settings.scenario import Scenario

_LOAD_TEST_DURATION = 1.0  # s for which all links are pinged at the loop's rate
_LAST_ECHO_WAIT = 0.15  # s after that, for the last pings to come back
_MAX_QUEUED_FRAMES = 200  # for each drone


class _FeedSubscriber:
    """One drone's view of a mocap feed that several read. Each subscriber gets every frame."""

    def __init__(self, feed: MocapFeed, all_queues: list[deque[MocapFrame]]) -> None:
        """Adds its queue to `all_queues`, which all subscribers of the feed share."""
        self._feed = feed
        self._queue = deque[MocapFrame](maxlen=_MAX_QUEUED_FRAMES)
        self._all_queues = all_queues
        all_queues.append(self._queue)

    @property
    def failure(self) -> str:
        return self._feed.failure

    @property
    def status(self) -> str:
        return self._feed.status

    def frames(self) -> Sequence[MocapFrame]:
        if new_frames := self._feed.frames():
            for queue in self._all_queues:
                queue.extend(new_frames)
        frames = list(self._queue)
        self._queue.clear()
        return frames


class FleetConnection:
    """The connections to one drone or several, by the drones' names. A lone drone's name is empty."""

    def __init__(
        self, scenario: Scenario, sessions: Sequence[Session], uris: Sequence[str], clock: Clock, feed: MocapFeed | None
    ) -> None:
        self.clock = clock
        self.connections: dict[str, Connection] = {}
        self.on_close = ExitStack()  # unwound after the connections have been left
        self._scenario = scenario
        queues: list[deque[MocapFrame]] = []
        for (name, drone_scenario), session, uri in zip(scenario.by_drone().items(), sessions, uris, strict=True):
            drone_feed = _FeedSubscriber(feed, queues) if feed is not None and len(sessions) > 1 else feed
            try:
                self.connections[name] = Connection(drone_scenario, session, clock, drone_feed, uri)
            except RefusedError as error:
                raise RefusedError(about_drone(name, str(error))) from None
        self.ports: dict[str, DronePorts] = {name: connection.ports for name, connection in self.connections.items()}
        links = {name: connection.link for name, connection in self.connections.items()}
        self.watchdog = Watchdog(scenario, links, clock.now)  # whoever runs beside the loop must step it

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.on_close:  # it unwinds all, even if one raises
            for connection in self.connections.values():
                self.on_close.push(connection)

    @property
    def info(self) -> dict[str, str]:
        """What the log's header says of the drones. With several, each key starts with a name and a dot."""
        return {
            f"{name}.{key}" if name else key: value
            for name, connection in self.connections.items()
            for key, value in connection.info.items()
        }

    def hand_over(self) -> HandOver | None:
        """What became of the drones after the loop had fallen silent; None if it never did."""
        return self.watchdog.report

    def preflight(self) -> Checklist:
        """Runs the pre-flight checks of all drones. They send no setpoint or arming request, and may be repeated."""
        return joint_checklist(self.checklists())

    def checklists(self) -> dict[str, Checklist]:
        """Like `preflight`, with a checklist for each drone."""
        checklists = {name: connection.preflight(self._poll) for name, connection in self.connections.items()}
        if len(checklists) > 1:
            starts = {name: drone.mission.start for name, drone in self._scenario.by_drone().items()}
            poses = {name: connection.ports.poses.latest() for name, connection in self.connections.items()}
            for name, radio_check in self._check_links_under_load().items():
                place_check = fleet_checks.check_place(name, poses, starts, self._scenario)
                checklists[name].checks.extend((radio_check, place_check))
        return checklists

    def _poll(self) -> None:
        for connection in self.connections.values():
            connection.poll()

    def _check_links_under_load(self) -> dict[str, Check]:
        """Tests whether the links carry a flight's traffic all at once. Pings take the place of its setpoints."""
        clock = self.clock
        period = 1.0 / self._scenario.loop.rate
        for connection in self.connections.values():
            connection.session.round_trips.clear()
        pings_sent = 0
        start = clock.now()
        while (elapsed := clock.now() - start) < _LOAD_TEST_DURATION + _LAST_ECHO_WAIT:
            if elapsed < _LOAD_TEST_DURATION:
                for connection in self.connections.values():
                    connection.delay.ping()
                pings_sent += 1
            self._poll()
            clock.sleep_until(clock.now() + period)
        return {
            name: fleet_checks.check_load(list(connection.session.round_trips), pings_sent, len(self.connections))
            for name, connection in self.connections.items()
        }


def joint_checklist(checklists: Mapping[str, Checklist]) -> Checklist:
    """Joins the drones' checklists into one, in which each check bears its drone's name."""
    return Checklist([_named(check, name) for name, checklist in checklists.items() for check in checklist.checks])


def _named(check: Check, drone: str) -> Check:
    if not drone:
        return check
    return check._replace(name=f"{drone} {check.name}", remedy=check.remedy.replace("mission.start", "its start"))
