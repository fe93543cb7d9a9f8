"""The drone's pose from motion capture, and its forwarding to the drone."""

import math
from abc import ABC, abstractmethod
from collections import Counter

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.frames import Frame
from cfsafe.firmware_bridge.position.marker import MarkerTracker
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.flight.records import Pose
from cfsafe.flight.vectors import Quaternion, Vec3


class MocapSource(ABC):
    """What a rigid body and a single marker have in common."""

    def __init__(self, stream: MocapStream) -> None:
        self.tally: Counter[str] = Counter()  # frames that were fresh, absent, nan or frozen
        self.stream = stream
        self._pose: Pose | None = None
        stream.on_frame = lambda frame: self.tally.update([self._take(frame)])

    def restart(self) -> None:
        """Look for the drone afresh, since it may have been moved."""
        self.stream.poll()
        self.tally.clear()

    def latest(self) -> Pose | None:
        self.stream.poll()
        return self._pose

    @abstractmethod
    def forward(self, position: Vec3) -> None:
        """Give the drone this position, if its estimator has a use for it."""

    @abstractmethod
    def _take(self, frame: Frame) -> str:
        """Returns what to count the frame as."""

    def _accept(self, stamp: float, position: Vec3, attitude: Quaternion) -> str:
        self._pose = Pose(stamp, position, attitude)
        return "fresh"


class BodySource(MocapSource):
    def __init__(self, stream: MocapStream, session: Session, body: str) -> None:
        super().__init__(stream)
        self._session, self._body = session, body
        self._forwarded: Pose | None = None

    def forward(self, position: Vec3) -> None:
        """With the newest attitude, once. The drone checks nothing, so the caller must."""
        if self._pose is not None and self._pose is not self._forwarded:
            self._forwarded = self._pose
            self._session.send_pose(position, self._pose.attitude)

    def _take(self, frame: Frame) -> str:
        if (raw := frame.bodies.get(self._body)) is None:
            return "absent"
        if not math.isfinite(sum(raw)) or abs(math.hypot(*raw[3:]) - 1.0) > 0.1:
            return "nan"
        position, attitude = self.stream.upright(raw), (*self.stream.upright(raw[3:]), raw[6])
        if self._pose is not None and (position, attitude) == (self._pose.position, self._pose.attitude):
            return "frozen"  # real measurements always jitter
        return self._accept(frame.stamp, position, attitude)


class MarkerSource(MocapSource):
    """The marker's position with the drone's own attitude, whose heading is off by an angle that the loop finds."""

    def __init__(self, stream: MocapStream, telemetry: Telemetry, start: Vec3) -> None:
        super().__init__(stream)
        self._telemetry = telemetry
        self._start, self.tracker = start, MarkerTracker(start)

    def restart(self) -> None:
        super().restart()
        self._pose, self.tracker = None, MarkerTracker(self._start)

    def forward(self, position: Vec3) -> None:
        """Nothing is sent: positions under a wrong heading would ruin the tilt of the drone's Kalman filter."""

    def _take(self, frame: Frame) -> str:
        markers = (self.stream.upright(marker) for marker in frame.markers if math.isfinite(sum(marker)))
        position, onboard = self.tracker.follow(frame.stamp, markers), self._telemetry.pose
        if position is None or onboard is None:
            return "absent"
        if self._pose is not None and position == self._pose.position:
            return "frozen"
        return self._accept(frame.stamp, position, onboard.attitude)
