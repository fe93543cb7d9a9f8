"""The person at a real flight: signals, keys and the terminal's view. It runs in the program that began the flight."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from cfsafe.flight.records import Requests
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import ZERO
from cfsafe.runtime.keyboard import key_reader
from cfsafe.viewer.frames import Frame
from cfsafe.viewer.view import View

_DIRECTIONS = {
    "w": (1, 0, 0),
    "s": (-1, 0, 0),
    "a": (0, 1, 0),
    "d": (0, -1, 0),
    "r": (0, 0, 1),
    "f": (0, 0, -1),
}
_KEY_HOLD = 0.55  # s; terminals report no release, and start repeating after half a second
_HEARTBEAT = 0.1  # s; requests are repeated, so that the loop can tell when this program hangs
_ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")  # each system has only some


class Cockpit:
    def __init__(self, pilot: bool, send: Callable[[Requests], None], is_shared: bool = False) -> None:
        """A terminal that `is_shared` belongs to a guarded program: no keys are read, and no panel is drawn."""
        self._is_shared = is_shared
        self.ending_signal: int | None = None  # one that asked this program to end, and was put off to land
        self._pilot, self._send = pilot, send
        self._land = self._stop = self._interrupted = False
        self._steering = ZERO, 0.0  # direction, and until when
        self._done = threading.Event()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # no other may handle signals
                for name in ("SIGINT", "SIGTSTP", *_ENDING_SIGNALS):
                    if number := getattr(signal, name, None):
                        previous = signal.signal(number, self._on_signal)
                        stack.callback(signal.signal, number, signal.SIG_DFL if previous is None else previous)
            # On a thread of its own, as a paused terminal blocks drawing.
            read = None if self._is_shared else stack.enter_context(key_reader())
            thread = threading.Thread(target=self._listen, args=[read], daemon=True)
            thread.start()
            stack.callback(thread.join, 0.5)
            stack.callback(self._done.set)
            self._view = View(self._pilot, events_only=self._is_shared)
            stack.callback(self._use_terminal, self._view.close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def has_intervened(self) -> bool:
        return self._land or self._stop

    def show(self, frame: Frame) -> None:
        self._use_terminal(lambda: self._view.draw(frame))

    def say(self, text: str) -> None:
        self._use_terminal(lambda: self._view.say(text))

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            self._stop, self._interrupted = self._stop or self._interrupted, True
        elif number != getattr(signal, "SIGTSTP", None):
            self.ending_signal = number
        self._land = True

    def _listen(self, read: Callable[[], str] | None) -> None:
        sent, sent_at = None, 0.0
        while not self._done.wait(0.0 if read else 0.02):
            try:
                self._take_keys(read() if read else "")
            except OSError:
                read = None
                self._lose_terminal()
            direction, until = self._steering
            requests = Requests(self._land, self._stop, direction if now() < until else ZERO)
            if requests != sent or now() - sent_at > _HEARTBEAT:
                sent, sent_at = requests, now()
                self._send(requests)

    def _take_keys(self, typed: str) -> None:
        if " " in typed:
            self._stop = True
        for key in "" if "\x1b" in typed else typed.lower():  # arrow keys send letters too
            if key == "l":
                self._land = True
            elif self._pilot and key in _DIRECTIONS:
                self._steering = _DIRECTIONS[key], now() + _KEY_HOLD

    def _use_terminal(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (OSError, SystemExit):  # rich exits on a broken pipe
            self._lose_terminal()

    def _lose_terminal(self) -> None:
        """Land, and let all later printing succeed, so that the report is still written."""
        self._land = True
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
