"""Plays a log on the 3D page, which can pause it and move to any time."""

import bisect
import contextlib
import pickle
import queue
import sys

from cfsafe.flight.log import FlightLog
from cfsafe.flight.timing import now
from cfsafe.viewer.frames import Framer, is_dead_reckoning
from cfsafe.viewer.page import BrowserLeft, Jump, Page, Seek, TrailPoint

_TRAIL = 60.0  # s that are drawn again after a jump
_LINGERING = 30.0  # s after its end for which an open page can still take it back


class _FrameStore:
    """The frames are kept pickled, in which form an hour of them fits."""

    def __init__(self, log: FlightLog) -> None:
        framers = [Framer(name) for name in log.scenario.by_drone()]
        self.times, self.frames, self._places = list[float](), list[bytes](), list[tuple[str, TrailPoint | None]]()
        for ticks in log.rounds():
            for frame in filter(None, map(Framer.add, framers, ticks)):
                estimate = frame.tick.decision.estimate
                self.times.append(frame.tick.inputs.t)
                self.frames.append(pickle.dumps(frame))
                place = TrailPoint(estimate.position, is_dead_reckoning(frame.tick)) if estimate else None
                self._places.append((frame.drone, place))

    def index_at(self, t: float) -> int:
        """Of the first frame of the newest moment."""
        return bisect.bisect_left(self.times, self.times[max(bisect.bisect_right(self.times, t) - 1, 0)])

    def trails(self, index: int) -> dict[str, list[TrailPoint]]:
        trails: dict[str, list[TrailPoint]] = {}
        for drone, place in self._places[self.index_at(self.times[index] - _TRAIL) : index]:
            if place is not None:
                trails.setdefault(drone, []).append(place)
        return trails


def show_replay(log: FlightLog) -> None:
    film = _FrameStore(log)
    if film.frames:
        with Page(log.scenario, "replay", film.times[-1]) as page, contextlib.suppress(KeyboardInterrupt):
            print("Once you have paused it or moved its time, it stays until you close the page.", file=sys.stderr)
            page.conclude_from(log.path)
            page.wait_for_browser()
            _play(film, page)


def _play(film: _FrameStore, page: Page) -> None:
    index, origin, is_paused, is_steered = 0, now() - film.times[0], False, False
    while index < len(film.frames) or is_steered or now() < origin + film.times[-1] + _LINGERING * page.opened.is_set():
        is_waiting = is_paused or index == len(film.frames)
        try:
            control = page.controls.get(timeout=0.5 if is_waiting else max(origin + film.times[index] - now(), 0.0))
        except queue.Empty:
            if not is_waiting:
                page.show(pickle.loads(film.frames[index]))
                index += 1
            continue
        if isinstance(control, BrowserLeft):
            return
        if isinstance(control, Seek) and page.controls.empty():  # a drag sends many, and the last one counts
            index, is_paused, is_steered = film.index_at(control.t), control.is_paused, True
            origin, moment = now() - film.times[index], bisect.bisect_right(film.times, film.times[index])
            page.jump(Jump(film.trails(index), [pickle.loads(frame) for frame in film.frames[index:moment]]))
            index = moment
