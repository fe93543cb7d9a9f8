"""The process that serves the 3D page. All that it can tell a flight is to land."""

import html
import logging
import math
import os
import queue
import threading
import time
from collections import deque
from typing import Any

import viser

from cfsafe.flight.processes.channel import Channel, Closed, connect_parent
from cfsafe.flight.records import Phase, Tick
from cfsafe.viewer.frames import Frame, readings, summary
from cfsafe.viewer.local_server import HOST, start_server
from cfsafe.viewer.page import BrowserLeft, BrowserOpened, Conclusion, Jump, LandRequest, PageSetup, Seek, Serving
from cfsafe.viewer.scene import LEGEND, ViserScene
from cfsafe.viewer.separation_plot import SeparationPlot

_LAST_FRAME = 0.3  # s for it to reach the browser
_RELOADING = 3.0  # s for which no browser may show the page
_TITLES = {"flight": "cfsafe: flight", "rehearsal": "cfsafe: rehearsal", "replay": "cfsafe: replay of a log"}


class _Transport:
    """A replay's button and slider."""

    def __init__(self, gui: viser.GuiApi, duration: float, parent: Channel) -> None:
        self._parent, self._end, self._is_paused = parent, duration, False
        self._button = gui.add_button("Pause")
        self._slider = gui.add_slider("time, s", 0.0, math.ceil(10 * duration) / 10 + 0.1, 0.05, 0.0, marks=())
        self._button.on_click(self._toggle)
        self._slider.on_update(self._move)

    def show(self, t: float) -> None:
        if not self._is_paused:
            self._slider.value = round(t, 2)  # type: ignore[misc]
            self._pause(t >= self._end)

    def confirm(self) -> None:
        """Times that were still on their way to a slow browser may have overwritten the one that it asked for."""
        for value in (self._end + 0.05, self._slider.value):  # viser sends only what has changed
            self._slider.value = value  # type: ignore[misc]

    async def _toggle(self, _: object) -> None:
        is_over = self._is_paused and self._slider.value >= self._end - 0.01
        self._pause(not self._is_paused)
        self._parent.send(Seek(0.0 if is_over else self._slider.value, self._is_paused))

    async def _move(self, event: viser.GuiEvent[Any]) -> None:
        if event.client is not None:  # else it is the playing that has moved it
            self._pause(True)
            self._parent.send(Seek(self._slider.value, True))

    def _pause(self, is_paused: bool) -> None:
        self._is_paused, self._button.label = is_paused, "Play" if is_paused else "Pause"


class _Panel:
    def __init__(self, gui: viser.GuiApi, setup: PageSetup, parent: Channel, scene: ViserScene) -> None:
        occasion, self._newest = setup.occasion, dict[str, Tick]()
        gui.configure_theme(control_layout="fixed", control_width="large", show_logo=False, show_share_button=False)
        gui.set_panel_label(_TITLES[occasion])
        self._conclusion = gui.add_html("")
        self._land, self._ellipsoid = None, setup.scenario.separation
        self._transport = _Transport(gui, setup.duration, parent) if occasion == "replay" else None
        if occasion != "replay":
            self._land = gui.add_button("Land", color="red", disabled=True)
            self._land.on_click(lambda _: parent.send(LandRequest()))
        self._readings = gui.add_html(_table([("phase", "waiting for the flight to begin")]))
        self._separation, self._plot = SeparationPlot(self._ellipsoid), gui.add_html("")
        gui.add_html(_table([(f'<span style="color:rgb{colour}">━━</span>', name) for name, colour in LEGEND.items()]))
        names = gui.add_checkbox("name obstacles", False, visible=scene.has_labels)
        names.on_update(lambda _: scene.show_labels(names.value))
        self._log = gui.add_html("")
        self._events: deque[tuple[str, str]] = deque(maxlen=6)

    def conclude(self, conclusion: Conclusion) -> None:
        style = f"margin:.5em .8em;padding:.4em .6em;border-radius:4px;color:white;background:{conclusion.colour}"
        self._conclusion.content = f'<div style="{style}">{html.escape(conclusion.text)}</div>'

    def jump(self, frames: list[Frame]) -> None:
        self._newest = {frame.drone: frame.tick for frame in frames}
        self._separation, self._log.content = SeparationPlot(self._ellipsoid), ""
        self._events.clear()
        if self._transport is not None:
            self._transport.confirm()

    def show(self, frame: Frame) -> None:
        self._newest[frame.drone] = frame.tick
        if self._transport is not None:
            self._transport.show(frame.tick.inputs.t)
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
    scene = ViserScene(server, setup.scenario)
    panel = _Panel(server.gui, setup, parent, scene)
    server.on_client_connect(lambda _: parent.send(BrowserOpened()))

    def tell_if_left() -> None:
        if not server.get_clients():
            parent.send(BrowserLeft())

    server.on_client_disconnect(lambda _: threading.Timer(_RELOADING, tell_if_left).start())
    parent.send(Serving(f"http://{HOST}:{server.get_port()}"))
    while not isinstance(message := inbox.get(), Closed):
        if isinstance(message, Conclusion):
            panel.conclude(message)
            continue
        is_behind = inbox.qsize() >= 2 * max(len(setup.scenario.drone), 1)  # then it skips, rather than show the past
        with server.atomic():
            if isinstance(message, Jump):
                scene.set_trails(message.trails)
                panel.jump(message.frames)
            for frame in message.frames if isinstance(message, Jump) else [message]:
                if frame.events or isinstance(message, Jump) or not is_behind:
                    scene.show(frame.tick, frame.drone)
                    panel.show(frame)
    server.flush()
    time.sleep(_LAST_FRAME)
    os._exit(0)  # viser's own way out waits for browsers
