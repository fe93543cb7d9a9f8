"""Plays a log on the 3D page, which can pause it and move to any time."""

import bisect
import contextlib
import pickle
import queue
import sys

from cfsafe.flight.log import FlightLog
from cfsafe.flight.timing import now
from cfsafe.viewer.frames import Framer, ViewFrame, is_dead_reckoning
from cfsafe.viewer.messages import BrowserLeft, Jump, TrailPoint
from cfsafe.viewer.page import LivePage

_TRAIL_DURATION = 60.0  # s that are drawn again after a jump
_LINGER_TIME = 30.0  # s after its end for which an open page can still rewind a replay
_IDLE_POLL_PERIOD = 0.5  # s


class _FrameStore:
    """The frames of all a log's drones, in order of time. They are kept pickled, in which form an hour of them fits."""

    def __init__(self, log: FlightLog) -> None:
        self.times: list[float] = []
        self.pickles: list[bytes] = []
        self._trail_points: list[tuple[str, TrailPoint | None]] = []  # with the drone's name, one for each frame
        framers = [Framer(name) for name in log.scenario.by_drone()]
        for ticks in log.rounds():
            for framer, tick in zip(framers, ticks, strict=True):
                frame = framer.add(tick)
                if frame is not None:
                    self._append(frame)

    def __len__(self) -> int:
        return len(self.pickles)

    def frame(self, index: int) -> ViewFrame:
        frame: ViewFrame = pickle.loads(self.pickles[index])
        return frame

    def indices_at(self, t: float) -> range:
        """The frames of the newest moment that is not after t, or else of the first moment."""
        moment = self.times[max(bisect.bisect_right(self.times, t) - 1, 0)]
        return range(bisect.bisect_left(self.times, moment), bisect.bisect_right(self.times, moment))

    def trails_before(self, index: int) -> dict[str, list[TrailPoint]]:
        """Each drone's trail up to a frame."""
        first = self.indices_at(self.times[index] - _TRAIL_DURATION).start
        trails: dict[str, list[TrailPoint]] = {}
        for drone, point in self._trail_points[first:index]:
            if point is not None:
                trails.setdefault(drone, []).append(point)
        return trails

    def _append(self, frame: ViewFrame) -> None:
        self.times.append(frame.tick.inputs.t)
        self.pickles.append(pickle.dumps(frame))
        estimate = frame.tick.decision.estimate
        point = TrailPoint(estimate.position, is_dead_reckoning(frame.tick)) if estimate else None
        self._trail_points.append((frame.drone, point))


def show_replay(log: FlightLog) -> None:
    """Serves the 3D page, and plays the log on it."""
    store = _FrameStore(log)
    if not store:
        return
    with LivePage(log.scenario, "replay", store.times[-1]) as page, contextlib.suppress(KeyboardInterrupt):
        print("Once you have paused it or moved its time, it stays until you close the page.", file=sys.stderr)
        page.conclude_from(log.path)
        page.wait_for_browser()
        _play(store, page)


def _play(store: _FrameStore, page: LivePage) -> None:
    """Plays in real time, until the page is closed or a replay that nobody has touched is over."""
    next_index = 0
    time_origin = now() - store.times[0]  # the wall clock's reading at flight time 0
    is_paused = False
    has_been_sought = False
    while True:
        is_at_end = next_index == len(store)
        linger_time = _LINGER_TIME if page.opened.is_set() else 0.0
        if is_at_end and not has_been_sought and now() >= time_origin + store.times[-1] + linger_time:
            return
        is_playing = not (is_paused or is_at_end)
        timeout = max(time_origin + store.times[next_index] - now(), 0.0) if is_playing else _IDLE_POLL_PERIOD
        try:
            control = page.replay_controls.get(timeout=timeout)
        except queue.Empty:
            if is_playing:
                page.show(store.frame(next_index))
                next_index += 1
            continue
        if isinstance(control, BrowserLeft):
            return
        if not page.replay_controls.empty():
            continue  # a drag of the slider sends many, and the last one counts
        indices = store.indices_at(control.t)
        is_paused = control.is_paused
        has_been_sought = True
        time_origin = now() - store.times[indices.start]
        page.jump(Jump(store.trails_before(indices.start), [store.frame(index) for index in indices]))
        next_index = indices.stop
