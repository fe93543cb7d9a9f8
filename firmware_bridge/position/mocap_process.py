"""Reads mocap in a process of its own: `motioncapture` can crash, and blocks for ever while holding the GIL.

The process prints lines of JSON, and has no `Channel`. What the native library prints then comes through the same
pipe, in order, and its last line can be given as the cause of a crash.
"""

import importlib.util
import json
import socket
import subprocess
import threading
from collections import deque
from collections.abc import Callable

from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.flight.errors import InputError, RefusedError
from cfsafe.flight.processes.children import cause_of_death, detached_options, python_command
from cfsafe.flight.settings.position import PositionSettings

_MAX_BACKLOG = 50  # frames; older ones are dropped


class MocapProcess:
    """The Feed from a real mocap system. It runs `mocap_reader` and collects its frames on a thread."""

    def __init__(self, settings: PositionSettings, on_frame: Callable[[], None] = lambda: None) -> None:
        """`on_frame` is called on that thread, when a frame has arrived."""
        self._on_frame = on_frame
        self.failure = ""
        self.status = ""
        host = settings.host
        if settings.system == "optitrack":
            try:
                host = socket.gethostbyname(host)
            except (OSError, UnicodeError) as error:
                raise RefusedError(f"position.host: cannot resolve {host!r}: {error}") from None
        elif importlib.util.find_spec("motioncapture") is None:
            raise InputError(f"{settings.system} needs the extra `mocap`: pip install motioncapture")
        arguments = json.dumps([settings.system, host, settings.port, settings.latency])
        self._process = subprocess.Popen(
            [*python_command(f"{__package__}.mocap_reader"), arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            **detached_options(),  # so that Ctrl-C does not take the position away from the landing
        )
        self._frames: deque[MocapFrame] = deque(maxlen=_MAX_BACKLOG)
        threading.Thread(target=self._read_output, name="mocap", daemon=True).start()

    def frames(self) -> list[MocapFrame]:
        return [self._frames.popleft() for _ in range(len(self._frames))]

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _read_output(self) -> None:
        """Takes in what the process prints until it ends, and then sets `failure`."""
        last_printed = ""  # the last line that was not JSON, unless a message has followed it
        for line in self._process.stdout or ():
            try:
                message = json.loads(line)
                if isinstance(message, str):
                    self.status = message
                else:
                    self._frames.append(MocapFrame(*message))
                    self._on_frame()
                last_printed = ""
            except (ValueError, TypeError):  # an error, or the library's own printing
                last_printed = line.strip() or last_printed
        death = f"the mocap process {cause_of_death(self._process.wait())}"
        self.failure = f"{death}: {last_printed}" if last_printed else death
