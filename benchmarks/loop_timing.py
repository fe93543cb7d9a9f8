"""A flight through cflib with the terminal's panel and the 3D page open, beside an empty paced loop.

The flight goes through cflib's own radio driver and its polling threads, to a stand-in for the USB dongle that takes
1 ms for each exchange. Both loops run at the same time, so they meet the same load. The empty loop is a plain one:
unlike the flight's, it does not ask Linux for short time slices. The page is drawn by headless Chromium, on the
processor if there is no GPU.
"""

import argparse
import contextlib
import json
import os
import pty
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from cfsafe.flight.log import read_flight_log
from cfsafe.flight.timing import Pacer, WallClock

CFSAFE = [sys.executable, "-m", "cfsafe"]
BROWSER_FLAGS = ["--enable-unsafe-swiftshader", "--disable-quic", "--disable-background-networking"]
SLOW_CONTROLLER = """
import math, time
def control(t, position, velocity):
    began = time.perf_counter()
    while time.perf_counter() < began + 0.04:
        pass
    return 3 * ((1.5 * math.cos(t / 2), 1.5 * math.sin(t / 2), 1) - position) - 3 * velocity
"""
RADIO = "radio://0/80/2M/E7E7E7E7E7"
PLUG_IN = """
import cflib.drivers.crazyradio
from tests.firmware_bridge.link.usb_devices import Crazyradio
cflib.drivers.crazyradio._find_devices = lambda: [Crazyradio("{uri}")]
"""


def read_until(screen, pattern):
    text = ""
    while not re.search(pattern, text):
        text += os.read(screen, 4096).decode(errors="replace")
    return text


def swallow(screen):
    with contextlib.suppress(OSError):
        while os.read(screen, 4096):
            pass


def open_page(stack, url):
    playwright = stack.enter_context(sync_playwright())
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=BROWSER_FLAGS)
    page = browser.new_page()
    page.goto(url, timeout=120_000)
    page.get_by_text("waiting for the flight").wait_for(timeout=120_000)
    return page


def show(name, ticks):
    t, lateness = np.array(ticks).T
    p99 = 1e3 * np.percentile(lateness, 99)
    print(f"{name}: {(len(t) - 1) / (t[-1] - t[0]):.3f} Hz over {t[-1] - t[0]:.0f} s", end=", ")
    print(f"p99 lateness {p99:.3f} ms, worst {1e3 * lateness.max():.0f} ms")
    return p99


def measure(stack, options):
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    twin = subprocess.Popen([*CFSAFE, "twin", "circle", "--port=0", "--json"], stdout=subprocess.PIPE)
    stack.callback(twin.terminate)
    uri, environment = json.loads(twin.stdout.readline())["uri"], os.environ | {"TERM": "xterm"}
    if options.radio:  # the loop has a process of its own, so the stand-in is plugged in as each Python starts
        (folder / "sitecustomize.py").write_text(PLUG_IN.format(uri=uri))
        uri, environment["PYTHONPATH"] = RADIO, os.pathsep.join([str(folder), str(Path(__file__).parents[1])])
    arguments = ["circle", "--uri", uri, "--out", folder]
    settings = [f"nominal.duration={options.seconds - 8}"]
    if options.slow_controller:
        (folder / "slow.py").write_text(SLOW_CONTROLLER)
        settings += ["nominal.kind=callable", "nominal.rate=20", f'nominal.function="{folder}/slow.py:control"']
    arguments += [f"--set={setting}" for setting in settings] + ["--view"] * options.page

    screen, terminal = pty.openpty()
    streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
    flight = subprocess.Popen([*CFSAFE, "fly", *arguments], env=environment, **streams)
    stack.callback(flight.terminate)
    os.close(terminal)
    printed = read_until(screen, r"\[y/N\]")
    page = open_page(stack, re.search(r"http://\S+", printed)[0]) if options.page else None
    os.write(screen, b"y\n")
    read_until(screen, "phase ")
    threading.Thread(target=swallow, args=[screen], daemon=True).start()

    pacer = Pacer(WallClock(), 100)
    empty = [pacer.wait()]
    while empty[-1][0] < pacer.start + options.seconds:
        empty.append(pacer.wait())
    flight.wait()
    log = read_flight_log(folder / "flight.mcap")
    excess = show("flight", [(tick.inputs.t, tick.lateness) for tick in log.ticks()]) - show("empty loop", empty)
    print(f"p99 of the flight less that of the empty loop: {excess:+.3f} ms")
    print(f"Over {log.info['uri']}, it ended as {log.outcome.end_reason}: {log.outcome.detail}")
    if page is not None:
        print("The page followed it to:", page.get_by_text(re.compile(r" at [\d.]+ s$")).inner_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="length of the flight, at least 10")
    parser.add_argument("--no-page", dest="page", action="store_false", help="fly without --view")
    parser.add_argument("--udp", dest="radio", action="store_false", help="fly without cflib's radio driver")
    parser.add_argument("--slow-controller", action="store_true", help="one that computes for 40 ms, asked at 20 Hz")
    with contextlib.ExitStack() as stack:
        measure(stack, parser.parse_args())
