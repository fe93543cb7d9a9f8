"""A flight as a matplotlib figure for a paper: the closest approach to scale, beside the clearance over time."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.reports.colours import ACTED, ARENA, COLOURS, RED
from cfsafe.reports.differences import labels
from cfsafe.reports.series import barrier_curves, extremes, least_clearance, marked_spans, phase_shade, thinned_path
from cfsafe.reports.signals import Signals, signals_if_alone
from cfsafe.reports.viewpoint import Viewpoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_ASPECT = 1.5  # width over height of the flat view
_CAPTION_OFFSET = 18  # points
_LEGEND_CHARACTERS_PER_INCH = 13
_LEGEND_HANDLE_WIDTH = 6  # characters
_ACTED_STYLE: dict[str, Any] = {"color": ACTED, "linestyle": "", "marker": "o", "markersize": 4, "markeredgewidth": 0}


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of this size in inches."""
    from matplotlib.figure import Figure  # slow to import

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def write_figure(path: Path | BinaryIO, flights: Sequence[VerifiedFlight]) -> None:
    """Writes the figure. Of a flight among other obstacles than the first's, only the clearance is drawn."""
    in_scene = [flight for flight in flights if flight.shares_room_with(flights[0])]
    view = Viewpoint(in_scene)
    signals = signals_if_alone(flights)
    figure = new_figure(10, 3.8)
    scene_axes, time_axes = figure.subplots(1, 2)
    draw_scene(scene_axes, view, in_scene)
    for flight, colour in zip(flights, COLOURS, strict=False):
        if flight.shares_room_with(flights[0]):
            _draw_path(scene_axes, view, flight, colour, signals)
    _draw_gap(scene_axes, view)
    start = tuple(view.project(view.start))
    scene_axes.annotate("start", start, xytext=(0, -11), textcoords="offset points", ha="center", size="small")
    draw_clearance(time_axes, flights, signals)
    figure.savefig(path)


def draw_scene(axes: "Axes", view: Viewpoint, flights: Sequence[VerifiedFlight]) -> None:
    """Draws the arena and the obstacles in the flat view, to scale, in a frame that holds these flights' paths."""
    x_label, y_label = view.axis_labels()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(f"Seen {view.seen_from()}", fontsize="medium")
    # The limits are widened to the panel's shape by hand, so that the arena's edges do not count as data.
    limits = view.limits([flight.track.positions for flight in flights])
    width, height = np.ptp(limits, axis=0)
    half_size = np.array([max(width, _PANEL_ASPECT * height), max(height, width / _PANEL_ASPECT)]) / 2
    low = limits.mean(axis=0) - half_size
    high = limits.mean(axis=0) + half_size
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.plot(*view.arena_outline().T, color=ARENA, linewidth=1)
    for obstacle in reversed(view.obstacles):
        for silhouette in view.silhouettes(obstacle):
            edge = {"edgecolor": RED, "linewidth": 0.8, "linestyle": ":" if silhouette.is_faint else "-"}
            style: dict[str, Any] = edge if silhouette.has_edge else {"linewidth": 0}
            axes.fill(*silhouette.polygon.T, facecolor=silhouette.fill, **style)


def draw_clearance(axes: "Axes", flights: Sequence[VerifiedFlight], signals: Signals | None) -> None:
    """Draws the clearance over time: of one flight to each barrier, or of each of several to the nearest."""
    first = flights[0]
    if len(flights) == 1:
        curves = [(name, first.track.t, values) for name, values in barrier_curves(first).items()]
    else:
        labelled = zip(labels(flights), flights, strict=True)
        curves = [(name, flight.track.t, least_clearance(flight)) for name, flight in labelled]
    handles = []
    names = []
    for (name, t, values), colour in zip(curves, COLOURS, strict=False):
        kept = extremes(values)
        handles += axes.plot(t[kept], values[kept], color=colour, linewidth=1.3, zorder=3)
        names.append(name.replace("$", r"\$"))  # or matplotlib would read it as maths
    if signals is not None:
        while_acting = np.where(signals.acted_at(first.track.t), least_clearance(first), np.nan)
        if np.isfinite(while_acting).any():
            kept = extremes(while_acting)
            handles += axes.plot(first.track.t[kept], while_acting[kept], **_ACTED_STYLE)
            names.append(signals.acted_label)
        for start, end, phase in signals.phases:
            axes.axvspan(start, end, color=phase_shade(phase), linewidth=0, zorder=0)
    for start, end, colour in marked_spans(first):
        axes.axvspan(start, end, color=colour, alpha=0.3)
    axes.axhline(0.0, color=RED, linewidth=1)
    axes.set(xlabel="time, s", ylabel="clearance to h = 0, m", xmargin=0)
    axes.spines[["top", "right"]].set_visible(False)
    columns = _legend_columns(names, inches=axes.figure.bbox.width / axes.figure.dpi)
    axes.figure.legend(handles, names, loc="outside upper right", fontsize="small", frameon=False, ncols=columns)


def _draw_path(axes: "Axes", view: Viewpoint, flight: VerifiedFlight, colour: str, signals: Signals | None) -> None:
    path = thinned_path(flight)
    points = view.project(path.positions)
    if signals is not None:
        axes.plot(*points[signals.acted_at(path.t)].T, **_ACTED_STYLE)
    axes.plot(*points.T, "." if path.is_dotted else "-", color=colour, linewidth=1.3, markersize=2)


def _draw_gap(axes: "Axes", view: Viewpoint) -> None:
    """Draws the line of the least clearance, with its caption."""
    axes.plot(*view.gap().T, color="black", linewidth=1.5)
    caption = axes.annotate(
        view.caption(),
        tuple(view.project(view.position)),
        xytext=tuple(_CAPTION_OFFSET * view.project(view.normal)),
        textcoords="offset points",
        ha=view.caption_alignment(),
        va="center",
        fontsize="small",
        bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkB": 3},
    )
    caption.set_in_layout(False)


def _legend_columns(names: list[str], inches: float) -> int:
    """How many entries of a legend fit side by side in that width."""
    available = int(_LEGEND_CHARACTERS_PER_INCH * inches)
    widths = [len(name) + _LEGEND_HANDLE_WIDTH for name in names]
    if sum(widths) <= available:
        return len(names)
    return max(1, available // max(widths))
