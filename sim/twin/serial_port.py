"""The drone's UART, on a pseudo-terminal: CRTP inside CPX frames.

A frame is a start byte, the length of its content, the content, and a checksum. The content is two bytes of CPX header
and then the packet. A frame of length 0 has no checksum, and tells the other side that it may send one frame.
"""

import contextlib
import functools
import operator
import os
from collections import deque

from cfsafe.flight.timing import now

_START = b"\xff"
_CLEAR_TO_SEND = b"\xff\x00"
_FRAME_OVERHEAD = 3  # bytes of start, length and checksum
_STM32_TO_HOST = 0x0B  # the route, in CPX's header
_CRTP_FUNCTION = 0x03  # what the frame carries, likewise
_MAX_WAITING = 200  # packets
_READ_SIZE = 4096  # bytes
_OFFER_PERIOD = 0.3  # s of silence, after which the drone sends clear-to-send again


def _checksum(data: bytes) -> int:
    return functools.reduce(operator.xor, data)


class SerialPort:
    """The drone's end of a pseudo-terminal. A client opens `path`."""

    def __init__(self) -> None:
        import tty  # not on Windows

        self.descriptor, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self.descriptor, False)
        self.path = os.ttyname(self._far_end)
        self._received = b""  # what does not yet make a whole frame
        self._waiting: deque[bytes] = deque(maxlen=_MAX_WAITING)
        self._may_send = False
        self._quiet_since = 0.0

    def read(self) -> list[bytes]:
        """Read what the host has written, and return the CRTP packets that it completes."""
        self._received += os.read(self.descriptor, _READ_SIZE)
        self._quiet_since = now()
        packets = []
        for frame in iter(self._take_frame, None):
            if len(frame) == len(_CLEAR_TO_SEND):
                self._may_send = True
                continue
            self._write(_CLEAR_TO_SEND)
            packet = frame[4:-1]
            if packet and frame[3] == _CRTP_FUNCTION and _checksum(frame) == 0:
                packets.append(packet)
        return packets

    def send(self, packet: bytes) -> None:
        """Queue a packet for `pump`."""
        self._waiting.append(packet)

    def pump(self) -> None:
        """Write one packet if the host has sent clear-to-send. With no host, the drone keeps offering its own."""
        if self._waiting and self._may_send:
            content = bytes([_STM32_TO_HOST, _CRTP_FUNCTION]) + self._waiting.popleft()
            frame = _START + bytes([len(content)]) + content
            self._may_send = False
            self._write(frame + bytes([_checksum(frame)]))
        elif now() - self._quiet_since > _OFFER_PERIOD:
            self._quiet_since = now()
            self._waiting.clear()
            self._write(_CLEAR_TO_SEND)

    def close(self) -> None:
        os.close(self.descriptor)
        os.close(self._far_end)

    def _take_frame(self) -> bytes | None:
        """Remove the first whole frame from what has been received, with any noise before it; None if there is none."""
        data = self._received[max(self._received.find(_START), 0) :]
        if len(data) < len(_CLEAR_TO_SEND):
            return None
        content_length = data[1]
        size = content_length + _FRAME_OVERHEAD if content_length else len(_CLEAR_TO_SEND)
        if len(data) < size:
            return None
        self._received = data[size:]
        return data[:size]

    def _write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            os.write(self.descriptor, data)
