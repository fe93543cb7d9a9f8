"""The process that serves the 3D page. All that it can tell the loop is to land."""

import html
import logging
import os
import queue
import time
from collections import deque
from typing import Any

import viser

from cfsafe.live.frames import Frame, readings, summary
from cfsafe.live.local_server import HOST, start_server
from cfsafe.live.page import Land, Opened, Serving, Setup
from cfsafe.live.scene import LEGEND, Scene
from cfsafe.live.separation_plot import SeparationPlot
from flight.processes.channel import Channel, Closed, connect_parent
from flight.records import Phase, Tick

_LAST_FRAME = 0.3  # s for it to reach the browser
_TITLES = {"flight": "cfsafe: flight", "rehearsal": "cfsafe: rehearsal", "replay": "cfsafe: replay of a log"}


class _Panel:
    def __init__(self, gui: viser.GuiApi, setup: Setup, parent: Channel) -> None:
        occasion, self._newest = setup.occasion, dict[str, Tick]()
        gui.configure_theme(control_layout="fixed", control_width="large", show_logo=False, show_share_button=False)
        gui.set_panel_label(_TITLES[occasion])
        self._land = None
        if occasion != "replay":
            self._land = gui.add_button("Land", color="red", disabled=True)
            self._land.on_click(lambda _: parent.send(Land()))
        self._readings = gui.add_html(_table([("phase", "waiting for the flight to begin")]))
        self._separation, self._plot = SeparationPlot(setup.scenario.separation), gui.add_html("")
        gui.add_html(_table([(f'<span style="color:rgb{colour}">━━</span>', name) for name, colour in LEGEND.items()]))
        self._log = gui.add_html("")
        self._events: deque[tuple[str, str]] = deque(maxlen=6)

    def show(self, frame: Frame) -> None:
        self._newest[frame.drone] = frame.tick
        if not frame.drone:
            self._readings.content = _table(list(readings(frame.tick).items()))
        elif self._separation.add(frame.tick.inputs.t, self._newest.values()) or frame.events or len(self._newest) < 2:
            self._readings.content = _table([(html.escape(name), summary(tick)) for name, tick in self._newest.items()])
            self._plot.content = self._separation.html()
        if self._land is not None:
            self._land.disabled = all(tick.decision.phase is Phase.DONE for tick in self._newest.values())
        if events := [event for event in frame.events if event.name != "phase"]:
            self._events += [
                (f"{event.t:.1f} s", f"{frame.drone} {event.name}: {event.detail}".lstrip()) for event in events
            ]
            self._log.content = _table(list(self._events))


def _table(rows: list[tuple[str, str]]) -> str:
    """Each row is our own label, as HTML, and a text that may be the user's."""
    cells = (f'<tr><td style="width:6em;opacity:.8">{label}<td>{html.escape(text)}' for label, text in rows)
    return f'<table style="margin:.5em .8em;font-size:.9em;overflow-wrap:anywhere">{"".join(cells)}</table>'


def main() -> None:
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put)
    if isinstance(setup := inbox.get(), Closed):
        return
    logging.getLogger("websockets").setLevel(logging.CRITICAL)  # a tab that is closed is no news
    server = start_server()
    scene, panel = Scene(server, setup.scenario), _Panel(server.gui, setup, parent)
    server.on_client_connect(lambda _: parent.send(Opened()))
    parent.send(Serving(f"http://{HOST}:{server.get_port()}"))
    while not isinstance(frame := inbox.get(), Closed):
        if (
            inbox.qsize() < 2 * max(len(setup.scenario.drone), 1) or frame.events
        ):  # skip ahead, rather than show the past
            with server.atomic():
                scene.show(frame.tick, frame.drone)
                panel.show(frame)
    server.flush()
    time.sleep(_LAST_FRAME)
    os._exit(0)  # viser's own way out waits for browsers
