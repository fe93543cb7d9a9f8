"""The 3D page's side panel: the verdict, the controls, the readings and the latest events."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import viser

from cfsafe.flight.processes.channel import ProcessChannel
from cfsafe.flight.records import Phase, Tick
from cfsafe.viewer.frames import ViewFrame, readings, summary
from cfsafe.viewer.messages import Conclusion, LandRequest, PageSetup, Seek
from cfsafe.viewer.panel_html import render
from cfsafe.viewer.scene import LEGEND, ViserScene
from cfsafe.viewer.separation_plot import SeparationPlot

_TITLES = {"flight": "cfsafe: flight", "rehearsal": "cfsafe: rehearsal", "replay": "cfsafe: replay of a log"}
_MAX_EVENTS = 6
_SLIDER_STEP = 0.05  # s
_SLIDER_ROUNDING = 0.01  # s, to which the slider's value is rounded


class _ReplayControls:
    """A replay's button and time slider."""

    def __init__(self, gui: viser.GuiApi, duration: float, parent: ProcessChannel) -> None:
        self._parent = parent
        self._duration = duration
        self._is_paused = False
        self._button = gui.add_button("Pause")
        slider_end = math.ceil(10 * duration) / 10 + 0.1  # s; a round value beyond the last frame
        self._slider = gui.add_slider("time, s", 0.0, slider_end, _SLIDER_STEP, initial_value=0.0, marks=())
        self._button.on_click(self._on_click)
        self._slider.on_update(self._on_slide)

    def show(self, t: float) -> None:
        """Moves the slider while the replay plays, and pauses at its end."""
        if not self._is_paused:
            self._slider.value = round(t, 2)  # type: ignore[misc]
            self._set_paused(t >= self._duration)

    def resend_time(self) -> None:
        """Sends the slider's value again. Times on their way to a slow browser may have overwritten what it chose."""
        chosen = self._slider.value
        self._slider.value = self._duration + _SLIDER_STEP  # type: ignore[misc]  # viser sends only what has changed
        self._slider.value = chosen  # type: ignore[misc]

    async def _on_click(self, _: object) -> None:
        restarts = self._is_paused and self._slider.value >= self._duration - _SLIDER_ROUNDING
        self._set_paused(not self._is_paused)
        self._parent.send(Seek(0.0 if restarts else self._slider.value, self._is_paused))

    async def _on_slide(self, event: viser.GuiEvent[Any]) -> None:
        if event.client is not None:  # else it is `show` that has moved it
            self._set_paused(True)
            self._parent.send(Seek(self._slider.value, is_paused=True))

    def _set_paused(self, is_paused: bool) -> None:
        self._is_paused = is_paused
        self._button.label = "Play" if is_paused else "Pause"


class SidePanel:
    """Builds the panel from the top down, and keeps it up to date. What its controls ask for goes to `parent`."""

    def __init__(self, gui: viser.GuiApi, setup: PageSetup, parent: ProcessChannel, scene: ViserScene) -> None:
        self._ellipsoid = setup.scenario.separation
        self._separation = SeparationPlot(self._ellipsoid)
        self._newest_ticks: dict[str, Tick] = {}  # by drone
        self._events: deque[tuple[str, str]] = deque(maxlen=_MAX_EVENTS)  # time and text

        gui.configure_theme(control_layout="fixed", control_width="large", show_logo=False, show_share_button=False)
        gui.set_panel_label(_TITLES[setup.occasion])
        self._conclusion_html = gui.add_html("")
        self._replay_controls = None
        self._land_button = None
        if setup.occasion == "replay":
            self._replay_controls = _ReplayControls(gui, setup.duration, parent)
        else:
            self._land_button = gui.add_button("Land", color="red", disabled=True)
            self._land_button.on_click(lambda _: parent.send(LandRequest()))
        self._readings_html = gui.add_html(_table([("phase", "waiting for the flight to begin")]))
        self._separation_html = gui.add_html("")
        gui.add_html(render("legend", colours=LEGEND))
        checkbox = gui.add_checkbox("name obstacles", initial_value=False, visible=scene.has_labels)
        checkbox.on_update(lambda _: scene.show_labels(checkbox.value))
        self._events_html = gui.add_html("")

    def conclude(self, conclusion: Conclusion) -> None:
        self._conclusion_html.content = render("conclusion", text=conclusion.text, colour=conclusion.colour)

    def jump(self, frames: list[ViewFrame]) -> None:
        """Forgets what came before, as a replay has moved to these frames."""
        self._newest_ticks = {frame.drone: frame.tick for frame in frames}
        self._separation = SeparationPlot(self._ellipsoid)
        self._events.clear()
        self._events_html.content = ""
        if self._replay_controls is not None:
            self._replay_controls.resend_time()

    def show(self, frame: ViewFrame) -> None:
        self._newest_ticks[frame.drone] = frame.tick
        if self._replay_controls is not None:
            self._replay_controls.show(frame.tick.inputs.t)
        if frame.drone:
            self._show_fleet(frame)
        else:
            self._readings_html.content = _table(readings(frame.tick).items())
        if self._land_button is not None:
            self._land_button.disabled = all(tick.decision.phase is Phase.DONE for tick in self._newest_ticks.values())
        self._show_events(frame)

    def _show_fleet(self, frame: ViewFrame) -> None:
        """Shows a line for each drone and their least separation, at the pace of that plot."""
        has_new_point = self._separation.add(frame.tick.inputs.t, self._newest_ticks.values())
        if has_new_point or frame.events or len(self._newest_ticks) < 2:
            self._readings_html.content = _table((name, summary(tick)) for name, tick in self._newest_ticks.items())
            self._separation_html.content = self._separation.html()

    def _show_events(self, frame: ViewFrame) -> None:
        events = [event for event in frame.events if event.name != "phase"]
        for event in events:
            self._events.append((f"{event.t:.1f} s", f"{frame.drone} {event.name}: {event.detail}".lstrip()))
        if events:
            self._events_html.content = _table(self._events)


def _table(rows: Iterable[tuple[str, str]]) -> str:
    """Rows of a label and a text, as HTML."""
    return render("rows", pairs=rows)
