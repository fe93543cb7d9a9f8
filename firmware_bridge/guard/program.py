"""Starts a user's program so that its cflib reaches the virtual drone, and ends it."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from cfsafe.firmware_bridge.guard.launch import Launch
from cfsafe.firmware_bridge.guard.server import VirtualDroneServer

_GRACE = 2.0  # s for each way of asking it to end
_STDERR = 2
_NOT_CAPTURED = (
    "No Python of it loaded the guard's capture, which needs PYTHONPATH. A wrapper must add to that, as in"
    " PYTHONPATH=mine:$PYTHONPATH, and must not clear the environment or pass -E or -I. Only Python's cflib can be"
    " guarded: not cflib2, or Crazyswarm2's cpp back end"
)


class GuardedProgram:
    """The running program. It shares our terminal."""

    def __init__(self, launch: Launch, servers: Mapping[str, VirtualDroneServer], keeps_stdout: bool) -> None:
        """Starts the program.

        `servers` are keyed by the URI that leads to each. A lone drone's key is empty, and any URI leads to it.
        Without `keeps_stdout` the program prints to standard error, which leaves standard output to our JSON.
        """
        self._temporary = tempfile.TemporaryDirectory(prefix="cfsafe-guard-")
        self.folder = Path(self._temporary.name)
        first = next(iter(servers.values()))
        environment = launch.environment(os.environ, self.folder) | {
            "CFLIB_URI": first.uri,
            "CFSAFE_GUARD_PORT": str(first.port),
            "CFSAFE_GUARD_DRONES": json.dumps({uri: server.port for uri, server in servers.items() if uri}),
        }
        self._process = subprocess.Popen(launch.command, env=environment, stdout=None if keeps_stdout else _STDERR)
        self.pid = self._process.pid
        self.poll = self._process.poll
        self.wait = self._process.wait

    def why_not_captured(self) -> str:
        """Says what kept a program that never connected from the guard. It is empty if the capture was ready."""
        try:
            refusals = (self.folder / "captured").read_text().splitlines()
        except FileNotFoundError:
            return _NOT_CAPTURED
        return refusals[0] if refusals else ""

    def close(self) -> None:
        self._temporary.cleanup()

    def end(self) -> int:
        """Ends the program, and returns its exit code.

        It first waits, then interrupts as Ctrl-C does so that the program can save its data, then terminates and kills.
        """
        process = self._process
        interrupt = signal.SIGTERM if sys.platform == "win32" else signal.SIGINT
        for next_signal in (None, interrupt, signal.SIGTERM):
            if next_signal is not None:
                process.send_signal(next_signal)
            with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                return process.wait(_GRACE)
        process.kill()
        return process.wait()
