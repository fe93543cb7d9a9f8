"""Poses from motion capture, and their forwarding to the drone."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from firmware_bridge.link.session import Session
from firmware_bridge.link.telemetry import Telemetry
from flight.records import Pose
from flight.settings.position import PositionSettings
from flight.vectors import Vec3

Frames = Sequence[tuple[float, Mapping[str, Sequence[float]]]]  # arrival; x, y, z, qx, qy, qz, qw by body


class MocapSource:
    def __init__(
        self, frames: Callable[[], Frames], settings: PositionSettings, session: Session, telemetry: Telemetry
    ) -> None:
        self.tally: Counter[str] = Counter()  # frames that were fresh, absent, nan or frozen
        self.bodies_seen: set[str] = set()
        self._frames, self._settings, self._session, self._telemetry = frames, settings, session, telemetry
        self._raw: Sequence[float] = ()
        self._pose: Pose | None = None
        self._forwarded: Pose | None = None

    def latest(self) -> Pose | None:
        for arrival, bodies in self._frames():
            self.bodies_seen.update(bodies)
            self.tally[self._take(arrival, bodies.get(self._settings.body))] += 1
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

    def forward(self, position: Vec3) -> None:
        """Give the drone this position with the newest attitude, once. The drone checks nothing, so the caller must."""
        if self._pose is not None and self._pose is not self._forwarded:
            self._forwarded = self._pose
            self._session.send_pose(position, self._pose.attitude)
