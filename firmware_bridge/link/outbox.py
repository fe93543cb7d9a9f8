"""Sends from a thread of its own, because a radio's send can block for two seconds."""

import threading
from collections.abc import Callable


class Outbox:
    """Holds only the newest message of each kind, so that a stall leaves no backlog."""

    def __init__(self) -> None:
        self.error = ""
        self._waiting: dict[str, Callable[[], object]] = {}
        self._change = threading.Condition()
        self._closed = False
        threading.Thread(target=self._send, name="outbox", daemon=True).start()

    def post(self, kind: str, send: Callable[[], object], urgent: bool = False) -> None:
        with self._change:
            if urgent:
                self._waiting = {kind: send} | self._waiting
            self._waiting[kind] = send
            self._change.notify_all()

    def close(self) -> None:
        """What is still waiting is dropped."""
        with self._change:
            self._closed = True
            self._change.notify_all()

    def _send(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                send = self._waiting.pop(next(iter(self._waiting)))
            try:
                send()
            except Exception as error:
                self.error = f"sending failed: {error}"
