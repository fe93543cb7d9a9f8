"""The 3D page, from the side of the process that has the ticks. The server and all drawing are in another."""

import queue
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from cfsafe.flight.errors import InputError
from cfsafe.flight.processes.channel import Child, Closed, Printed, echo, wait_for
from cfsafe.flight.records import Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import WallClock, now
from cfsafe.flight.vectors import Vec3
from cfsafe.viewer.frames import Frame, Framer

if TYPE_CHECKING:
    from cfsafe.flight.analysis.verification.verdict import Verification

Occasion = Literal["flight", "rehearsal", "replay"]
_WAIT_FOR_BROWSER = 20.0  # s
_CLOSING_TIME = 3.0  # s


class PageSetup(NamedTuple):
    scenario: Scenario
    occasion: Occasion
    duration: float  # s, of a replay


class Serving(NamedTuple):
    url: str


class BrowserOpened:
    """A browser shows the page."""


class LandRequest:
    """The page's one control of a flight."""


class Seek(NamedTuple):
    """Its control of a replay."""

    t: float
    is_paused: bool


class BrowserLeft:
    """No browser shows the page any more."""


class TrailPoint(NamedTuple):
    """A point of a drone's trail."""

    position: Vec3
    is_dead_reckoning: bool


class Jump(NamedTuple):
    """To another time of a replay."""

    trails: dict[str, list[TrailPoint]]  # of each drone, up to then
    frames: list[Frame]


class Conclusion(NamedTuple):
    """Whether the flight was safe, and how it ended."""

    text: str
    colour: str


class Page:
    """Nothing here waits for the page once it is served, so a slow or dead one changes nothing."""

    def __init__(self, scenario: Scenario, occasion: Occasion, duration: float = 0.0) -> None:
        self.wants_landing, self.drones = False, list(scenario.by_drone())
        self.controls: queue.SimpleQueue[Seek | BrowserLeft] = queue.SimpleQueue()
        self.opened = threading.Event()
        self._setup = PageSetup(scenario, occasion, duration)
        self._start: queue.SimpleQueue[Serving | Closed] = queue.SimpleQueue()
        self._is_needed = False

    def __enter__(self) -> Self:
        self._process = Child("cfsafe.viewer.page_process", self._receive)
        self._process.send(self._setup)
        if not isinstance(serving := wait_for(self._start), Serving):
            raise InputError(f"--view: the page's process {self._process.fate()}")
        self._is_needed = True
        print(f"3D view: {serving.url}", file=sys.stderr, flush=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_needed = False
        self._process.end(_CLOSING_TIME)

    def show(self, frame: Frame) -> None:
        self._process.send(frame, expendable=not frame.events)

    def jump(self, jump: Jump) -> None:
        self._process.send(jump)

    def conclude(self, result: "Verification") -> None:
        from cfsafe.reports.page import VERDICT_COLOURS
        from cfsafe.reports.wording import headline, tone

        self._process.send(Conclusion(headline(result), VERDICT_COLOURS[tone(result)]))

    def conclude_from(self, log: Path) -> None:
        """Verifies a flight log, and shows the result."""
        from cfsafe.api.verification import verify
        from cfsafe.reports.page import VERDICT_COLOURS

        try:
            self.conclude(verify(log))
        except InputError as error:
            self._process.send(Conclusion(f"INCONCLUSIVE: {error}", VERDICT_COLOURS["inconclusive"]))

    def wait_for_browser(self) -> None:
        print(f"It begins when the page is open, or in {_WAIT_FOR_BROWSER:g} s.", file=sys.stderr, flush=True)
        self.opened.wait(_WAIT_FOR_BROWSER)

    def _receive(self, message: Any) -> None:
        if isinstance(message, LandRequest):
            self.wants_landing = True
        elif isinstance(message, BrowserOpened):
            self.opened.set()
        elif isinstance(message, Seek | BrowserLeft):
            self.controls.put(message)
        elif isinstance(message, Printed):
            echo(message)
        elif isinstance(message, Closed) and self._is_needed:
            echo(Printed("warning: the 3D view has stopped, and its Land button with it\n"))
            self.controls.put(BrowserLeft())
        else:
            self._start.put(message)


class Playback:
    """Shows ticks on a page at the speed at which they were flown. It has an Operator for each drone."""

    def __init__(self, page: Page) -> None:
        self.page, self.operators = page, [_Player(self, name) for name in page.drones]
        self._began: float | None = None

    def show(self, frame: Frame) -> None:
        if self._began is None:
            self.page.wait_for_browser()
            self._began = now() - frame.tick.inputs.t
        WallClock().sleep_until(self._began + frame.tick.inputs.t)
        self.page.show(frame)


class _Player:
    def __init__(self, playback: Playback, drone: str) -> None:
        self._playback, self._framer = playback, Framer(drone)

    def requests(self) -> Requests:
        return Requests(land=self._playback.page.wants_landing)

    def show(self, tick: Tick) -> None:
        if frame := self._framer.add(tick):
            self._playback.show(frame)
