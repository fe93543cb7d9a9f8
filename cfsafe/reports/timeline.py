"""Plots over one flight's time, with its phases shaded and its events marked. timeline.js ties them together."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.records import Event
from cfsafe.flight.vectors import Array
from cfsafe.reports.page import RED, HtmlPage, Trace, line
from cfsafe.reports.series import phase_shade, thinned
from cfsafe.reports.signals import Signals

TIME = "time, s"  # every plot over this axis joins in
ZERO_LINE = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 0, "y1": 0, "line": {"color": RED, "width": 1.5}}
_MOST_BANDS, _MOST_MARKS = 100, 30
_LABEL_ROWS = 4
_FULL_HEIGHT = {"yref": "paper", "y0": 0, "y1": 1}


class Timeline:
    def __init__(self, page: HtmlPage, flight: VerifiedFlight, signals: Signals | None) -> None:
        self.page, self._signals = page, signals
        self._range = [float(np.nanmin(flight.track.t)), float(np.nanmax(flight.track.t))]
        phases = signals.phases[:_MOST_BANDS] if signals else []
        self.shades = {name: phase_shade(name) for start, end, name in phases if end > start}
        events = [event for event in flight.own.events if event.name != "phase"][:_MOST_MARKS] if flight.own else []
        self._shapes = [band(start, end, phase_shade(name)) | {"layer": "below"} for start, end, name in phases]
        self._shapes += map(_mark, events)
        self._labels = [_label(event, index % _LABEL_ROWS, sum(self._range) / 2) for index, event in enumerate(events)]

    def curve(self, values: str | Array, label: str, colour: str, scale: float = 1.0, **style: Any) -> list[Trace]:
        """Of a signal or its name; nothing if it has no value."""
        if self._signals is None:
            return []
        values = self._signals.values[values] if isinstance(values, str) else values
        if not np.isfinite(values).any():
            return []
        return [line(*thinned(self._signals.t, scale * values), label, colour, **style)]

    def add(
        self, heading: str, traces: list[Trace], unit: str, note: str = "", least_span: float = 0.0, **layout: Any
    ) -> None:
        """The axis spans at least `least_span`, so that noise does not look like a swing."""
        if traces:
            layout |= {"shapes": self._shapes + layout.get("shapes", []), "annotations": self._labels}
            layout.setdefault("yaxis", _spanning(traces, least_span))
            self.page.plot(heading, traces, TIME, unit, note, xaxis={"range": self._range}, hovermode="x", **layout)


def band(start: float, end: float, colour: str) -> Trace:
    return {"type": "rect", "x0": start, "x1": end, "fillcolor": colour, "line": {"width": 0}} | _FULL_HEIGHT


def _mark(event: Event) -> Trace:
    style = {"color": "#333", "width": 1, "dash": "dash"}
    return {"type": "line", "x0": event.t, "x1": event.t, "line": style} | _FULL_HEIGHT


def _label(event: Event, row: int, middle: float) -> Trace:
    side = "left" if event.t < middle else "right"
    place = {"x": event.t, "xanchor": side, "yref": "paper", "y": 1, "yanchor": "top", "yshift": -14 * row}
    text = {"text": escape(event.name), "hovertext": escape(event.detail), "font": {"size": 11}, "bgcolor": "#ffffffc0"}
    return place | text | {"showarrow": False}


def _spanning(traces: Sequence[Trace], span: float) -> Trace:
    values = np.concatenate([trace["y"] for trace in traces])
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) >= span:
        return {}
    middle = float(values.min() + values.max()) / 2
    return {"range": [middle - 0.55 * span, middle + 0.55 * span]}
