"""The process that serves the 3D page. All that it can tell a flight is to land."""

import logging
import os
import queue
import threading
import time
from typing import Any

import viser

from cfsafe.flight.processes.channel import Closed, ProcessChannel, connect_parent
from cfsafe.viewer.frames import ViewFrame
from cfsafe.viewer.local_server import HOST, start_server
from cfsafe.viewer.messages import BrowserLeft, BrowserOpened, Conclusion, Jump, Serving
from cfsafe.viewer.panel import SidePanel
from cfsafe.viewer.scene import ViserScene

_DELIVERY_TIME = 0.3  # s for the last frame to reach the browser
_RELOAD_TIME = 3.0  # s for which no browser may show the page before it counts as left
_MAX_WAITING_FRAMES = 2  # of each drone; from then on frames are skipped, rather than show the past


def main() -> None:
    """Serves the page, and shows what the parent sends until that closes the channel."""
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent = connect_parent(inbox.put)
    setup = inbox.get()
    if isinstance(setup, Closed):
        return
    logging.getLogger("websockets").setLevel(logging.CRITICAL)  # a tab that is closed is no news
    server = start_server()
    scene = ViserScene(server, setup.scenario)
    panel = SidePanel(server.gui, setup, parent, scene)
    _report_browsers(server, parent)
    parent.send(Serving(f"http://{HOST}:{server.get_port()}"))

    def show(frame: ViewFrame) -> None:
        scene.show(frame.tick, frame.drone)
        panel.show(frame)

    max_backlog = _MAX_WAITING_FRAMES * len(setup.scenario.by_drone())
    while not isinstance(message := inbox.get(), Closed):
        with server.atomic():
            if isinstance(message, Conclusion):
                panel.conclude(message)
            elif isinstance(message, Jump):
                scene.set_trails(message.trails)
                panel.jump(message.frames)
                for frame in message.frames:
                    show(frame)
            elif message.events or inbox.qsize() < max_backlog:
                show(message)
    server.flush()
    time.sleep(_DELIVERY_TIME)
    os._exit(0)  # viser's own way out waits for browsers


def _report_browsers(server: viser.ViserServer, parent: ProcessChannel) -> None:
    """Tells the parent whenever a browser opens the page, and when the last one has left."""

    def report_if_left() -> None:
        if not server.get_clients():
            parent.send(BrowserLeft())

    server.on_client_connect(lambda _: parent.send(BrowserOpened()))
    server.on_client_disconnect(lambda _: threading.Timer(_RELOAD_TIME, report_if_left).start())
