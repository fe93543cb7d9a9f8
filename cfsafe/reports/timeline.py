"""Plots over one flight's time, with its phases shaded and its events marked. timeline.js ties them together."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.records import Event
from cfsafe.flight.vectors import Array
from cfsafe.reports.page import HtmlPage
from cfsafe.reports.series import phase_shade, thinned
from cfsafe.reports.signals import Signals
from cfsafe.reports.traces import FULL_HEIGHT, Trace, band, line

TIME_AXIS = "time, s"  # every plot with this title on its x axis zooms with the others

_MAX_PHASES = 100
_MAX_EVENTS = 30
_LABEL_ROWS = 4  # over which the events' labels are staggered
_LABEL_ROW_HEIGHT = 14  # pixels


class Timeline:
    """Adds plots to a page that share a flight's time axis, phases and events."""

    def __init__(self, page: HtmlPage, flight: VerifiedFlight, signals: Signals | None) -> None:
        self._page = page
        self._signals = signals
        self._time_range = [float(np.nanmin(flight.track.t)), float(np.nanmax(flight.track.t))]
        self._phases = signals.phases[:_MAX_PHASES] if signals else []
        events = [event for event in flight.own.events if event.name != "phase"][:_MAX_EVENTS] if flight.own else []
        self._shapes = [band(start, end, phase_shade(name)) | {"layer": "below"} for start, end, name in self._phases]
        self._shapes += [_event_line(event) for event in events]
        middle = sum(self._time_range) / 2
        self._labels = [_event_label(event, index % _LABEL_ROWS, middle) for index, event in enumerate(events)]

    def curve(self, signal: str | Array, label: str, colour: str, scale: float = 1.0, **style: Any) -> list[Trace]:
        """A list with the trace of a signal, given by its name or its values. It is empty if there is no value."""
        if self._signals is None:
            return []
        values = self._signals.values[signal] if isinstance(signal, str) else signal
        if not np.isfinite(values).any():
            return []
        return [line(*thinned(self._signals.t, scale * values), label, colour, **style)]

    def add(
        self, heading: str, traces: list[Trace], unit: str, note: str = "", min_span: float = 0.0, **layout: Any
    ) -> None:
        """Adds a plot, unless it has no trace. Its y axis spans at least `min_span`, so that noise looks small."""
        if not traces:
            return
        layout["shapes"] = self._shapes + layout.get("shapes", [])
        layout["annotations"] = self._labels
        layout.setdefault("yaxis", _axis_spanning(traces, min_span))
        self._page.plot(
            heading, traces, TIME_AXIS, unit, note, xaxis={"range": self._time_range}, hovermode="x", **layout
        )

    def add_phase_key(self) -> None:
        """Adds the key to the phases' shades."""
        shades = {name: phase_shade(name) for start, end, name in self._phases if end > start}
        if shades:
            self._page.key(shades)


def _event_line(event: Event) -> Trace:
    style = {"color": "#333", "width": 1, "dash": "dash"}
    return {"type": "line", "x0": event.t, "x1": event.t, "line": style} | FULL_HEIGHT


def _event_label(event: Event, row: int, middle: float) -> Trace:
    """The annotation with an event's name, on the side of its line that faces the `middle` of the time axis."""
    return {
        "text": escape(event.name),
        "hovertext": escape(event.detail),
        "x": event.t,
        "xanchor": "left" if event.t < middle else "right",
        "yref": "paper",
        "y": 1,
        "yanchor": "top",
        "yshift": -_LABEL_ROW_HEIGHT * row,
        "font": {"size": 11},
        "bgcolor": "#ffffffc0",
        "showarrow": False,
    }


def _axis_spanning(traces: Sequence[Trace], span: float) -> Trace:
    """The layout of a y axis that is a tenth longer than `span`, if the traces fill less than that span."""
    values = np.concatenate([trace["y"] for trace in traces])
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) >= span:
        return {}
    middle = float(values.min() + values.max()) / 2
    return {"range": [middle - 0.55 * span, middle + 0.55 * span]}
