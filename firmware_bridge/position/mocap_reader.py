"""The mocap process. Each line that it prints is JSON: a Frame as a list, or the client's status as a string."""

import json
import os
import sys
import threading
from collections.abc import Iterator

from cfsafe.firmware_bridge.position.frames import Frame
from cfsafe.firmware_bridge.position.natnet import COMMAND_PORT, NatNetClient
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.timing import now


def _optitrack(host: str, port: int | None, latency: float) -> Iterator[Frame | str]:
    client, told = NatNetClient(host, port or COMMAND_PORT, latency), ""
    while True:
        if client.status != told:
            yield (told := client.status)
        if (frame := client.receive()) is not None:
            yield frame


def _other_system(system: str, host: str, port: int | None, latency: float) -> Iterator[Frame]:
    import motioncapture

    options = {"hostname": host}
    if port is not None:
        options |= {"port": str(port)} if system == "qualisys" else {"hostname": f"{host}:{port}"}
    capture = motioncapture.connect(system, options)
    while True:
        capture.waitForNextFrame()
        stamp, bodies = now() - latency, {}
        for name, body in capture.rigidBodies.items():
            turn = body.rotation
            bodies[name] = [*body.position.tolist(), turn.x, turn.y, turn.z, turn.w]
        yield Frame(stamp, bodies)


def main() -> None:
    # Its input closes when the ground station ends, however that happens.
    threading.Thread(target=lambda: os._exit(len(os.read(0, 1))), daemon=True).start()
    system, host, port, latency = json.loads(sys.argv[1])
    try:
        messages = (
            _optitrack(host, port, latency) if system == "optitrack" else _other_system(system, host, port, latency)
        )
        for message in messages:
            print(json.dumps(message), flush=True)
    except BrokenPipeError:  # the ground station has gone
        os._exit(0)
    except (RefusedError, RuntimeError, OSError, ImportError) as failure:
        sys.exit(" ".join(str(failure).split()))
