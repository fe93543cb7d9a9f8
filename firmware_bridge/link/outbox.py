"""Sends from a thread of its own, because a radio's send can block for two seconds."""

import threading
from collections.abc import Callable


class Outbox:
    """A send queue that holds only the newest message of each kind, so that a stall leaves no backlog."""

    def __init__(self) -> None:
        self.error = ""  # why a send has failed; empty while none has
        self._pending: dict[str, Callable[[], object]] = {}
        self._changed = threading.Condition()
        self._closed = False
        threading.Thread(target=self._send_all, name="outbox", daemon=True).start()

    def post(self, kind: str, send: Callable[[], object], urgent: bool = False) -> None:
        """Queues the call `send`, in place of a pending one of the same kind. An urgent one goes to the front."""
        with self._changed:
            if urgent:
                self._pending = {kind: send} | self._pending
            self._pending[kind] = send
            self._changed.notify_all()

    def close(self) -> None:
        """Ends the thread, and drops what is still pending."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _send_all(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pending or self._closed)
                if self._closed:
                    return
                first_kind = next(iter(self._pending))
                send = self._pending.pop(first_kind)
            try:
                send()
            except Exception as error:
                self.error = f"sending failed: {error}"
