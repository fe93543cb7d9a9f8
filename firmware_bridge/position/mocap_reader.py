"""The mocap process. Each line that it prints is JSON: a Frame as a list, or the client's status as a string."""

import json
import os
import sys
import threading
from collections.abc import Iterator

from cfsafe.firmware_bridge.position.frames import MocapFrame
from cfsafe.firmware_bridge.position.natnet import COMMAND_PORT, NatNetClient
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now


def _read_optitrack(host: str, port: int | None, latency: float) -> Iterator[MocapFrame | str]:
    """Yields Motive's frames, and the client's status whenever that changes."""
    client = NatNetClient(host, port or COMMAND_PORT, latency)
    status = ""
    while True:
        if client.status != status:
            status = client.status
            yield status
        frame = client.receive()
        if frame is not None:
            yield frame


def _read_other_system(system: str, host: str, port: int | None, latency: float) -> Iterator[MocapFrame]:
    """Yields the frames of a system that the `motioncapture` package reads."""
    import motioncapture

    options = {"hostname": host}
    if port is not None and system == "qualisys":
        options["port"] = str(port)
    elif port is not None:
        options["hostname"] = f"{host}:{port}"
    capture = motioncapture.connect(system, options)
    while True:
        capture.waitForNextFrame()
        stamp = now() - latency
        bodies = {}
        for name, body in capture.rigidBodies.items():
            rotation = body.rotation
            bodies[name] = [*body.position.tolist(), rotation.x, rotation.y, rotation.z, rotation.w]
        yield MocapFrame(stamp, bodies)


def _exit_with_parent() -> None:
    """Ends this process once its input closes, as it does however the ground station ends."""
    os.read(0, 1)  # the ground station writes nothing
    os._exit(0)


def main() -> None:
    """Prints messages until the ground station or the mocap system ends. Its one argument is a JSON list."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    system, host, port, latency = json.loads(sys.argv[1])
    if system == "optitrack":
        messages = _read_optitrack(host, port, latency)
    else:
        messages = _read_other_system(system, host, port, latency)
    try:
        for message in messages:
            print(json.dumps(message), flush=True)
    except BrokenPipeError:  # the ground station has gone
        os._exit(0)
    except (RefusedError, RuntimeError, OSError, ImportError) as failure:
        sys.exit(" ".join(str(failure).split()))
