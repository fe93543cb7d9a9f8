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
_POLL_PERIOD = 0.01  # s
_SAMPLING_TIME = 0.45  # s; the Lighthouse status takes two periods of 0.2 s to show a loss
_TIMEOUT = 3.0  # s for data to arrive, and for the estimator's variance to fall
_SETTLING_TIMEOUT = 10.0  # s for the estimate to come to rest; after a reset between two facing stations it can need 5
_ESTIMATOR_SWITCH_TIME = 0.1  # s from choosing the Kalman filter to resetting it
_MOCAP_RESET_TIME = 0.4  # s that the filter gets on mocap poses after that reset
_CONVERGED_VARIANCE = position_checks.MAX_VARIANCE / 2  # m², safely under the limit that it will be judged by
_MIN_PINGS = 9  # that the link is judged by
_MIN_MOCAP_FRAMES = 30  # that mocap is judged by
_MAX_POSES = 100  # that the position is judged by
_MAX_RESETS = 2  # of an onboard filter that has started badly
_MOCAP_ATTITUDE_NOISE = 0.05  # rad, as in Crazyswarm2; at the default, a tilted rigid body becomes the drone's level


class Equipment(NamedTuple):
    """The connected drone and its position system."""

    uri: str
    session: Session
    telemetry: Telemetry
    stream: MocapStream | None
    mocap: MocapSource | None  # None unless the drone's position comes from it
    full_scale: float  # N
    changed_parameters: str | None  # as `equipment_checks.changed_parameters` returns them


