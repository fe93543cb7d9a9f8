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
from cfsafe.firmware_bridge.guard.server import Server

_GRACE = 2.0  # s for each way of asking it to end
_NOT_CAPTURED = (
    "No Python of it loaded the guard's capture, which needs PYTHONPATH. A wrapper must add to that, as in"
    " PYTHONPATH=mine:$PYTHONPATH, and must not clear the environment or pass -E or -I. Only Python's cflib can be"
    " guarded: not cflib2, or Crazyswarm2's cpp back end"
)


class Program:
    def __init__(self, launch: Launch, servers: Mapping[str, Server], keeps_stdout: bool) -> None:
        """`servers` are by the URI that leads to each; to a lone drone's, which is empty, any does.

        It shares our terminal. Without `keeps_stdout` it prints to standard error, and leaves that to JSON.
        """
        self._temporary = tempfile.TemporaryDirectory(prefix="cfsafe-guard-")
        self.folder = Path(self._temporary.name)
        first = next(iter(servers.values()))
        environment = launch.environment(os.environ, self.folder) | {
            "CFLIB_URI": first.uri,
            "CFSAFE_GUARD_PORT": str(first.port),
            "CFSAFE_GUARD_DRONES": json.dumps({uri: server.port for uri, server in servers.items() if uri}),
        }
        self._process = subprocess.Popen(launch.command, env=environment, stdout=None if keeps_stdout else 2)
        self.pid = self._process.pid
        self.poll = self._process.poll
        self.wait = self._process.wait

    def why_not_captured(self) -> str:
        """For a program that never connected: what kept it from the guard, or nothing if the capture was ready."""
        try:
            refusals = (self.folder / "captured").read_text().splitlines()
        except FileNotFoundError:
            return _NOT_CAPTURED
        return refusals[0] if refusals else ""

    def close(self) -> None:
        self._temporary.cleanup()

    def end(self) -> int:
        """First as Ctrl-C does, so that it can save its data. Returns its exit code."""
        process = self._process
        for number in (None, signal.SIGTERM if sys.platform == "win32" else signal.SIGINT, signal.SIGTERM):
            if number is not None:
                process.send_signal(number)
            with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                return process.wait(_GRACE)
        process.kill()
        return process.wait()
