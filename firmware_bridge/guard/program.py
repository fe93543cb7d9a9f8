"""Starts a user's program so that its cflib reaches the virtual drone, and ends it."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path

from cfsafe.firmware_bridge.guard.server import Server
from cfsafe.flight.errors import InputError

_CAPTURE = Path(__file__).with_name("capture")
_GRACE = 2.0  # s for each way of asking it to end


def check_command(command: Sequence[str]) -> None:
    """Before anything flies. Raises InputError."""
    if shutil.which(command[0]) is None:
        hint = f"write `-- python {command[0]}`" if command[0].endswith(".py") else "is it on the PATH?"
        raise InputError(f"cannot run the program `{command[0]}`; {hint}")
    if not re.fullmatch(r"(python|pypy|py)[\d.w]*(\.exe)?", Path(command[0]).name):
        return
    flags = list(takewhile(lambda word: word.startswith("-"), command[1:]))
    if isolating := [flag for flag in flags if re.match(r"-[bBdiOPqsuv]*[IES]", flag)]:
        raise InputError(f"with `{isolating[0]}` Python cannot be made to use the guard, and would fly unguarded")
    script = next(iter(command[1 + len(flags) :]), "")
    if script.endswith(".py") and not {"-m", "-c"} & set(flags) and not Path(script).is_file():
        raise InputError(f"the program `{script}` does not exist")


class Program:
    def __init__(self, command: Sequence[str], servers: Mapping[str, Server], keeps_stdout: bool) -> None:
        """`servers` are by the URI that leads to each; to a lone drone's, which is empty, any does.

        It shares our terminal. Without `keeps_stdout` it prints to standard error, and leaves that to JSON.
        """
        server, ports = next(iter(servers.values())), {uri: each.port for uri, each in servers.items() if uri}
        paths = os.pathsep.join(filter(None, (str(_CAPTURE), os.environ.get("PYTHONPATH"))))
        ours = {"PYTHONPATH": paths, "CFLIB_URI": server.uri, "CFSAFE_GUARD_PORT": str(server.port)}
        ours["CFSAFE_GUARD_DRONES"] = json.dumps(ports)
        self._process = subprocess.Popen(command, env=os.environ | ours, stdout=None if keeps_stdout else 2)
        self.poll, self.wait = self._process.poll, self._process.wait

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
