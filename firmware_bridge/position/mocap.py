"""The drone's pose from motion capture, and its forwarding to the drone."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import Literal

from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.firmware_bridge.position.marker import MarkerTracker
from cfsafe.firmware_bridge.position.stream import MocapStream
from cfsafe.flight.records import Pose
from cfsafe.flight.vectors import Vec3

# What a frame had of the drone: a new pose, none, one that is not a pose, or an exact repeat of the last.
FrameQuality = Literal["fresh", "absent", "nan", "frozen"]

_QUATERNION_TOLERANCE = 0.1  # by which its length may differ from 1


class MocapSource(ABC):
    """A PoseSource that finds the drone in each mocap frame."""

    def __init__(self, stream: MocapStream) -> None:
        self.stream = stream
        self.frame_counts: Counter[FrameQuality] = Counter()  # since `restart`, for pre-flight to judge
        self._pose: Pose | None = None
        stream.on_frame = self._on_frame

    def restart(self) -> None:
        """Looks for the drone afresh, since it may have been moved."""
        self.stream.poll()
        self.frame_counts.clear()

    def latest(self) -> Pose | None:
        self.stream.poll()
        return self._pose

    @abstractmethod
    def forward(self, pose: Pose, position: Vec3) -> None:
        """Gives the drone this pose, with `position` in place of its own, if its estimator has a use for it."""

    @abstractmethod
    def _update_pose(self, frame: MocapFrame) -> FrameQuality:
        """Takes the drone's pose from the frame if it is fresh, and returns the frame's quality."""

    def _on_frame(self, frame: MocapFrame) -> None:
        self.frame_counts[self._update_pose(frame)] += 1


class BodySource(MocapSource):
    """The pose of the rigid body named `body`."""

    def __init__(self, stream: MocapStream, session: Session, body: str) -> None:
        super().__init__(stream)
        self._session = session
        self._body = body
        self._forwarded: Pose | None = None

    def forward(self, pose: Pose, position: Vec3) -> None:
        """Sends each pose once. The drone checks nothing, so the caller must."""
        if pose != self._forwarded:
            self._forwarded = pose
            self._session.send_pose(position, pose.attitude)

    def _update_pose(self, frame: MocapFrame) -> FrameQuality:
        values = frame.bodies.get(self._body)
        if values is None:
            return "absent"
        x, y, z, qx, qy, qz, qw = values
        if not math.isfinite(sum(values)) or abs(math.hypot(qx, qy, qz, qw) - 1.0) > _QUATERNION_TOLERANCE:
            return "nan"
        position = self.stream.to_world(x, y, z)
        attitude = (*self.stream.to_world(qx, qy, qz), qw)
        if self._pose is not None and position == self._pose.position and attitude == self._pose.attitude:
            return "frozen"  # real measurements always jitter
        self._pose = Pose(frame.stamp, position, attitude)
        return "fresh"


class MarkerSource(MocapSource):
    """The marker's position with the drone's own attitude, whose heading is off by an angle that the loop finds."""

    def __init__(self, stream: MocapStream, telemetry: Telemetry, start: Vec3) -> None:
        super().__init__(stream)
        self.tracker = MarkerTracker(start)
        self._telemetry = telemetry
        self._start = start

    def restart(self) -> None:
        super().restart()
        self._pose = None
        self.tracker = MarkerTracker(self._start)

    def forward(self, pose: Pose, position: Vec3) -> None:
        """Sends nothing: positions under a wrong heading would ruin the tilt of the drone's Kalman filter."""

    def _update_pose(self, frame: MocapFrame) -> FrameQuality:
        markers = [self.stream.to_world(*marker) for marker in frame.markers if math.isfinite(sum(marker))]
        position = self.tracker.follow(frame.stamp, markers)
        onboard = self._telemetry.pose
        if position is None or onboard is None:
            return "absent"
        if self._pose is not None and position == self._pose.position:
            return "frozen"
        self._pose = Pose(frame.stamp, position, onboard.attitude)
        return "fresh"
