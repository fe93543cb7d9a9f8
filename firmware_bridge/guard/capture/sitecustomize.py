"""Python imports this as a guarded program starts. It makes cflib open every link to the guard's virtual drone.

It runs in the program's own Python, which may be old and need not have cfsafe, so it stands alone.
"""

from __future__ import annotations

import contextlib
import importlib.machinery
import importlib.util
import json
import os
import queue
import socket
import sys
import threading
import time
from typing import Any

_RADIO = "radio://0/80/2M/E7E7E7E7E7"
_SPACING = 0.001  # s between packets; a radio holds up a program that sends faster, and so does this
_KEEP_ALIVE = 0.2  # s
_PORTS: dict[str, int] = json.loads(os.environ.get("CFSAFE_GUARD_DRONES", "{}"))  # of several drones, by URI
_UNGUARDABLE = ("cflib2", "cflinkcpp")  # each has a USB library of its own, and cannot speak UDP
_drones: set[str] = set()


def _drone_of(uri: str) -> str:
    """The same for each way to write one drone's address, on any dongle."""
    parts = uri.split("?")[0].upper().rstrip("/").split("/")
    return "/".join((parts + _RADIO.split("/")[len(parts) :])[3:]) if uri.startswith("radio://") else uri


def _port_of(uri: str) -> int:
    if uri == os.environ["CFLIB_URI"]:
        return int(os.environ["CFSAFE_GUARD_PORT"])
    if _PORTS:
        found = [uri] if uri in _PORTS else [known for known in _PORTS if _drone_of(known) == _drone_of(uri)]
        if len(found) != 1:
            raise RuntimeError(f"cfsafe guard has no drone whose `uri` is {uri}; its scenario has {', '.join(_PORTS)}")
        return _PORTS[found[0]]
    if len(_drones | {_drone_of(uri)}) > 1:
        raise RuntimeError(f"cfsafe guard flies one drone, and {uri} is a second; give each a [[drone]] table")
    _drones.add(_drone_of(uri))
    return int(os.environ["CFSAFE_GUARD_PORT"])


def _driver(crtp: Any) -> type:
    class GuardDriver(crtp.crtpdriver.CRTPDriver):  # type: ignore[misc]
        def connect(self, uri: str, _: object, on_error: Any) -> None:
            port = _port_of(uri)
            self.uri, self.needs_resending, self._on_error = uri, False, on_error
            self._packets: queue.Queue[Any] = queue.Queue()
            self._sent_at, self._is_open = 0.0, True
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._socket.connect(("127.0.0.1", port))
            self._socket.settimeout(_KEEP_ALIVE / 2)
            threading.Thread(target=self._listen, daemon=True).start()

        def send_packet(self, packet: Any) -> None:
            time.sleep(max(self._sent_at + _SPACING - time.perf_counter(), 0.0))
            with contextlib.suppress(OSError):  # an error from here would deadlock cflib, so the listener reports it
                self._send(bytes([packet.header, *packet.data]))

        def receive_packet(self, wait: float = 0) -> Any:
            with contextlib.suppress(queue.Empty):
                return self._packets.get(wait != 0, wait if wait > 0 else None)
            return None

        def close(self) -> None:
            self._is_open = False

        def get_name(self) -> str:
            return "guard"  # under the name "radio", cflib's PowerSwitch would open the dongle itself

        def get_status(self) -> str:
            return "cfsafe's virtual drone"

        def scan_interface(self, address: int | None = None) -> list[list[str]]:
            found = [uri for uri in _PORTS if address is None or _drone_of(uri).endswith(f"{address:010X}")]
            lone = _RADIO if address is None else f"{_RADIO[:-10]}{address:010X}"
            return [[uri, "cfsafe guard"] for uri in (found if _PORTS else [lone])]

        def _send(self, data: bytes) -> None:
            self._sent_at = time.perf_counter()
            self._socket.send(data)

        def _listen(self) -> None:
            with self._socket:
                while self._is_open:
                    try:
                        if self._sent_at and time.perf_counter() - self._sent_at > _KEEP_ALIVE:
                            self._send(b"\xff")
                        data = self._socket.recv(64)
                        self._packets.put(crtp.crtpstack.CRTPPacket(data[0], bytearray(data[1:])))
                    except socket.timeout:  # noqa: UP041 (no TimeoutError before Python 3.10)
                        continue
                    except OSError:
                        if self._is_open and self._on_error:
                            self._on_error("the guard has ended the flight")
                        return

    return GuardDriver


def _tell_the_guard(refusal: str = "") -> None:
    """The file shows that the capture was loaded, and holds a line for each thing that it refused."""
    with contextlib.suppress(OSError, KeyError), open(f"{os.environ['CFSAFE_GUARD_FOLDER']}/captured", "a") as file:
        file.write(refusal and f"{refusal}\n")


def _capture_links(crtp: Any) -> None:
    driver = _driver(crtp)
    crtp.CLASSES.insert(0, driver)
    crtp.scan_interfaces = driver().scan_interface
    for own in (crtp.RadioDriver, crtp.UsbDriver):  # for a program that makes its link by itself
        own.__new__ = lambda *_: driver()


def _hide_devices(module: Any) -> None:
    def find_none(serial: str | None = None) -> list[Any]:
        _tell_the_guard("It looked for a Crazyradio or a cabled drone by itself, and the guard cannot serve that")
        return []

    module._find_devices = find_none


_CHANGES = {
    "cflib.crtp": _capture_links,
    "cflib.drivers.crazyradio": _hide_devices,
    "cflib.drivers.cfusb": _hide_devices,
}


class _Capture:
    """Changes cflib's modules as they are imported, since a program may first have to put cflib on its path."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name in _UNGUARDABLE:
            refusal = f"cfsafe guard refuses {name}, which would open the radio past the safety filter; use cflib"
            _tell_the_guard(refusal)
            raise ImportError(refusal, name=name)
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path) if name in _CHANGES else None
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_change(module: Any) -> None:
                load(module)
                _CHANGES[name](module)

            spec.loader.exec_module = load_and_change
        return spec


def _run_the_hidden_one() -> None:
    """This file hides any other of its name, such as Debian's."""
    here = os.path.dirname(os.path.abspath(__file__))
    spec = importlib.machinery.PathFinder.find_spec(
        __name__, [each for each in sys.path if os.path.abspath(each) != here]
    )
    if spec is not None and spec.loader is not None:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


sys.meta_path.insert(0, _Capture())
_tell_the_guard()
_run_the_hidden_one()
