"""Stand-ins for the USB devices under cflib's own radio and cable drivers, with a twin at the far end."""

import array
import math
import socket
import time
from types import SimpleNamespace
from urllib.parse import urlparse

import usb.core

from cfsafe.flight.timing import now

_SAFELINK = b"\xff\x05\x01"
_NO_DATA = b"\xf3\x01\x30"  # the null packet, with the signal strength
_LIBUSB_TIMEOUT = -7


class _Device:
    bcdDevice = 0x0053
    port_number = 1
    _ctx = SimpleNamespace(dispose=lambda device: None)  # pyusb frees it, in a thread that can outlive the test

    def __init__(self, twin_uri):
        self.delivered = []  # CRTP packets that reached the drone
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.connect(("127.0.0.1", urlparse(twin_uri).port))

    def _ignore(self, *arguments, **options):
        pass

    set_configuration = reset = ctrl_transfer = _ignore

    def deliver(self, packet):
        self.delivered.append(packet)
        self._socket.send(packet)

    def _receive(self, timeout):
        self._socket.settimeout(timeout)
        try:
            return self._socket.recv(64)
        except (TimeoutError, BlockingIOError):
            return None


class Crazyradio(_Device):
    """Each exchange carries one packet up and, in its acknowledgement, one packet down."""

    exchange_time = 0.001  # s
    faded_until = -math.inf  # the time up to which nothing is acknowledged
    unplugged = False

    def write(self, endpoint, data, timeout):
        if self.unplugged:
            time.sleep(self.exchange_time)  # cflib tries again at once
            raise usb.core.USBError("No such device")
        self._outgoing = bytes(data)

    def read(self, endpoint, size, timeout):
        time.sleep(self.exchange_time)
        packet = self._outgoing
        if now() < self.faded_until:
            return array.array("B", [0])
        if packet == _SAFELINK:
            return array.array("B", b"\x01" + packet)
        if packet[0] & 0xF3 != 0xF3:
            self.deliver(bytes([packet[0] | 0x0C]) + packet[1:])
        reply = self._receive(0) or _NO_DATA
        return array.array("B", [1, reply[0] & 0xF3 | packet[0] & 0x04, *reply[1:]])


class Cable(_Device):
    def write(self, endpoint, data, timeout):
        self.deliver(bytes(data))

    def read(self, endpoint, size, timeout):
        if (packet := self._receive(timeout / 1e3)) is None:
            raise usb.core.USBError("Operation timed out", _LIBUSB_TIMEOUT)
        return array.array("B", packet)
