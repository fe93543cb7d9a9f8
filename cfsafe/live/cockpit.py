"""The Operator of a real flight: signals, keys and the live view, all off the loop's time."""

import gc
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from cfsafe.live.keyboard import key_reader
from cfsafe.live.view import View
from flight.records import Requests, Tick
from flight.vectors import ZERO

_DIRECTIONS = {
    "w": (1, 0, 0),
    "s": (-1, 0, 0),
    "a": (0, 1, 0),
    "d": (0, -1, 0),
    "r": (0, 0, 1),
    "f": (0, 0, -1),
}
_KEY_HOLD = 0.55  # s; terminals report no release, and start repeating after half a second
_REFRESH = 0.2  # s


class Cockpit:
    def __init__(self, pilot: bool) -> None:
        self._pilot = pilot
        self._land = self._stop = self._interrupted = False
        self._steering = ZERO, 0.0  # direction, and until when
        self._ticks: deque[Tick] = deque(maxlen=1000)
        self._done = threading.Event()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        stack = self._stack
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"):
            if number := getattr(signal, name, None):
                stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
        # Other threads must hand the interpreter over quickly, and the collector must not walk the imports.
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0003)
        gc.freeze()
        read = stack.enter_context(key_reader())
        for work in (lambda: self._listen(read), self._display):  # apart, as a paused terminal blocks drawing
            thread = threading.Thread(target=work, daemon=True)
            thread.start()
            stack.callback(thread.join, 0.5)
        stack.callback(self._done.set)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def requests(self) -> Requests:
        direction, until = self._steering
        return Requests(self._land, self._stop, direction if time.monotonic() < until else ZERO)

    def show(self, tick: Tick) -> None:
        self._ticks.append(tick)

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            self._stop, self._interrupted = self._stop or self._interrupted, True
        self._land = True

    def _listen(self, read: Callable[[], str]) -> None:
        try:
            while not self._done.is_set():
                typed = read()
                self._stop |= " " in typed
                for key in "" if "\x1b" in typed else typed.lower():  # arrow keys send letters too
                    self._land |= key == "l"
                    if self._pilot and key in _DIRECTIONS:
                        self._steering = _DIRECTIONS[key], time.monotonic() + _KEY_HOLD
        except OSError:
            self._lose_terminal()

    def _display(self) -> None:
        try:
            view = View(self._pilot)
            while not self._done.wait(_REFRESH):
                view.draw(self._ticks)
            view.draw(self._ticks)
            view.close()
        except (OSError, SystemExit):  # rich exits on a broken pipe
            self._lose_terminal()

    def _lose_terminal(self) -> None:
        """Land, and let all later printing succeed, so that the log and the report are still finished."""
        self._land = True
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
