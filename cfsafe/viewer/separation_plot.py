"""The 3D page's plot of the least separation over time."""

import itertools
import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from cfsafe.flight.geometry import Separation
from cfsafe.flight.records import Tick
from cfsafe.flight.vectors import subtract
from cfsafe.viewer.panel_html import render

_TIME_SPAN = 30.0  # s
_TIME_STEP = 0.1  # s between points
_AXIS_TOP = 1.0  # m
_AXIS_BOTTOM = -0.15  # m
_WIDTH = 300  # pixels
_HEIGHT = 80  # pixels


class _PlotPoint(NamedTuple):
    t: float
    separation: float  # m beyond the ellipsoid, of the closest pair


class SeparationPlot:
    """Collects the least separation of any two drones, and draws its recent course as SVG."""

    def __init__(self, ellipsoid: Separation) -> None:
        self._ellipsoid = ellipsoid
        self._points: deque[_PlotPoint] = deque(maxlen=round(_TIME_SPAN / _TIME_STEP))
        self._least = math.inf  # m, since the first point
        self._first_t = math.inf

    def add(self, t: float, ticks: Collection[Tick]) -> bool:
        """Adds a point from each drone's newest tick, if one is due. Returns whether it did."""
        if self._points and t < self._points[-1].t + _TIME_STEP:
            return False
        positions = [tick.decision.estimate.position for tick in ticks if tick.decision.estimate is not None]
        separations = [self._ellipsoid.clearance_at(subtract(*pair)) for pair in itertools.combinations(positions, 2)]
        least = min(filter(math.isfinite, separations), default=None)
        if least is None:
            return False
        self._points.append(_PlotPoint(t, least))
        self._least = min(self._least, least)
        self._first_t = min(self._first_t, t)
        return True

    def html(self) -> str:
        if not self._points:
            return ""
        start = self._points[0].t
        newest = self._points[-1].separation
        return render(
            "separation_plot",
            heading=(
                f"least separation {100 * newest:.0f} cm now,"
                f" and {100 * self._least:.0f} cm since {self._first_t:.1f} s"
            ),
            width=_WIDTH,
            height=_HEIGHT,
            zero_y=_pixel_row(0.0),
            curve=[(_WIDTH * (t - start) / _TIME_SPAN, _pixel_row(separation)) for t, separation in self._points],
            caption=f"0 to {_AXIS_TOP:g} m beyond the ellipsoid, over {_TIME_SPAN:g} s",
        )


def _pixel_row(separation: float) -> float:
    """Pixels from the top of the plot. A value beyond the axis stays one pixel inside the edge."""
    clipped = min(max(separation, _AXIS_BOTTOM), _AXIS_TOP)
    return 1.0 + (_HEIGHT - 2.0) * (_AXIS_TOP - clipped) / (_AXIS_TOP - _AXIS_BOTTOM)
