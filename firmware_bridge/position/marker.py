"""Follows the drone's one marker among reflections, which look just the same.

Other markers are followed too. One that was ever seen together with ours cannot be ours. After an occlusion, a marker
away from the drone's path is taken only if it moves, as a flying drone does and a glint on the floor does not.
"""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass

from cfsafe.flight.vectors import ZERO, Vec3, add, dot, scaled, subtract

SEARCH_FRAMES = 10  # that it takes to tell a steady marker from a flicker, or a fixed one from one that moves
_STEADY_SHARE = 0.7  # of those frames, in which a steady marker is seen
_PATH_TOLERANCE = 0.02  # m from the drone's predicted path within which a marker is taken at once
_STILL_TOLERANCE = 0.01  # m that a fixed marker may seem to move
_MAX_STEP = 0.04  # m that a marker may move from one frame to the next
_MAX_STEP_FRAMES = 2  # since its last sighting, within which a marker is allowed that step
_MAX_UNSEEN_ACCELERATION = 6.0  # m/s² of the drone while it is hidden
_MAX_DEVIATION = 0.5  # m from its predicted path, however long it was hidden
_VELOCITY_TIME_CONSTANT = 0.03  # s
_MIN_INTERVAL = 1e-4  # s between two sightings
_MAX_MARKERS = 12  # the nearest; this bounds the work in a frame
_MAX_TRACKS = 48  # the newest; this bounds it too
_TRACK_LIFETIME = 200  # frames for which a marker that has gone is remembered


@dataclass(eq=False)
class _MarkerTrack:
    """A marker that is not, or not yet, taken for the drone's."""

    first_position: Vec3
    position: Vec3
    last_frame: int
    sightings: int = 0
    is_ruled_out: bool = False  # it was seen together with the drone's

    @property
    def has_moved(self) -> bool:
        return math.dist(self.position, self.first_position) > _STILL_TOLERANCE


class MarkerTracker:
    """Picks the drone's marker out of each frame. It begins with the steady marker that is nearest to `start`."""

    def __init__(self, start: Vec3) -> None:
        self.rivals: list[Vec3] = []  # the other steady markers, when the drone's was first chosen
        self._position = start  # of the drone's marker, at its last sighting
        self._velocity = ZERO
        self._stamp = 0.0  # of that sighting
        self._is_searching = True  # for the first sighting
        self._tracks: list[_MarkerTrack] = []
        self._frame_number = 0

    def follow(self, stamp: float, markers: Iterable[Vec3]) -> Vec3 | None:
        """Returns the one among this frame's markers that is the drone's, if any."""
        self._frame_number += 1
        interval = 0.0 if self._is_searching else max(stamp - self._stamp, _MIN_INTERVAL)
        visible = self._associate(markers, add(self._position, self._velocity, interval))
        drone = self._acquire(visible) if self._is_searching else self._select(visible, interval)
        if drone is None:
            return None
        self._tracks.remove(drone)
        for track in visible:
            track.is_ruled_out = True
        if not self._is_searching:
            measured_velocity = scaled(subtract(drone.position, self._position), 1.0 / interval)
            gain = min(interval / _VELOCITY_TIME_CONSTANT, 1.0)
            self._velocity = add(self._velocity, subtract(measured_velocity, self._velocity), gain)
        self._position = drone.position
        self._stamp = stamp
        self._is_searching = False
        return drone.position

    def _associate(self, markers: Iterable[Vec3], predicted: Vec3) -> list[_MarkerTrack]:
        """Returns a track for each marker, old or new, the nearest to the drone's `predicted` position first."""
        frame = self._frame_number
        unmatched = [track for track in self._tracks[-_MAX_TRACKS:] if frame - track.last_frame < _TRACK_LIFETIME]
        visible = []
        for marker in heapq.nsmallest(_MAX_MARKERS, markers, key=lambda marker: math.dist(marker, predicted)):
            distance_to_drone = math.inf if self._is_searching else math.dist(marker, predicted)
            track = self._nearest_track(marker, unmatched, distance_to_drone)
            if track is None:
                track = _MarkerTrack(first_position=marker, position=marker, last_frame=frame)
            else:
                unmatched.remove(track)
            track.position = marker
            track.last_frame = frame
            track.sightings += 1
            visible.append(track)
        self._tracks = unmatched + visible
        return visible

    def _nearest_track(self, marker: Vec3, tracks: list[_MarkerTrack], max_distance: float) -> _MarkerTrack | None:
        """Returns the nearest of the tracks that could have moved to `marker`, if it is within `max_distance`."""
        nearest = None
        for track in tracks:
            is_recent = self._frame_number - track.last_frame <= _MAX_STEP_FRAMES
            gate = _MAX_STEP if is_recent else _STILL_TOLERANCE
            distance = math.dist(marker, track.position)
            if distance < min(gate, max_distance):
                nearest = track
                max_distance = distance
        return nearest

    def _acquire(self, visible: list[_MarkerTrack]) -> _MarkerTrack | None:
        """Makes the first choice: the steady marker nearest the start, once enough frames have been seen."""
        steady = [track for track in self._tracks if track.sightings > _STEADY_SHARE * SEARCH_FRAMES]
        nearest = min(steady, key=lambda track: math.dist(track.position, self._position), default=None)
        if self._frame_number < SEARCH_FRAMES or nearest not in visible:
            return None
        self.rivals = [track.position for track in steady if track is not nearest]
        return nearest

    def _select(self, visible: list[_MarkerTrack], interval: float) -> _MarkerTrack | None:
        """Returns a marker on the drone's path, or else the only one within its reach, if that one moves."""
        reach = min(_PATH_TOLERANCE + 0.5 * _MAX_UNSEEN_ACCELERATION * interval * interval, _MAX_DEVIATION)
        candidates = []
        for track in visible:
            if track.is_ruled_out:
                continue
            deviation = self._distance_from_path(track.position, interval)
            if deviation <= _PATH_TOLERANCE:
                return track
            if deviation <= reach and (track.has_moved or track.sightings < SEARCH_FRAMES):
                candidates.append(track)
        return candidates[0] if len(candidates) == 1 and candidates[0].has_moved else None

    def _distance_from_path(self, point: Vec3, interval: float) -> float:
        """Returns the metres from where the drone would be, had it flown straight on for all or part of `interval`."""
        offset = subtract(point, self._position)
        time_of_closest = dot(offset, self._velocity) / (dot(self._velocity, self._velocity) + 1e-12)
        return math.dist(offset, scaled(self._velocity, min(max(time_of_closest, 0.0), interval)))
