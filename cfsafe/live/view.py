"""Shows the newest tick: a panel on a terminal, plain lines elsewhere."""

import sys
from collections import deque

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from flight.records import Tick

_KEYS = "Ctrl-C or L: land · again Ctrl-C, or space: cut the motors"
_PILOT_KEYS = "W/S: ±x   A/D: ±y   R/F: up, down"


def _fields(tick: Tick, worst_lateness: float) -> dict[str, str]:
    inputs, decision = tick.inputs, tick.decision
    return {
        "phase": f"{decision.phase} at {inputs.t:.1f} s",
        "clearance": "unknown" if decision.clearance is None else f"{100 * decision.clearance:.0f} cm",
        "filter": decision.filtering.status if decision.filtering else "motors off",
        "battery": f"{inputs.drone.battery:.2f} V",
        "link": f"telemetry {1e3 * min(inputs.clock - inputs.drone.stamp, 99):.0f} ms old",
        "loop": f"late by at most {1e3 * worst_lateness:.1f} ms",
    }


class View:
    def __init__(self, pilot: bool) -> None:
        self._console, self._pilot = Console(file=sys.stderr, markup=False, highlight=False), pilot
        self._live = None
        if self._console.is_terminal:
            self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
            self._live.start()
        self._line_at = -1.0

    def draw(self, waiting: deque[Tick]) -> None:
        ticks = [waiting.popleft() for _ in range(len(waiting))]
        if not ticks:
            return
        for event in (event for tick in ticks for event in tick.decision.events):
            if event.name != "phase" or self._live is None:
                self._console.print(f"{event.t:6.2f} s  {event.name}: {event.detail}", soft_wrap=True)
        fields = _fields(ticks[-1], max(tick.lateness for tick in ticks))
        if self._live is not None:
            lines = [f"{name:10} {value}" for name, value in fields.items()] + [_PILOT_KEYS] * self._pilot
            self._live.update(Panel(Text("\n".join(lines)), title="cfsafe", subtitle=_KEYS, width=70), refresh=True)
        elif ticks[-1].inputs.t - self._line_at >= 1.0:
            self._line_at = ticks[-1].inputs.t
            self._console.print(", ".join(f"{name} {value}" for name, value in fields.items()), soft_wrap=True)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
