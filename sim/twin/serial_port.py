"""The drone's UART, on a pseudo-terminal: CRTP inside CPX frames."""

import contextlib
import functools
import operator
import os
from collections import deque

from cfsafe.flight.timing import now

_CLEAR_TO_SEND = b"\xff\x00"
_TO_HOST, _CRTP = 0x0B, 0x03  # CPX: from the STM32 to the host; its function


def _checksum(data: bytes) -> int:
    return functools.reduce(operator.xor, data)


class SerialPort:
    def __init__(self) -> None:
        import tty  # not on Windows

        self.descriptor, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self.descriptor, False)
        self.path = os.ttyname(self._far_end)
        self._received = b""
        self._waiting: deque[bytes] = deque(maxlen=200)
        self._may_send, self._heard_at = False, 0.0

    def read(self) -> list[bytes]:
        self._received += os.read(self.descriptor, 4096)
        self._heard_at, packets = now(), []
        while len(data := self._received[max(self._received.find(b"\xff"), 0) :]) >= 2:
            size = data[1] + 3 if data[1] else 2
            if len(data) < size:
                break
            frame, self._received = data[:size], data[size:]
            if size == 2:
                self._may_send = True
                continue
            self._write(_CLEAR_TO_SEND)
            if size > 5 and frame[3] == _CRTP and _checksum(frame) == 0:
                packets.append(frame[4:-1])
        return packets

    def send(self, packet: bytes) -> None:
        self._waiting.append(packet)

    def pump(self) -> None:
        """Each frame waits for the host's clear-to-send. With no host, the drone keeps offering its own."""
        if self._waiting and self._may_send:
            frame = bytes([0xFF, len(self._waiting[0]) + 2, _TO_HOST, _CRTP]) + self._waiting.popleft()
            self._may_send = False
            self._write(frame + bytes([_checksum(frame)]))
        elif now() - self._heard_at > 0.3:
            self._heard_at = now()
            self._waiting.clear()
            self._write(_CLEAR_TO_SEND)

    def close(self) -> None:
        os.close(self.descriptor)
        os.close(self._far_end)

    def _write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            os.write(self.descriptor, data)
