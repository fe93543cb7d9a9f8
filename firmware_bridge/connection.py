"""A connected drone, and its pre-flight. The same for cflib and for the lockstep twin."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from firmware_bridge.link.crazyflie import CrazyflieLink
from firmware_bridge.link.releases import full_scale_force
from firmware_bridge.link.session import Session
from firmware_bridge.link.telemetry import MAX_VARIANCE, Telemetry
from firmware_bridge.position.mocap import Frames, MocapSource
from firmware_bridge.preflight import drone_checks, position_checks
from firmware_bridge.preflight.checklist import Check, Checklist
from flight.errors import RefusedError
from flight.ports import Clock, Rig
from flight.records import Pose
from flight.settings.scenario import Scenario
from flight.vectors import heading

_POLL = 0.01  # s
_WATCH = 0.45  # s; the Lighthouse status takes two periods of 0.2 s to show a loss
_PATIENCE = 3.0  # s for data to arrive, and for the estimator to converge
_ATTITUDE_NOISE = 0.05  # rad, as in Crazyswarm2; at the default, a tilted rigid body becomes the drone's level


class Connection:
    def __init__(
        self, scenario: Scenario, session: Session, clock: Clock, frames: Callable[[], Frames], uri: str
    ) -> None:
        self.info = {"uri": uri, "firmware": session.release, "crtp": str(session.protocol)}
        self.on_close = ExitStack()
        self._forwarding = False  # of mocap poses; off until pre-flight has found them plausible
        self._watched: deque[Pose] = deque(maxlen=100)
        self._scenario, self._session, self._clock = scenario, session, clock
        try:
            self._full_scale = full_scale_force(scenario.vehicle, session.release, session.protocol)
        except RefusedError as error:
            raise RefusedError(f"firmware: {error}. Flash a current release.") from None
        uses_mocap = scenario.position.source == "mocap"
        has_deck = not uses_mocap and session.get_param("deck.bcLighthouse4") == 1
        self._telemetry = telemetry = Telemetry(session, has_deck, clock.now)
        self._mocap = MocapSource(frames, scenario.position, session, telemetry) if uses_mocap else None
        self.rig = Rig(CrazyflieLink(session, telemetry, self._full_scale), self._mocap or telemetry, clock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.on_close.close()

    def preflight(self) -> Checklist:
        """Sends no setpoint and no arming request. It may be repeated."""
        scenario, session, telemetry = self._scenario, self._session, self._telemetry
        self._forwarding = False
        self._measure_round_trip()
        if telemetry.pose is None or not session.connected:  # all else would be judged on no data
            return Checklist([drone_checks.check_link(session.round_trips, math.inf)])
        position = self._mocap_checks(self._mocap) if self._mocap else self._lighthouse_checks()
        status = telemetry.status()
        if not status.flying:
            self._prepare_estimator()
        telemetry.was_reset = False
        self._wait(0.05)  # for a pose that no longer carries that flag
        return Checklist(
            [
                drone_checks.check_link(session.round_trips, self._clock.now() - telemetry.status().stamp),
                drone_checks.check_firmware(session),
                drone_checks.check_state(status),
                drone_checks.check_battery(status, telemetry.on_charger, scenario),
                drone_checks.check_headroom(scenario, self._full_scale),
                drone_checks.check_params(session),
                *position,
            ]
        )

    def _wait(self, longest: float, until: Callable[[], bool] = lambda: False) -> None:
        end = self._clock.now() + longest
        while not until() and self._clock.now() < end:
            self._clock.sleep_until(self._clock.now() + _POLL)
            self._telemetry.keep_flowing()
            if (pose := self.rig.poses.latest()) is not None:
                self._watched.append(pose)
                if self._mocap is not None and self._forwarding:
                    self._mocap.forward(pose.position)

    def _measure_round_trip(self) -> None:
        session, telemetry = self._session, self._telemetry
        session.round_trips.clear()

        def has_enough() -> bool:
            session.ping()
            return len(session.round_trips) >= 9 and telemetry.pose is not None and telemetry.battery > 0

        self._wait(_PATIENCE, has_enough)
        telemetry.one_way_delay = statistics.median(session.round_trips or [0.0]) / 2

    def _estimator_check(self) -> Check:
        telemetry = self._telemetry
        self._wait(_PATIENCE, lambda: telemetry.variance <= MAX_VARIANCE / 2)
        before = telemetry.pose
        self._watched.clear()
        self._wait(_WATCH)
        after = telemetry.pose
        wander = math.dist(before.position, after.position) if before and after else math.inf
        return position_checks.check_estimator(telemetry, wander)

    def _lighthouse_checks(self) -> list[Check]:
        estimator, pose = self._estimator_check(), self._telemetry.pose
        checks = [position_checks.check_lighthouse(self._session, self._telemetry), estimator]
        checks.append(position_checks.check_alive(self._watched))
        return [*checks, position_checks.check_start(pose, self._scenario)] if pose else checks

    def _mocap_checks(self, mocap: MocapSource) -> list[Check]:
        mocap.tally.clear()
        self._wait(_PATIENCE, lambda: mocap.tally.total() >= 30)
        checks, pose = [position_checks.check_mocap(mocap, self._scenario)], mocap.latest()
        if pose is None or not checks[0].passed:
            return checks
        note = f"; bodies seen: {', '.join(sorted(mocap.bodies_seen))}"
        checks.append(position_checks.check_start(pose, self._scenario, note))
        checks.append(position_checks.check_heading(pose, self._session))
        if not Checklist(checks).passed or self._telemetry.status().flying:
            return checks
        self._restart_estimator(heading(pose.attitude))
        checks += self._estimator_check(), position_checks.check_alive(self._watched)
        onboard = self._telemetry.pose
        return [*checks, position_checks.check_agreement(pose, onboard)] if onboard else checks

    def _prepare_estimator(self) -> None:
        vehicle, pose = self._scenario.vehicle, self.rig.poses.latest()
        # Without drag the onboard filter takes it for tilt, and runs ahead of the drone in a dropout. From 2026.04.
        values = dict.fromkeys(("kalman.dragB_x", "kalman.dragB_y"), vehicle.drag[0] / vehicle.mass)
        if pose is not None:  # the heading is held, so a filter that resets itself in flight starts from the right one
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
