"""Pre-flight in its order: watch the drone, prepare its estimator, and have each check judge."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.stations import read_stations
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.mocap import MarkerSource, MocapSource
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.firmware_bridge.preflight import drone_checks, equipment_checks, mocap_checks, position_checks, room_checks
from cfsafe.firmware_bridge.preflight.checklist import Check, Checklist
from cfsafe.flight.planning.mission_warnings import planned_path
from cfsafe.flight.ports import Clock
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import heading, rotated

DRAG_PARAMETERS = ("kalman.dragB_x", "kalman.dragB_y")  # from firmware 2026.04
_POLL = 0.01  # s
_WATCH = 0.45  # s; the Lighthouse status takes two periods of 0.2 s to show a loss
_PATIENCE = 3.0  # s for data to arrive, and for the estimator to converge
_SETTLING = 10.0  # s for it to come to rest; after a reset between two facing stations it can need 5
_PINGS = 9  # that the link is judged by, at least
_RESETS = 2  # of an onboard filter that has started askew
_ATTITUDE_NOISE = 0.05  # rad, as in Crazyswarm2; at the default, a tilted rigid body becomes the drone's level


class Equipment(NamedTuple):
    uri: str
    session: Session
    telemetry: Telemetry
    stream: MocapStream | None
    mocap: MocapSource | None  # None unless the drone's position comes from it
    full_scale: float  # N
    changed_parameters: str | None


class Procedure:
    def __init__(self, scenario: Scenario, clock: Clock, equipment: Equipment) -> None:
        self._scenario, self._clock, self._equipment = scenario, clock, equipment
        self._session, self._telemetry = equipment.session, equipment.telemetry
        self._poses = equipment.mocap or equipment.telemetry
        self._forwarding = False  # of mocap poses; off until they have been found plausible
        self._watched: deque[Pose] = deque(maxlen=100)
        self._onboard_poses: deque[Pose] = deque(maxlen=100)  # the same, unless the source is mocap
        self._tend: Callable[[], None] = self.tend

    def tend(self) -> None:
        self._telemetry.keep_flowing()
        if self._equipment.stream is not None:
            self._equipment.stream.poll()
        if self._telemetry.pose is not None:
            self._onboard_poses.append(self._telemetry.pose)
        if (pose := self._poses.latest()) is not None:
            self._watched.append(pose)
            if self._forwarding:
                self._poses.forward(pose.position)

    def run(self, tend: Callable[[], None]) -> Checklist:
        scenario, session, telemetry, equipment = self._scenario, self._session, self._telemetry, self._equipment
        self._forwarding, self._tend = False, tend
        self._await_telemetry()
        if telemetry.pose is None or not session.connected:  # all else would be judged on no data
            return Checklist([drone_checks.check_link(session.round_trips, math.inf, equipment.uri)])
        position = self._mocap_checks(equipment.mocap) if equipment.mocap else self._onboard_checks()
        if equipment.stream is not None and scenario.followed_bodies:
            position.append(self._bodies_check(equipment.stream))
        status = telemetry.status()
        if not status.flying:
            self._prepare_estimator()
        self._wait(_PATIENCE, lambda: len(session.round_trips) >= _PINGS)
        age = self._clock.now() - telemetry.status().stamp
        return Checklist(
            [
                drone_checks.check_link(session.round_trips, age, equipment.uri),
                equipment_checks.check_firmware(session, scenario.preflight),
                equipment_checks.check_device(session.device, scenario.vehicle.build),
                drone_checks.check_state(status),
                drone_checks.check_battery(status, telemetry.on_charger, scenario),
                drone_checks.check_headroom(scenario, equipment.full_scale),
                drone_checks.check_params(session),
                equipment_checks.check_persistent(equipment.changed_parameters),
                *position,
            ]
        )

    def _wait(self, longest: float, until: Callable[[], bool] = lambda: False) -> None:
        end = self._clock.now() + longest
        while not until() and self._clock.now() < end:
            self._clock.sleep_until(self._clock.now() + _POLL)
            self._tend()

    def _watch(self) -> None:
        """Collects fresh poses of the standing drone."""
        self._watched.clear()
        self._onboard_poses.clear()
        self._wait(_WATCH)

    def _alive_check(self) -> Check:
        """A smooth estimate can keep its millimetre for half a second. A frozen one keeps it for good."""
        self._wait(_PATIENCE, lambda: position_checks.check_alive(self._watched).passed)
        return position_checks.check_alive(self._watched)

    def _await_telemetry(self) -> None:
        session, telemetry = self._session, self._telemetry
        session.round_trips.clear()
        self._wait(_PATIENCE, lambda: bool(session.round_trips) and telemetry.pose is not None and telemetry.has_health)

    def _estimator_check(self) -> Check:
        self._wait(_PATIENCE, lambda: self._telemetry.variance <= position_checks.MAX_VARIANCE / 2)
        end = self._clock.now() + _SETTLING
        # A filter that has just started can be sure of itself long before it has come to rest.
        self._watch()
        while not position_checks.has_converged(self._onboard_poses) and self._clock.now() < end:
            self._watch()
        wander = position_checks.wander(self._onboard_poses)
        return position_checks.check_estimator(self._telemetry, wander, self._scenario.position.source)

    def _onboard_checks(self) -> list[Check]:
        estimator, session, telemetry = self._estimator_check(), self._session, self._telemetry
        for _ in range(_RESETS):
            if not self._has_started_askew():
                break
            session.set_param("kalman.resetEstimation", 1)
            self._wait(_WATCH)
            estimator = self._estimator_check()
        pose, is_lighthouse = telemetry.pose, self._scenario.position.source == "lighthouse"
        if is_lighthouse:
            checks = [
                position_checks.check_lighthouse(session, self._telemetry),
                equipment_checks.check_decks(session, self._scenario.preflight),
            ]
        else:
            checks = [position_checks.check_kalman(session, "onboard"), position_checks.check_feed(session)]
        checks += estimator, self._alive_check()
        if pose is not None and estimator.passed:  # else its place says nothing of where the drone stands
            checks.append(position_checks.check_start(pose, self._scenario))
        if is_lighthouse and Checklist(checks).passed:
            stations = read_stations(session, telemetry.stations_ever_used)
            telemetry.stations = stations or {}
            places = None if stations is None else list(stations.values())
            checks.append(room_checks.check_geometry(places, planned_path(self._scenario)))
            if telemetry.stations_used.bit_count() > 1:
                checks.append(room_checks.check_rays(self._watched))
        return checks

    def _has_started_askew(self) -> bool:
        """The firmware's filter sometimes starts upside down, or settles on a place below the floor."""
        status = self._telemetry.status()
        if status.flying or not status.inertial or self._session.get_param("kalman.resetEstimation") is None:
            return False
        sample, pose = status.inertial[-1], self._telemetry.pose
        if pose is not None and pose.position[2] < self._scenario.arena.min[2] - position_checks.MAX_HEIGHT_ERROR:
            return True
        return rotated(sample.attitude, sample.force)[2] < position_checks.LEVEL * math.hypot(*sample.force)

    def _mocap_checks(self, mocap: MocapSource) -> list[Check]:
        scenario, is_flying = self._scenario, self._telemetry.status().flying
        is_marker = isinstance(mocap, MarkerSource)
        if is_marker and not is_flying:  # first, since the marker's attitude is the drone's
            self._session.set_param("stabilizer.estimator", position_checks.COMPLEMENTARY)
        mocap.restart()
        self._wait(_PATIENCE, lambda: mocap.tally.total() >= 30 or bool(mocap.stream.feed.failure))
        checks, pose = [mocap_checks.check_mocap(mocap, scenario)], mocap.latest()
        if pose is None or not checks[0].passed:
            return checks
        checks.append(position_checks.check_start(pose, scenario, f"; {mocap_checks.bodies_seen(mocap.stream)}"))
        if is_marker:
            self._watch()
            return [*checks, self._alive_check()]
        checks.append(mocap_checks.check_heading(pose, self._session, scenario))
        if not Checklist(checks).passed or is_flying:
            return checks
        self._restart_estimator(heading(pose.attitude))
        checks += self._estimator_check(), self._alive_check()
        onboard = self._telemetry.pose
        return [*checks, mocap_checks.check_agreement(pose, onboard)] if onboard else checks

    def _bodies_check(self, stream: MocapStream) -> Check:
        def unseen() -> list[str]:
            return mocap_checks.unseen_bodies(stream, self._scenario, self._clock.now())

        self._wait(_PATIENCE, lambda: not unseen() or bool(stream.feed.failure))
        return mocap_checks.check_followed_bodies(stream, unseen(), self._poses.latest(), self._scenario)

    def _prepare_estimator(self) -> None:
        vehicle, pose = self._scenario.vehicle, self._poses.latest()
        # Without drag the onboard filter takes it for tilt, and runs ahead of the drone in a dropout.
        values = dict.fromkeys(DRAG_PARAMETERS, vehicle.drag[0] / vehicle.mass)
        # A filter that resets itself in flight starts from this, which is right unless it has turned.
        if pose is not None:
            values["kalman.initialYaw"] = heading(pose.attitude)
        for name, value in values.items():
            if self._session.get_param(name) is not None:
                self._session.set_param(name, value)

    def _restart_estimator(self, yaw: float) -> None:
        session = self._session
        session.set_param("locSrv.extQuatStdDev", _ATTITUDE_NOISE)
        session.set_param("kalman.initialYaw", yaw)  # its attitude update is singular half a turn from its guess
        self._forwarding = True
        session.set_param("stabilizer.estimator", position_checks.KALMAN)
        self._wait(0.1)
        session.set_param("kalman.resetEstimation", 1)
        self._wait(0.4)
