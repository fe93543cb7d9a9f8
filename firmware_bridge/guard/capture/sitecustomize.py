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

_DEFAULT_URI = "radio://0/80/2M/E7E7E7E7E7"
_PACKET_SPACING = 0.001  # s between packets; a radio holds up a program that sends faster, and so does this
_KEEP_ALIVE_PERIOD = 0.2  # s
_PORTS: dict[str, int] = json.loads(os.environ.get("CFSAFE_GUARD_DRONES", "{}"))  # of several drones, by URI
_UNGUARDABLE = ("cflib2", "cflinkcpp")  # each has a USB library of its own, and cannot speak UDP
_opened_drones: set[str] = set()  # those that the program has connected to, as `_drone_of` names them


def _drone_of(uri: str) -> str:
    """Returns a name that is the same for each way to write one drone's address, on any dongle."""
    parts = uri.split("?")[0].upper().rstrip("/").split("/")
    return "/".join((parts + _DEFAULT_URI.split("/")[len(parts) :])[3:]) if uri.startswith("radio://") else uri


def _port_of(uri: str) -> int:
    """Returns the UDP port of the virtual drone for `uri`. Raises RuntimeError if the guard has none for it."""
    if uri == os.environ["CFLIB_URI"]:
        return int(os.environ["CFSAFE_GUARD_PORT"])
    if _PORTS:
        found = [uri] if uri in _PORTS else [known for known in _PORTS if _drone_of(known) == _drone_of(uri)]
        if len(found) != 1:
            raise RuntimeError(f"cfsafe guard has no drone whose `uri` is {uri}; its scenario has {', '.join(_PORTS)}")
        return _PORTS[found[0]]
    if len(_opened_drones | {_drone_of(uri)}) > 1:
        raise RuntimeError(f"cfsafe guard flies one drone, and {uri} is a second; give each a [[drone]] table")
    _opened_drones.add(_drone_of(uri))
    return int(os.environ["CFSAFE_GUARD_PORT"])


def _driver_class(crtp: Any) -> type:
    """Defines the link driver that talks to the guard. Its base class exists only once cflib is imported."""

    class GuardDriver(crtp.crtpdriver.CRTPDriver):  # type: ignore[misc]
        def connect(self, uri: str, _: object, on_error: Any) -> None:
            port = _port_of(uri)
            self.uri = uri
            self.needs_resending = False
            self._on_error = on_error
            self._packets: queue.Queue[Any] = queue.Queue()
            self._sent_at = 0.0
            self._is_open = True
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._socket.connect(("127.0.0.1", port))
            self._socket.settimeout(_KEEP_ALIVE_PERIOD / 2)
            threading.Thread(target=self._listen, daemon=True).start()

        def send_packet(self, packet: Any) -> None:
            time.sleep(max(self._sent_at + _PACKET_SPACING - time.perf_counter(), 0.0))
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
            lone = _DEFAULT_URI if address is None else f"{_DEFAULT_URI[:-10]}{address:010X}"
            return [[uri, "cfsafe guard"] for uri in (found if _PORTS else [lone])]

        def _send(self, data: bytes) -> None:
            self._sent_at = time.perf_counter()
            self._socket.send(data)

        def _listen(self) -> None:
            """Queues the packets that arrive, and sends a null packet whenever the program has been silent."""
            with self._socket:
                while self._is_open:
                    try:
                        if self._sent_at and time.perf_counter() - self._sent_at > _KEEP_ALIVE_PERIOD:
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


def _report(refusal: str = "") -> None:
    """Writes to the file that shows the guard that the capture was loaded, with a line for each refusal."""
    with contextlib.suppress(OSError, KeyError), open(f"{os.environ['CFSAFE_GUARD_FOLDER']}/captured", "a") as file:
        file.write(refusal and f"{refusal}\n")


def _capture_links(crtp: Any) -> None:
    """Makes `cflib.crtp` open every link, and scan, through the guard's driver."""
    driver = _driver_class(crtp)
    crtp.CLASSES.insert(0, driver)
    crtp.scan_interfaces = driver().scan_interface
    for hardware_driver in (crtp.RadioDriver, crtp.UsbDriver):  # for a program that makes its link by itself
        hardware_driver.__new__ = lambda *_: driver()


def _hide_devices(module: Any) -> None:
    """Makes one of cflib's USB modules find no device."""

    def find_none(serial: str | None = None) -> list[Any]:
        _report("It looked for a Crazyradio or a cabled drone by itself, and the guard cannot serve that")
        return []

    module._find_devices = find_none


_PATCHES = {
    "cflib.crtp": _capture_links,
    "cflib.drivers.crazyradio": _hide_devices,
    "cflib.drivers.cfusb": _hide_devices,
}


class _CaptureFinder:
    """Patches cflib's modules as they are imported, since a program may first have to put cflib on its path."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name in _UNGUARDABLE:
            refusal = f"cfsafe guard refuses {name}, which would open the radio past the safety filter; use cflib"
            _report(refusal)
            raise ImportError(refusal, name=name)
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path) if name in _PATCHES else None
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_patch(module: Any) -> None:
                load(module)
                _PATCHES[name](module)

            spec.loader.exec_module = load_and_patch
        return spec


def _run_shadowed_sitecustomize() -> None:
    """Runs the `sitecustomize` that this file hides, such as Debian's."""
    here = os.path.dirname(os.path.abspath(__file__))
    spec = importlib.machinery.PathFinder.find_spec(
        __name__, [entry for entry in sys.path if os.path.abspath(entry) != here]
    )
    if spec is not None and spec.loader is not None:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


sys.meta_path.insert(0, _CaptureFinder())
_report()
_run_shadowed_sitecustomize()
