"""A 60 s flight through cflib with the live view on, beside an empty paced loop that runs meanwhile."""

import contextlib
import json
import os
import pty
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

from flight.log import read_flight_log
from flight.timing import Pacer, WallClock

CFSAFE = [sys.executable, "-m", "cfsafe"]


def swallow(terminal):
    with contextlib.suppress(OSError):
        while os.read(terminal, 4096):
            pass


def show(name, ticks):
    t, lateness = np.array(ticks).T
    print(f"{name}: {(len(t) - 1) / (t[-1] - t[0]):.3f} Hz over {t[-1] - t[0]:.0f} s", end=", ")
    print(f"p99 lateness {1e3 * np.percentile(lateness, 99):.3f} ms")


if __name__ == "__main__":
    screen, terminal = pty.openpty()
    threading.Thread(target=swallow, args=[screen], daemon=True).start()
    twin = subprocess.Popen([*CFSAFE, "twin", "circle", "--port=0", "--json"], stdout=subprocess.PIPE)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(twin.terminate)
        uri = json.loads(twin.stdout.readline())["uri"]
        arguments = ["circle", "--uri", uri, "--yes", "--out", folder, "--set", "nominal.duration=52"]
        streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
        flight = subprocess.Popen([*CFSAFE, "fly", *arguments], env=os.environ | {"TERM": "xterm"}, **streams)
        WallClock().sleep_until(WallClock.now() + 2)
        pacer = Pacer(WallClock(), 100)
        show("empty loop", [pacer.wait() for _ in range(6000)])
        flight.wait()
        show(
            "flight",
            [(tick.inputs.t, tick.lateness) for tick in read_flight_log(Path(folder, "flight.mcap")).ticks()],
        )
