"""A flight as a figure for a paper: the closest approach to scale, beside the clearance over time."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from cfsafe.api.examined import VerifiedFlight
from cfsafe.reports.differences import labels
from cfsafe.reports.page import ACTED, COLOURS, RED
from cfsafe.reports.series import barrier_curves, clearance_and_h, extremes, marked_spans, phase_shade, thinned_path
from cfsafe.reports.signals import Signals, read_signals
from cfsafe.reports.viewpoint import Meshed, Viewpoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHARACTERS = 13  # of a legend, to an inch
ACTED_STYLE: dict[str, Any] = {"color": ACTED, "linestyle": "", "marker": "o", "markersize": 4, "markeredgewidth": 0}


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def write_figure(path: Path | BinaryIO, flights: Sequence[VerifiedFlight]) -> None:
    """The path of a flight among other obstacles than the first's is left out. Its clearance is drawn."""
    first = flights[0]
    among = [flight for flight in flights if flight.shares_room_with(first)]
    view = Viewpoint(among)
    signals = read_signals(first.own.log) if first.own and len(flights) == 1 else None
    figure = new_figure(10, 3.8)
    space, time = figure.subplots(1, 2)
    draw_room(space, view, among)
    for body in reversed(view.bodies):
        draw_body(space, view, body)
    for flight, colour in zip(flights, COLOURS, strict=False):
        if not flight.shares_room_with(first):
            continue
        kept, is_dotted = thinned_path(flight)
        points = view.flat(flight.track.positions[kept])
        if signals:
            space.plot(*points[signals.acted_at(flight.track.t[kept]) > 0].T, **ACTED_STYLE)
        space.plot(*points.T, "." if is_dotted else "-", color=colour, linewidth=1.3, markersize=2)
    draw_gap(space, view)
    space.annotate(
        "start", tuple(view.flat(view.start)), (0, -11), textcoords="offset points", ha="center", size="small"
    )
    draw_clearance(time, flights, signals)
    figure.savefig(path)


def draw_room(axes: "Axes", view: Viewpoint, flights: Sequence[VerifiedFlight]) -> None:
    """The frame of the flat view, in which a metre is as long one way as the other."""
    (across, up), limits = view.axis_labels(), view.limits([flight.track.positions for flight in flights])
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(f"Seen {view.seen_from()}", fontsize="medium")
    # Widened by hand to the panel's shape, so that the room's edges do not count as data.
    size = np.ptp(limits, axis=0)
    size = np.maximum(size, (1.5 * size[1], size[0] / 1.5))
    low, high = limits.mean(axis=0) - size / 2, limits.mean(axis=0) + size / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    if len(view.room):
        axes.plot(*view.outline(view.room.reshape(-1, 3)).T, color="#999999", linewidth=1)


def draw_body(axes: "Axes", view: Viewpoint, body: Meshed) -> list[Any]:
    """Its margin and itself. One that the path only passes in front of, or behind, is faint."""
    strength, edge = (0.15, ":") if body.name in view.faint else (0.7, "-")
    margin, solid, width = view.area(body, True), view.area(body, False), 0.8 * body.shape.is_convex
    return [
        *axes.fill(*margin.T, facecolor=("#d9534f", 0.25 * strength), edgecolor=RED, linestyle=edge, linewidth=width),
        *axes.fill(*solid.T, facecolor=("#d9534f", 0.8 * strength), linewidth=0),
    ]


def draw_gap(axes: "Axes", view: Viewpoint) -> list[Any]:
    gap = axes.plot(*view.flat(np.array([view.touch, view.position])).T, color="black", linewidth=1.5)
    x, y = view.flat(view.outward).tolist()
    label = axes.annotate(
        view.caption(),
        tuple(view.flat(view.position)),
        (18 * x, 18 * y),
        textcoords="offset points",
        ha="center" if abs(x) < 0.5 else "left" if x > 0 else "right",
        va="center",
        fontsize="small",
        bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkB": 3},
    )
    label.set_in_layout(False)
    return [*gap, label]


def draw_clearance(axes: "Axes", flights: Sequence[VerifiedFlight], signals: Signals | None) -> None:
    """Of one flight to each barrier, or of several to the nearest."""
    first = flights[0]
    if len(flights) == 1:
        curves = [(first.track.t, values, name) for name, values in barrier_curves(first).items()]
    else:
        curves = [(f.track.t, clearance_and_h(f)[0], name) for f, name in zip(flights, labels(flights), strict=True)]
    handles, names = [], []
    for (t, values, name), colour in zip(curves, COLOURS, strict=False):
        kept = extremes(values)
        handles += axes.plot(t[kept], values[kept], color=colour, linewidth=1.3, zorder=3)
        names.append(name.replace("$", r"\$"))
    if signals:
        acted = np.where(signals.acted_at(first.track.t) > 0, clearance_and_h(first)[0], np.nan)
        if np.isfinite(acted).any():
            handles += axes.plot(first.track.t[extremes(acted)], acted[extremes(acted)], **ACTED_STYLE)
            names.append(signals.acted_label)
        for start, end, phase in signals.phases:
            axes.axvspan(start, end, color=phase_shade(phase), linewidth=0, zorder=0)
    for start, end, colour in marked_spans(first):
        axes.axvspan(start, end, color=colour, alpha=0.3)
    axes.axhline(0.0, color=RED, linewidth=1)
    axes.set(xlabel="time, s", ylabel="clearance to h = 0, m", xmargin=0)
    width = int(_CHARACTERS * axes.figure.bbox.width / axes.figure.dpi)
    in_a_row = max(1, min(width // (max(map(len, names)) + 6), len(names)))
    in_a_row = len(names) if sum(len(name) + 6 for name in names) <= width else in_a_row
    axes.figure.legend(handles, names, loc="outside upper right", fontsize="small", frameon=False, ncols=in_a_row)
    axes.spines[["top", "right"]].set_visible(False)
