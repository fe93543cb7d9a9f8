"""Prepares cflib's link drivers."""

import contextlib
import logging
import os
import re
import sys
import warnings

import cflib.crtp
from cflib.crtp import radiodriver
from cflib.crtp.serialdriver import SerialDriver

from cfsafe.flight.errors import RefusedError

_URI_EXAMPLES = "radio://0/80/2M/E7E7E7E7E7, usb://0, udp://127.0.0.1:19850 or serial://ttyUSB0"
_BY_PATH = "by-path"  # stands for the path, in which cflib would refuse an underscore or a colon


class SerialByPath(SerialDriver):  # type: ignore[misc]
    """cflib's serial driver, extended to open any port by its path, such as a pseudo-terminal or a link in by-id."""

    def connect(self, uri: str, *callbacks: object) -> None:
        self._path = uri.removeprefix("serial://")
        is_path = self._path != uri and os.path.exists(self._path)
        super().connect(f"serial://{_BY_PATH}" if is_path else uri, *callbacks)

    def get_devices(self) -> dict[str, str]:
        listed: dict[str, str] = super().get_devices()
        return listed | {_BY_PATH: self._path}

    def close(self) -> None:
        """Stops the driver's two threads, and leaves the port open.

        cflib would close the port under its blocked reader, which then prints a traceback. The reader is told to end
        first, since it would spin on a port that vanishes while the other thread stops.
        """
        with contextlib.suppress(AttributeError):
            self.cpx._router.transport()  # despite its name, this tells the reader to end
        self._thread.stop()


def check_uri(uri: str) -> None:
    """Raises RefusedError unless `uri` has a form that cflib knows."""
    if not re.fullmatch(r"(radio|usb|serial|tcp)://\S+|udp://[\w.-]+:\d{1,5}/?", uri):
        raise RefusedError(f"{uri!r} is not a Crazyflie URI; write it like {_URI_EXAMPLES}. `cfsafe scan` finds it.")


def load() -> None:
    """Loads the drivers and sets cflib up for the whole process. Calling it again does no harm."""
    if not cflib.crtp.CLASSES:
        try:
            cflib.crtp.init_drivers()
        except ImportError as error:
            raise RefusedError(f"cflib cannot load its drivers: {error}. Unset USE_CFLINK.") from None
    if SerialByPath not in cflib.crtp.CLASSES:
        cflib.crtp.CLASSES.insert(0, SerialByPath)
    # By default 100 lost sends, a fraction of a second, end the link for good. Our own time-outs decide instead.
    radiodriver.set_retries_before_disconnect(sys.maxsize)
    logging.getLogger("cflib").setLevel(logging.CRITICAL)  # it logs tracebacks; the causes reach us anyway
    warnings.filterwarnings("ignore", message=".*requires CRTP protocol version 12.*")
