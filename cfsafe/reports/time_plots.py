"""The report's plots against time. One with nothing to show is left out."""

from collections.abc import Sequence

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.vectors import Array
from cfsafe.reports.estimator_plots import add_estimator_plots
from cfsafe.reports.motion_plots import add_motion_plots
from cfsafe.reports.page import COLOURS, HtmlPage, line
from cfsafe.reports.path_plots import acted_marks
from cfsafe.reports.series import barrier_curves, clearance_and_h, marked_spans, thinned
from cfsafe.reports.signals import Signals
from cfsafe.reports.timeline import TIME, ZERO_LINE, Timeline, band

_NEAR = 1.0  # m; the plot of clearance reaches at least this far beyond the least
_MEANINGS = {
    "h": "h = |p − c|² − (radius + margin)², the least over the spheres.",
    "V": "V is the squared distance to the goal.",
}


def add_time_plots(
    page: HtmlPage, flights: Sequence[VerifiedFlight], labels: list[str], signals: Signals | None
) -> None:
    """Overlaid flights share one plot. The others are of the first flight."""
    first, plots = flights[0], Timeline(page, flights[0], signals)
    curves = [clearance_and_h(flight) for flight in flights]
    if len({flight.path for flight in flights}) > 1:
        overlaid = zip(flights, curves, labels, COLOURS, strict=False)
        traces = [line(*thinned(f.track.t, least), label, colour) for f, (least, _), label, colour in overlaid]
        page.plot("Least clearance of each log", traces, TIME, "m", height=340, shapes=[ZERO_LINE])
        page.add("p", f"The rest of this page is about the first log: {labels[0]}.")
    _clearance(plots, first, curves[0][0], signals)
    add_motion_plots(plots, first, signals)
    levels = [line(*thinned(first.track.t, curves[0][1]), "h", COLOURS[0])] if np.isfinite(curves[0][1]).any() else []
    levels += plots.curve("V", "V", COLOURS[2])
    names = [trace["name"] for trace in levels]
    plots.add(" and ".join(names), levels, "m²", " ".join(_MEANINGS[name] for name in names))
    if signals is not None:
        _signals(plots, signals)
        add_estimator_plots(plots, signals)
    page.script("timeline", {"axis": TIME})


def _clearance(plots: Timeline, flight: VerifiedFlight, least: Array, signals: Signals | None) -> None:
    t, traces = flight.track.t, []
    if signals and (acted := signals.acted_at(t) > 0).any():
        x, y = thinned(t, np.where(acted, least, np.nan))
        traces.append(acted_marks(signals) | {"x": x, "y": y, "legendrank": 2000})
    curves = zip(barrier_curves(flight).items(), COLOURS, strict=False)
    traces += [line(*thinned(t, values), name, colour) for (name, values), colour in curves]
    spans = [band(a, b, colour) | {"opacity": 0.3, "line": {"color": colour}} for a, b, colour in marked_spans(flight)]
    note = "The distance to h = 0."
    if spans:
        note += " Violations are shaded red, and stretches in doubt amber."
    note += " Drag across any plot over time to zoom them all, and click on one to move the playback."
    lowest = flight.verification.min_clearance
    near = {"range": [min(1.1 * lowest, 0.0) - 0.05, max(1.5 * lowest, 0.0) + _NEAR]}
    plots.add("Clearance to each barrier", traces, "m", note, shapes=[*spans, ZERO_LINE], height=360, yaxis=near)
    if plots.shades:
        plots.page.key(plots.shades)


def _signals(plots: Timeline, signals: Signals) -> None:
    accelerations = []
    for axis, colour in zip("xyz", COLOURS, strict=False):
        accelerations += plots.curve(f"nominal_{axis}", f"nominal {axis}", colour, dash="dot")
        accelerations += plots.curve(f"filtered_{axis}", f"filtered {axis}", colour)
    note = "What the controller asked for (dotted), and what the filter let through."
    plots.add("Nominal and filtered acceleration", accelerations, "m/s²", note, 2.0, height=340)
    plots.add("Battery", plots.curve("battery", "voltage", COLOURS[0]), "V", "", 0.4, showlegend=False, height=220)
    link = plots.curve("telemetry_age", "age of the newest telemetry", COLOURS[0], 1e3, width=1)
    link += plots.curve("uplink_delay", "half the round trip", COLOURS[1], 1e3, dash="dot")
    plots.add("Link", link, "ms", least_span=20.0, height=220)
    if (signals.values["sigma"] > 0).any():
        sigma = plots.curve("sigma", "standard deviation, on the worst axis", COLOURS[0], 1e3)
        plots.add(
            "Position uncertainty, as its source reports it", sigma, "mm", yaxis={"rangemode": "tozero"}, height=220
        )
    if signals.has_timing:
        timing = plots.curve("lateness", "lateness", COLOURS[0], 1e3)
        plots.add("Loop timing", timing + plots.curve("computing", "computing", COLOURS[1], 1e3), "ms", height=220)
    for name, values in signals.variables.items():
        plots.add(f"Onboard variable {name}", plots.curve(values, name, COLOURS[0]), "", showlegend=False, height=220)
