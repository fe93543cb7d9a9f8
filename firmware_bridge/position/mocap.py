"""Poses from motion capture, and their forwarding to the drone."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from firmware_bridge.link.session import Session
from firmware_bridge.link.telemetry import Telemetry
from flight.estimation.gate import AGREEING_SAMPLES, LARGEST_STEP, has_flipped
from flight.records import Pose
from flight.settings.position import PositionSettings
from flight.vectors import heading

Frames = Sequence[tuple[float, Mapping[str, Sequence[float]]]]  # arrival; x, y, z, qx, qy, qz, qw by body

_TOP_SPEED = 10.0  # m/s


class MocapSource:
    def __init__(
        self, frames: Callable[[], Frames], settings: PositionSettings, session: Session, telemetry: Telemetry
    ) -> None:
        self.tally: Counter[str] = Counter()  # frames that were fresh, absent, nan or frozen
        self.bodies_seen: set[str] = set()
        self._forwarding = False  # off until pre-flight has found the pose plausible
        self._frames, self._settings, self._session, self._telemetry = frames, settings, session, telemetry
        self._raw: Sequence[float] = ()
        self._pose: Pose | None = None
        self._forwarded: Pose | None = None
        self._held_back, self._reach = 0, 0.0

    def start_forwarding(self) -> None:
        """From wherever the drone now stands."""
        self._forwarding, self._forwarded, self._held_back = True, None, 0

    def latest(self) -> Pose | None:
        before = self._pose
        for arrival, bodies in self._frames():
            self.bodies_seen.update(bodies)
            self.tally[self._take(arrival, bodies.get(self._settings.body))] += 1
        if self._pose is not None and self._pose is not before and self._forwarding:
            self._forward(self._pose)
        return self._pose

    def _take(self, arrival: float, raw: Sequence[float] | None) -> str:
        if raw is None:
            return "absent"
        if not math.isfinite(sum(raw)) or abs(math.hypot(*raw[3:]) - 1.0) > 0.1:
            return "nan"
        if raw == self._raw:  # real measurements always jitter
            return "frozen"
        self._raw = x, y, z, qx, qy, qz, qw = raw
        if self._settings.up_axis == "y":
            y, z, qy, qz = -z, y, -qz, qy
        stamp = arrival - self._settings.latency
        self._pose = Pose(stamp, (x, y, z), (qx, qy, qz, qw), was_reset=self._telemetry.was_reset)
        return "fresh"

    def _forward(self, pose: Pose) -> None:
        """Each fresh pose once. The drone checks nothing, so it gets no pose that the ground would refuse."""
        last = self._forwarded or pose
        if has_flipped(pose.attitude, heading(last.attitude)):
            return
        if not self._held_back:  # fixed during a leap, or waiting would make any leap plausible
            self._reach = 0.05 + _TOP_SPEED * (pose.stamp - last.stamp)
        leap = math.dist(pose.position, last.position)
        self._held_back += 1
        if leap <= self._reach or (leap <= LARGEST_STEP and self._held_back >= AGREEING_SAMPLES):
            self._forwarded, self._held_back = pose, 0
            self._session.send_pose(pose.position, pose.attitude)
