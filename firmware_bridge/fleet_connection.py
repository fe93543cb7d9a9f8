"""The connections to all of a scenario's drones. They share one mocap system, and are checked one after the other."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Self

from cfsafe.firmware_bridge.connection import Connection
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.position.frames import Feed, Frame
from cfsafe.firmware_bridge.preflight import fleet_checks
from cfsafe.firmware_bridge.preflight.checklist import Check, Checklist
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.ports import Clock
from cfsafe.flight.settings.consistency import about
from cfsafe.flight.settings.scenario import Scenario

_LOAD_TIME = 1.0  # s
_LAST_ECHO = 0.15  # s
_KEPT_FRAMES = 200


class _Branch:
    """A Feed that gets every frame of one which several drones read."""

    def __init__(self, feed: Feed, queues: list[deque[Frame]]) -> None:
        self._feed, self._queues, self._own = feed, queues, deque[Frame](maxlen=_KEPT_FRAMES)
        queues.append(self._own)

    @property
    def failure(self) -> str:
        return self._feed.failure

    @property
    def status(self) -> str:
        return self._feed.status

    def frames(self) -> Sequence[Frame]:
        if fresh := self._feed.frames():
            for queue in self._queues:
                queue.extend(fresh)
        return [self._own.popleft() for _ in range(len(self._own))]


class FleetConnection:
    def __init__(
        self, scenario: Scenario, sessions: Sequence[Session], uris: Sequence[str], clock: Clock, feed: Feed | None
    ) -> None:
        self._scenario, self._clock, self.on_close = scenario, clock, ExitStack()
        self.connections: dict[str, Connection] = {}
        queues: list[deque[Frame]] = []
        for (name, own), session, uri in zip(scenario.by_drone().items(), sessions, uris, strict=True):
            branch = _Branch(feed, queues) if feed is not None and len(sessions) > 1 else feed
            try:
                self.connections[name] = Connection(own, session, clock, branch, uri)
            except RefusedError as error:
                raise RefusedError(about(name, str(error))) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.on_close:
            for connection in self.connections.values():
                self.on_close.push(connection)

    @property
    def info(self) -> dict[str, str]:
        """For the log's header. With several drones each key starts with a name and a dot."""
        parts = self.connections.items()
        return {f"{name}.{key}".lstrip("."): value for name, each in parts for key, value in each.info.items()}

    def preflight(self) -> Checklist:
        """Sends no setpoint and no arming request. It may be repeated."""
        return joint_checklist(self.checklists())

    def checklists(self) -> dict[str, Checklist]:
        lists = {name: each.preflight(self._tend_all) for name, each in self.connections.items()}
        if len(lists) > 1:
            starts = {name: own.mission.start for name, own in self._scenario.by_drone().items()}
            poses = {name: each.rig.poses.latest() for name, each in self.connections.items()}
            for name, radio in self._load_links().items():
                lists[name].checks.extend((radio, fleet_checks.check_place(name, poses, starts, self._scenario)))
        return lists

    def _tend_all(self) -> None:
        for connection in self.connections.values():
            connection.tend()

    def _load_links(self) -> dict[str, Check]:
        """Pings take the place of the flight's setpoints, on all links at once."""
        clock, period, sent = self._clock, 1.0 / self._scenario.loop.rate, 0
        for connection in self.connections.values():
            connection.session.round_trips.clear()
        began = clock.now()
        while (elapsed := clock.now() - began) < _LOAD_TIME + _LAST_ECHO:
            for connection in self.connections.values() if elapsed < _LOAD_TIME else ():
                connection.delay.ping()
            sent += elapsed < _LOAD_TIME
            self._tend_all()
            clock.sleep_until(clock.now() + period)
        return {
            name: fleet_checks.check_load(list(each.session.round_trips), sent, len(self.connections))
            for name, each in self.connections.items()
        }


def joint_checklist(lists: Mapping[str, Checklist]) -> Checklist:
    def named(name: str, check: Check) -> Check:
        remedy = check.remedy.replace("mission.start", "its start")
        return check._replace(name=f"{name} {check.name}", remedy=remedy) if name else check

    return Checklist([named(name, check) for name, own in lists.items() for check in own.checks])
