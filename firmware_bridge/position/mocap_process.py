"""Runs `motioncapture` in a process of its own: its calls block for ever, some while holding the GIL."""

import contextlib
import importlib.util
import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from flight.errors import InputError, RefusedError
from flight.settings.position import PositionSettings


class MocapProcess:
    def __init__(self, settings: PositionSettings) -> None:
        if importlib.util.find_spec("motioncapture") is None:
            raise InputError("mocap needs the extra `mocap`: pip install motioncapture")
        command = [sys.executable, "-m", __name__, settings.system, json.dumps(_options(settings))]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=Path(__file__).parents[2],  # -m imports from there, and a lab's folder may hold a flight.py
            start_new_session=True,  # so that Ctrl-C does not take the position away from the landing
        )
        self._frames: deque[tuple[float, Mapping[str, Sequence[float]]]] = deque(maxlen=50)
        threading.Thread(target=self._read, name="mocap", daemon=True).start()

    def frames(self) -> list[tuple[float, Mapping[str, Sequence[float]]]]:
        return [self._frames.popleft() for _ in range(len(self._frames))]

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _read(self) -> None:
        for line in self._process.stdout or ():
            with contextlib.suppress(ValueError):  # the library prints there too
                arrival, bodies = json.loads(line)
                self._frames.append((arrival, bodies))


def _options(settings: PositionSettings) -> dict[str, str]:
    host = settings.host
    if settings.system == "optitrack":  # it takes no names
        try:
            host = socket.gethostbyname(host)
        except (OSError, UnicodeError) as error:
            raise RefusedError(f"position.host: cannot resolve {host!r}: {error}") from None
    if settings.port is None:
        return {"hostname": host}
    port_key = {"optitrack": "port_command", "qualisys": "port"}.get(settings.system)
    return {"hostname": host, port_key: str(settings.port)} if port_key else {"hostname": f"{host}:{settings.port}"}


def _stream(system: str, options: dict[str, str]) -> None:
    import motioncapture

    capture = motioncapture.connect(system, options)
    while True:
        capture.waitForNextFrame()
        bodies = {
            name: [
                *body.position.tolist(),
                body.rotation.x,
                body.rotation.y,
                body.rotation.z,
                body.rotation.w,
            ]
            for name, body in capture.rigidBodies.items()
        }
        print(json.dumps([time.monotonic(), bodies]), flush=True)


if __name__ == "__main__":
    # Its input closes when the ground station ends, however that happens.
    threading.Thread(target=lambda: os._exit(len(sys.stdin.read())), daemon=True).start()
    try:
        _stream(sys.argv[1], json.loads(sys.argv[2]))
    except BrokenPipeError:  # the ground station has gone
        os._exit(0)
    except RuntimeError as failure:
        sys.exit(f"motioncapture: {failure}")
