"""A self-contained HTML page with plotly figures. Its markup is in page.html, which escapes every piece of text."""

import functools
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import jinja2
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from cfsafe.reports.colours import GREEN, RED
from cfsafe.reports.traces import Trace

VERDICT_COLOURS = {"safe": GREEN, "violated": RED, "inconclusive": "#9a6700"}

_MAX_UNFOLDED_ROWS = 40  # a longer table opens on a click
_FOLDER = Path(__file__).parent


class HtmlPage:
    """A page that is built from the top down, under a banner in the colour of its verdict."""

    def __init__(self, title: str, verdict: str) -> None:
        self._title = title
        self._verdict = verdict
        self._parts: list[str] = []

    def add(self, tag: str, text: str) -> None:
        """Adds an element, such as `p` or `h2`, that holds plain text."""
        self._parts.append(_macros().element(tag, text))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rows = list(rows)
        self._parts.append(_macros().table(header, rows, is_folded=len(rows) > _MAX_UNFOLDED_ROWS))

    def key(self, shades: dict[str, str]) -> None:
        """Adds a key to the shades in the plots, from each one's name and colour."""
        self._parts.append(_macros().key(shades))

    def plot(
        self, heading: str, traces: list[Trace], x_title: str = "", y_title: str = "", note: str = "", **layout: Any
    ) -> str:
        """Adds a plot, and returns its id. `layout` is plotly's; its `xaxis` and `yaxis` are merged with the titles."""
        self.add("h2", heading)
        if note:
            self.add("small", note)
        defaults = {
            "height": 280,
            "margin": {"l": 60, "r": 10, "t": 30, "b": 45},
            "showlegend": True,
            "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        }
        axes = {"xaxis": _axis(x_title) | layout.get("xaxis", {}), "yaxis": _axis(y_title) | layout.get("yaxis", {})}
        config = {"responsive": True, "displaylogo": False}
        plot_id = f"plot{len(self._parts)}"
        self._parts.append(
            _macros().plot(plot_id, {"data": traces, "layout": defaults | layout | axes, "config": config})
        )
        return plot_id

    def script(self, name: str, data: Any) -> None:
        """Includes `name`.js from this folder, and calls the function of that name with the data."""
        source = (_FOLDER / f"{name}.js").read_text("utf-8")
        self._parts.append(_macros().script(source, name, data))

    def write(self, path: Path) -> None:
        document = _macros().document(self._title, self._verdict, VERDICT_COLOURS, get_plotlyjs(), self._parts)
        path.write_text(document, "utf-8")


@functools.cache
def _macros() -> Any:
    """The macros of page.html, as functions."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    # Plotly's encoder writes NaN as null, which plots show as a gap.
    environment.policies["json.dumps_function"] = to_json_plotly
    environment.policies["json.dumps_kwargs"] = {}
    return environment.from_string((_FOLDER / "page.html").read_text("utf-8")).module


def _axis(title: str) -> Trace:
    """An axis of the layout. Plotly reads tags in its title, so that is escaped."""
    return {"title": {"text": escape(title), "standoff": 8}, "automargin": True}
