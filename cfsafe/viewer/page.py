"""The 3D page, from the side of the process that has the ticks. The server and all drawing are in another process."""

import queue
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cfsafe.flight.errors import InputError
from cfsafe.flight.processes.channel import ChildProcess, Closed, Printed, echo, wait_for
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import WallClock, now
from cfsafe.viewer.frames import Framer, ViewFrame
from cfsafe.viewer.messages import (
    BrowserLeft,
    BrowserOpened,
    Conclusion,
    Jump,
    LandRequest,
    Occasion,
    PageSetup,
    Seek,
    Serving,
)

if TYPE_CHECKING:
    from cfsafe.flight.analysis.verification.verdict import Verification

_BROWSER_TIMEOUT = 20.0  # s
_CLOSING_TIMEOUT = 3.0  # s


class LivePage:
    """A context that runs the 3D page's process, and sends it what to show.

    Nothing here waits for the page once it is served, so a slow or dead one changes nothing.
    """

    def __init__(self, scenario: Scenario, occasion: Occasion, duration: float = 0.0) -> None:
        self.drones = list(scenario.by_drone())
        self.wants_landing = False
        self.opened = threading.Event()  # set once a browser has shown the page
        self.replay_controls: queue.SimpleQueue[Seek | BrowserLeft] = queue.SimpleQueue()
        self._setup = PageSetup(scenario, occasion, duration)
        self._startup: queue.SimpleQueue[Serving | Closed] = queue.SimpleQueue()
        self._is_in_use = False

    def __enter__(self) -> Self:
        self._process = ChildProcess("cfsafe.viewer.page_process", self._receive)
        self._process.send(self._setup)
        reply = wait_for(self._startup)
        if not isinstance(reply, Serving):
            raise InputError(f"--view: the page's process {self._process.cause_of_exit()}")
        self._is_in_use = True
        print(f"3D view: {reply.url}", file=sys.stderr, flush=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_in_use = False
        self._process.end(_CLOSING_TIMEOUT)

    def show(self, frame: ViewFrame) -> None:
        """Sends a frame. One without events is dropped if the page has fallen behind."""
        self._process.send(frame, expendable=not frame.events)

    def jump(self, jump: Jump) -> None:
        self._process.send(jump)

    def conclude(self, result: "Verification") -> None:
        """Shows the verdict at the top of the page."""
        from cfsafe.reports.page import VERDICT_COLOURS
        from cfsafe.reports.wording import headline, tone

        self._process.send(Conclusion(headline(result), VERDICT_COLOURS[tone(result)]))

    def conclude_from(self, log: Path) -> None:
        """Verifies a flight log, and shows the verdict."""
        from cfsafe.api.verification import verify
        from cfsafe.reports.page import VERDICT_COLOURS

        try:
            self.conclude(verify(log))
        except InputError as error:
            self._process.send(Conclusion(f"INCONCLUSIVE: {error}", VERDICT_COLOURS["inconclusive"]))

    def wait_for_browser(self) -> None:
        print(f"It begins when the page is open, or in {_BROWSER_TIMEOUT:g} s.", file=sys.stderr, flush=True)
        self.opened.wait(_BROWSER_TIMEOUT)

    def _receive(self, message: Any) -> None:
        """Handles a message from the page's process, in the channel's thread."""
        if isinstance(message, LandRequest):
            self.wants_landing = True
        elif isinstance(message, BrowserOpened):
            self.opened.set()
        elif isinstance(message, Seek | BrowserLeft):
            self.replay_controls.put(message)
        elif isinstance(message, Printed):
            echo(message)
        elif isinstance(message, Closed) and self._is_in_use:
            echo(Printed("warning: the 3D view has stopped, and its Land button with it\n"))
            self.replay_controls.put(BrowserLeft())
        else:
            self._startup.put(message)


class RealTimePlayback:
    """Slows a rehearsal to real time, and shows it on a page. `operators` has an Operator for each drone."""

    def __init__(self, page: LivePage) -> None:
        self.page = page
        self.operators = [_PageOperator(self, name) for name in page.drones]
        self._time_origin: float | None = None  # the wall clock's reading at flight time 0

    def show(self, frame: ViewFrame) -> None:
        """Shows a frame when it is due. The first one waits for a browser."""
        if self._time_origin is None:
            self.page.wait_for_browser()
            self._time_origin = now() - frame.tick.inputs.t
        WallClock().sleep_until(self._time_origin + frame.tick.inputs.t)
        self.page.show(frame)


class _PageOperator:
    """One drone's Operator, whose only request is the page's Land button."""

    def __init__(self, playback: RealTimePlayback, drone: str) -> None:
        self._playback = playback
        self._framer = Framer(drone)

    def requests(self) -> Requests:
        return Requests(land=self._playback.page.wants_landing)

    def show(self, tick: Tick) -> None:
        frame = self._framer.add(tick)
        if frame is not None:
            self._playback.show(frame)
