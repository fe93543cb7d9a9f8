"""The mocap stream, turned z-up, and the bodies in it that obstacles follow."""

import math
from collections.abc import Callable, Sequence

from cfsafe.firmware_bridge.position.frames import Feed, Frame
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Sighting
from cfsafe.flight.vectors import Vec3


class MocapStream:
    def __init__(self, feed: Feed, up_axis: str, followed: Sequence[str]) -> None:
        self.feed = feed
        self.bodies_seen: set[str] = set()
        self.has_frames = False
        self.sightings: dict[str, Sighting] = {}
        self.on_frame: Callable[[Frame], None] = lambda _: None
        self._is_y_up, self._followed = up_axis == "y", followed
        self._has_told_failure = False

    def upright(self, values: Sequence[float]) -> Vec3:
        """A position, or the vector part of a quaternion, on the world's axes."""
        x, y, z = values[:3]
        return (x, -z, y) if self._is_y_up else (x, y, z)

    def poll(self) -> None:
        for frame in self.feed.frames():
            self.has_frames = True
            self.bodies_seen.update(frame.bodies)
            for name in self._followed:
                if name in frame.bodies:
                    self._sight(name, Sighting(frame.stamp, self.upright(frame.bodies[name])))
            self.on_frame(frame)

    def bodies(self) -> dict[str, Sighting]:
        """The Rig's port. If mocap has ended it raises, once, so that the flight lands and says why."""
        self.poll()
        if self.feed.failure and not self._has_told_failure:
            self._has_told_failure = True
            raise RefusedError(self.feed.failure)
        return self.sightings

    def _sight(self, name: str, seen: Sighting) -> None:
        """Real measurements jitter, so an exact repeat is a system holding on to a body that it has lost."""
        last = self.sightings.get(name)
        if math.isfinite(sum(seen.position)) and (last is None or seen.position != last.position):
            self.sightings = self.sightings | {name: seen}  # a new dictionary, as earlier ticks still hold theirs
