"""A self-contained HTML page. Every piece of text passes through `escape` here."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

COLOURS = ("#1f5fbf", "#e08a00", "#2a9d6f", "#8a4fbf", "#17a2c4", "#7a5230", "#777777", "#b5a800", "#d46fa0", "#0b2f5c")
RED, GREEN = "#b3261e", "#1d7a46"
VERDICT_COLOURS = {"safe": GREEN, "violated": RED, "inconclusive": "#9a6700"}
ACTED = "#e0249a"  # where a barrier changed the command
Trace = dict[str, Any]

_FOLDED = 40  # rows; a longer table opens on a click
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #222 }
h1 { padding: .5em .7em; border-radius: 6px; color: white; font-size: 1.35em }
h2 { margin: 1.5em 0 .3em; font-size: 1.1em } table { border-collapse: collapse }
td, th { padding: .2em 1.4em .2em 0; text-align: left; border-bottom: 1px solid #ddd }
td { vertical-align: top } td, p { overflow-wrap: break-word } .table { overflow-x: auto; margin: .5em 0 }
small { display: block; color: #555 } summary { cursor: pointer }
.key span { padding: .1em .6em; margin-right: .3em; display: inline-block; border: 1px solid #ddd; font-size: .85em }
#playback { position: sticky; top: 0; z-index: 9; display: flex; flex-wrap: wrap; gap: .2em 1em; align-items: center;
  padding: .5em 0; background: white; font-variant-numeric: tabular-nums }
#playback button { width: 5em } #playback input { flex: 1 } #playback output { width: 28em }
.js-plotly-plot { position: relative }
.cursor { position: absolute; width: 1px; background: #000; pointer-events: none }
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere }
"""
_STYLE += "".join(f".{verdict} {{ background: {colour} }}" for verdict, colour in VERDICT_COLOURS.items())


def line(x: Any, y: Any, name: str, colour: str, **style: Any) -> Trace:
    """Plotly reads tags in names, so they are escaped too."""
    return {
        "x": x,
        "y": y,
        "name": escape(name, quote=False),
        "mode": "lines",
        "line": {"color": colour, "width": 1.5} | style,
    }


def _json(data: Any) -> str:
    return str(to_json_plotly(data)).replace("<", "\\u003c")


class HtmlPage:
    def __init__(self, title: str, verdict: str) -> None:
        self._title = escape(title)
        self._parts = [f'<h1 class="{escape(verdict)}">{self._title}</h1>']

    def add(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def row(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        lines = [row("td", cells) for cells in rows]
        table = f'<div class="table"><table>{row("th", header)}{"".join(lines)}</table></div>'
        if len(lines) > _FOLDED:
            table = f"<details><summary>Show all {len(lines)} rows</summary>{table}</details>"
        self._parts.append(table)

    def key(self, colours: dict[str, str]) -> None:
        """What each shade in the plots stands for."""
        spans = (f'<span style="background: {escape(shade)}">{escape(name)}</span>' for name, shade in colours.items())
        self._parts.append(f'<div class="key">{"".join(spans)}</div>')

    def plot(self, heading: str, traces: list[Trace], x: str = "", y: str = "", note: str = "", **layout: Any) -> str:
        """Returns the plot's id. The layout's `xaxis` and `yaxis` are merged with the titles."""
        self.add("h2", heading)
        if note:
            self.add("small", note)
        base = {"height": 280, "margin": {"l": 60, "r": 10, "t": 30, "b": 45}, "showlegend": True}
        base |= {"legend": {"orientation": "h", "y": 1, "yanchor": "bottom"}}
        for axis, title in (("xaxis", x), ("yaxis", y)):
            base[axis] = {"title": {"text": escape(title), "standoff": 8}, "automargin": True} | layout.pop(axis, {})
        figure = {"data": traces, "layout": base | layout, "config": {"responsive": True, "displaylogo": False}}
        name = f"plot{len(self._parts)}"
        self._parts.append(f'<div id="{name}"></div><script>Plotly.newPlot("{name}", {_json(figure)})</script>')
        return name

    def script(self, name: str, data: Any) -> None:
        """Include `name`.js from this folder, and call the function of that name."""
        source = Path(__file__).with_name(f"{name}.js").read_text("utf-8")
        self._parts.append(f"<script>{source}{name}({_json(data)})</script>")

    def write(self, path: Path) -> None:
        head = f'<meta charset="utf-8"><title>{self._title}</title><link rel="icon" href="data:,">'
        head += '<meta name="viewport" content="width=device-width, initial-scale=1">'
        assets = f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script>"
        body = "\n".join(self._parts)
        path.write_text(f'<!doctype html><html lang="en">{head}{assets}<body>{body}</body></html>', "utf-8")