class PreflightProcedure:
    """The pre-flight of one drone. It writes parameters of the drone's estimator, but sends no setpoint."""

    def __init__(self, scenario: Scenario, clock: Clock, equipment: Equipment) -> None:
        self._scenario = scenario
        self._clock = clock
        self._equipment = equipment
        self._session = equipment.session
        self._telemetry = equipment.telemetry
        self._source = equipment.mocap or equipment.telemetry
        self._is_forwarding = False  # mocap poses to the drone; off until they have been found plausible
        self._source_poses: deque[Pose] = deque(maxlen=_MAX_POSES)
        self._onboard_poses: deque[Pose] = deque(maxlen=_MAX_POSES)  # the same, unless the source is mocap
        self._while_waiting: Callable[[], None] = self.poll

    def poll(self) -> None:
        """Keeps the telemetry going, collects poses, and forwards mocap to the drone. Call it every few ms."""
        self._telemetry.keep_alive()
        if self._equipment.stream is not None:
            self._equipment.stream.poll()
        if self._telemetry.pose is not None:
            self._onboard_poses.append(self._telemetry.pose)
        pose = self._source.latest()
        if pose is not None:
            self._source_poses.append(pose)
            if self._is_forwarding:
                self._source.forward(pose, pose.position)

    def run(self, while_waiting: Callable[[], None]) -> Checklist:
        """Runs all checks. `while_waiting` is called in every wait, and must call this drone's `poll`."""
        scenario = self._scenario
        session = self._session
        telemetry = self._telemetry
        equipment = self._equipment
        self._is_forwarding = False
        self._while_waiting = while_waiting

        self._await_telemetry()
        if telemetry.pose is None or not session.connected:  # all else would be judged on no data
            return Checklist([drone_checks.check_link(session.round_trips, math.inf, equipment.uri)])

        source_checks = self._check_mocap_source(equipment.mocap) if equipment.mocap else self._check_onboard_source()
        if equipment.stream is not None and scenario.followed_bodies:
            source_checks.append(self._check_followed_bodies(equipment.stream))
        status = telemetry.status()
        if not status.flying:
            self._configure_estimator()
        self._wait(_TIMEOUT, until=lambda: len(session.round_trips) >= _MIN_PINGS)
        telemetry_age = self._clock.now() - telemetry.status().stamp
        return Checklist(
            [
                drone_checks.check_link(session.round_trips, telemetry_age, equipment.uri),
                equipment_checks.check_firmware(session, scenario.preflight),
                equipment_checks.check_device(session.device, scenario.vehicle.build),
                drone_checks.check_state(status),
                drone_checks.check_battery(status, telemetry.on_charger, scenario),
                drone_checks.check_headroom(scenario, equipment.full_scale),
                drone_checks.check_params(session),
                equipment_checks.check_persistent(equipment.changed_parameters),
                *source_checks,
            ]
        )

    def _wait(self, timeout: float, until: Callable[[], bool] = lambda: False) -> None:
        deadline = self._clock.now() + timeout
        while not until() and self._clock.now() < deadline:
            self._clock.sleep_until(self._clock.now() + _POLL_PERIOD)
            self._while_waiting()

    def _await_telemetry(self) -> None:
        """Waits for a new ping's echo, and for both log blocks."""

        def has_arrived() -> bool:
            return bool(self._session.round_trips) and self._telemetry.pose is not None and self._telemetry.has_health

        self._session.round_trips.clear()
        self._wait(_TIMEOUT, until=has_arrived)

    def _sample_poses(self) -> None:
        """Collects fresh poses of the standing drone."""
        self._source_poses.clear()
        self._onboard_poses.clear()
        self._wait(_SAMPLING_TIME)

    def _check_alive(self) -> Check:
        """Waits for the position to jitter. A smooth estimate can keep its millimetre for half a second."""
        self._wait(_TIMEOUT, until=lambda: position_checks.check_alive(self._source_poses).passed)
        return position_checks.check_alive(self._source_poses)

    def _check_estimator(self) -> Check:
        """Waits for the onboard filter to converge, and judges it."""
        self._wait(_TIMEOUT, until=lambda: self._telemetry.variance <= _CONVERGED_VARIANCE)
        # A filter that has just started can be sure of itself long before it has come to rest.
        deadline = self._clock.now() + _SETTLING_TIMEOUT
        self._sample_poses()
        while not position_checks.has_converged(self._onboard_poses) and self._clock.now() < deadline:
            self._sample_poses()
        wander = position_checks.wander(self._onboard_poses)
        return position_checks.check_estimator(self._telemetry, wander, self._scenario.position.source)

    def _check_onboard_source(self) -> list[Check]:
        """Checks the drone's own estimate, which is the position under the sources `lighthouse` and `onboard`."""
        session = self._session
        estimator = self._check_estimator()
        for _ in range(_MAX_RESETS):
            if not self._needs_reset():
                break
            session.set_param("kalman.resetEstimation", 1)
            self._wait(_SAMPLING_TIME)
            estimator = self._check_estimator()
        pose = self._telemetry.pose
        is_lighthouse = self._scenario.position.source == "lighthouse"
        if is_lighthouse:
            checks = [
                position_checks.check_lighthouse(session, self._telemetry),
                equipment_checks.check_decks(session, self._scenario.preflight),
            ]
        else:
            checks = [position_checks.check_kalman(session, "onboard"), position_checks.check_feed(session)]
        checks += [estimator, self._check_alive()]
        if pose is not None and estimator.passed:  # else its place says nothing of where the drone stands
            checks.append(position_checks.check_start(pose, self._scenario))
        if is_lighthouse and Checklist(checks).passed:
            checks += self._check_stations()
        return checks

    def _check_stations(self) -> list[Check]:
        """Reads the base stations' positions, gives them to the telemetry, and checks the room."""
        telemetry = self._telemetry
        stations = read_stations(self._session, telemetry.stations_ever_used)
        telemetry.stations = stations or {}
        positions = None if stations is None else list(stations.values())
        checks = [room_checks.check_geometry(positions, planned_path(self._scenario))]
        if telemetry.stations_used.bit_count() > 1:
            checks.append(room_checks.check_rays(self._source_poses))
        return checks

    def _needs_reset(self) -> bool:
        """Whether the firmware's filter has started upside down or settled below the floor, as it sometimes does."""
        status = self._telemetry.status()
        if status.flying or not status.inertial or self._session.get_param("kalman.resetEstimation") is None:
            return False
        pose = self._telemetry.pose
        if pose is not None and pose.position[2] < self._scenario.arena.min[2] - position_checks.MAX_HEIGHT_ERROR:
            return True
        sample = status.inertial[-1]
        upward_force = rotated(sample.attitude, sample.force)[2]  # all of it, if the attitude is right
        return upward_force < position_checks.LEVEL_COSINE * math.hypot(*sample.force)

    def _check_mocap_source(self, mocap: MocapSource) -> list[Check]:
        """Checks the pose from mocap. If that is a rigid body's and is sound, the drone's filter is started on it."""
        scenario = self._scenario
        is_flying = self._telemetry.status().flying
        is_marker = isinstance(mocap, MarkerSource)
        if is_marker and not is_flying:  # first, since the marker's attitude is the drone's
            self._session.set_param("stabilizer.estimator", position_checks.COMPLEMENTARY)
        mocap.restart()
        self._wait(
            _TIMEOUT, until=lambda: mocap.frame_counts.total() >= _MIN_MOCAP_FRAMES or bool(mocap.stream.feed.failure)
        )
        tracking = mocap_checks.check_mocap(mocap, scenario)
        pose = mocap.latest()
        if pose is None or not tracking.passed:
            return [tracking]
        checks = [tracking, position_checks.check_start(pose, scenario, f"; {mocap_checks.bodies_seen(mocap.stream)}")]
        if is_marker:
            self._sample_poses()
            return [*checks, self._check_alive()]
        checks.append(mocap_checks.check_heading(pose, self._session, scenario))
        if not Checklist(checks).passed or is_flying:
            return checks
        self._start_estimator_on_mocap(heading(pose.attitude))
        checks += [self._check_estimator(), self._check_alive()]
        onboard = self._telemetry.pose
        if onboard is not None:
            checks.append(mocap_checks.check_agreement(pose, onboard))
        return checks

    def _check_followed_bodies(self, stream: MocapStream) -> Check:
        def unseen() -> list[str]:
            return mocap_checks.unseen_bodies(stream, self._scenario, self._clock.now())

        self._wait(_TIMEOUT, until=lambda: not unseen() or bool(stream.feed.failure))
        return mocap_checks.check_followed_bodies(stream, unseen(), self._source.latest(), self._scenario)

    def _configure_estimator(self) -> None:
        """Gives the onboard filter the vehicle's drag and the present heading, where the firmware takes them."""
        vehicle = self._scenario.vehicle
        pose = self._source.latest()
        # Without drag the onboard filter takes it for tilt, and runs ahead of the drone in a dropout.
        values = dict.fromkeys(DRAG_PARAMETERS, vehicle.drag[0] / vehicle.mass)
        # A filter that resets itself in flight starts from this, which is right unless the drone has turned.
        if pose is not None:
            values["kalman.initialYaw"] = heading(pose.attitude)
        for name, value in values.items():
            if self._session.get_param(name) is not None:
                self._session.set_param(name, value)

    def _start_estimator_on_mocap(self, yaw: float) -> None:
        """Begins to forward poses, and resets the drone's Kalman filter onto them."""
        session = self._session
        session.set_param("locSrv.extQuatStdDev", _MOCAP_ATTITUDE_NOISE)
        session.set_param("kalman.initialYaw", yaw)  # its attitude update is singular half a turn from its guess
        self._is_forwarding = True
        session.set_param("stabilizer.estimator", position_checks.KALMAN)
        self._wait(_ESTIMATOR_SWITCH_TIME)
        session.set_param("kalman.resetEstimation", 1)
        self._wait(_MOCAP_RESET_TIME)
