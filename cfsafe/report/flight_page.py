"""The report of one flight, with another overlaid if given."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from cfsafe import wording
from cfsafe.report.page import COLOURS, Page, Trace, line
from cfsafe.report.series import clearance_and_h, extremes, marked_spans, surfaces, thinned
from cfsafe.verification import Examined
from flight.analysis.verification.own_log import SIGNALS, OwnLog

_MOST_EVENTS = 500


def write_flight_page(path: Path, flights: Sequence[Examined]) -> None:
    result = flights[0].verification
    page = Page(f"{result.verdict.upper()}: {wording.headline(result)}", result.verdict)
    _verdict(page, flights)
    _path(page, flights)
    _clearance(page, flights)
    if flights[0].own is not None:
        _controller(page, flights[0].own)
        _records(page, flights[0].own)
    page.write(path)


def _label(flight: Examined) -> str:
    return f"{flight.path.parent.name}/{flight.path.name}: {flight.track.source}"


def _verdict(page: Page, flights: Sequence[Examined]) -> None:
    result, own = flights[0].verification, flights[0].own
    page.add("p", f"{flights[0].path}. {wording.basis(result)}")
    if own is not None and own.log.outcome is not None:
        page.add("p", f"End of the flight ({own.log.outcome.end_reason}): {own.log.outcome.detail}.")
    for other in flights[1:]:
        also = other.verification
        page.add("p", f"Overlaid: {_label(other)}. It is {also.verdict}, with {wording.headline(also)}.")
    rows = [
        (
            b.name,
            b.verdict,
            f"{100 * b.min_clearance:.1f}",
            f"{b.min_clearance_time:.2f}",
            f"{100 * b.certified_clearance:.1f}",
        )
        for b in result.barriers
    ]
    page.table(["Barrier", "Verdict", "Least clearance, cm", "At, s", "Certified, cm"], rows)
    for note in wording.notes(result):
        page.add("p", note)


def _path(page: Page, flights: Sequence[Examined]) -> None:
    traces: list[Trace] = [
        {"type": "mesh3d", "color": "#d9534f", "opacity": 0.45}
        | dict(zip("xyzijk", mesh.vertices.round(3).T.tolist() + mesh.triangles.T.tolist(), strict=True))
        for mesh in surfaces(flights[0])
    ]
    for flight, colour in zip(flights, COLOURS, strict=False):
        x, y, z = flight.track.positions[extremes(clearance_and_h(flight)[0])].round(4).T.tolist()
        traces.append(line(x, y, _label(flight), colour, width=5) | {"type": "scatter3d", "z": z})
    scene: Trace = {f"{axis}axis": {"title": {"text": f"{axis}, m"}} for axis in "xyz"}
    scene |= {"aspectmode": "data", "camera": {"eye": {"x": 0.7, "y": -1.9, "z": 1.0}}}
    page.plot("Path, with h = 0 in red (drag to rotate)", traces, scene=scene, height=520)


def _clearance(page: Page, flights: Sequence[Examined]) -> None:
    clearances, levels = [], []
    for flight, colour in zip(flights, COLOURS, strict=False):
        clearance, h = clearance_and_h(flight)
        clearances.append(line(*thinned(flight.track.t, clearance), _label(flight), colour))
        if np.isfinite(h).any():
            levels.append(line(*thinned(flight.track.t, h), f"h, {flight.track.source}", colour))
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.3}
    shapes: list[Trace] = [
        band | {"x0": start, "x1": end, "fillcolor": colour, "line": {"color": colour}}
        for start, end, colour in marked_spans(flights[0])
    ]
    shapes.append({"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 0, "y1": 0, "line": {"color": "#b3261e"}})
    page.plot("Clearance (violations in red, doubts in amber)", clearances, "time, s", "m", shapes=shapes)
    if (own := flights[0].own) is not None:
        levels.append(line(*thinned(own.signals[:, 0], own.signals[:, 1]), "V", COLOURS[2]))
    if levels:
        page.plot("h and V", levels, "time, s", "m²")


def _controller(page: Page, own: OwnLog) -> None:
    def signal(name: str, label: str, colour: str, scale: float = 1.0, **style: str) -> Trace:
        values = scale * own.signals[:, SIGNALS.index(name)]
        return line(*thinned(own.signals[:, 0], values), label, colour, **style)

    inputs = []
    for axis, colour in zip("xyz", COLOURS, strict=False):
        inputs += [
            signal(f"n{axis}", f"nominal {axis}", colour, dash="dot"),
            signal(f"u{axis}", f"filtered {axis}", colour),
        ]
    page.plot("Nominal against filtered input", inputs, "time, s", "m/s²", height=340)
    timing = [
        signal("lateness", "lateness", COLOURS[0], 1e3),
        signal("compute_time", "computing", COLOURS[1], 1e3),
    ]
    page.plot("Timing (zero on the twin's simulated clock)", timing, "time, s", "ms")
    page.add("h2", "Checks of the controller")
    page.table(["Check", "", "Found"], [(f.name, "ok" if f.ok else "note", f.detail) for f in own.findings])


def _records(page: Page, own: OwnLog) -> None:
    page.add("h2", "Events" if len(own.events) <= _MOST_EVENTS else f"The first {_MOST_EVENTS} events")
    page.table(["Time, s", "Event", ""], [(f"{e.t:.2f}", e.name, e.detail) for e in own.events[:_MOST_EVENTS]])
    page.add("h2", "Settings")
    tables = msgspec.structs.asdict(own.log.scenario) | {"versions": own.log.info}
    page.table(
        ["Table", "Values"],
        [(k, msgspec.json.encode(v).decode().replace(",", ", ")[:4000]) for k, v in tables.items()],
    )
