"""The mocap stream, turned z-up, and the bodies in it that obstacles follow."""

import math
from collections.abc import Callable, Sequence

from cfsafe.firmware_bridge.position.frames import MocapFeed, MocapFrame
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Sighting
from cfsafe.flight.vectors import Vec3


class MocapStream:
    """Reads a Feed, keeps the last sighting of each followed body, and passes every frame to `on_frame`."""

    def __init__(self, feed: MocapFeed, up_axis: str, followed: Sequence[str]) -> None:
        self.feed = feed
        self.has_frames = False
        self.bodies_seen: set[str] = set()  # in any frame so far
        self.sightings: dict[str, Sighting] = {}  # replaced whole, as earlier ticks still hold theirs
        self.on_frame: Callable[[MocapFrame], None] = lambda _: None
        self._is_y_up = up_axis == "y"
        self._followed = followed
        self._has_raised_failure = False

    def to_world(self, x: float, y: float, z: float) -> Vec3:
        """Turns a position, or the vector part of a quaternion, from the stream's axes to the world's."""
        return (x, -z, y) if self._is_y_up else (x, y, z)

    def poll(self) -> None:
        """Takes in the frames that have arrived."""
        for frame in self.feed.frames():
            self.has_frames = True
            self.bodies_seen.update(frame.bodies)
            for name in self._followed:
                if name in frame.bodies:
                    position = self.to_world(*frame.bodies[name][:3])
                    self._update_sighting(name, Sighting(frame.stamp, position))
            self.on_frame(frame)

    def bodies(self) -> dict[str, Sighting]:
        """Returns the sightings, as `DronePorts.bodies`.

        If mocap has ended it raises RefusedError, once, so that the flight lands and says why.
        """
        self.poll()
        if self.feed.failure and not self._has_raised_failure:
            self._has_raised_failure = True
            raise RefusedError(self.feed.failure)
        return self.sightings

    def _update_sighting(self, name: str, sighting: Sighting) -> None:
        """Keeps a sighting if it is finite and new.

        Real measurements jitter, so an exact repeat is a system holding on to a body that it has lost.
        """
        previous = self.sightings.get(name)
        is_repeat = previous is not None and sighting.position == previous.position
        if math.isfinite(sum(sighting.position)) and not is_repeat:
            self.sightings = self.sightings | {name: sighting}
