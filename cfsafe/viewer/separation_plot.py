"""The 3D page's plot of the least separation over time."""

import itertools
import math
from collections import deque
from collections.abc import Collection

from cfsafe.flight.geometry import Separation
from cfsafe.flight.records import Tick
from cfsafe.flight.vectors import subtract

_SHOWN, _STEP = 30.0, 0.1  # s
_TOP, _BOTTOM = 1.0, -0.15  # m
_WIDTH, _HEIGHT = 300, 80  # pixels


class SeparationPlot:
    def __init__(self, separation: Separation) -> None:
        self._separation, self._least, self._since = separation, math.inf, math.inf
        self._points: deque[tuple[float, float]] = deque(maxlen=round(_SHOWN / _STEP))

    def add(self, t: float, ticks: Collection[Tick]) -> bool:
        """From each drone's newest tick. False if there is nothing new to draw."""
        places = [tick.decision.estimate.position for tick in ticks if tick.decision.estimate is not None]
        apart = [self._separation.clearance_at(subtract(*pair)) for pair in itertools.combinations(places, 2)]
        if not (apart := list(filter(math.isfinite, apart))) or (self._points and t < self._points[-1][0] + _STEP):
            return False
        self._points.append((t, min(apart)))
        self._least, self._since = min(self._least, *apart), min(self._since, t)
        return True

    def html(self) -> str:
        if not self._points:
            return ""
        (start, _), (_, now) = self._points[0], self._points[-1]
        curve = " ".join(f"{_WIDTH * (t - start) / _SHOWN:.1f},{_row(value):.1f}" for t, value in self._points)
        return (
            f'<div style="margin:.5em .8em;font-size:.9em">least separation {100 * now:.0f} cm now, and'
            f" {100 * self._least:.0f} cm since {self._since:.1f} s"
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" style="width:100%;background:#f4f4f4">'
            f'<path d="M0 {_row(0.0):.1f}H{_WIDTH}" stroke="#b3261e"/>'
            f'<polyline points="{curve}" fill="none" stroke="#1f5fbf"/></svg>'
            f'<span style="opacity:.8">0 to {_TOP:g} m beyond the ellipsoid, over {_SHOWN:g} s</span></div>'
        )


def _row(separation: float) -> float:
    return 1.0 + (_HEIGHT - 2.0) * (_TOP - min(max(separation, _BOTTOM), _TOP)) / (_TOP - _BOTTOM)
