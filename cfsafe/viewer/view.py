"""The live view in the terminal: a panel that is redrawn, or plain lines where that is not possible."""

import sys

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from cfsafe.flight.records import Tick
from cfsafe.viewer.frames import ViewFrame, readings, summary

_KEYS = "Ctrl-C or L: land · again Ctrl-C, or space: cut the motors"
_PILOT_KEYS = "W/S: ±x   A/D: ±y   R/F: up, down"
_PANEL_PERIOD = 0.2  # s of flight time
_LINE_PERIOD = 1.0  # s of flight time


class TerminalView:
    """Prints a flight's events and readings to standard error. With `pilot`, the panel lists the keys that steer."""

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
        self._has_pilot = pilot
        self._events_only = events_only
        self._newest_ticks: dict[str, Tick] = {}  # by drone
        self._drawn_at = -_LINE_PERIOD  # flight time
        self._worst_lateness = 0.0  # s, since then
        self._panel = None
        if self._console.is_terminal and not self._console.is_dumb_terminal and not events_only:
            self._panel = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
            self._panel.start()
            self._console.show_cursor()  # a script that is killed could not bring it back

    def say(self, text: str) -> None:
        """Prints a line, above the panel if there is one."""
        self._console.print(text.removesuffix("\n"), soft_wrap=True)

    def draw(self, frame: ViewFrame) -> None:
        """Prints a frame's events, and its readings if they are due."""
        for event in frame.events:
            if event.name != "phase" or self._panel is None:  # the panel shows the phase itself
                name = f"{frame.drone} {event.name}".lstrip()
                self.say(f"{event.t:6.2f} s  {name}: {event.detail}")
        self._newest_ticks[frame.drone] = frame.tick
        self._worst_lateness = max(self._worst_lateness, frame.lateness)
        if self._are_readings_due(frame):
            self._draw_readings(frame)
            self._drawn_at = frame.tick.inputs.t
            self._worst_lateness = 0.0

    def close(self) -> None:
        if self._panel is not None:
            self._panel.stop()

    def _are_readings_due(self, frame: ViewFrame) -> bool:
        if self._events_only:
            return False
        elapsed = frame.tick.inputs.t - self._drawn_at
        if self._panel is None:
            return elapsed >= _LINE_PERIOD
        return elapsed >= _PANEL_PERIOD or bool(frame.events)

    def _draw_readings(self, frame: ViewFrame) -> None:
        if frame.drone:
            fields = {name: summary(tick) for name, tick in self._newest_ticks.items()}
        else:
            fields = readings(frame.tick)
        fields["loop"] = f"late by at most {1e3 * self._worst_lateness:.1f} ms"
        if self._panel is None:
            separator = "; " if frame.drone else ", "
            self.say(separator.join(f"{name} {value}" for name, value in fields.items()))
            return
        lines = [f"{name:10} {value}" for name, value in fields.items()]
        if self._has_pilot:
            lines.append(_PILOT_KEYS)
        self._panel.update(Panel(Text("\n".join(lines)), title="cfsafe", subtitle=_KEYS, width=70), refresh=True)
