"""The report's plots against time. One with nothing to show is left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cfsafe.examined import Examined
from cfsafe.reports.page import COLOURS, RED, Page, Trace, line
from cfsafe.reports.path_plots import acted_marks
from cfsafe.reports.series import barrier_curves, clearance_and_h, marked_spans, phase_shade, thinned
from cfsafe.reports.signals import Signals
from flight.vectors import Array

ZERO_LINE = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 0, "y1": 0, "line": {"color": RED, "width": 1.5}}
_MOST_BANDS = 100


def add_time_plots(page: Page, flights: Sequence[Examined], labels: list[str], signals: Signals | None) -> None:
    """Overlaid flights share one plot. The others are of the first flight."""
    first, plots = flights[0], _Plots(page, flights[0], signals)
    curves = [clearance_and_h(flight) for flight in flights]
    if len({flight.path for flight in flights}) > 1:
        overlaid = zip(flights, curves, labels, COLOURS, strict=False)
        traces = [line(*thinned(f.track.t, least), label, colour) for f, (least, _), label, colour in overlaid]
        page.plot("Least clearance of each log", traces, "time, s", "m", height=340, shapes=[ZERO_LINE])
        page.add("p", f"The rest of this page is about the first log: {labels[0]}.")
    _clearance(plots, first, curves[0][0], signals)
    if signals is not None and np.isfinite(signals.plan).any():
        _plan(plots, first, signals)
    levels = [line(*thinned(first.track.t, curves[0][1]), "h", COLOURS[0])] if np.isfinite(curves[0][1]).any() else []
    levels += plots.curve("V", "V", COLOURS[2])
    note = "h = |p − c|² − (radius + margin)², the least over the spheres. V is the squared distance to the goal."
    plots.add("h and V", levels, "m²", note)
    if signals is not None:
        _signals(plots, signals)


class _Plots:
    """Plots over the same stretch of time, with the phases shaded."""

    def __init__(self, page: Page, flight: Examined, signals: Signals | None) -> None:
        self.page, self._signals = page, signals
        self._range = [float(np.nanmin(flight.track.t)), float(np.nanmax(flight.track.t))]
        phases = signals.phases[:_MOST_BANDS] if signals else []
        self.shades = {name: phase_shade(name) for start, end, name in phases if end > start}
        self._bands = [_band(start, end, phase_shade(name)) | {"layer": "below"} for start, end, name in phases]

    def curve(self, values: str | Array, label: str, colour: str, scale: float = 1.0, **style: Any) -> list[Trace]:
        """Of a signal or its name; nothing if it has no value."""
        if self._signals is None:
            return []
        values = self._signals.values[values] if isinstance(values, str) else values
        return [line(*thinned(self._signals.t, scale * values), label, colour, **style)] * int(
            np.isfinite(values).any()
        )

    def add(self, heading: str, traces: list[Trace], unit: str, note: str = "", **layout: Any) -> None:
        if traces:
            layout |= {"shapes": self._bands + layout.get("shapes", []), "xaxis": {"range": self._range}}
            self.page.plot(heading, traces, "time, s", unit, note, **layout)


def _band(start: float, end: float, colour: str) -> Trace:
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": start, "x1": end}
    return band | {"fillcolor": colour, "line": {"width": 0}}


def _clearance(plots: _Plots, flight: Examined, least: Array, signals: Signals | None) -> None:
    t, traces = flight.track.t, []
    if signals and (acted := signals.acted_at(t) > 0).any():
        x, y = thinned(t, np.where(acted, least, np.nan))
        traces.append(acted_marks(signals) | {"x": x, "y": y, "legendrank": 2000})
    curves = zip(barrier_curves(flight).items(), COLOURS, strict=False)
    traces += [line(*thinned(t, values), name, colour) for (name, values), colour in curves]
    spans = [_band(a, b, colour) | {"opacity": 0.3, "line": {"color": colour}} for a, b, colour in marked_spans(flight)]
    note = "The distance to h = 0." + " Violations are shaded red, and stretches in doubt amber." * bool(spans)
    plots.add("Clearance to each barrier", traces, "m", note, shapes=[*spans, ZERO_LINE], height=360)
    if plots.shades:
        plots.page.key(plots.shades)


def _plan(plots: _Plots, flight: Examined, signals: Signals) -> None:
    traces = []
    for axis, planned, flown, colour in zip("xyz", signals.plan.T, flight.track.positions.T, COLOURS, strict=False):
        traces += plots.curve(planned, f"asked {axis}", colour, dash="dot")
        traces.append(line(*thinned(flight.track.t, flown), f"flown {axis}", colour))
    plots.add("What the program asked for", traces, "m", "Its plan is dotted, in the room's frame.", height=340)


def _signals(plots: _Plots, signals: Signals) -> None:
    accelerations = []
    for axis, colour in zip("xyz", COLOURS, strict=False):
        accelerations += plots.curve(f"nominal_{axis}", f"nominal {axis}", colour, dash="dot")
        accelerations += plots.curve(f"filtered_{axis}", f"filtered {axis}", colour)
    note = "What the controller asked for (dotted), and what the filter let through."
    plots.add("Nominal and filtered acceleration", accelerations, "m/s²", note, height=340)
    plots.add("Battery", plots.curve("battery", "voltage", COLOURS[0]), "V", showlegend=False, height=220)
    link = plots.curve("telemetry_age", "age of the newest telemetry", COLOURS[0], 1e3, width=1)
    link += plots.curve("uplink_delay", "half the round trip", COLOURS[1], 1e3, dash="dot")
    plots.add("Link", link, "ms", yaxis={"rangemode": "tozero"}, height=220)
    if (signals.values["sigma"] > 0).any():
        sigma = plots.curve("sigma", "standard deviation, on the worst axis", COLOURS[0], 1e3)
        plots.add("Position uncertainty, as its source reports it", sigma, "mm", height=220)
    if signals.has_timing:
        timing = plots.curve("lateness", "lateness", COLOURS[0], 1e3)
        plots.add("Loop timing", timing + plots.curve("computing", "computing", COLOURS[1], 1e3), "ms", height=220)
    for name, values in signals.variables.items():
        plots.add(f"Onboard variable {name}", plots.curve(values, name, COLOURS[0]), "", showlegend=False, height=220)
