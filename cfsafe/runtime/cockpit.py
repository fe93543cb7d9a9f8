"""The operator's terminal in a real flight: signals, keys and a panel. It runs in the program that began the flight."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from cfsafe.flight.records import Requests
from cfsafe.flight.timing import now
from cfsafe.flight.vectors import ZERO, Vec3
from cfsafe.runtime.keyboard import key_reader
from cfsafe.viewer.frames import ViewFrame
from cfsafe.viewer.view import TerminalView

_PILOT_DIRECTIONS: dict[str, Vec3] = {
    "w": (1, 0, 0),
    "s": (-1, 0, 0),
    "a": (0, 1, 0),
    "d": (0, -1, 0),
    "r": (0, 0, 1),
    "f": (0, 0, -1),
}
_STOP_KEY = " "
_LAND_KEY = "l"
_ESCAPE = "\x1b"
_KEY_HOLD = 0.55  # s; terminals report no release, and start repeating after half a second
_HEARTBEAT = 0.1  # s; requests are repeated, so that the loop can tell when this program hangs
_IDLE_PERIOD = 0.02  # s between looks at the requests, when there are no keys to wait for
_JOIN_TIMEOUT = 0.5  # s
_ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")  # each system has only some


class Cockpit:
    """Turns signals and keys into requests, and shows the flight, for as long as its `with` block.

    Every signal lands the drones, and a second Ctrl-C stops the motors.
    """

    def __init__(self, send: Callable[[Requests], None], is_piloted: bool, shares_terminal: bool) -> None:
        """If it `shares_terminal` with a guarded program, no keys are read and no panel is drawn."""
        self.ending_signal: int | None = None  # one that asked this program to end, and was put off to land
        self._send = send
        self._is_piloted = is_piloted
        self._shares_terminal = shares_terminal
        self._wants_landing = False
        self._wants_stop = False
        self._had_ctrl_c = False
        self._direction = ZERO
        self._direction_until = 0.0
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # no other may handle signals
                self._catch_signals(stack)
            read_keys = None if self._shares_terminal else stack.enter_context(key_reader())
            # On a thread of its own, as a paused terminal blocks drawing.
            thread = threading.Thread(target=self._send_requests, args=[read_keys], daemon=True)
            thread.start()
            stack.callback(thread.join, _JOIN_TIMEOUT)
            stack.callback(self._closing.set)
            self._view = TerminalView(self._is_piloted, events_only=self._shares_terminal)
            stack.callback(self._use_terminal, self._view.close)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def has_intervened(self) -> bool:
        """Whether a landing or a stop was asked for."""
        return self._wants_landing or self._wants_stop

    def show(self, frame: ViewFrame) -> None:
        self._use_terminal(lambda: self._view.draw(frame))

    def say(self, text: str) -> None:
        self._use_terminal(lambda: self._view.say(text))

    def _catch_signals(self, stack: ExitStack) -> None:
        for name in ("SIGINT", "SIGTSTP", *_ENDING_SIGNALS):
            if number := getattr(signal, name, None):
                previous = signal.signal(number, self._on_signal)
                stack.callback(signal.signal, number, signal.SIG_DFL if previous is None else previous)

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            if self._had_ctrl_c:
                self._wants_stop = True
            self._had_ctrl_c = True
        elif number != getattr(signal, "SIGTSTP", None):
            self.ending_signal = number
        self._wants_landing = True

    def _send_requests(self, read_keys: Callable[[], str] | None) -> None:
        """Reads keys, and sends the requests whenever they change or a heartbeat is due."""
        last_sent = None
        last_sent_at = 0.0
        while not self._closing.wait(0.0 if read_keys else _IDLE_PERIOD):  # `read_keys` waits by itself
            try:
                if read_keys is not None:
                    self._take_keys(read_keys())
            except OSError:
                read_keys = None
                self._on_terminal_lost()
            direction = self._direction if now() < self._direction_until else ZERO
            requests = Requests(land=self._wants_landing, stop=self._wants_stop, pilot=direction)
            if requests != last_sent or now() - last_sent_at > _HEARTBEAT:
                last_sent = requests
                last_sent_at = now()
                self._send(requests)

    def _take_keys(self, typed: str) -> None:
        if _STOP_KEY in typed:
            self._wants_stop = True
        if _ESCAPE in typed:  # arrow keys send letters too
            return
        for key in typed.lower():
            if key == _LAND_KEY:
                self._wants_landing = True
            elif self._is_piloted and key in _PILOT_DIRECTIONS:
                self._direction = _PILOT_DIRECTIONS[key]
                self._direction_until = now() + _KEY_HOLD

    def _use_terminal(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (OSError, SystemExit):  # rich exits on a broken pipe
            self._on_terminal_lost()

    def _on_terminal_lost(self) -> None:
        """Lands, and lets all later printing succeed, so that the report is still written."""
        self._wants_landing = True
        for descriptor in (1, 2):  # standard output and error
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
