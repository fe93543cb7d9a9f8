"""The report's plots against time. One with nothing to show is left out."""

from collections.abc import Sequence

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.reports.colours import COLOURS
from cfsafe.reports.estimator_plots import add_estimator_plots
from cfsafe.reports.motion_plots import add_motion_plots
from cfsafe.reports.page import HtmlPage
from cfsafe.reports.series import barrier_curves, least_clearance, least_h, marked_spans, thinned
from cfsafe.reports.signals import Signals
from cfsafe.reports.timeline import TIME_AXIS, Timeline
from cfsafe.reports.traces import acted_markers, band, limit_line, line

_CLEARANCE_HEADROOM = 1.0  # m; the plot of clearance reaches at least this far beyond the least
_LOW_PLOT = 220  # pixels
_DEFINITIONS = {
    "h": "h = |p − c|² − (radius + margin)², the least over the spheres.",
    "V": "V is the squared distance to the goal.",
}


def add_time_plots(
    page: HtmlPage, flights: Sequence[VerifiedFlight], labels: list[str], signals: Signals | None
) -> None:
    """Adds one plot that overlays the flights, if they are of several logs, and then the plots of the first flight."""
    first = flights[0]
    if len({flight.path for flight in flights}) > 1:
        traces = [
            line(*thinned(flight.track.t, least_clearance(flight)), label, colour)
            for flight, label, colour in zip(flights, labels, COLOURS, strict=False)
        ]
        page.plot("Least clearance of each log", traces, TIME_AXIS, "m", height=340, shapes=[limit_line(0)])
        page.add("p", f"The rest of this page is about the first log: {labels[0]}.")
    timeline = Timeline(page, first, signals)
    _add_clearance(timeline, first, signals)
    add_motion_plots(timeline, first, signals)
    _add_h_and_v(timeline, first)
    if signals is not None:
        _add_accelerations(timeline)
        _add_health(timeline, signals)
        add_estimator_plots(timeline, signals)
    page.script("timeline", {"axis": TIME_AXIS})


def _add_clearance(timeline: Timeline, flight: VerifiedFlight, signals: Signals | None) -> None:
    t = flight.track.t
    traces = []
    if signals is not None:
        acted = signals.acted_at(t)
        if acted.any():
            x, y = thinned(t, np.where(acted, least_clearance(flight), np.nan))
            traces.append(acted_markers(signals.acted_label) | {"x": x, "y": y})
    for (name, values), colour in zip(barrier_curves(flight).items(), COLOURS, strict=False):
        traces.append(line(*thinned(t, values), name, colour))
    bands = [band(*span) | {"opacity": 0.3, "line": {"color": span.colour}} for span in marked_spans(flight)]
    note = "The distance to h = 0."
    if bands:
        note += " Violations are shaded red, and stretches in doubt amber."
    note += " Drag across any plot over time to zoom them all, and click on one to move the playback."
    least = flight.verification.min_clearance
    axis = {"range": [min(1.1 * least, 0.0) - 0.05, max(1.5 * least, 0.0) + _CLEARANCE_HEADROOM]}
    timeline.add("Clearance to each barrier", traces, "m", note, shapes=[*bands, limit_line(0)], height=360, yaxis=axis)
    timeline.add_phase_key()


def _add_h_and_v(timeline: Timeline, flight: VerifiedFlight) -> None:
    """Adds the paper's barrier and Lyapunov functions, as far as the flight has them."""
    traces = []
    h = least_h(flight)
    if np.isfinite(h).any():
        traces.append(line(*thinned(flight.track.t, h), "h", COLOURS[0]))
    traces += timeline.curve("V", "V", COLOURS[2])
    names = [trace["name"] for trace in traces]
    timeline.add(" and ".join(names), traces, "m²", " ".join(_DEFINITIONS[name] for name in names))


def _add_accelerations(timeline: Timeline) -> None:
    traces = []
    for axis, colour in zip("xyz", COLOURS, strict=False):
        traces += timeline.curve(f"nominal_{axis}", f"nominal {axis}", colour, dash="dot")
        traces += timeline.curve(f"filtered_{axis}", f"filtered {axis}", colour)
    note = "What the controller asked for (dotted), and what the filter let through."
    timeline.add("Nominal and filtered acceleration", traces, "m/s²", note, min_span=2.0, height=340)


def _add_health(timeline: Timeline, signals: Signals) -> None:
    """Adds the battery, the link, the position's uncertainty, the loop's timing and the onboard variables."""
    battery = timeline.curve("battery", "voltage", COLOURS[0])
    timeline.add("Battery", battery, "V", min_span=0.4, showlegend=False, height=_LOW_PLOT)

    link = timeline.curve("telemetry_age", "age of the newest telemetry", COLOURS[0], scale=1e3, width=1)
    link += timeline.curve("uplink_delay", "half the round trip", COLOURS[1], scale=1e3, dash="dot")
    timeline.add("Link", link, "ms", min_span=20.0, height=_LOW_PLOT)

    if (signals.values["sigma"] > 0).any():
        sigma = timeline.curve("sigma", "standard deviation, on the worst axis", COLOURS[0], scale=1e3)
        heading = "Position uncertainty, as its source reports it"
        timeline.add(heading, sigma, "mm", yaxis={"rangemode": "tozero"}, height=_LOW_PLOT)

    if signals.has_timing:
        timing = timeline.curve("lateness", "lateness", COLOURS[0], scale=1e3)
        timing += timeline.curve("computing", "computing", COLOURS[1], scale=1e3)
        timeline.add("Loop timing", timing, "ms", height=_LOW_PLOT)

    for name, values in signals.variables.items():
        variable = timeline.curve(values, name, COLOURS[0])
        timeline.add(f"Onboard variable {name}", variable, unit="", showlegend=False, height=_LOW_PLOT)
