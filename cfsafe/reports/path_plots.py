"""The report's two views of the path, flat and in 3D, with their playback."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.geometry.primitives import Mesh
from cfsafe.flight.vectors import Array
from cfsafe.reports.page import ACTED, COLOURS, RED, HtmlPage, Trace, line
from cfsafe.reports.resampling import moments, positions_at
from cfsafe.reports.series import thinned_path
from cfsafe.reports.signals import Signals
from cfsafe.reports.viewpoint import Meshed, Viewpoint

_FRAME = 0.02  # s
_MOST_FRAMES = 3000
_MOST_SHIFTS = 30_000  # frames times moving obstacles
_SOLIDS = 12  # obstacles, the nearest, that are drawn with their own surface inside the margin


class _Plot:
    """Traces in world coordinates, drawn along `axes`, and what playback does with them."""

    def __init__(self, axes: Array) -> None:
        self._axes, self.is_flat = axes, len(axes) == 2
        self.traces: list[Trace] = []
        self.movers: list[Trace] = []

    def coordinates(self, points: Array) -> dict[str, Any]:
        return dict(zip("xyz", (points @ self._axes.T).round(4).T.tolist(), strict=False))

    def add(self, points: Array, trace: Trace, shifts: Array | None = None) -> None:
        if shifts is not None:
            self.movers.append({"trace": len(self.traces), "shifts": self.coordinates(shifts)})
        self.traces.append({"type": "scatter" if self.is_flat else "scatter3d"} | trace | self.coordinates(points))


class _Drawn(NamedTuple):
    flight: VerifiedFlight
    label: str
    colour: str


def add_path_plots(
    page: HtmlPage, flights: Sequence[VerifiedFlight], labels: list[str], signals: Signals | None
) -> None:
    """Flights among the first one's obstacles are overlaid. Each other one gets a view of its own."""
    drawn = list(map(_Drawn, flights, labels, COLOURS))
    _add_overlay(page, [each for each in drawn if each.flight.shares_room_with(flights[0])], signals)
    for each in drawn:
        if not each.flight.shares_room_with(flights[0]):
            _add_own_view(page, each)


def _add_own_view(page: HtmlPage, drawn: _Drawn) -> None:
    view = Viewpoint([drawn.flight])
    flat, unused = _Plot(view.axes[:2]), _Plot(np.eye(3))
    _add_room(flat, unused, view)
    for rank, body in reversed(list(enumerate(view.bodies))):
        _add_body(flat, unused, view, body, np.array([view.t]), rank < _SOLIDS)
    paths = _add_paths([flat], [drawn], None)
    flat.add(np.array([view.touch, view.position]), line(0, 0, "gap", "black", width=2) | {"showlegend": False})
    _flat_plot(page, flat, view, paths, f"The closest approach of {drawn.label} among its own obstacles")


def _add_overlay(page: HtmlPage, drawn: list[_Drawn], signals: Signals | None) -> None:
    flights = [each.flight for each in drawn]
    view = Viewpoint(flights)
    times = _frame_times(flights, view)
    flat, space = _Plot(view.axes[:2]), _Plot(np.eye(3))
    _add_room(flat, space, view)
    for rank, body in reversed(list(enumerate(view.bodies))):
        _add_body(flat, space, view, body, times, rank < _SOLIDS)
    paths = _add_paths((flat, space), drawn, signals)
    gap: Trace = {"trace": len(flat.traces), "moves": any(body.shape.moves for body in view.bodies[:1])}
    flat.add(np.array([view.touch, view.position]), line(0, 0, "gap", "black", width=2) | {"showlegend": False})
    for flight, label, colour in reversed(drawn):
        for plot, size in ((flat, 7), (space, 5)):
            marker = {"mode": "markers", "marker": {"size": size, "color": colour}, "showlegend": False}
            plot.add(np.zeros((1, 3)), line(0, 0, label, colour) | marker, positions_at(flight, times))

    gap["plot"] = _flat_plot(page, flat, view, paths, "The closest approach")
    scene: Trace = {f"{axis}axis": {"title": {"text": f"{axis}, m"}} for axis in "xyz"}
    eye = 2.2 * view.axes[2] - 0.1 * view.axes[1]  # never straight down, where up is undefined
    scene |= {"aspectmode": "data", "camera": {"eye": dict(zip("xyz", eye.tolist(), strict=True))}}
    note = "Drag to turn it. From most directions the path passes in front of an obstacle, and seems to cut it."
    ids = gap["plot"], page.plot("The path in 3D", space.traces, note=note, scene=scene, height=520, showlegend=False)
    movers = [mover | {"plot": name} for name, plot in zip(ids, (flat, space), strict=True) for mover in plot.movers]
    data = {"times": times.round(3).tolist(), "first": int(np.searchsorted(times, view.t)), "movers": movers}
    page.script("playback", data | {"captions": _captions(flights[0], times, signals), "gap": gap})


