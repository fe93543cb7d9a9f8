"""Pieces of plotly figures, as the plain dictionaries that plotly.js reads."""

from html import escape
from typing import Any

from cfsafe.reports.colours import ACTED, RED

Trace = dict[str, Any]  # also a shape, an annotation or an axis
NO_LEGEND: Trace = {"showlegend": False}
LAST_IN_LEGEND: Trace = {"legendrank": 2000}  # the default rank is 1000
FULL_HEIGHT: Trace = {"yref": "paper", "y0": 0, "y1": 1}


def line_style(name: str, colour: str, **style: Any) -> Trace:
    """A line without its points. Plotly reads tags in names, so the name is escaped."""
    return {"name": escape(name, quote=False), "mode": "lines", "line": {"color": colour, "width": 1.5} | style}


def line(x: Any, y: Any, name: str, colour: str, **style: Any) -> Trace:
    return {"x": x, "y": y} | line_style(name, colour, **style)


def markers(colour: str, size: float) -> Trace:
    """The keys that turn a line into dots."""
    return {"mode": "markers", "marker": {"size": size, "color": colour}}


def acted_markers(label: str, size: float = 6) -> Trace:
    """The style of the dots that show where a barrier changed the command."""
    return {"name": label, "opacity": 0.5} | markers(ACTED, size) | LAST_IN_LEGEND


def band(start: float, end: float, colour: str) -> Trace:
    """A shape that shades a stretch of the x axis."""
    return {"type": "rect", "x0": start, "x1": end, "fillcolor": colour, "line": {"width": 0}} | FULL_HEIGHT


def limit_line(y: float) -> Trace:
    """A shape that draws a red line across the plot."""
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": {"color": RED, "width": 1.5}}
