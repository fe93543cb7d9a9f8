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
_ON_PATH = 0.02  # m
_STILL = 0.01  # m that a fixed marker may seem to move
_STEP = 0.04  # m that a marker may move from one frame to the next
_SURPRISE = 6.0  # m/s² that the drone may have done unseen
_FARTHEST = 0.5  # m from its path, however long it was hidden
_SMOOTHING = 0.03  # s, of the velocity
_MOST_MARKERS = 12  # the nearest; this bounds the work in a frame
_MEMORY = 200  # frames for which a marker that has gone is remembered


@dataclass(eq=False)
class _Track:
    origin: Vec3
    position: Vec3
    last_frame: int
    sightings: int = 0
    is_stray: bool = False

    @property
    def has_moved(self) -> bool:
        return math.dist(self.position, self.origin) > _STILL


class MarkerTracker:
    def __init__(self, start: Vec3) -> None:
        self.rivals: list[Vec3] = []  # the other steady markers at the time that it chose
        self._position, self._velocity, self._stamp = start, ZERO, 0.0
        self._is_searching = True
        self._others: list[_Track] = []
        self._frame = 0

    def follow(self, stamp: float, markers: Iterable[Vec3]) -> Vec3 | None:
        """Which of this frame's markers is the drone's, if any."""
        self._frame += 1
        gap = 0.0 if self._is_searching else max(stamp - self._stamp, 1e-4)
        tracks = self._match(markers, add(self._position, self._velocity, gap))
        ours = self._search(tracks) if self._is_searching else self._choose(tracks, gap)
        if ours is None:
            return None
        self._others.remove(ours)
        for track in tracks:
            track.is_stray = True
        if gap:
            seen = scaled(subtract(ours.position, self._position), 1.0 / gap)
            self._velocity = add(self._velocity, subtract(seen, self._velocity), min(gap / _SMOOTHING, 1.0))
        self._position, self._stamp, self._is_searching = ours.position, stamp, False
        return ours.position

    def _match(self, markers: Iterable[Vec3], expected: Vec3) -> list[_Track]:
        """The track of each marker, old or new, the nearest to `expected` first."""
        frame, tracks = self._frame, []
        unmatched = [track for track in self._others[-4 * _MOST_MARKERS :] if frame - track.last_frame < _MEMORY]
        for marker in heapq.nsmallest(_MOST_MARKERS, markers, key=lambda marker: math.dist(marker, expected)):
            track = _Track(marker, marker, frame)
            nearest = math.inf if self._is_searching else math.dist(marker, expected)
            for other in unmatched:
                reach = _STEP if frame - other.last_frame <= 2 else _STILL
                if (distance := math.dist(marker, other.position)) < min(reach, nearest):
                    track, nearest = other, distance
            if track.sightings:
                unmatched.remove(track)
            track.position, track.last_frame, track.sightings = marker, frame, track.sightings + 1
            tracks.append(track)
        self._others = unmatched + tracks
        return tracks

    def _search(self, tracks: list[_Track]) -> _Track | None:
        steady = [track for track in self._others if track.sightings > 0.7 * SEARCH_FRAMES]
        ours = min(steady, key=lambda track: math.dist(track.position, self._position), default=None)
        if self._frame < SEARCH_FRAMES or ours not in tracks:
            return None
        self.rivals = [track.position for track in steady if track is not ours]
        return ours

    def _choose(self, tracks: list[_Track], gap: float) -> _Track | None:
        reach, possible = min(_ON_PATH + 0.5 * _SURPRISE * gap * gap, _FARTHEST), []
        for track in tracks:
            if track.is_stray:
                continue
            if (off_path := self._off_path(track.position, gap)) <= _ON_PATH:
                return track
            if off_path <= reach and (track.has_moved or track.sightings < SEARCH_FRAMES):
                possible.append(track)
        return possible[0] if len(possible) == 1 and possible[0].has_moved else None

    def _off_path(self, point: Vec3, gap: float) -> float:
        """Metres from where the drone would be, had it flown straight on for all or a part of the gap."""
        offset, velocity = subtract(point, self._position), self._velocity
        flown = min(max(dot(offset, velocity) / (dot(velocity, velocity) + 1e-12), 0.0), gap)
        return math.dist(offset, scaled(velocity, flown))