def _frame_times(flights: Sequence[VerifiedFlight], view: Viewpoint) -> Array:
    start, end = min(np.nanmin(f.track.t) for f in flights), max(np.nanmax(f.track.t) for f in flights)
    most = min(_MOST_FRAMES, _MOST_SHIFTS // max(sum(body.shape.moves for body in view.bodies), 1))
    return np.union1d(np.linspace(start, end, min(int((end - start) / _FRAME) + 1, most)), [view.t])


def _add_room(flat: _Plot, space: _Plot, view: Viewpoint) -> None:
    if len(view.room):
        style = line(0, 0, "arena", "#999999") | {"showlegend": False, "hoverinfo": "name"}
        flat.add(view.outline(view.room.reshape(-1, 3)) @ view.axes[:2], style)
        if view.name == "arena":  # otherwise the room would only make the flight small
            space.add(np.pad(view.room, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3), style)


def _add_body(flat: _Plot, space: _Plot, view: Viewpoint, body: Meshed, times: Array, with_solid: bool) -> None:
    shifts = body.shifts(times) if body.shape.moves else None
    is_faint = body.name in view.faint
    layers: list[tuple[Mesh, float]] = [(body.margin, 0.25), (body.solid, 0.8)]
    for (mesh, opacity), is_margin in zip(layers[: 2 if with_solid else 1], (True, False), strict=False):
        width = int(is_margin and body.shape.is_convex)
        edge = line(0, 0, body.name, RED, width=width, dash="dot" if is_faint else "solid")
        fill = f"rgba(217, 83, 79, {opacity * (0.15 if is_faint else 0.7):.2f})"
        area = {"fill": "toself", "fillcolor": fill, "showlegend": False, "hoverinfo": "name"}
        flat.add(view.area(body, is_margin) @ view.axes[:2], edge | area, shifts)
        surface = {"type": "mesh3d", "name": body.name, "color": "#d9534f", "opacity": opacity, "hoverinfo": "name"}
        if is_margin or body.shape.is_convex:  # an opaque one could hide the path
            space.add(mesh.vertices, surface | dict(zip("ijk", mesh.triangles.T.tolist(), strict=True)), shifts)


def _add_paths(plots: Sequence[_Plot], drawn: list[_Drawn], signals: Signals | None) -> list[Array]:
    paths = []
    if signals is not None and signals.is_guarded:
        plan = signals.plan[:: len(signals.t) // _MOST_FRAMES + 1]
        for plot in plots:
            plot.add(plan, line(0, 0, "what the program asked for", "#555555", dash="dot"))
    for flight, label, colour in drawn:
        kept, is_dotted = thinned_path(flight)
        t, path = flight.track.t[kept], flight.track.positions[kept]
        paths.append(path)
        dots = {"mode": "markers", "marker": {"size": 2, "color": colour}} if is_dotted else {}
        for plot in plots:
            if flight is drawn[0].flight and signals and (acted := signals.acted_at(t) > 0).any():
                plot.add(path[acted], acted_marks(signals, 6 if plot.is_flat else 2.5) | {"legendrank": 2000})
            plot.add(path, line(0, 0, label, colour, width=1.5 if plot.is_flat else 4) | dots)
    return paths


def acted_marks(signals: Signals, size: float = 6) -> Trace:
    return {"name": signals.acted_label, "mode": "markers", "marker": {"size": size, "color": ACTED}, "opacity": 0.5}


def _flat_plot(page: HtmlPage, flat: _Plot, view: Viewpoint, paths: list[Array], title: str) -> str:
    (x, y), outward = view.flat(view.position).tolist(), view.flat(view.outward)
    label = {"x": x, "y": y, "ax": 40 * outward[0], "ay": -45 * outward[1], "standoff": 5, "arrowwidth": 1}
    label |= {"text": escape(view.caption()), "bgcolor": "white", "visible": True}
    label["xanchor"] = "center" if abs(outward[0]) < 0.5 else "left" if outward[0] > 0 else "right"
    start = dict(zip("xy", view.flat(view.start).tolist(), strict=True)) | {"text": "start"}
    start |= {"showarrow": False, "yanchor": "top", "yshift": -4}
    low, high = view.limits(paths).tolist()
    note = "Dark red is an obstacle and light red its margin, whose edge is h = 0. The gap is to scale."
    if view.crossed:
        note += " Elsewhere a path may seem to cross an obstacle that it passes in front of, or behind."
    if not all(body.shape.is_convex for body in view.bodies):
        note += f" A region is shown as a cut through the closest approach, as it was then ({view.t:.2f} s)."
    if any(body.shape.moves and body.shape.is_convex for body in view.bodies):
        note += " Moving obstacles are shown at the playback's time, and the path for the whole flight."
    return page.plot(
        f"{title}, seen {view.seen_from()}",
        flat.traces,
        *view.axis_labels(),
        note,
        height=480,
        annotations=[label, start],
        xaxis={"range": [low[0], high[0]], "zeroline": False},
        yaxis={"range": [low[1], high[1]], "zeroline": False, "scaleanchor": "x"},
    )


def _captions(flight: VerifiedFlight, times: Array, signals: Signals | None) -> list[str]:
    now, captions = moments(flight, times), []
    for t, clearance, nearest in zip(times.tolist(), now.clearances.tolist(), now.nearest, strict=True):
        gap = "no position" if np.isnan(clearance) else f"{100 * clearance:.1f} cm to {nearest}"
        captions.append(", ".join(filter(None, [f"{t:.2f} s", signals.phase_at(t) if signals else "", gap])))
    return captions
