"""Shows the newest tick: a panel on a terminal, plain lines elsewhere."""

import math
import sys

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from cfsafe.flight.records import Tick
from cfsafe.viewer.frames import Frame, readings, summary

_KEYS = "Ctrl-C or L: land · again Ctrl-C, or space: cut the motors"
_PILOT_KEYS = "W/S: ±x   A/D: ±y   R/F: up, down"
_REFRESH = 0.2  # s of flight time between panels
_LINE_PERIOD = 1.0  # s between plain lines


class View:
    def __init__(self, pilot: bool, events_only: bool = False) -> None:
        # A notebook asks for colour, which rich takes for a terminal; but it cannot redraw a panel.
        self._console = Console(
            file=sys.stderr,
            force_terminal=sys.stderr.isatty(),
            force_jupyter=False,
            markup=False,
            highlight=False,
            emoji=False,
        )
        self._pilot = pilot
        self._live = None
        self._newest: dict[str, Tick] = {}  # of each of several drones
        if self._console.is_terminal and not (self._console.is_dumb_terminal or events_only):
            self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
            self._live.start()
            self._console.show_cursor()  # a script that is killed could not bring it back
        self._drawn_at, self._lateness = math.inf if events_only else -_LINE_PERIOD, 0.0

    def say(self, text: str) -> None:
        self._console.print(text.removesuffix("\n"), soft_wrap=True)

    def draw(self, frame: Frame) -> None:
        for event in frame.events:
            if event.name != "phase" or self._live is None:
                self.say(f"{event.t:6.2f} s  {f'{frame.drone} {event.name}'.lstrip()}: {event.detail}")
        self._newest[frame.drone] = frame.tick
        self._lateness = max(self._lateness, frame.lateness)
        is_due = frame.tick.inputs.t - self._drawn_at >= (_REFRESH if self._live else _LINE_PERIOD)
        if not is_due and not (self._live and frame.events):
            return
        fields = {name: summary(tick) for name, tick in self._newest.items()} if frame.drone else readings(frame.tick)
        fields |= {"loop": f"late by at most {1e3 * self._lateness:.1f} ms"}
        self._drawn_at, self._lateness = frame.tick.inputs.t, 0.0
        if self._live is not None:
            lines = [f"{name:10} {value}" for name, value in fields.items()]
            if self._pilot:
                lines.append(_PILOT_KEYS)
            self._live.update(Panel(Text("\n".join(lines)), title="cfsafe", subtitle=_KEYS, width=70), refresh=True)
        else:
            self.say(("; " if frame.drone else ", ").join(f"{name} {value}" for name, value in fields.items()))

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
