"""The scene and the paths in the report, drawn with plotly: a flat view, a 3D view, and their playback."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.vectors import Array
from cfsafe.reports.colours import ARENA, COLOURS, OBSTACLE_PALETTE, RED
from cfsafe.reports.page import HtmlPage
from cfsafe.reports.resampling import positions_at, resample
from cfsafe.reports.series import thinned_path
from cfsafe.reports.signals import Signals
from cfsafe.reports.traces import NO_LEGEND, Trace, acted_markers, line_style, markers
from cfsafe.reports.viewpoint import Viewpoint

_FRAME_PERIOD = 0.02  # s
_MAX_FRAMES = 3000
_MAX_SHIFTS = 30_000  # frames times moving obstacles
_MAX_PLAN_POINTS = 3000
_MAX_SOLIDS = 12  # obstacles, the nearest, that are drawn with their own surface inside the margin
_NAME_ON_HOVER: Trace = {"hoverinfo": "name"}


class _LabelledFlight(NamedTuple):
    flight: VerifiedFlight
    label: str
    colour: str


class _PlotStyle(NamedTuple):
    """What differs between the flat plot and the 3D one. Sizes are in pixels."""

    trace_type: str
    path_width: float
    drone_size: float
    acted_size: float


_FLAT_STYLE = _PlotStyle("scatter", path_width=1.5, drone_size=7, acted_size=6)
_SPATIAL_STYLE = _PlotStyle("scatter3d", path_width=4, drone_size=5, acted_size=2.5)


class _PathPlot:
    """The traces of one view, and for playback.js the shifts of those that move. `axes` project world points to it."""

    def __init__(self, axes: Array, style: _PlotStyle) -> None:
        self._axes = axes
        self._style = style
        self.traces: list[Trace] = []
        self.movers: list[Trace] = []

    def add(self, points: Array, trace: Trace, shifts: Array | None = None) -> None:
        """Adds a trace through world points. With `shifts`, one for each frame, the playback moves it."""
        self.add_projected(points @ self._axes.T, trace, shifts)

    def add_projected(self, points: Array, trace: Trace, shifts: Array | None = None) -> None:
        """Adds a trace through points that are in the view's coordinates. `shifts` are in the world's."""
        if shifts is not None:
            self.movers.append({"trace": len(self.traces), "shifts": _by_axis(shifts @ self._axes.T)})
        self.traces.append({"type": self._style.trace_type} | trace | _by_axis(points))

    def add_paths(self, flights: list[_LabelledFlight], signals: Signals | None) -> list[Array]:
        """Adds each flight's path, and returns the points of each. `signals` are of the first flight."""
        if signals is not None and signals.is_guarded:
            plan = signals.wanted_positions[:: len(signals.t) // _MAX_PLAN_POINTS + 1]
            self.add(plan, line_style("what the program asked for", "#555555", dash="dot"))
        paths = []
        for index, (flight, label, colour) in enumerate(flights):
            path = thinned_path(flight)
            if index == 0 and signals is not None:
                acted = signals.acted_at(path.t)
                if acted.any():
                    self.add(path.positions[acted], acted_markers(signals.acted_label, self._style.acted_size))
            style = line_style(label, colour, width=self._style.path_width)
            self.add(path.positions, style | markers(colour, size=2) if path.is_dotted else style)
            paths.append(path.positions)
        return paths

    def add_drones(self, flights: list[_LabelledFlight], times: Array) -> None:
        """Adds a dot for each flight, which the playback moves along its path. The first flight's is on top."""
        for flight, label, colour in reversed(flights):
            dot = line_style(label, colour) | markers(colour, self._style.drone_size) | NO_LEGEND
            self.add(np.zeros((1, 3)), dot, shifts=positions_at(flight, times))


def add_path_plots(
    page: HtmlPage, flights: Sequence[VerifiedFlight], labels: list[str], signals: Signals | None
) -> None:
    """Overlays the flights that share the first one's obstacles. Each other one gets a flat view of its own."""
    overlaid: list[_LabelledFlight] = []
    separate: list[_LabelledFlight] = []
    for flight, label, colour in zip(flights, labels, COLOURS, strict=False):
        group = overlaid if flight.shares_room_with(flights[0]) else separate
        group.append(_LabelledFlight(flight, label, colour))
    _add_overlay(page, overlaid, signals)
    for labelled in separate:
        view = Viewpoint([labelled.flight])
        flat = _flat_scene(view, np.array([view.t]))
        paths = flat.add_paths([labelled], signals=None)
        _add_gap(flat, view)
        _add_flat_plot(page, flat, view, paths, f"The closest approach of {labelled.label} among its own obstacles")


def _add_overlay(page: HtmlPage, overlaid: list[_LabelledFlight], signals: Signals | None) -> None:
    """Adds both views of flights in one scene, and the playback."""
    flights = [labelled.flight for labelled in overlaid]
    view = Viewpoint(flights)
    times = _frame_times(flights, view)

    flat = _flat_scene(view, times)
    paths = flat.add_paths(overlaid, signals)
    gap_index = _add_gap(flat, view)
    flat.add_drones(overlaid, times)
    flat_id = _add_flat_plot(page, flat, view, paths, "The closest approach")

    spatial = _spatial_scene(view, times)
    spatial.add_paths(overlaid, signals)
    spatial.add_drones(overlaid, times)
    spatial_id = _add_spatial_plot(page, spatial, view)

    movers = [mover | {"plot": flat_id} for mover in flat.movers]
    movers += [mover | {"plot": spatial_id} for mover in spatial.movers]
    playback = {
        "times": times.round(3).tolist(),
        "closestFrame": int(np.searchsorted(times, view.t)),
        "movers": movers,
        "captions": _captions(flights[0], times, signals),
        "gap": {"plot": flat_id, "trace": gap_index, "moves": bool(view.obstacles) and view.obstacles[0].moves},
    }
    page.script("playback", playback)


def _frame_times(flights: Sequence[VerifiedFlight], view: Viewpoint) -> Array:
    """Evenly spaced times over all the flights, and that of the closest approach."""
    start = min(np.nanmin(flight.track.t) for flight in flights)
    end = max(np.nanmax(flight.track.t) for flight in flights)
    moving = [obstacle for obstacle in view.obstacles if obstacle.moves]
    count = min(int((end - start) / _FRAME_PERIOD) + 1, _MAX_FRAMES, _MAX_SHIFTS // max(len(moving), 1))
    return np.union1d(np.linspace(start, end, count), [view.t])


def _flat_scene(view: Viewpoint, times: Array) -> _PathPlot:
    """A flat plot of the arena and the obstacles, the nearest on top."""
    plot = _PathPlot(view.axes[:2], _FLAT_STYLE)
    if len(view.arena_edges):
        plot.add_projected(view.arena_outline(), _arena_style())
    for rank, obstacle in reversed(list(enumerate(view.obstacles))):
        shifts = obstacle.shifts(times) if obstacle.moves else None
        for silhouette in view.silhouettes(obstacle, with_solid=rank < _MAX_SOLIDS):
            width = 1 if silhouette.has_edge else 0
            edge = line_style(obstacle.name, RED, width=width, dash="dot" if silhouette.is_faint else "solid")
            red, green, blue = silhouette.fill.rgb_bytes
            fill = {"fill": "toself", "fillcolor": f"rgba({red}, {green}, {blue}, {silhouette.fill.opacity:.2f})"}
            plot.add_projected(silhouette.polygon, edge | fill | NO_LEGEND | _NAME_ON_HOVER, shifts)
    return plot


def _spatial_scene(view: Viewpoint, times: Array) -> _PathPlot:
    """A 3D plot of the obstacles. It has the arena only if that came nearest, as it makes the flight small."""
    plot = _PathPlot(np.eye(3), _SPATIAL_STYLE)
    if view.nearest == "arena":
        breaks = np.full((len(view.arena_edges), 1, 3), np.nan)  # they keep one edge from being joined to the next
        plot.add(np.hstack([view.arena_edges, breaks]).reshape(-1, 3), _arena_style())
    for rank, obstacle in reversed(list(enumerate(view.obstacles))):
        shifts = obstacle.shifts(times) if obstacle.moves else None
        for mesh, colour, _ in reversed(obstacle.surfaces(OBSTACLE_PALETTE, with_solid=rank < _MAX_SOLIDS)):
            i, j, k = mesh.triangles.T.tolist()
            style = {"color": "#{:02x}{:02x}{:02x}".format(*colour.rgb_bytes), "opacity": colour.opacity}
            surface = {"type": "mesh3d", "name": obstacle.name, "i": i, "j": j, "k": k}
            plot.add(mesh.vertices, surface | style | _NAME_ON_HOVER, shifts)
    return plot


def _arena_style() -> Trace:
    return line_style("arena", ARENA) | NO_LEGEND | _NAME_ON_HOVER


def _add_gap(flat: _PathPlot, view: Viewpoint) -> int:
    """Adds the line of the least clearance, and returns the index of its trace."""
    flat.add_projected(view.gap(), line_style("gap", "black", width=2) | NO_LEGEND)
    return len(flat.traces) - 1


def _add_flat_plot(page: HtmlPage, flat: _PathPlot, view: Viewpoint, paths: list[Array], title: str) -> str:
    """Puts a flat plot on the page with its labels, and returns its id."""
    x, y = view.project(view.position).tolist()
    outward_x, outward_y = view.project(view.normal).tolist()
    caption = {
        "text": escape(view.caption()),
        "x": x,
        "y": y,
        "ax": 40 * outward_x,  # pixels to the right
        "ay": -45 * outward_y,  # pixels down
        "xanchor": view.caption_alignment(),
        "standoff": 5,
        "arrowwidth": 1,
        "bgcolor": "white",
        "visible": True,
    }
    start_x, start_y = view.project(view.start).tolist()
    start = {"text": "start", "x": start_x, "y": start_y, "showarrow": False, "yanchor": "top", "yshift": -4}
    x_range, y_range = view.limits(paths).T.tolist()
    return page.plot(
        f"{title}, seen {view.seen_from()}",
        flat.traces,
        *view.axis_labels(),
        _flat_note(view),
        height=480,
        annotations=[caption, start],  # playback.js takes the first for the caption
        xaxis={"range": x_range, "zeroline": False},
        yaxis={"range": y_range, "zeroline": False, "scaleanchor": "x"},
    )


def _flat_note(view: Viewpoint) -> str:
    note = "Dark red is an obstacle and light red its margin, whose edge is h = 0. The gap is to scale."
    if view.crossed:
        note += " Elsewhere a path may seem to cross an obstacle that it passes in front of, or behind."
    if not all(obstacle.is_convex for obstacle in view.obstacles):
        note += f" A region is shown as a cut through the closest approach, as it was then ({view.t:.2f} s)."
    if any(obstacle.moves and obstacle.is_convex for obstacle in view.obstacles):
        note += " Moving obstacles are shown at the playback's time, and the path for the whole flight."
    return note


def _add_spatial_plot(page: HtmlPage, spatial: _PathPlot, view: Viewpoint) -> str:
    """Puts a 3D plot on the page, seen from nearly the flat view's direction, and returns its id."""
    _, up, towards_eye = view.axes
    eye = 2.2 * towards_eye - 0.1 * up  # never straight down, where up is undefined
    scene: Trace = {f"{axis}axis": {"title": {"text": f"{axis}, m"}} for axis in "xyz"}
    scene |= {"aspectmode": "data", "camera": {"eye": dict(zip("xyz", eye.tolist(), strict=True))}}
    note = "Drag to turn it. From most directions the path passes in front of an obstacle, and seems to cut it."
    return page.plot("The path in 3D", spatial.traces, note=note, scene=scene, height=520, showlegend=False)


def _captions(flight: VerifiedFlight, times: Array, signals: Signals | None) -> list[str]:
    """The time, the phase and the clearance in words, for each frame."""
    resampled = resample(flight, times)
    captions = []
    for frame, t in enumerate(times.tolist()):
        phase = signals.phase_at(t) if signals else ""
        captions.append(", ".join(filter(None, [f"{t:.2f} s", phase, resampled.caption(frame, decimals=1)])))
    return captions


def _by_axis(points: Array) -> dict[str, Any]:
    """Points in two or three dimensions as plotly's lists x, y and z."""
    return dict(zip("xyz", points.round(4).T.tolist(), strict=False))
