"""A self-contained HTML page. Every piece of text passes through `escape` here."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

COLOURS = ("#1f5fbf", "#e08a00", "#2a9d6f", "#8a4fbf")
Trace = dict[str, Any]

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #222 }
h1 { padding: .5em .7em; border-radius: 6px; color: white; font-size: 1.35em }
.safe { background: #1d7a46 } .violated { background: #b3261e } .inconclusive { background: #9a6700 }
h2 { margin: 1.5em 0 .3em; font-size: 1.1em } table { border-collapse: collapse }
td, th { padding: .2em 1.4em .2em 0; text-align: left; border-bottom: 1px solid #ddd }
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere }
"""


def line(x: Any, y: Any, name: str, colour: str, **style: Any) -> Trace:
    """Plotly reads tags in names, so they are escaped too."""
    return {
        "x": x,
        "y": y,
        "name": escape(name),
        "mode": "lines",
        "line": {"color": colour, "width": 1.5} | style,
    }


class Page:
    def __init__(self, title: str, verdict: str) -> None:
        self._title = escape(title)
        self._parts = [f'<h1 class="{escape(verdict)}">{self._title}</h1>']

    def add(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def row(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        self._parts.append(f"<table>{row('th', header)}{''.join(row('td', cells) for cells in rows)}</table>")

    def plot(self, heading: str, traces: list[Trace], x: str = "", y: str = "", **layout: Any) -> None:
        self.add("h2", heading)
        base = {"height": 280, "margin": {"l": 60, "r": 10, "t": 30, "b": 45}, "showlegend": True}
        base |= {"legend": {"orientation": "h", "y": 1, "yanchor": "bottom"}}
        base |= {"xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": y}, "automargin": True}}
        figure = {
            "data": traces,
            "layout": base | layout,
            "config": {"responsive": True, "displaylogo": False},
        }
        name, data = f"plot{len(self._parts)}", to_json_plotly(figure).replace("<", "\\u003c")
        self._parts.append(f'<div id="{name}"></div><script>Plotly.newPlot("{name}", {data})</script>')

    def write(self, path: Path) -> None:
        head = f'<meta charset="utf-8"><title>{self._title}</title><link rel="icon" href="data:,">'
        assets = f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script>"
        body = "\n".join(self._parts)
        path.write_text(f'<!doctype html><html lang="en">{head}{assets}<body>{body}</body></html>', "utf-8")
